"""Policies are typed into the workbook as a user would, and LibreOffice recalculates it."""

import os
import shutil
import subprocess
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests import reviews
from tests.tariffs import HOSTILE, fitted, plug_in, policies, quiet

pytestmark = quiet
EXACT = ["smooth", "interactions", "tweedie", "experience", "severity", "constant", "hostile"]
EXACT += ["curves"]
COUNTS = ["counts", "negative binomial"]
SIGNED = {"bands": {"age": [25, 40, 60]}, "zones": 4, "decimals": 2, "total": 2e6}
ROWS = 20


def rows_for(name):
    frame = policies()[:ROWS].astype({"bonus": float})
    frame.loc[:2, ["age", "bonus", "broker"]] = [[120, -0.5, "new"], [25, 14, "q"], [40, 2.5, "P"]]
    frame.loc[3, "exposure"] = 0
    frame.loc[: len(HOSTILE) - 1, "=<b>$a$"] = HOSTILE
    if name == "limited":
        frame["days"] = frame["exposure"] * 365.25
    if name == "mistakes":
        frame = frame.astype({"bonus": object})
        frame.loc[4, "fuel"], frame.loc[5, "bonus"], frame.loc[6, "exposure"] = "steam", None, -1
    return frame


def tariff_for(name):
    if name == "limited":
        return cr.read_tariff(reviews.signed().to_dict(), exposure="days", exposure_unit="days")
    if name in ("signed", "mistakes"):
        return fitted("smooth").tariff(**SIGNED)
    return fitted(name).tariff(estimate="plug-in")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if (office := shutil.which("soffice")) is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no LibreOffice on PATH")
    folder = tmp_path_factory.mktemp("workbooks")
    (folder / "typed").mkdir()
    for name in [*EXACT, *COUNTS, "signed", "mistakes", "limited"]:
        with mock.patch(
            "credibly.reporting.pricing.tariff_workbook._READY_ROWS", ROWS
        ):  # for speed
            book = openpyxl.load_workbook(cr.report(tariff_for(name), folder / f"{name}.xlsx"))
        page, frame = book["Price many"], rows_for(name)
        for heading, *cells in page.iter_cols(max_row=ROWS + 1):
            if cells[0].value is None:
                for cell, value in zip(cells, frame[heading.value], strict=True):
                    cell.value = value
                    cell.data_type = "s" if isinstance(value, str) else "n"
        # Saving drops every stored result, so what is read below is LibreOffice's own.
        book.save(folder / "typed" / f"{name}.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [office, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "done"]
    subprocess.run([*command, *(folder / "typed").iterdir()], check=True, timeout=600)
    return folder


def sheet(path, name):
    return pd.read_excel(path, name, engine="calamine", header=None)


def recalculated(folder, name):
    cells = sheet(folder / "done" / f"{name}.xlsx", "Price many")
    return cells[1 : ROWS + 1].set_axis(cells.iloc[0], axis=1).reset_index(drop=True)


@pytest.mark.parametrize("name", EXACT)
def test_the_workbook_gives_the_premiums_of_price(folder, name):
    found, expected = recalculated(folder, name), plug_in(fitted(name), rows_for(name))
    compared = expected.columns.intersection(["expected_claims", "expected_severity", "premium"])
    assert len(compared)
    for column in compared:
        title = column.replace("_", " ").capitalize()
        assert_allclose(found[title].astype(float), expected[column], rtol=1e-7)


@pytest.mark.parametrize("name", COUNTS)
def test_it_gives_them_under_count_effects_too(folder, name):
    found = recalculated(folder, name)["Premium with its own claim-count effect"].astype(float)
    assert_allclose(found, plug_in(fitted(name), rows_for(name))["premium"], rtol=1e-7)


def test_bands_zones_rounding_and_rebalancing_reach_the_formulas(folder):
    expected = tariff_for("signed").price(rows_for("signed"))["premium"]
    assert_allclose(recalculated(folder, "signed")["Premium"].astype(float), expected, rtol=1e-10)


def test_a_mistake_gives_no_premium_and_an_assumption_is_remarked(folder):
    found = recalculated(folder, "mistakes")
    assert list(np.flatnonzero(pd.to_numeric(found["Premium"], errors="coerce").isna())) == [
        4,
        5,
        6,
    ]
    assert "steam is unknown" in found["Remarks"][4]
    assert "120 is beyond its table" in recalculated(folder, "smooth")["Remarks"][0]
    assert "new is rated as (new level)" in recalculated(folder, "interactions")["Remarks"][0]


@pytest.mark.parametrize("name", [*EXACT, *COUNTS, "signed"])
def test_stored_results_are_those_of_a_recalculation(folder, name):
    paths = (folder / f"{name}.xlsx", folder / "done" / f"{name}.xlsx")
    stored, fresh = (pd.to_numeric(sheet(p, "Price a policy")[1], errors="coerce") for p in paths)
    assert np.isclose(fresh, tariff_for(name).base_rate).any()
    assert_allclose(stored, fresh, rtol=1e-9, atol=1e-12)


def test_levels_stay_text(folder):
    page = openpyxl.load_workbook(folder / "hostile.xlsx")["b_a"]
    assert {(cell.value, cell.data_type) for cell in page["A"]} == {
        (text, "s") for text in ["=<b>$a$", *HOSTILE]
    }


def test_the_workbook_loads_and_limits_a_premium_for_an_exposure_in_days(folder):
    tariff, found = tariff_for("limited"), recalculated(folder, "limited")["Office premium"]
    assert pd.isna(found[0])  # older than the last band
    expected = tariff.price(rows_for("limited")[1:])["office_premium"]
    assert_allclose(found[1:].astype(float), expected, rtol=1e-7)
    # What a program shows that does not recalculate.
    shown = sheet(folder / "limited.xlsx", "Price a policy").set_index(0)[1]
    policy = {column: [shown[column]] for column in ("cover", "fuel", "age", "bonus", "days")}
    assert shown["Office premium"] == pytest.approx(tariff.price(policy)["office_premium"][0])
