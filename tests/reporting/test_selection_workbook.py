"""Edits the workbook as an actuary would, recalculates it in LibreOffice, and reads it back."""

import os
import shutil
import subprocess

import openpyxl
import pandas as pd
import pytest

import credibly as cr
from tests.triangles import PREMIUM, closing, quiet, triangle

pytestmark = quiet
WHOLE = triangle(premium=PREMIUM)
PART = cr.read_triangle(closing(9)[0], value="paid", premium="premium", cumulative=True)
# Each case: the triangle, how it is reserved, and the cells to type into.
CASES = {
    "unedited": (WHOLE, {"method": "mack", "periods": 4, "tail": "fitted", "selected": 4e5}, {}),
    "factor": (triangle(), {"method": "mack", "tail": "fitted"}, {("24-36", "selected"): 1.55}),
    "cape cod": (
        WHOLE,
        {"method": "bf", "exclude": [1988]} | {"factors": {108: 1.01}},
        {("12-24", "selected"): 2.5, ("Tail", "selected"): 1.04, ("1997", "loss ratio"): 0.9},
    ),
    "blend": (
        WHOLE,
        {"method": "gp", "blend": {1997: "bf", 1996: "mack"}, "loss_ratio": 0.7},
        {
            ("1997", "loss ratio"): 0.8,
            ("1995", "weight of gp"): 0.25,
            ("1995", "weight of benktander"): 0.75,
            ("1990", "booked"): 9000,
        },
    ),
    "part year": (PART, {"method": "benktander"}, {("12-24", "selected"): 2.6}),
}


def typed(name, path, edits=None):
    source, options, own = CASES[name]
    result = cr.reserve(source, draws=200, seed=1, **options)
    book = openpyxl.load_workbook(cr.report(result, path))
    for (label, heading), value in (edits or own).items():
        page = book["Factors" if heading == "selected" else "Selections"]
        row = next(cells for cells in page.iter_rows() if cells[0].value == label)
        row[[cell.value for cell in page[1]].index(heading)].value = value
    book.save(path)  # which drops every stored result
    return result


@pytest.fixture(scope="module")
def recalculated(tmp_path_factory):
    if (office := shutil.which("soffice")) is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no LibreOffice on PATH")
    folder = tmp_path_factory.mktemp("selections")
    results = {name: typed(name, folder / f"{name}.xlsx") for name in CASES}
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [office, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "done"]
    subprocess.run([*command, *folder.glob("*.xlsx")], check=True, timeout=600)
    return folder, results


@pytest.mark.parametrize("name", CASES)
def test_the_formulas_and_the_selections_read_back_give_the_same_reserves(recalculated, name):
    folder, results = recalculated
    sheet = pd.read_excel(folder / "done" / f"{name}.xlsx", "Selections", engine="calamine")
    before = results[name].summary()["mean"].to_numpy()
    for path in (folder / "done" / f"{name}.xlsx", folder / f"{name}.xlsx"):
        again = cr.reserve(CASES[name][0], selections=path)
        assert again.summary()["mean"].to_numpy() == pytest.approx(sheet["reserve"], abs=1e-4)
        assert f"with {len(CASES[name][2])} edited" in again.notes[-1]
    assert (sheet["reserve"].to_numpy() == pytest.approx(before, abs=1e-4)) == (name == "unedited")


def test_what_is_stored_for_viewers_that_do_not_calculate_is_right(recalculated, tmp_path):
    folder, results = recalculated
    written = cr.report(results["unedited"], tmp_path / "stored.xlsx")
    for sheet in ("Factors", "Selections"):
        tables = (
            pd.read_excel(p, sheet, engine="calamine")
            for p in (written, folder / "done" / "unedited.xlsx")
        )
        pd.testing.assert_frame_equal(*tables, check_dtype=False)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({("24-36", "selected"): "1,5x"}, r"Factors\), row 3: 'selected' is '1,5x'"),
        ({("1995", "weight of mack"): 0.4}, "blend for origin 1995.*add up to 1"),
        ({("1995", "origin"): "1895"}, "'1995' is missing"),
    ],
)
def test_edits_that_cannot_apply_are_refused(tmp_path, edits, message):
    typed("factor", tmp_path / "wrong.xlsx", edits)
    with pytest.raises(cr.InputError, match=message):
        cr.reserve(triangle(), selections=tmp_path / "wrong.xlsx")
