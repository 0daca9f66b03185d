"""A model's prior and constraints, arranged for the kernels."""

import numpy as np
from scipy import sparse

from credibly.inference.cholesky import Pattern
from credibly.inference.gaussian import Precision, Shape
from credibly.inference.model import LatentModel

# Curvature added along each constraint, where the matrix may be singular without it.
_RIDGE = 0.01


class Layout:
    """It holds for every curvature within the sparsity pattern of the one given."""

    def __init__(self, model: LatentModel, curvature: sparse.csr_array) -> None:
        fixed, self.linear = model.fixed_precision()
        self.matrices = [fixed, *(m for one in model.fields for m in one.matrices)]
        self.support = sparse.csr_array(sum(map(abs, self.matrices), abs(curvature)))
        self.support.data[:] = 1.0
        self.pattern = pattern = Pattern(self.support)
        listed = []
        for position, matrix in enumerate(self.matrices):
            lower = sparse.tril(matrix, format="coo")
            lower.eliminate_zeros()
            where = pattern.positions(lower.row, lower.col)
            listed.append((np.full(lower.nnz, position), where, lower.row, lower.col, lower.data))
        *indices, values = (np.concatenate(column) for column in zip(*listed, strict=True))
        which, place, row, column = (index.astype(np.uint32) for index in indices)
        self.prior: Precision = (which, place, row, column, values.astype(float), self.linear)
        rows, self.targets = model.constraints()
        dense = rows.toarray()
        ordered = np.ascontiguousarray(dense[:, pattern.order])
        self.shape: Shape = (pattern.structure, pattern.order, ordered)
        self.ridge = _RIDGE * (dense**2 / (dense**2).sum(axis=1, keepdims=True)).sum(axis=0)

    def holds(self, curvature: sparse.csr_array) -> bool:
        return (self.support + abs(curvature)).nnz == self.support.nnz
