"""The query is run in three databases, and set against `Tariff.price`."""

import os
import pwd
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import psycopg
import pytest
import sqlglot
from numpy.testing import assert_allclose

import credibly as cr
from credibly.pricing.tariff.sql import DIALECTS
from tests.reviews import book, issued, plain, signed
from tests.tariffs import fit_to, fitted, policies, quiet

pytestmark = quiet
TABLE = 'the "book"'
QUOTED = ["O'Neil", 'a"b', "x'); DROP TABLE t; --", "back\\slash", "100%s", "Émile", "/* c */"]


@pytest.fixture(scope="module")
def postgres():
    """A server of the test's own, which listens only on a socket in its folder."""
    found = [shutil.which("initdb"), *Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    if not (initdb := next(filter(None, found), None)):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no PostgreSQL")
    with tempfile.TemporaryDirectory() as folder:
        how = {"check": True, "cwd": folder, "stdout": subprocess.DEVNULL, "timeout": 120}
        if os.getuid() == 0:  # PostgreSQL refuses to run as root
            user = pwd.getpwnam("nobody")
            os.chown(folder, user.pw_uid, user.pw_gid)
            how |= {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
        control = [Path(initdb).resolve().with_name("pg_ctl"), "-D", "data", "-w"]
        subprocess.run(
            [initdb, "-D", "data", "-U", "test", "-A", "trust", "-E", "UTF8", "--locale=C", "-N"],
            **how,
        )
        options = f"-c listen_addresses='' -c fsync=off -c jit=off -k {folder} -p 5432"
        subprocess.run([*control, "-l", "log", "-o", options, "start"], **how)
        try:
            with psycopg.connect(
                host=folder, port=5432, user="test", dbname="postgres", autocommit=True
            ) as server:
                yield server
        finally:
            subprocess.run([*control, "-m", "immediate", "stop"], **how)


@pytest.fixture(params=["duckdb", "sqlite", "postgres"])
def run(request):
    """Prices a frame by a tariff's query."""
    dialect = request.param

    def quoted(name):
        return '"' + name.replace('"', '""') + '"'

    def on(database, tariff, frame, settings):
        kinds = {"f": "double precision", "i": "bigint", "b": "boolean"}
        columns = [f"{quoted(c)} {kinds.get(frame[c].dtype.kind, 'text')}" for c in frame]
        database.execute(f"DROP TABLE IF EXISTS {quoted(TABLE)}")
        database.execute(f"CREATE TABLE {quoted(TABLE)} ({', '.join(columns)})")
        marks = f"({', '.join(['%s' if dialect == 'postgres' else '?'] * frame.shape[1])})"
        cells = frame.astype(object).where(frame.notna(), None).to_numpy().ravel().tolist()
        database.execute(
            f"INSERT INTO {quoted(TABLE)} VALUES {', '.join([marks] * len(frame))}", cells
        )
        cursor = database.execute(tariff.to_sql(TABLE, dialect, **settings))
        result = pd.DataFrame(cursor.fetchall(), columns=[c[0] for c in cursor.description])
        assert list(result)[: frame.shape[1]] == list(frame)
        return result.iloc[:, frame.shape[1] :].astype(float)

    def priced(tariff, frame, **settings):
        if dialect == "postgres":
            return on(request.getfixturevalue("postgres"), tariff, frame, settings)
        with closing((duckdb if dialect == "duckdb" else sqlite3).connect(":memory:")) as database:
            return on(database, tariff, frame, settings)

    return priced


@pytest.fixture(scope="module")
def cases():
    # Between the listed values, beyond both ends, at an edge, and in other capitals.
    rows = policies()[:60].assign(
        age=lambda d: d["age"] + 0.3, bonus=lambda d: d["bonus"] * 1.4 - 1
    )
    rows.loc[:3, "age"], rows.loc[4, "fuel"], rows.loc[5, "broker"] = (
        [5, 120, 30, 50],
        " DIESEL",
        "new",
    )
    blank = policies().astype({"age": float}).assign(has_alarm=lambda d: d["policy"] % 3 == 0)
    blank.loc[::5, "age"], blank.loc[::7, "cover"] = np.nan, None
    formula = "claims ~ cover + curve(age) + pair(age, cover) + C(bonus) + has_alarm"
    return {
        "interpolated": (fitted("smooth").tariff(zones=3, values={"age": [20, 33, 47, 80]}), rows),
        "interactions": (
            fitted("interactions").tariff(values={"value": [4e3, 9e3, 2e4]}, decimals=3),
            rows,
        ),
        "pairs": (fitted("curves").tariff(estimate="plug-in"), rows),
        "blanks": (
            fit_to(blank, frequency=formula, missing="level").tariff(),
            blank[:60].astype({"bonus": float}),
        ),
        "limited": (signed(), book()[:60]),
    }


@pytest.mark.parametrize("name", ["interpolated", "interactions", "pairs", "blanks", "limited"])
def test_the_query_matches_price(run, cases, name):
    tariff, rows = cases[name]
    found = run(tariff, rows, new_levels=True)
    assert list(found) == {
        "blanks": ["expected_claims"],
        "limited": ["premium", "office_premium"],
    }.get(name, ["premium"])
    assert_allclose(found, tariff.price(rows)[list(found)], rtol=1e-9)


def test_what_the_tariff_does_not_know_gives_null(run, cases):
    rows = book()[:8].astype({"age": float})
    rows.loc[1, "fuel"], rows.loc[2, "cover"], rows.loc[3, "age"] = "steam", None, np.nan
    rows.loc[4, "age"], rows.loc[5, "age"], rows.loc[6, "exposure"] = 17, 100, -1
    assert run(signed(), rows).notna().sum(axis=1).tolist() == [2, 0, 0, 0, 0, 0, 0, 2]
    tariff, rows = cases["pairs"]
    assert np.flatnonzero(run(tariff, rows)["premium"].isna()).tolist() == [5]  # a new broker


def test_names_and_levels_stay_text(run):
    column = 'it\'s "odd"; --'
    tariff = cr.read_tariff(
        plain([(column, level, at + 1) for at, level in enumerate(QUOTED)]), base_rate=10
    )
    assert_allclose(run(tariff, pd.DataFrame({column: QUOTED}))["premium"], np.arange(1, 8) * 10)


def test_a_word_among_sqlites_numbers_and_a_nan_among_duckdbs_give_null():
    values = "SELECT 'liability' AS cover, 'petrol' AS fuel, {} AS age"
    for module, ages in (
        (sqlite3, ["'30'", "'abc'", "''"]),
        (duckdb, ["30.0::double", "'nan'::double", "NULL"]),
    ):
        with closing(module.connect(":memory:")) as database:
            database.execute(
                f"CREATE TABLE policies AS {' UNION ALL '.join(map(values.format, ages))}"
            )
            tariff = cr.read_tariff(plain([("age", "<25", 2), ("age", "25+", 3)]), base_rate=1)
            query = tariff.to_sql(dialect=module.__name__.removesuffix("3"))
            assert [row[-1] for row in database.execute(query).fetchall()] == [3, None, None]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_is_one_select_that_keeps_its_literals(dialect):
    tariff = cr.read_tariff(plain([("a b", level, 2) for level in QUOTED[:5]]), base_rate=1)
    (query,) = sqlglot.parse(tariff.to_sql("motor.policies", dialect), dialect)
    texts = {node.name for node in query.find_all(sqlglot.exp.Literal, sqlglot.exp.National)}
    assert {level.lower() for level in QUOTED[:5]} <= texts
    assert query.named_selects == ["*", "premium"]


def test_an_unknown_dialect_is_refused():
    with pytest.raises(cr.InputError, match="one of duckdb, sqlite, postgres"):
        issued().to_sql(dialect="excel")
