"""Chains and pricing on a cluster, against the same calls without one."""

import os
import shlex
import signal
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import credibly as cr
from credibly.io.readers.read import read_chunks
from credibly.parallel import run_tasks
from credibly.pricing.fitting.methods import bayes
from credibly.pricing.prediction import streaming
from tests.cluster import books
from tests.cluster.watching import Killing, with_notes
from tests.pricing.helpers import quiet
from tests.snippets import CLUSTER_PAGE, run_command, run_page


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(streaming, "_ROWS_IN_A_TASK", 500)


def test_chains_give_the_local_draws_though_a_worker_is_killed(fit, client, tmp_path, monkeypatch):
    killing = Killing(tmp_path)
    monkeypatch.setattr(bayes, "run_tasks", killing.run_tasks)
    with quiet():
        there = books.model().fit(books.book(), draws=50, chains=3, seed=1, client=client)
    assert_frame_equal(there.summary(), fit.summary(), check_exact=True)
    killing.check(client, tasks=6)


@pytest.mark.parametrize("kind", ["parquet", "csv", "frame"])
def test_premiums_and_notes_equal_the_local_ones(kind, fit, client, tmp_path):
    policies = books.new_book().set_axis([f"r{n}" for n in range(4000)])
    if kind == "parquet":
        policies = books.written(policies, tmp_path, row_group_size=300)
    elif kind == "csv":
        policies.to_csv(policies := tmp_path / "book.csv", index=False)
    settings = {"keep": ["policy", "code", "value"], "history": books.book()[:100]}
    here, notes = with_notes(fit.price, policies, **settings)
    there, told = with_notes(fit.price, policies, client=client, **settings)
    assert_frame_equal(there, here, rtol=1e-12)
    assert any("policies are priced as new" in note for note in told)
    assert told == notes and any("and 2 more (99, 101, 102, ...)" in note for note in told)


def test_perils_price_and_simulate_as_they_do_here(client):
    book = books.book()
    with quiet():
        fits = {
            terms: cr.PricingModel(f"claims ~ {terms}", "cost ~ 1", exposure="exposure").fit(
                book, draws=50, chains=2, seed=1
            )
            for terms in ("fuel", "cover")
        }
        perils = cr.combine(fits)
        assert_frame_equal(perils.price(book, client=client), perils.price(book), rtol=1e-12)
        there, here = (perils.simulate(book, seed=1, client=on) for on in (client, None))
    assert_frame_equal(there.summary(), here.summary(), rtol=1e-12)


def test_a_stream_tells_each_note_once(fit, monkeypatch):
    monkeypatch.setattr(streaming, "read_chunks", partial(read_chunks, rows=700))
    chunks, told = with_notes(list, fit.price_chunks(books.new_book()))
    assert len(chunks) == 6 and told == with_notes(fit.price, books.new_book())[1]


def test_the_command_prices_though_a_worker_is_killed(fit, folder, client, tmp_path, monkeypatch):
    killing = Killing(tmp_path)
    monkeypatch.setattr(streaming, "run_tasks", killing.run_tasks)
    monkeypatch.chdir(tmp_path)
    fit.save("m.credibly")
    line = f"price m.credibly {shlex.quote(os.path.relpath(folder))} --keep policy --out"
    assert run_command(f"{line} here.parquet")[0] == 0
    assert run_command(f"{line} there.parquet --scheduler {client.scheduler.address}")[0] == 0
    assert_frame_equal(*map(pd.read_parquet, ["there.parquet", "here.parquet"]), rtol=1e-12)
    killing.check(client, tasks=8)


def test_a_bad_row_is_named_by_its_place_in_the_whole(fit, client, tmp_path):
    frame = books.book()
    frame.loc[2999, "fuel"] = "coal"
    with pytest.raises(cr.InputError, match=r"book: column 'fuel' .* row 3000 \('coal'\)"):
        fit.price(books.written(frame, tmp_path, row_group_size=300), client=client)


def test_a_large_function_is_unpacked_once_and_used_by_every_worker(client):
    class Model:
        def __init__(self):
            self.ballast, self.seen = os.urandom(10**6), []

        def __call__(self, task):
            self.seen.append(task)
            return os.getpid(), len(self.seen)

    answers = list(run_tasks(Model(), range(12), client=client))
    assert len({pid for pid, _ in answers}) == 2
    # A copy for each task would have seen one task only.
    assert max(seen for _, seen in answers) >= 4


def test_dask_is_not_imported_without_a_client(folder):
    script = """
import sys, credibly as cr, credibly.cli.main
fit = cr.PricingModel("claims ~ fuel").fit(sys.argv[1], draws=20, chains=1)
fit.price(sys.argv[1]), list(fit.price_chunks(sys.argv[1]))
assert not {"dask", "distributed"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script, folder], check=True)


def test_the_examples_of_the_manual_run(client, tmp_path):
    with quiet():
        made = run_page(CLUSTER_PAGE, tmp_path, client=client)
    assert made["in_place"].audit.rows == len(made["premiums"]) == 8000


def test_a_task_that_kills_every_worker_ends_with_advice(client):
    def fatal(_):
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(cr.InputError, match="Workers died again and again"):
        list(run_tasks(fatal, [0], client=client))
