"""Days, recoveries, blanks and flags, as they come in real files."""

import numpy as np
import pandas as pd
import pytest

import credibly as cr
from credibly.io.base import files
from tests.pricing.helpers import fit, price
from tests.tariffs import quiet

pytestmark = quiet
BOTH = {"frequency": "claims ~ cover", "severity": "cost ~ cover", "exposure": "exposure"}


@pytest.fixture(scope="module")
def example():
    return cr.example_portfolio(policies=4000, areas=6)


@pytest.mark.parametrize(
    ("unit", "per_year"), [("days", 365.25), ("months", 12), ("weeks", 365.25 / 7)]
)
def test_another_unit_gets_a_note_and_once_named_gives_the_yearly_rates(example, unit, per_year):
    years = example.policies.assign(exposure=lambda d: d["exposure"].where(d.index % 2 == 0, 1.0))
    other, model = years.assign(exposure=years["exposure"] * per_year), BOTH | {"method": "ml"}
    assert any(f"--exposure-unit {unit}" in note for note in fit(other, **model).notes)
    assert not any("-unit" in n for n in fit(other, exposure_unit="years", **model).notes)
    plain, named = fit(years, **model), fit(other, exposure_unit=unit, **model)
    assert not any("-unit" in note for note in [*plain.notes, *named.notes])
    assert named.tariff().base_rate == pytest.approx(plain.tariff().base_rate)
    for priced in (named, named.tariff()):
        assert priced.price(other)["premium"].tolist() == pytest.approx(
            price(plain, years)["premium"].tolist()
        )
    with pytest.warns(cr.DataWarning, match="six years or more"):
        plain.price(other)
    with pytest.warns(cr.DataWarning, match="never above 1"):
        named.price(years)


def test_real_days_are_noticed_and_cells_of_many_years_are_not(shared):
    rows = pd.read_parquet(shared / "data/fr_two_perils.parquet").assign(
        n=lambda d: d.index % 9 == 0
    )
    assert "looks like days" in " ".join(fit(rows, frequency="n ~ 1", exposure="Exppdays").notes)
    cells = pd.DataFrame({"n": 20, "e": np.linspace(5, 365, 200)})
    assert "looks like" not in " ".join(fit(cells, frequency="n ~ 1", exposure="e").notes)


@pytest.mark.parametrize("form", ["totals", "counted file", "file", "tweedie"])
def test_net_premiums_collect_the_net_cost(example, form):
    rows = example.policies.query("claims < 2").copy()
    claimed = rows.index[rows["claims"] == 1]
    rows.loc[claimed[:20], "cost"] *= -1
    rows.loc[claimed[20:50], "cost"] = 0
    net, model, data = rows["cost"].sum(), BOTH, rows
    if form == "tweedie":
        model = {"pure_premium": "cost ~ cover", "exposure": "exposure"}
    elif form != "totals":
        model = model | {"claims": rows.loc[claimed, ["policy", "cost"]], "id": "policy"}
        data = rows.drop(columns=["cost", *["claims"] * (form == "file")])
    with pytest.raises(cr.InputError, match='recoveries="net"'):
        fit(data, **model)
    result = fit(data, recoveries="net", **model)
    assert price(result, data)["premium"].sum() == pytest.approx(net, rel=0.01)
    assert f"The net cost is {net:,.0f}" in " ".join(result.notes)
    assert f"came to {net:,.0f}" in result.tariff().notes[1]


def test_blanks_get_their_own_rates():
    """Expected: each cell's claims over its exposure, as the model is saturated."""
    rows = pd.DataFrame({"n": [10, 20, 70], "e": 100, "x": [1, 2, None], "kind": ["a", "b", None]})
    for column in ("x", "kind"):
        model = {"frequency": f"n ~ {column}", "exposure": "e", "method": "ml"}
        with pytest.raises(cr.InputError, match='missing="level"'):
            fit(rows, **model)
        result = fit(rows, missing="level", **model)
        assert result.converged and "level" in result.notes[0]
        for priced in (result, result.tariff()):
            assert priced.price(rows)["expected_claims"].tolist() == pytest.approx([10, 20, 70])


def test_blanks_pass_through_every_kind_of_term_and_result(example, tmp_path):
    rows = example.policies.copy()
    for step, column in [(7, "age"), (11, "cover"), (13, "area"), (17, "fuel"), (19, "bonus")]:
        rows[column] = rows[column].astype(object).where(rows.index % step > 0, None)
    rows.to_csv(path := tmp_path / "policies.csv", index=False)
    model = BOTH | {
        "frequency": "claims ~ s(age) + cover + iid(fuel) + icar(area) + bands(bonus, [3])",
        "severity": "cost ~ log(age) * cover",
    }
    fit(path, missing="level", regions=example.regions, cap="auto", **model).save(tmp_path / "m")
    result = cr.load(tmp_path / "m")
    premiums, tariff = price(result, path)["premium"], result.tariff(policies=path)
    assert tariff.price(path)["premium"].tolist() == pytest.approx(premiums.tolist(), rel=0.05)
    assert {"age missing", "area missing"} < set(tariff.tables)
    assert "(missing)" in set(tariff.tables["cover"]["cover"])
    assert price(result, rows[:1])["premium"].item() == pytest.approx(premiums[0])
    assert result.simulate(path, seed=1).total["expected"] == pytest.approx(premiums.sum(), 0.01)
    assert cr.compare({"m": result}, path, draws=100, seed=1).summary()["value"].notna().any()
    cr.report(result, tmp_path / "fit.html")
    cr.report(tariff, tmp_path / "tariff.xlsx")


def test_a_flag_without_claims_is_a_level_without_claims():
    rows = pd.DataFrame({"n": [3, 5, 0, 0], "alarm": [0, 0, 1, 1]})
    assert "no claims at alarm = 1" in fit(rows, frequency="n ~ alarm").notes[0]
    with pytest.raises(cr.InputError, match=r"no claims at alarm = 1.*no finite estimate"):
        fit(rows, frequency="n ~ alarm", method="ml")


def test_no_output_replaces_the_data(example, tmp_path):
    example.policies.to_excel(book := tmp_path / "policies.xlsx", index=False)
    before, result = book.read_bytes(), fit(book, **BOTH)
    (link := tmp_path / "link.xlsx").symlink_to(book)
    for write in (result.save, lambda path: cr.report(result.tariff(), path)):
        for path in (book, link):
            with pytest.raises(cr.InputError, match="would overwrite"):
                write(path)
    for _ in range(2):
        result.save(tmp_path / "model")
        result = cr.load(tmp_path / "model")
    files.DATA_READ.clear()  # as in a later run
    with pytest.raises(cr.InputError, match="would overwrite"):
        result.save(book)
    assert book.read_bytes() == before
