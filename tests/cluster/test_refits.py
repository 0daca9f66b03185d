"""Folds, triangles and back-tests on a cluster, against the same commands without one."""

import json
import shlex

import pandas as pd
import pytest

import credibly as cr
from credibly.pricing.comparison import folds
from credibly.reserving import backtesting, batch
from tests.cluster.watching import Killing
from tests.pricing.helpers import quiet
from tests.snippets import run_command
from tests.triangles import long, steady


@pytest.fixture
def assert_survives(client, tmp_path, monkeypatch):
    """Runs a command here, and on a cluster that loses a worker over one of `module`'s tasks."""
    monkeypatch.chdir(tmp_path)

    def run(line, module, tasks):
        here, killing = run_command(line), Killing(tmp_path)
        monkeypatch.setattr(module, "run_tasks", killing.run_tasks)
        there = run_command(f"{line} --scheduler {client.scheduler.address}")
        assert (here[0], there[0]) == (0, 0), here[2] + there[2]
        killing.check(client, tasks)
        assert json.loads(there[1]) == json.loads(here[1])

    return run


def test_folds_lose_nothing_to_a_killed_worker(folder, assert_survives):
    with quiet():
        model = cr.PricingModel("claims ~ cover + age", exposure="exposure")
        model.fit(folder, draws=20, chains=1).save("m.credibly")
    line = f"compare m.credibly --data {shlex.quote(str(folder))} --folds 3 --draws 100 --seed 1"
    assert_survives(f"{line} --json", folds, tasks=3)


@pytest.mark.parametrize(("command", "module"), [("reserve", batch), ("backtest", backtesting)])
def test_triangles_lose_nothing_to_a_killed_worker(command, module, assert_survives):
    triangles = [long(steady(6, 6, seed=n)).assign(line=f"L{n}") for n in range(4)]
    pd.concat(triangles).to_csv("book.csv", index=False)
    line = f"{command} book.csv --by line --method mack --seed 2 --draws 200 --workers 1 --json"
    assert_survives(line, module, tasks=4)
