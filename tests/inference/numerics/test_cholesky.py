"""The sparse kernels against dense NumPy."""

import numpy as np
import pytest
from scipy import sparse

from credibly.inference.model import fields
from credibly.inference.model.priors import Hyper, Prior
from credibly.inference.numerics.cholesky import Pattern, factorise

ANY = Hyper("any", Prior("flat"), 1.0)
# Components of 36 and 3 areas, and an island.
GRID = [(6 * r + c, 6 * r + c + 1) for r in range(6) for c in range(5)]
PAIRS = np.array([*GRID, *((k, k + 6) for k in range(30)), (36, 37), (37, 38)])
CASES = [
    (1, 0, 0),
    (6, 6, 0),
    (120, 0, 0),
    (123, 5, 0),
    (150, 110, 0),
    (300, 3, 120),
    (300, 0, 180),
]


@pytest.mark.parametrize(("size", "border", "crossed"), CASES)
def test_factor_solve_and_inverse_diagonal(size, border, crossed):
    rng = np.random.default_rng(size + border)
    root = rng.normal(size=(size, size)) * (rng.random((size, size)) < 1.5 / size)
    root[size - crossed :, : size - crossed] += rng.random((crossed, size - crossed)) < 0.15
    matrix = root + root.T
    matrix[:border] = rng.normal(size=(border, size))
    matrix = matrix + matrix.T
    matrix += np.diag(np.abs(matrix).sum(axis=1) + 1)
    pattern = Pattern(sparse.csr_array(matrix))
    factor = pattern.flatten(sparse.csr_array(matrix))
    half = factorise(pattern.structure, factor, size)
    assert 2 * half == pytest.approx(np.linalg.slogdet(matrix)[1])
    right = rng.normal(size=size)
    assert pattern.solve(factor, right) == pytest.approx(np.linalg.solve(matrix, right))
    assert pattern.inverse_diagonal(factor) == pytest.approx(np.diag(np.linalg.inv(matrix)))


def test_an_indefinite_matrix_gives_nan():
    matrix = sparse.csr_array([[1.0, 2.0], [2.0, 1.0]])
    pattern = Pattern(matrix)
    assert np.isnan(factorise(pattern.structure, pattern.flatten(matrix), 2))


def test_intrinsic_variances_are_the_pseudo_inverse():
    expected = np.diag(np.linalg.pinv(fields.laplacian(40, PAIRS).toarray(), rtol=1e-10)).copy()
    expected[39] = 1.0
    assert fields.intrinsic_variances(40, PAIRS) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("field", "here", "there"),
    [
        (fields.independent(40, ANY), (0.3,), (2.0,)),
        (fields.intrinsic(40, PAIRS, ANY), (0.3,), (2.0,)),
        (fields.proper(40, PAIRS, ANY, ANY), (0.3, 5.0), (2.0, 0.1)),
        (fields.convolution(40, PAIRS, ANY, ANY), (0.3, 0.9), (2.0, 0.2)),
    ],
)
def test_each_normalising_constant(field, here, there):
    def constant(values):
        weights, claimed = field.weigh(*values)
        precision = sum(w * (r.T @ r).toarray() for w, r in zip(weights, field.roots, strict=True))
        scales = np.linalg.eigvalsh(precision)
        nulls = 0 if field.constraints is None else field.constraints.shape[0]
        assert np.sum(scales < 1e-9) == nulls
        return claimed - np.log(scales[nulls:]).sum() / 2

    assert constant(here) == pytest.approx(constant(there), abs=1e-8)


def test_the_proper_fields_interpolated_determinant_equals_the_eigenvalues():
    scales = np.linalg.eigvalsh(fields.laplacian(40, PAIRS).toarray())[3:]
    weigh = fields.proper(40, PAIRS, ANY, ANY).weigh
    for psi in [0.0, 1.0, *np.geomspace(1e-6, 1e3, 40)]:
        assert weigh(1.0, psi)[1] == pytest.approx(np.log1p(psi * scales).sum() / 2, abs=1e-10)
