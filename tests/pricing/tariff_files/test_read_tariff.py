import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests.reviews import PLAIN, book, by_hand, damage, issued, plain, signed
from tests.tariffs import fit_to, fitted, policies, quiet

pytestmark = quiet


def written(tariff, path):
    if path.suffix == ".json":
        path.write_text(json.dumps(tariff.to_dict()))
    elif path.suffix:
        cr.report(tariff, path)
    else:
        tariff.to_csv(path)
    return path


def with_blanks():
    frame = policies().astype({"age": float})
    frame.loc[::9, "age"], frame.loc[::7, "cover"] = np.nan, None
    return fit_to(frame, frequency="claims ~ cover + log(age)", missing="level").tariff(), frame


@pytest.fixture(scope="module")
def tariffs():
    beyond = policies().assign(
        bonus=lambda d: d["bonus"] * 1.3, broker=lambda d: d["broker"].replace("P", "new")
    )
    return {
        "zones": (fitted("smooth").tariff(zones=3, decimals=2), beyond),
        "pairs": (fitted("curves").tariff(estimate="plug-in"), beyond),
        "hostile": (fitted("hostile").tariff(), policies()),
        "blanks": with_blanks(),
        "limited": (signed(), book()),
    }


@pytest.mark.parametrize("form", ["t.xlsx", "t", "t.json"])
@pytest.mark.parametrize("name", ["zones", "pairs", "hostile", "blanks", "limited"])
def test_what_was_written_prices_as_it_did(tariffs, name, form, tmp_path, monkeypatch):
    monkeypatch.setattr("credibly.reporting.pricing.tariff_workbook._READY_ROWS", 1)
    tariff, rows = tariffs[name]
    read = cr.read_tariff(written(tariff, tmp_path / form))
    pd.testing.assert_frame_equal(read.price(rows), tariff.price(rows), rtol=1e-12)
    assert read.base_levels == pytest.approx(tariff.base_levels)
    assert read.warnings == tariff.warnings


def test_an_edge_of_sixteen_digits_keeps_its_policies_through_a_workbook(tmp_path):
    rows = policies().assign(x=lambda d: np.sqrt(d["bonus"] + 0.1) * 7)
    tariff = fit_to(rows, frequency="claims ~ curve(x)").tariff()
    read = cr.read_tariff(written(tariff, tmp_path / "t.xlsx"))
    assert_allclose(read.price(rows), tariff.price(rows), rtol=1e-12)


def edited(path, **cells):
    book = openpyxl.load_workbook(written(issued(), path))
    for place, value in cells.items():
        sheet, cell = place.rsplit("_", 1)
        book[sheet.replace("_", " ")][cell] = value
    book.save(path)
    return path


def test_hand_edits_of_a_workbook_are_charged(tmp_path):
    edits = {"fuel_B3": 1.35, "Base_rate_B2": 400, "fuel_A4": "electric", "fuel_B4": 0.5}
    edits |= {"age_A2": "18-29", "age_A3": "30-39", "age_B3": 30}
    rows = {"cover": ["liability"] * 2, "fuel": ["diesel", "electric"], "age": [27, 30]}
    found = cr.read_tariff(edited(tmp_path / "t.xlsx", **edits)).price(rows)["premium"]
    assert_allclose(found, [400 * 1.35 * 1.8, 400 * 0.5 * 1.2])


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"fuel_B3": None}, r"sheet fuel\): cell B3 \(blank\) is no relativity"),
        ({"fuel_B3": "high"}, r"cell B3 \('high'\) is not a number"),
        ({"fuel_A3": "PETROL"}, r"cell A3 \('PETROL'\) repeats the level in cell A2"),
        ({"age_B3": 26}, r"cell B3 \('26'\) is not where the band '25-39' in cell A3 starts"),
        ({"age_A3": "26-39"}, r"cell A3 \('26-39'\) leaves a gap after '18-24' in cell A2"),
        ({"Base_levels_C3": "steps"}, r"cell C3 \('steps'\) is not known"),
    ],
)
def test_a_fault_in_a_workbook_names_its_cell(edits, message, tmp_path):
    with pytest.raises(cr.InputError, match=message):
        cr.read_tariff(edited(tmp_path / "t.xlsx", **edits))


def test_a_table_that_is_missing_or_left_behind_is_refused(tmp_path):
    folder = written(issued(), tmp_path / "t")
    (folder / "colour.csv").write_text("colour,premium\nred,1.2\n")
    with pytest.raises(cr.InputError, match=r"colour\.csv is not listed in base_levels\.csv"):
        cr.read_tariff(folder)
    (folder / "colour.csv").replace(folder / "fuel.csv")
    with pytest.raises(cr.InputError, match="lists fuel, whose table is missing"):
        cr.read_tariff(folder)


def test_an_edit_of_frequency_alone_is_said_to_move_no_price():
    record = fitted("ml").tariff().to_dict()
    record["tables"]["cover"][0]["frequency"] *= 1.1
    with pytest.warns(cr.DataWarning, match="not frequency times severity in .*table cover"):
        cr.read_tariff(record)


