"""A review from the tariff in force to the query, by flags and by a spec."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests.reviews import TERMS, book, by_hand, damage, injury, perils, plain
from tests.snippets import run_command
from tests.tariffs import quiet

pytestmark = quiet
SPEC = """
exposure = "exposure"
[data]
policies = "../book.csv"
[sampling]
draws = 250
chains = 2
seed = 1
[perils.damage]
frequency = "claims ~ cover + fuel + bonus + trend(year)"
severity = "cost ~ cover + trend(year)"
current = "../issued.csv"
[perils.injury]
frequency = "injuries ~ bonus + fuel"
severity = "injury_cost ~ 1"
[tariff]
date = 2011-07-01
current = "../issued.csv"
max_change = 0.1
fixed_loading = 30
proportional_loading = 0.25
minimum_premium = 260
[sql]
dialect = "sqlite"
table = "book"
"""


def run(line):
    code, out, err = run_command(line)
    assert code == 0, err
    return out


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book().to_csv("book.csv", index=False)
    plain().to_csv("issued.csv", index=False)
    damage().save("damage.credibly")
    Path("study").mkdir()
    Path("study/s.toml").write_text(SPEC)


def test_a_spec_and_flags_give_the_same_query_as_python():
    expected = perils().tariff(date="2011-07-01", current="issued.csv", max_change=0.1, **TERMS)
    run("fit --spec study/s.toml --out spec.credibly")
    run("tariff spec.credibly --spec study/s.toml --out spec.sql")
    injury().save("injury.credibly")
    run("combine damage.credibly injury=injury.credibly --out flags.credibly")
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in TERMS.items())
    run(
        f"tariff flags.credibly --date 2011-07-01 --current issued.csv --max-change 0.1 {flags} "
        "--out t/"
    )
    run("tariff t --out flags.sql --dialect sqlite --table book")
    with closing(sqlite3.connect(":memory:")) as database:
        book().to_sql("book", database)
        for name in ("spec.sql", "flags.sql"):
            found = pd.read_sql(Path(name).read_text(), database)["office_premium"]
            assert_allclose(found, expected.price(book())["office_premium"], rtol=1e-5)


def test_a_tariffs_file_stands_in_for_a_model():
    run("tariff issued.csv --exposure exposure --out issued.json")
    old = by_hand(book()) * book()["exposure"]
    run("price issued.json book.csv --keep policy --out p.csv")
    run("explain issued.json book.csv --out e.csv")
    assert_allclose([pd.read_csv(name)["premium"] for name in ("p.csv", "e.csv")], [old, old])
    found = json.loads(run("impact book.csv --old issued.csv --new damage.credibly --json"))
    assert found["total"]["old"] == pytest.approx(old.sum())


def test_a_build_writes_its_start_and_its_factors_to_its_spec():
    given = "--current issued.csv --trend year --development 2009=1,2010=1.3 --draws 20 --seed 1"
    run(
        f"build book.csv --counts claims --cost cost --exposure exposure --factors bonus {given} "
        "--out study/b.credibly"
    )
    run("fit --spec study/b.toml --out again.credibly")
    first, again = cr.load("study/b.credibly"), cr.load("again.credibly")
    assert (
        again.model.development == {"2009": 1, "2010": 1.3}
        and "trend(year)" in again.model.severity
    )
    pd.testing.assert_frame_equal(first.summary(), again.summary())


def test_development_factors_come_from_a_saved_reserve():
    Path("paid.csv").write_text("origin,12,24,36\n2008,90,120,120\n2009,110,140,\n2010,100,,\n")
    run("reserve paid.csv --cumulative --method mack --save paid.credibly")
    run(
        "fit book.csv --frequency claims~1 --severity cost~1 --exposure exposure --year year "
        "--development paid.credibly --method ml --out developed.credibly"
    )
    assert cr.load("developed.credibly").model.development["2010"] == pytest.approx(260 / 200)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("tariff issued.csv --decimals 2", "--decimals needs a model file"),
        ("tariff damage.credibly --dialect postgres", "give --out tariff.sql"),
        ("tariff damage.credibly --date soon", "such as 2011-07-01"),
        ("tariff damage.credibly --current damage.credibly", "is no tariff"),
        ("tariff damage.credibly --current issued.csv --out issued.csv", "would overwrite"),
        ("tariff book.csv", "needs the columns factor, level and relativity"),
        ("fit book.csv --frequency claims~1 --development 2009=high --out m", "2009=1.02"),
    ],
)
def test_bad_input_exits_with_one_message(command, message):
    code, out, err = run_command(command)
    assert (code, out) == (2, "") and message in err


def test_a_perils_unknown_key_is_refused():
    Path("study/s.toml").write_text(SPEC.replace('severity = "injury', 'severty = "injury'))
    with pytest.raises(
        cr.InputError, match=r"\[perils.injury\] has no setting 'severty'. Did you mean"
    ):
        cr.read_spec("study/s.toml")
