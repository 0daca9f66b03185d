"""The demo, and the pages of the docs whose examples start from its folder."""

import contextlib
import re

import pandas as pd
import pytest

from tests.snippets import run_command
from tests.tariffs import quiet

pytestmark = quiet


def test_the_demo_recovers_the_truth_without_a_warning(demo):
    folder, out, err = demo
    assert "Warning" not in err
    prices = pd.read_csv(folder / "premiums.csv")
    covered = (
        prices["true_premium"].between(prices["premium_lower"], prices["premium_upper"]).mean()
    )
    assert covered > 0.9
    assert f"true premium of {covered:.1%}" in out
    assert prices["premium"].sum() == pytest.approx(prices["true_premium"].sum(), rel=0.05)


def test_the_demo_names_its_files_and_commands_that_work(demo):
    folder, out, _ = demo
    assert str(folder) in out
    for name in ("pricing.html", "reserve.html", "tariff.xlsx", "motor.credibly", "triangle.csv"):
        assert name in out
        assert (folder / name).stat().st_size
    commands = re.findall(r"(?m)^  credibly (.*)", out)
    assert commands
    with contextlib.chdir(folder):
        assert [run_command(command)[0] for command in commands] == [0] * len(commands)
