"""Effective draws per second of warped-gp, beside the same model in PyMC with nutpie.

python benchmarks/reserving_speed.py [paper] [marginal]

`paper` samples the future cells with the hyperparameters, as the paper does. `marginal`
integrates them out, as we do, and is timed without predicting them. Compiling and importing are
left out on both sides. The peer has two cores, with one BLAS thread each; we use one.
"""

import os

from credibly.facade import record_of

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
import time
import warnings

import numpy as np
from arviz_stats.base import array_stats

import credibly as cr
from credibly.inference.mcmc.diagnostics import ess_bulk
from credibly.reserving.data.examples import workers_compensation

TRIANGLE = workers_compensation()


def peer_model(marginal):
    import pymc as pm
    import pytensor.tensor as pt

    values = TRIANGLE.values
    known = ~np.isnan(values)
    amounts = (values[known] - values[known].mean()) / values[known].std(ddof=1)
    rows, columns = np.hstack([np.nonzero(known), *[np.nonzero(~known)] * (not marginal)])
    with pm.Model() as model:
        warp = pm.LogNormal("warp", 0, 0.5, shape=4)
        psi = pm.Gamma("psi", 4, 4, shape=2)
        variance = pm.HalfStudentT("variance", nu=4, sigma=1, shape=2)
        covariance = variance[0]
        for axis, cells in enumerate((columns, rows)):
            inner = pt.betainc(warp[2 * axis], warp[2 * axis + 1], np.linspace(0, 1, 10)[1:-1])
            at = pt.concatenate([[0.0], inner, [1.0]])
            covariance *= pt.exp(-psi[axis] * (at[:, None] - at) ** 2)[cells][:, cells]
        factor = pt.linalg.cholesky(covariance + (variance[1] + 0.01) * np.eye(len(rows)))
        cells = amounts if marginal else pt.concatenate([amounts, pm.Flat("future", shape=45)])
        whitened = pt.linalg.solve_triangular(factor, cells, lower=True)
        pm.Potential("gp", -0.5 * (whitened**2).sum() - pt.log(pt.diag(factor)).sum())
    return model


def run_peer(form):
    import nutpie

    compiled = nutpie.compile_pymc_model(peer_model(form == "marginal"))
    start = time.perf_counter()
    trace = nutpie.sample(compiled, chains=2, tune=400, draws=1000, seed=1, progress_bar=False)
    seconds = time.perf_counter() - start
    names = [name for name in ("warp", "psi", "variance", "future") if name in trace.posterior]
    return np.concatenate([trace.posterior[name].to_numpy() for name in names], axis=2), seconds


def run_ours(seed):
    start = time.perf_counter()
    projection = record_of(cr.reserve(TRIANGLE, method="warped-gp", seed=seed)).projection
    seconds = time.perf_counter() - start
    cells = projection.cells.reshape(projection.chains, -1, 45)
    return np.dstack([*projection.parameters.values(), cells]), seconds


def rate(name, runs):
    ess, seconds = np.mean([(ess_bulk(draws).min(), took) for draws, took in runs], axis=0)
    print(f"{name}: smallest ESS {ess:,.0f} in {seconds:.2f} s, {ess / seconds:,.1f} per second")
    return ess / seconds


def main():
    warnings.simplefilter("ignore", cr.DataWarning)
    run_ours(0)
    runs = [run_ours(seed) for seed in range(1, 6)]
    ours, own = rate("credibly, mean of 5 seeds", runs), runs[0][0][..., :8]
    for form in sys.argv[1:] or ["paper", "marginal"]:
        draws, seconds = run_peer(form)
        ratio, draws = ours / rate(f"nutpie, {form}", [(draws, seconds)]), draws[..., :8]
        errors = [array_stats.mcse(one, chain_axis=0, draw_axis=1) for one in (own, draws)]
        gaps = (own.mean((0, 1)) - draws.mean((0, 1))) / np.hypot(*errors)
        print(
            f"  ratio {ratio:.0f}; means differ by at most {np.abs(gaps).max():.1f} standard errors"
        )


if __name__ == "__main__":
    main()
