import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import credibly as cr
from tests.triangles import PAID, PREMIUM, closing, quiet, total, triangle, with_case

pytestmark = quiet
SAVED = Path(__file__).with_name("saved")
PARTS = ["previous", "experience", "assumptions", "new_origins"]


def reserve(source, method="mack", **options):
    return cr.reserve(source, method=method, draws=400, seed=1, **options)


def earlier(method="mack", **options):
    return reserve(triangle(valuation=1996, premium=PREMIUM[:9]), method, **options)


@pytest.mark.parametrize("method", ["gp", "mack"])
def test_a_saved_result_opens_whole(tmp_path, method):
    options = {
        "tail": "fitted",
        "selected": 4e5,
        "exclude": [(1990, 24)],
        "reasons": {"tail": "Long"},
    }
    result = reserve(with_case(), method, previous=earlier(), **options)
    result.save(tmp_path / "q4.credibly")
    again, view = cr.load(tmp_path / "q4.credibly"), {"one_year": True, "explain": True}
    assert again.to_dict(**view) == result.to_dict(**view)
    assert again.audit() == result.audit()
    np.testing.assert_array_equal(again.cell_draws(), result.cell_draws())
    with zipfile.ZipFile(tmp_path / "q4.credibly") as archive:
        assert {Path(name).suffix for name in archive.namelist()} == {".json", ".npy"}


def test_a_file_of_version_1_gives_the_figures_that_it_was_saved_with():
    result, then = (
        cr.load(SAVED / "version_1.credibly"),
        json.loads((SAVED / "version_1.json").read_text()),
    )
    now = result.to_dict(one_year=True, discount=0.03)
    for name in ("one_year", "movement"):
        assert now[name]["total"] == pytest.approx(then[name])
    assert now["total"] == pytest.approx(then["total"])
    assert result.audit()["Reason for tail"] == "Open annuities"


def test_other_files_are_refused(tmp_path):
    with pytest.raises(cr.InputError, match="named as a table"):
        earlier().save(tmp_path / "paid.csv")
    (tmp_path / "x.credibly").write_text("no")
    with pytest.raises(cr.InputError, match="not a credibly saved reserve"):
        reserve(triangle(), previous=tmp_path / "x.credibly")
    with pytest.raises(cr.InputError, match="is at a later valuation"):
        earlier(previous=reserve(triangle()))


def test_the_change_is_split_by_running_the_earlier_settings_on_todays_data():
    now, before = triangle(premium=PREMIUM), earlier("bf", loss_ratio=[0.7] * 9)
    result = reserve(now, periods=3, tail=1.02, previous=before)
    table, unchanged = result.movement(), reserve(now, "bf", loss_ratio=0.7).summary()["ultimate"]
    assert table[PARTS].sum(axis=1).to_numpy() == pytest.approx(
        result.summary()["ultimate"], rel=1e-12
    )
    assert table["previous"][:9].tolist() == before.summary()["ultimate"][:9].tolist()
    assert table["experience"][:9].to_numpy() == pytest.approx((unchanged - table["previous"])[:9])
    assert table["new_origins"].tolist() == [0] * 9 + [table["ultimate"][9]] * 2


def test_without_a_change_of_settings_only_the_margin_is_an_assumption():
    assert not reserve(triangle(), "gp", previous=earlier("gp")).movement()["assumptions"].any()
    before = earlier(selected={1996: 150_000})
    released = reserve(triangle(), previous=before).movement()["assumptions"].iloc[-1]
    assert released == pytest.approx(total(before)["unshifted"] - total(before)["mean"])


def test_each_outcome_is_placed_in_the_range_that_was_predicted():
    before = earlier()
    row = reserve(triangle(), previous=before).movement(level=0.8).iloc[8]
    draws = before.cell_draws()[:, 8, 1] - PAID[8, 0]
    assert row["actual"] == PAID[8, 1] - PAID[8, 0]
    assert row[["expected", "lower", "upper", "percentile"]].tolist() == pytest.approx(
        [draws.mean(), *np.quantile(draws, [0.1, 0.9]), (draws < row["actual"]).mean()]
    )


def test_restated_history_is_named():
    paid = PAID.copy()
    paid[3, 5:] += 900
    result = reserve(triangle(paid), previous=earlier())
    assert f"1991 at 72 months from {PAID[3, 5]:,.0f} to {paid[3, 5]:,.0f}" in " ".join(
        result.notes
    )
    assert result.movement().loc[3, ["restated", "actual"]].tolist() == [
        900,
        PAID[3, 6] - PAID[3, 5],
    ]


def test_one_quarter_to_the_next():
    second, third = (cr.read_triangle(closing(m)[0], value="paid", cumulative=True) for m in (6, 9))
    before = reserve(second, tail="fitted")
    found = reserve(third, tail="fitted", previous=before).movement().iloc[-1]
    assert found["actual"] == pytest.approx(found["expected"], rel=0.08)
    assert found["lower"] < found["expected"] < found["upper"]
    assert abs(found["experience"]) < 0.02 * found["ultimate"]


def test_many_triangles_are_saved_to_a_folder_and_followed_up(tmp_path):
    options = {"method": "mack", "draws": 100, "workers": 1}
    cr.reserve_many({"a/b": triangle(valuation=1996)}, **options).save(tmp_path / "q3")
    with pytest.warns(cr.DataWarning, match="no movement, for new"):
        both = cr.reserve_many(
            {"a/b": triangle(), "new": triangle()}, previous=tmp_path / "q3", **options
        )
    summary = both.summary()
    assert summary[PARTS].sum(axis=1)[0] == pytest.approx(summary["ultimate"][0])
    assert pd.isna(summary["previous"][1])
    assert both["a/b"].movement()["previous"].iloc[-1] == summary["previous"][0]
