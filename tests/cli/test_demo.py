"""The demo, and the pages of the docs whose examples start from its folder."""

import contextlib
import re

import pandas as pd
import pytest

import credibly as cr
from tests.snippets import run_command, run_page
from tests.tariffs import quiet

pytestmark = quiet


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    code, out, err = run_command(f"demo --out '{folder}'")
    assert code == 0, err
    # The examples that follow need only run, which is quicker on part of the policies.
    pd.read_csv(folder / "policies.csv")[:4000].to_csv(folder / "policies.csv", index=False)
    return folder, out, err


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


@pytest.mark.parametrize("page", ["tariff.md", "spec-file.md", "reports.md"])
def test_the_examples_of_a_page_run(demo, page):
    before = set(demo[0].iterdir())
    run_page(page, demo[0])
    assert set(demo[0].iterdir()) > before


def test_the_pricing_tutorial_does_what_it_says(tmp_path):
    made = run_page("tutorial-pricing.md", tmp_path)
    assert made["fit"].converged
    assert made["inside"].mean() > 0.85
    assert made["tariff"].tables["fuel"].set_index("fuel")["premium"]["diesel"] == 1.1
    changes = made["impact"].by_segment.set_index("level")["change"]
    assert changes["petrol"] > made["impact"].total["change"] == pytest.approx(0.05)
    assert cr.load(tmp_path / "motor.credibly").audit == made["judged"].audit
