"""The studies behind the default reserving method reach into its workings."""

from importlib import import_module
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def test_the_table_that_ships_has_every_term_that_is_learnt(shared, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    study = import_module("reserving_learn")
    monkeypatch.setattr(study, "ROUNDS", (1, 1))
    keys = [("wkcomp", 1767), ("ppauto", 1538)]
    books = [*study.books_of(keys, "both").values()]
    books += study.books_of(keys[:1], "both", with_premium=False).values()
    learnt = study.learn(books)
    assert learnt.keys() == study.amplitudes.learnt("both").keys() - {study.REVIEW}
    assert study.scores(books[0], learnt)["error"] == pytest.approx(0, abs=0.1)
