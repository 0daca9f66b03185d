"""A model's prior and constraints, arranged for the kernels."""

import numpy as np
from scipy import sparse

from credibly.inference.model.latent import LatentModel
from credibly.inference.numerics.cholesky import Pattern
from credibly.inference.numerics.gaussian import Entries, Roots, Shape, arrays

# Curvature added along each constraint, where the matrix may be singular without it.
_RIDGE = 0.01


class PriorLayout:
    """It holds for every curvature within the sparsity pattern of the one given."""

    def __init__(self, model: LatentModel, curvature: sparse.csr_array) -> None:
        normal, means = model.soft_priors()
        roots = [normal, *(sparse.csr_array(root) for one in model.fields for root in one.roots)]
        self.linear = normal.T @ means
        of_row = np.repeat(np.arange(len(roots)), [root.shape[0] for root in roots])
        centres = np.append(means, np.zeros(len(of_row) - len(means)))
        self.prior: Roots = (arrays(sparse.vstack(roots)), of_row.astype(np.uint32), centres)

        self.support = sparse.csr_array(sum((abs(r).T @ abs(r) for r in roots), abs(curvature)))
        self.support.data[:] = 1.0
        self.pattern = pattern = Pattern(self.support)
        listed = []
        for position, root in enumerate(roots):
            lower = sparse.tril(root.T @ root, format="coo")
            lower.eliminate_zeros()
            places = pattern.positions(lower.row, lower.col)
            listed.append((np.full(lower.nnz, position), places, lower.data))
        which, places, values = (np.concatenate(column) for column in zip(*listed, strict=True))
        self.entries: Entries = (which.astype(np.uint32), places.astype(np.uint32), values)

        rows, self.targets = model.constraints()
        dense = rows.toarray()
        ordered = np.ascontiguousarray(dense[:, pattern.order])
        self.shape: Shape = (pattern.structure, pattern.order, ordered)
        self.ridge = _RIDGE * (dense**2 / (dense**2).sum(axis=1, keepdims=True)).sum(axis=0)

    def holds(self, curvature: sparse.csr_array) -> bool:
        return (self.support + abs(curvature)).nnz == self.support.nnz
