"""The twin of every fit in place is the local fit of the same files, read as one table."""

import os
import shlex
import signal
from dataclasses import fields, is_dataclass, replace
from itertools import count

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from credibly.facade import facade, record_of
from credibly.inference.model.priors import hyper_values
from credibly.io.partitions.on_workers import OnWorkers
from credibly.pricing.data.history import History
from credibly.pricing.fitting import regrouping, steps
from credibly.pricing.fitting.fit_checks import fit_check_notes
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.fitting.preparation import prepare
from credibly.pricing.fitting.read_policies import read_here, read_in_place
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.part import Part
from tests.cluster import books
from tests.cluster.watching import Killing
from tests.pricing.helpers import assert_agrees, estimates, price, quiet
from tests.snippets import run_command
from tests.test_parallel import wait_until

MODELS = {
    "terms": {
        "frequency": "claims ~ cover*fuel + s(age) + poly(value, 2) + bands(bonus, [3, 7]) "
        "+ iid(broker) + bym2(area) + log(value):fuel",
        "severity": "cost ~ claim_count(max=2) + C(bonus) + age:cover + car(area)",
        "cap_quantile": 0.95,
    },
    "experience": {
        "frequency": "claims ~ fuel + icar(area) + experience(policy)",
        "severity": 'cost ~ cover + offset(log(value)) + experience(policy, dist="gamma")',
        "cap": 4000,
    },
    "regrouped": {
        "frequency": "claims ~ fuel + s(age) + icar(area) + experience(policy)",
        "severity": "cost ~ claim_count(max=2) + offset(log(value)) + experience(customer)",
        "cap": 4000,
    },
    "curves": {
        "frequency": "claims ~ fuel + curve(age) + curve(value) + pair(age, value)",
        "severity": "cost ~ curve(bonus) + iid(fuel/broker) + pair(bonus, fuel)",
    },
    "negative binomial": {"frequency": "claims ~ fuel + age", "family": "negative-binomial"},
    "tweedie": {"pure_premium": "cost ~ cover + offset(log(value))"},
}
SMALL = cr.PricingModel("claims ~ fuel + experience(policy)", exposure="exposure")


def assert_same(found, expected, where=""):
    if is_dataclass(expected):
        assert type(found) is type(expected)
        for name in (field.name for field in fields(expected)):
            assert_same(getattr(found, name), getattr(expected, name), f"{where}.{name}")
    elif isinstance(expected, dict):
        assert list(found) == list(expected), where
        assert_same(list(found.values()), list(expected.values()), where)
    elif isinstance(expected, list | tuple):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other, where)
    elif isinstance(expected, np.ndarray | float):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9, err_msg=where)
    else:
        assert found == expected, where


def prepared(model, data, client=None):
    arguments = (model, data, None, (), None)
    loaded = read_here(*arguments) if client is None else read_in_place(client, *arguments)
    return prepare(model, loaded, Sampling(20, 1), 1, np.random.SeedSequence(1), None)


def in_order(cells):
    return pd.DataFrame(cells.codes | cells.totals).round(8).pipe(lambda f: f.sort_values([*f]))


def pasts(part):
    """By key, all that premiums take from the history that a fit stores."""
    slope = FAMILIES[part.spec.family].slope
    history = History.joined(
        [History.of(data, slope) for data in part.shards.ask(lambda s: s.data)]
    )
    x = np.random.default_rng(1).normal(0, 0.1, (part.design.size, 1))
    loads = history.loads(np.arange(len(history.keys)), x, slope)[:, 0]
    columns = {"claims": history.claims, "volume": history.volume, "load": loads}
    return pd.DataFrame(columns, history.keys).sort_index()


