import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from credibly.inference.numerics.crosstab import add_at_codes, code_totals, cross_totals


@pytest.mark.parametrize("count", [0, 500, 70_000])
def test_totals_equal_those_of_a_sparse_matrix_on_few_rows_and_many(count):
    rng = np.random.default_rng(1)
    (first, second), weights = rng.integers(0, 290, (2, count), np.uint16), rng.random(count)
    expected = sparse.coo_array((weights, (first, second)), (300, 400)).toarray()
    assert_allclose(cross_totals(first, second, weights, 300, 400), expected)
    assert_allclose(code_totals(first, weights, 300), expected.sum(axis=1))
    add_at_codes(sums := weights.copy(), np.arange(300.0), first)
    assert_allclose(sums, weights + first)
