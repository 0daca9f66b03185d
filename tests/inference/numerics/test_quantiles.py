import numpy as np
import pytest

from credibly.inference.numerics.quantiles import row_quantiles

CHANCES = [1e-9, 0.001, 0.025, 0.2, 0.4999, 0.5, 0.75, 0.975, 1 - 1e-9]


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 41, 1000, 4001])
def test_quantiles_equal_numpy_s_with_ties_runs_and_gaps(count):
    normal = np.random.default_rng(count).normal(size=(40, count))
    ordered, with_gap = np.sort(normal), normal.copy()
    with_gap[np.arange(40), np.arange(40) % count] = np.nan
    for draws in (normal, normal.round(), 0 * normal, ordered, ordered[:, ::-1], with_gap):
        before, expected = draws.copy(), np.quantile(draws, CHANCES, axis=1).T
        np.testing.assert_allclose(row_quantiles(draws, CHANCES), expected, atol=1e-13)
        np.testing.assert_array_equal(draws, before)


def test_quantiles_equal_numpy_s_where_a_row_is_no_guide_to_the_next():
    rng = np.random.default_rng(1)
    draws = rng.lognormal(0, rng.choice([1e-9, 0.1, 5], (60, 1)), (60, 3000))
    draws *= rng.choice([-1, 1e-200, 1, 1e200], (60, 1))
    draws[::7, 1024:] *= 50
    draws[::11, -70] = np.nan
    expected = np.quantile(draws, CHANCES, axis=1).T
    np.testing.assert_allclose(row_quantiles(draws, CHANCES), expected, rtol=1e-12)


def test_a_few_overflows_leave_the_quantiles_finite():
    draws = np.append(np.arange(99.0), [np.inf, np.inf])[None]
    assert row_quantiles(draws, [0.1, 0.9]).tolist() == [[10, 90]]
    assert (
        not np.isfinite(row_quantiles(np.vstack([draws, -draws]), [1e-3, 0.999])).all(axis=1).any()
    )