@pytest.mark.parametrize("name", MODELS)
def test_the_posterior_density_and_all_around_it_equal_the_local_ones(name, folder, yearly, client):
    folder = yearly if name == "regrouped" else folder
    model = cr.PricingModel(**MODELS[name], exposure="exposure", regions=books.regions())
    here, there = prepared(model, folder), prepared(model, folder, client)
    assert any("5 rows have no exposure" in note for note in here.notes)
    assert sorted(there.notes) == sorted(here.notes)
    assert_same([there.audit, there.capping], [here.audit, here.capping])
    assert_same(replace(there.profile, cells=None), replace(here.profile, cells=None))
    assert_allclose(in_order(there.profile.cells), in_order(here.profile.cells), atol=1e-7)

    rng = np.random.default_rng(1)
    for one, twin in zip(there.parts, here.parts, strict=True):
        assert len(one.shards) == (3 if one.spec.name == "severity" and folder != yearly else 4)
        if one.design.experience:
            pd.testing.assert_frame_equal(pasts(one), pasts(twin), rtol=1e-12)
        assert_same([one.design, one.priors], [twin.design, twin.priors])
        for field in ("start", "levels", "hypers"):
            assert_same(getattr(one.model, field), getattr(twin.model, field), field)
        summed, whole = one.model.likelihood, twin.model.likelihood
        theta = np.array([hyper.unbounded_start() + 0.1 for hyper in whole.hypers])
        values = hyper_values(whole.hypers, theta)[0]
        points = list(twin.model.start + rng.normal(0, 0.1, (2, twin.model.size)))
        assert_same(summed.at(values)(points[0]), whole.at(values)(points[0]))
        assert_same(summed.at(values)(points[1], False)[0], whole.at(values)(points[1])[0])
        assert_same(*(a.at_each([values] * 2, np.array(points)) for a in (summed, whole)))
        assert_same(summed.curvature_scale(values), whole.curvature_scale(values))
        assert_same(*(a.curvature(points, values).toarray() for a in (summed, whole)))

        # Far enough from the data for the signs of misfit to show.
        x, none = twin.model.start - 1.5 * np.eye(twin.model.size)[0], np.zeros(0)
        hypers = {"theta": np.array([1.0, 2.0])}, {"shape": 2.0}
        part = Part("", one.spec.family, one.design, none, x, *hypers, none, none)
        notes = fit_check_notes(part, twin.shards)
        assert fit_check_notes(part, one.shards) == notes
        assert notes or name != "terms"


def test_a_regrouped_fit_is_an_ordinary_fit_and_survives_killed_workers(
    yearly, client, tmp_path, monkeypatch
):
    def fit(**settings):
        with quiet():
            return SMALL.fit(yearly, draws=100, chains=2, seed=1, **settings)

    here, there = fit(), fit(client=client, in_place=True)
    assert_agrees(there, estimates(here).eval("mcse = sd / ess_bulk ** 0.5"))
    assert there.audit.checksums == here.audit.checksums

    # With the same draws, the stored histories and profile must give the same premiums.
    there.save(tmp_path / "m.credibly")
    loaded = cr.load(tmp_path / "m.credibly")
    parts = {
        n: replace(p, history=record_of(loaded).parts[n].history)
        for n, p in record_of(here).parts.items()
    }
    twin, policies = (
        facade(cr.PricingFit, replace(record_of(loaded), parts=parts)),
        books.book()[::7],
    )
    pd.testing.assert_frame_equal(price(twin, policies), price(here, policies), rtol=1e-9)
    with quiet():
        assert str(twin.tariff()) == str(here.tariff())

    # One worker dies while the rows are exchanged, and one while they are sampled from.
    killing, ask, calls, victims = Killing(tmp_path), OnWorkers.ask, count(), []

    def ask_after_a_death(self, question):
        if next(calls) == 10:
            holders = client.who_has(self.futures)[self.futures[0].key]
            victims.append(client.run(os.getpid)[holders[0]])
            os.kill(victims[0], signal.SIGKILL)
        return ask(self, question)

    def prepare_for_a_death(*arguments):
        result = prepare(*arguments)
        killing.check(client, tasks=4)
        client.wait_for_workers(2, timeout=120)
        monkeypatch.setattr(OnWorkers, "ask", ask_after_a_death)
        return result

    monkeypatch.setattr(regrouping, "_gather", killing.wrapped(regrouping._gather))
    monkeypatch.setattr(steps, "prepare", prepare_for_a_death)
    again = fit(client=client, in_place=True)
    assert next(calls) > 20 and victims[0] not in client.run(os.getpid).values()
    pd.testing.assert_frame_equal(again.summary(), there.summary(), check_exact=True)
    wait_until(lambda: not any(client.has_what().values()), 20)


@pytest.mark.parametrize("layout", ["folder", "yearly"])
def test_the_workers_share_the_rows_and_keep_only_what_sampling_needs(
    layout, request, client, monkeypatch
):
    if layout == "folder":
        monkeypatch.delattr(regrouping, "_deal")  # whole policies stay where they are
    parts = prepared(SMALL, request.getfixturevalue(layout), client).parts
    needed = {future.key for part in parts for future in part.shards.futures}
    wait_until(lambda: set().union(*client.has_what().values()) == needed, 20)
    assert all(client.has_what().values())


def test_the_command_fits_in_place(folder, client, tmp_path):
    line = f"fit {shlex.quote(str(folder))} --frequency 'claims ~ cover' --exposure exposure"
    line += f" --draws 20 --chains 1 --out {shlex.quote(str(tmp_path / 'm.credibly'))} --in-place"
    code, _, err = run_command(line)
    assert code == 2 and "--scheduler" in err
    assert run_command(f"{line} --scheduler {client.scheduler.address}")[0] == 0
    assert cr.load(tmp_path / "m.credibly").audit.rows_used == 3995