def test_json_of_an_earlier_release_is_read_with_what_it_lacks_stated():
    tariff = fitted("ml").tariff()
    record = {k: v for k, v in tariff.to_dict().items() if k not in ("factors", "terms")}
    with pytest.warns(cr.DataWarning, match="does not say how to rate age between"):
        read = cr.read_tariff(record, exposure="exposure")
    assert_allclose(read.price(policies()), tariff.price(policies()))


def test_a_plain_table_prices_as_by_hand_however_it_was_saved(tmp_path):
    loose = (
        plain()
        .rename(columns=str.title)
        .assign(Factor=lambda d: d["Factor"].mask(d["Factor"].duplicated()))
    )
    loose.to_csv(tmp_path / "t.csv", sep=";", decimal=",", index=False)
    loose.to_excel(tmp_path / "t.xlsx", index=False, startrow=2)
    for source in (plain(PLAIN[::-1]), tmp_path / "t.csv", tmp_path / "t.xlsx"):
        assert_allclose(cr.read_tariff(source).price(book())["premium"], by_hand(book()))


def banded(labels):
    return cr.read_tariff(
        plain([("x", label, at + 1) for at, label in enumerate(labels)]), base_rate=1
    )


@pytest.mark.parametrize(
    ("labels", "numbers", "rows"),
    [
        (["<25", "25 to <35", ">=35"], [24.9, 25, 35], [1, 2, 3]),
        (["up to 25", "26\u201335", "over 35"], [25.5, 26, 35, 36], [1, 2, 2, 3]),
        (["(0, 25]", "(25,35]", "(35, inf)"], [25, 25.001, 35, 36], [1, 2, 2, 3]),
        (["-50 - -11", "-10-9", "10+"], [-11, -10, 9, 10], [1, 2, 2, 3]),
        ([0, 1, "2 or more"], [0, 1, 7], [1, 2, 3]),
        (["0-9.99", "10-19.99"], [9.995, 10, 19.99], [1, 2, 2]),
        (["18-25", "26-35"], ["26-35", "18-25"], [2, 1]),
    ],
)
def test_bands_as_people_write_them(labels, numbers, rows):
    assert_allclose(banded(labels).price({"x": numbers})["premium"], rows)


def test_a_number_beyond_closed_bands_has_no_price():
    with pytest.raises(cr.InputError, match=r"outside the tariff's bands .* rows 0 and 2"):
        banded(["18-25", "26-35"]).price({"x": [17, 35, 36]})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            [("x", "18-25", 1), ("x", "25-35", 2)],
            r"cell B3 \('25-35'\) overlaps '18-25' in cell B2",
        ),
        ([("x", "<25", 1), ("x", ">25", 2)], r"cell B3 \('>25'\) leaves a gap"),
        ([("x", "18-25", 1), ("x", "30+", 2)], r"cell B3 \('30\+'\) leaves a gap"),
        (
            [("x", "a", 1), ("y", "b", 1), ("x", "A", 2)],
            r"cell B4 \('A'\) repeats the level in cell B2",
        ),
        ([("x", "a", 1), ("x", "b", 0)], r"cell C3 \('0'\) is no relativity"),
        ([("x", "a", 1), ("x", None, 2)], r"cell B3 \(blank\) has no level"),
        ([*PLAIN, ("cover:fuel", "classic:diesel", 2)], "has a gap: no row for 'liability:petrol'"),
        ([*PLAIN, ("base", None, 2)], r"cell C12 \('2'\) is a second base rate"),
    ],
)
def test_a_fault_in_a_plain_table_names_its_cell(rows, message):
    with pytest.raises(cr.InputError, match=message):
        cr.read_tariff(plain(rows))


def test_a_plain_table_of_two_factors_may_have_bands_of_its_own():
    young = [
        ("fuel:age", f"{f}:{a}", 1 + (f == "diesel" and a == "<21"))
        for f in ("petrol", "diesel")
        for a in ("<21", "21+")
    ]
    doubled = 1 + (book()["fuel"] == "diesel") * (book()["age"] < 21)
    assert_allclose(
        cr.read_tariff(plain([*PLAIN, *young])).price(book())["premium"], by_hand(book()) * doubled
    )


def test_a_tariff_without_a_fit_serves_in_impact_compare_and_a_report(tmp_path):
    yearly, rows = cr.read_tariff(plain()), book()[:600]
    old = by_hand(rows) * rows["exposure"]
    assert_allclose(cr.impact(yearly, damage(), rows).policies["old"], old)
    scores = cr.compare(
        {"tariff": yearly, "column": old}, rows, observed="cost", exposure="exposure"
    ).summary()
    deviances = scores.query("measure == 'deviance'")["value"]
    assert len(deviances) == 2 and deviances.iloc[0] == pytest.approx(deviances.iloc[1])
    assert "is rated at 200.00 a year" in cr.report(yearly, tmp_path / "r.html").read_text()
    assert "1.800" in repr(yearly) and "nan" not in repr(yearly)
