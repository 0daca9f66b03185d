"""What the pricing benchmarks share: where the data is, and the peers' building blocks."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("CREDIBLY_SHARED", ROOT.parent / "shared")) / "data"


def graph(name):
    """The sorted areas of an adjacency file, and its pairs as positions among them."""
    pairs = pd.read_csv(DATA / f"{name}_adjacency.csv").to_numpy()
    areas = np.unique(pairs)
    return areas, np.searchsorted(areas, pairs)


def dense_laplacian(size, pairs):
    neighbours = np.zeros((size, size))
    neighbours[pairs[:, 0], pairs[:, 1]] = neighbours[pairs[:, 1], pairs[:, 0]] = 1
    return np.diag(neighbours.sum(axis=1)) - neighbours


def covariance_root(covariance):
    """R with R R' equal to a possibly singular covariance, for a non-centred parametrisation."""
    values, vectors = np.linalg.eigh(covariance)
    keep = values > 1e-9 * values.max()
    return vectors[:, keep] * np.sqrt(values[keep])


def intrinsic_covariance(size, pairs):
    return np.linalg.pinv(dense_laplacian(size, pairs), hermitian=True, rtol=1e-10)


def spline_parts(x, exposure, size=12):
    """The B-spline basis of `s(x)`, and its coefficients' directions: the line, then the bends."""
    from scipy.interpolate import BSpline
    from scipy.linalg import null_space

    inner = np.quantile(np.unique(x), np.linspace(0, 1, size - 2))
    spline = BSpline(np.r_[[inner[0]] * 3, inner, [inner[-1]] * 3], np.eye(size), 3)
    grid = np.linspace(inner[0], inner[-1], 200_001)
    second, basis, share = spline(grid, nu=2), spline(x), exposure / exposure.sum()
    standard = (x - share @ x) / np.sqrt(share @ (x - share @ x) ** 2)
    bends = null_space(np.stack([share @ basis, (share * standard) @ basis]))
    root = bends @ covariance_root(np.linalg.inv(bends.T @ (second.T @ second) @ bends))
    root /= np.sqrt(share @ ((basis @ root) ** 2).sum(axis=1))
    return basis, np.linalg.lstsq(basis, standard)[0], root