@pytest.mark.parametrize(
    "change",
    [
        {"exposure": -1.0, "age": np.nan},
        {"area": "nowhere", "fuel": None},
        {"claims": 0.5},
        {"policy": None, "age": np.nan},
    ],
)
def test_bad_rows_in_several_parts_get_the_local_message(change, client, tmp_path):
    frame = books.by_year().astype({"age": float, "claims": float})
    frame.loc[[20, 1200, 1300, 2500, 3700], list(change)] = list(change.values())
    model = cr.PricingModel(
        "claims ~ age + fuel + icar(area) + experience(policy)",
        exposure="exposure",
        regions=books.regions(),
    )
    data, messages = books.written(frame, tmp_path), []
    for cluster in (None, client):
        with pytest.raises(cr.InputError, match="rows 21, 1201, 1301 and 2 more") as caught:
            prepared(model, data, cluster)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_a_few_split_policies_are_found_however_they_are_spelt(client, tmp_path):
    frame = books.book()
    frame.loc[[1200, 1300, 3700], "policy"] = ["P 1", "p650", "p30"]
    data = books.written(frame, tmp_path)
    here, there = prepared(SMALL, data), prepared(SMALL, data, client)
    pd.testing.assert_frame_equal(pasts(there.parts[0]), pasts(here.parts[0]))
    assert pasts(there.parts[0]).loc["P30", "volume"] == frame["exposure"][[60, 61, 3700]].sum()
    (note,) = (note for note in there.notes if "other capitals" in note)
    assert all(row in note for row in ("1201", "1301", "3701")) and "more" not in note


def test_regrouped_rows_are_read_as_their_files_were(client, tmp_path):
    """Keys are numbers in one file and text in the other. One cell in each shows the comma."""
    frame = books.by_year().assign(size=[f"{1 + n % 3},{n % 997:03}" for n in range(4000)])
    frame.loc[[1999, 3999], "size"] = "1,5"
    frame["policy"] = frame["policy"].str[1:]
    data = books.written(frame, tmp_path, cuts=[2000])
    frame[:2000].astype({"policy": float}).to_parquet(data / "part-0.parquet")
    model = cr.PricingModel("claims ~ size + experience(policy)", exposure="exposure")
    here, there = prepared(model, data), prepared(model, data, client)
    pd.testing.assert_frame_equal(pasts(there.parts[0]), pasts(here.parts[0]))


def test_spellings_are_merged_across_parts_and_folders_name_columns(client, tmp_path):
    frame = books.book().assign(year=np.repeat([2021, 2022, 2023, 2024], 1000))
    frame.loc[:999, "cover"] = frame["cover"].str.upper()
    frame.loc[1000:1999, ["exposure", "claims", "cost"]] = 0
    frame.to_parquet(tmp_path / "book", partition_cols=["year"])
    model = cr.PricingModel("claims ~ cover + year", exposure="exposure")
    here, there = (prepared(model, tmp_path / "book", cluster) for cluster in (None, client))
    assert_same([there.parts[0].design, there.audit], [here.parts[0].design, here.audit])
    assert_same(there.profile.margins, here.profile.margins)
    assert any("other capitals" in note for note in there.notes)
    assert any("1,002 rows have no exposure" in note for note in there.notes)


@pytest.mark.parametrize(
    ("first", "others", "message"),
    [
        (["1,5", "2,5"], ["1.5", "2.5"], "decimal mark ',' in some parts"),
        (["$1", "$2"], ["€1", "€2"], "unit"),
        (["01", "02"], ["11", "12"], r"Write C\(size\)"),
    ],
)
def test_parts_that_write_a_column_differently_are_refused(
    first, others, message, client, tmp_path
):
    data = books.written(books.book().assign(size=first * 500 + others * 1500), tmp_path)
    with pytest.raises(cr.InputError, match=message):
        cr.PricingModel("claims ~ size").fit(data, client=client, in_place=True)


def test_what_cannot_be_done_in_place_is_refused_by_name(folder, client):
    model = cr.PricingModel("claims ~ fuel")
    for data, settings, message in [
        (folder, {"method": "ml"}, "Method ml cannot fit in place"),
        (folder, {"claims": books.book(), "id": "policy"}, "file of claims"),
        (books.book(), {}, "folder of Parquet files"),
    ]:
        with pytest.raises(cr.InputError, match=message):
            model.fit(data, client=client, in_place=True, **settings)
