import numpy as np
import pandas as pd
import pytest

import credibly as cr
from tests.triangles import PAID, PREMIUM, quiet, steady, total, triangle, wide, with_case

pytestmark = quiet


# From R ChainLadder 0.2.21; mw2014 from a separate calculation.
@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("mw2008", "value", 81_080.55),
        ("mw2014", "value", 1842.85),
        ("genins", "cumulative", 1_778_967.66),
    ],
)
def test_merz_wuthrich_matches_the_references(shared, name, value, error):
    found = cr.read_triangle(shared / "data" / f"{name}.csv", value=value, cumulative=True)
    result = cr.reserve(found, method="mack", draws=100)
    assert result.one_year()["sd"].iloc[-1] == pytest.approx(error, abs=0.006)
    assert result.one_year()["sd"][1] == pytest.approx(result.summary()["sd"][1])


@pytest.mark.parametrize("options", [{}, {"average": "simple", "periods": 6}], ids=str)
def test_by_quarter_it_is_the_scatter_of_reserving_again_a_year_later(options):
    quarters = [f"{2020 + q // 4}Q{q % 4 + 1}" for q in range(12)]
    now = cr.read_triangle(wide(steady(12, 12, months=3), quarters), cumulative=True)
    result = cr.reserve(now, method="mack", draws=4000, seed=1, **options)
    squares, ago = result.cell_draws(), 14 - np.add.outer(range(12), range(11))
    known = ago >= 0
    used = known & (known[::-1].cumsum(axis=0)[::-1] <= options.get("periods", 99))
    weights = used * squares[:, :, :-1] ** (0 if options else 1)
    factors = (weights * squares[:, :, 1:] / squares[:, :, :-1]).sum(axis=1) / weights.sum(axis=1)
    links = np.where(known, squares[:, :, 1:] / squares[:, :, :-1], factors[:, None])
    ultimates = (squares[:, :, 0] * links.prod(axis=2)).sum(axis=1)
    assert result.one_year()["sd"].iloc[-1] == pytest.approx(ultimates.std(), rel=0.05)


@pytest.mark.parametrize("method", ["gp", "chain-ladder", "bf"])
def test_one_year_holds_part_of_the_whole_risk(method):
    result = cr.reserve(with_case(premium=PREMIUM), method=method, draws=2000, seed=1)
    year, whole = result.one_year().iloc[-1], total(result)
    assert 0.45 * whole["sd"] < year["sd"] < whole["sd"]
    assert 2.5 * year["sd"] < year["quantile"] < 5 * year["sd"]


def test_the_risk_margin_is_the_cost_of_capital_that_runs_off():
    result = cr.reserve(triangle(), method="mack", draws=100)
    flows, capital = result.cash_flows()["mean"].to_numpy(), result.one_year()["quantile"].iloc[-1]
    costs = [0.05 * capital * flows[t:].sum() / flows.sum() / 1.03 ** (t + 1) for t in range(9)]
    assert result.risk_margin(0.05, discount=0.03) == pytest.approx(sum(costs))


def lines(**options):
    books = {
        "a": triangle(),
        "b": triangle(200 * steady(10, 10)),
        "c": triangle(90 * steady(10, 10, seed=1)),
    }
    return cr.reserve_many(books, **{"method": "mack", "seed": 1, "workers": 1} | options)


MATRIX = np.array([[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]])


@pytest.mark.parametrize("matrix", [np.eye(3), MATRIX, np.ones((3, 3))], ids=["0", "matrix", "1"])
def test_the_totals_spread_is_that_of_the_correlation(matrix):
    joined = lines(correlation=matrix, cost_of_capital=0.06)
    sds, table = joined.summary()["sd"].to_numpy(), joined.diversification().set_index("line")
    assert joined.total_draws.mean() == pytest.approx(joined.summary()["mean"].sum())
    assert joined.total_draws.std() == pytest.approx(np.sqrt(sds @ matrix @ sds), rel=0.005)
    assert table.iloc[:-1].sum().to_numpy() == pytest.approx(table.loc["Total"])
    # For nearly normal lines, the shares are those of the covariance.
    assert table["share"][:3].to_numpy() == pytest.approx(
        sds * (matrix @ sds) / (sds @ matrix @ sds), abs=0.04
    )
    margin = joined.to_dict()["company"]["total"]["risk_margin"]
    assert (margin / joined.summary()["risk_margin"].sum() > 0.999) == (matrix.min() == 1)


def test_a_matrix_that_names_the_lines_may_be_in_any_order(tmp_path):
    named = pd.DataFrame(MATRIX, list("abc"), list("abc"))
    named.iloc[::-1, ::-1].rename_axis("line").to_csv(tmp_path / "rho.csv")
    pd.testing.assert_frame_equal(lines(correlation=tmp_path / "rho.csv").correlation, named)


def test_an_estimate_is_shrunk_from_the_residuals_correlation(shared):
    liab = cr.read_triangles(shared / "data" / "liab.csv", by="line", cumulative=True)
    apart, joined = (
        cr.reserve_many(liab, method="mack", correlation=given, seed=1, workers=1)
        for given in (0, "estimate")
    )
    # R's MultiChainLadder has 457,278 for independent lines, and 500,607 by its own regression.
    assert apart.total_draws.std() == pytest.approx(457_278, rel=0.003)
    assert joined.total_draws.std() == pytest.approx(500_607, rel=0.04)
    raw = np.corrcoef([joined[key].residuals()["residual"] for key in joined])[0, 1]
    assert 0.5 * raw < joined.correlation.iloc[0, 1] < 0.99 * raw
    assert np.abs(lines(correlation="estimate").correlation - np.eye(3)).max(axis=None) < 0.2


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (1.5, "between -1 and 1"),
        (-0.9, "positive semi-definite"),
        (np.triu(MATRIX), "symmetric"),
        (0.5 * MATRIX, "diagonal must be 1"),
        (np.eye(2), "for each of a, b and c"),
    ],
)
def test_what_is_no_correlation_is_refused(correlation, message):
    with pytest.raises(cr.InputError, match=message):
        lines(correlation=correlation)


def test_no_total_is_given_without_a_correlation_or_a_line():
    with pytest.raises(cr.InputError, match="0 makes them independent"):
        _ = lines().total_draws
    for other, message in (
        (triangle(0 * PAID), "lack 1 of its"),
        (triangle(valuation=1996), "1996-12"),
    ):
        with pytest.raises(cr.InputError, match=message):
            cr.reserve_many({"a": triangle(), "b": other}, method="mack", correlation=0, workers=1)
