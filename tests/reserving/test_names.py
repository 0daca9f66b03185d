"""Users' scripts depend on these names."""

import inspect

import pytest

import credibly as cr
from tests.snippets import run_command

ARGUMENTS = {
    "read_triangle": "source cumulative origin development value premium incurred transactions "
    "valuation grain development_grain lag_unit year_end options",
    "read_triangles": "source by cumulative incurred options",
    "reserve": "triangle method tail exclude draws seed",
    "reserve_many": "triangles method tail exclude draws seed level discount confidence workers "
    "client",
    "backtest": "triangles methods holdout exclude level draws seed workers client",
    "report": "result path",
}
SHARED_FLAGS = (
    "method level json out report origin development value premium by cumulative incremental "
    "incurred transactions valuation grain development-grain lag-unit year-end exclude "
    "systemic-sd kernel prior curve loss-ratio draws seed workers scheduler"
)


@pytest.mark.parametrize("function", ARGUMENTS)
def test_arguments(function):
    found = inspect.signature(getattr(cr, function)).parameters
    assert set(ARGUMENTS[function].split()) <= set(found)


@pytest.mark.parametrize(
    ("command", "own"),
    [("reserve", "tail discount confidence predict-at"), ("backtest", "holdout")],
)
def test_flags(command, own):
    words = run_command(f"{command} --help")[1].split()
    assert {f"--{flag}" for flag in f"{SHARED_FLAGS} {own}".split()} <= set(words)
