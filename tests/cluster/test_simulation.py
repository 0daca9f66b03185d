"""Simulation on a cluster, against the same pieces here and against the table as one piece."""

import json
import shlex

import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import credibly as cr
from credibly.facade import record_of
from credibly.io.partitions import pieces
from credibly.io.partitions.parquet_parts import ParquetPart
from credibly.pricing.simulation import job, run
from tests.cluster import books
from tests.cluster.watching import Killing
from tests.snippets import run_command

pytestmark = pytest.mark.filterwarnings(
    "ignore::credibly.DataWarning", "ignore::credibly.ConvergenceWarning"
)
QUICK = {"draws": 100, "seed": 1}
# What is asked for, and the most draws of groups that are kept.
WAYS = {
    "total": ({}, 10**6),
    "groups": ({"by": ["fuel", "broker"]}, 10**6),
    "rows": ({"per_row": True}, 10**6),
    "regrouped": ({"by": "policy"}, 10),
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    frame = books.new_book().sample(frac=1, random_state=1, ignore_index=True)
    return books.written(frame, tmp_path_factory.mktemp("new"), row_group_size=450)


def assert_equal(found, expected):
    assert_frame_equal(found.summary(), expected.summary(), check_exact=True)
    assert_array_equal(found.total_draws, expected.total_draws)
    assert_array_equal(found.group_draws, expected.group_draws)
    assert (found.notes, record_of(found).source) == (expected.notes, record_of(expected).source)
    assert (found.rows, found.exposure) == (expected.rows, expected.exposure)


@pytest.mark.parametrize("way", WAYS)
def test_workers_read_parquet_themselves_and_give_the_local_result(
    way, fit, book, client, monkeypatch
):
    settings, most_kept = WAYS[way]
    whole = fit.simulate(book, **settings, **QUICK)
    monkeypatch.setattr(run, "_PIECE_ROWS", 900)
    monkeypatch.setattr(run, "_MOST_KEPT", most_kept)
    here = fit.simulate(book, **settings, **QUICK)
    assert_frame_equal(here.summary(), whole.summary(), rtol=1e-9)
    assert sorted(here.notes) == sorted(whole.notes)
    assert any("priced as new" in note for note in here.notes)

    # Only in this process, which must neither read a part nor send a chunk.
    monkeypatch.delattr(ParquetPart, "read")
    monkeypatch.delattr(pieces, "detached")
    assert_equal(fit.simulate(book, client=client, **settings, **QUICK), here)


@pytest.mark.parametrize("way", ["rows", "regrouped"])
def test_a_frame_is_sent_in_pieces(way, fit, client, monkeypatch):
    (settings, most_kept), frame = WAYS[way], books.new_book()[::3].rename("r{}".format)
    monkeypatch.setattr(run, "_PIECE_ROWS", 500)
    monkeypatch.setattr(run, "_MOST_KEPT", most_kept)
    there, here = (fit.simulate(frame, client=c, **settings, **QUICK) for c in (client, None))
    assert_equal(there, here)
    assert_frame_equal(there.groups, here.groups)


@pytest.mark.parametrize(
    ("way", "change"),
    [("total", {"fuel": "coal"}), ("groups", {"broker": None}), ("regrouped", {"exposure": -1})],
)
def test_bad_rows_get_the_local_message(way, change, fit, client, tmp_path, monkeypatch):
    (settings, most_kept), frame = WAYS[way], books.book().astype({"broker": float})
    frame.loc[[2300, 2500, 3900], list(change)] = list(change.values())
    data, messages = books.written(frame, tmp_path), []
    monkeypatch.setattr(run, "_PIECE_ROWS", 900)
    monkeypatch.setattr(run, "_MOST_KEPT", most_kept)
    for cluster in (None, client):
        with pytest.raises(cr.InputError, match=r"book: .* rows 2301 and 2501") as caught:
            fit.simulate(data, client=cluster, **settings, **QUICK)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_the_command_simulates_though_a_worker_is_killed(fit, book, client, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_PIECE_ROWS", 900)
    monkeypatch.chdir(tmp_path)
    fit.save("m.credibly")
    line = f"simulate m.credibly {shlex.quote(str(book))} --draws 100 --seed 1 --json"
    here, killing = run_command(line), Killing(tmp_path)
    monkeypatch.setattr(run, "run_tasks", killing.run_tasks)
    there = run_command(f"{line} --scheduler {client.scheduler.address}")
    killing.check(client, tasks=5)
    assert there[0] == 0 and json.loads(there[1]) == json.loads(here[1])


def test_regrouping_survives_a_killed_worker(fit, book, client, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_PIECE_ROWS", 1400)
    monkeypatch.setattr(run, "_MOST_KEPT", 10)
    here, killing = fit.simulate(book, by="broker", **QUICK), Killing(tmp_path)
    monkeypatch.setattr(run, "gather", killing.wrapped(job.gather))
    assert_equal(fit.simulate(book, by="broker", client=client, **QUICK), here)
    killing.check(client, tasks=3)
