"""The study behind the default reserving method's figures reaches into private names."""

import runpy
import sys
from pathlib import Path

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def test_the_backtest_of_the_default_method_runs(shared, monkeypatch, capsys):
    monkeypatch.syspath_prepend(BENCHMARKS)
    monkeypatch.setattr("reserving_data.meyers_keys", lambda: [("wkcomp", 1767), ("ppauto", 1538)])
    monkeypatch.setattr(sys, "argv", ["", "no-premium", "--draws", "100", "--workers", "1"])
    runpy.run_path(str(BENCHMARKS / "reserving_default.py"), run_name="__main__")
    assert "gp answers 2 of 2: 2 finite" in capsys.readouterr().out
