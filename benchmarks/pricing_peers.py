"""The benchmark's models in PyMC with nutpie, NumPyro, mgcv and glmmTMB.

The samplers get non-centred effects, standardised columns and a likelihood reduced to its
sufficient statistics, with no normalising constant to recompute.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from pricing_common import covariance_root, graph, intrinsic_covariance, spline_parts

WARM_UP = 400


def log_density(case, xp, normal, flat, scale, spectral=False):
    """The log posterior beyond the priors that `normal`, `flat` and `scale` declare.

    `xp` has exp, log, sqrt, sum, tanh and gammaln. Returns it with the quantities to measure.
    With `spectral`, a field is a dense matrix times independent normals, not a sum over pairs.
    """
    rows, shown = case.rows, {}
    counts = rows[case.counts].to_numpy(float)
    weights, slope = rows[case.costs or case.exposure].to_numpy(float), -1 if case.costs else 1
    design = pd.get_dummies(rows[case.fixed], drop_first=True).to_numpy(float)
    design = np.asfortranarray((design - design.mean(axis=0)) / design.std(axis=0))
    level = slope * np.log(counts.sum() / weights.sum())
    shown["a"], shown["b"] = level + normal("a", (), 10), normal("b", (design.shape[1],), 10)
    eta = shown["a"] + xp.dot(design, shown["b"])
    linear, total = counts.sum() * shown["a"] + xp.dot(counts @ design, shown["b"]), 0.0
    for kind, column in case.latent:
        sigma = shown[f"{column}_sigma"] = scale(f"{column}_scale")
        levels, codes = np.unique(rows[column].to_numpy(), return_inverse=True)
        if kind == "s":
            basis, line, root = spline_parts(levels.astype(float), np.bincount(codes, weights))
            bends = xp.dot(basis @ root, normal(f"{column}_z", (root.shape[1],)))
            effects = (basis @ line) * normal(f"{column}_slope", ()) + sigma * bends
        elif kind in ("icar", "bym2"):
            levels, pairs = graph(case.adjacency)
            codes, covariance = (
                np.searchsorted(levels, rows[column]),
                intrinsic_covariance(len(levels), pairs),
            )
            if spectral:
                root = covariance_root(covariance)
                effects = xp.dot(root, normal(f"{column}_z", (root.shape[1],)))
            else:
                raw = flat(f"{column}_z", len(levels))
                total -= xp.sum((raw[pairs[:, 0]] - raw[pairs[:, 1]]) ** 2) / 2
                total -= xp.sum(raw) ** 2 / len(levels) / 2  # the mean, removed next, needs a prior
                effects = raw - xp.sum(raw) / len(levels)
            if kind == "bym2":
                typical = np.exp(np.log(np.diag(covariance)).mean())
                rho = shown["rho"] = (1 + xp.tanh(flat("logit", 1)[0])) / 2
                total += xp.log(rho * (1 - rho))
                own = normal(f"{column}_own", (len(levels),))
                effects = xp.sqrt(rho / typical) * effects + xp.sqrt(1 - rho) * own
            effects = sigma * effects
        else:
            effects = sigma * normal(f"{column}_z", (len(levels),))
        shown[column] = effects
        eta += effects[codes]
        linear += xp.dot(np.bincount(codes, counts, len(levels)), effects)
    fit = slope * linear - xp.dot(weights, xp.exp(slope * eta))
    if not case.costs:
        return total + fit, shown
    shape = shown["shape"] = xp.exp(normal("log_shape", (), 2))
    distinct, times = np.unique(counts, return_counts=True)
    total += xp.dot(
        times * 1.0, shape * distinct * xp.log(shape * distinct) - xp.gammaln(shape * distinct)
    )
    return total + shape * (fit + counts @ np.log(weights / counts)), shown


def _least_ess(draws):
    from credibly.inference.mcmc.diagnostics import ess_bulk

    return min(float(np.min(ess_bulk(np.asarray(values)))) for values in draws)


def nutpie(case, draws, spectral=False):
    import nutpie as sampler
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as model:
        total, shown = log_density(
            case,
            pt,
            lambda name, shape, sd=1: pm.Normal(name, 0, sd, shape=shape),
            lambda name, size: pm.Flat(name, shape=size),
            pm.HalfNormal,
            spectral,
        )
        pm.Potential("total", total)
        for name, value in shown.items():
            pm.Deterministic(f"shown_{name}", value)
    # Only the effects are jittered: a chain that starts with wild coefficients can stay stuck.
    jittered = {variable for variable in model.free_RVs if variable.name.endswith(("_z", "_own"))}
    scales = {variable: 0.3 for variable in model.free_RVs if variable.name.endswith("_scale")}
    start = time.perf_counter()
    compiled = sampler.compile_pymc_model(model, jitter_rvs=jittered, initial_points=scales)
    ready = time.perf_counter()
    trace = sampler.sample(
        compiled, draws=draws, tune=WARM_UP, chains=2, seed=1, progress_bar=False, save_warmup=False
    )
    seconds = time.perf_counter() - ready
    ess = _least_ess(trace.posterior[f"shown_{name}"] for name in shown)
    return {"seconds": seconds, "compile": ready - start, "ess": ess}


def nutpie_tuned(case, draws):
    """With what an expert would add: equal rows merged first, and fields in their eigenbasis."""
    return nutpie(case if case.costs else case.merged(), draws, spectral=True)


def numpyro(case, draws):
    """The tuned model."""
    import types

    import numpyro as library

    library.set_host_device_count(2)
    library.enable_x64()
    import jax
    import numpyro.distributions as dist

    case = case if case.costs else case.merged()
    xp = types.SimpleNamespace(**vars(jax.numpy), gammaln=jax.scipy.special.gammaln)

    def model():
        total, shown = log_density(
            case,
            xp,
            lambda name, shape, sd=1: library.sample(name, dist.Normal(0, sd).expand(shape)),
            lambda name, n: library.sample(
                name, dist.ImproperUniform(dist.constraints.real, (), (n,))
            ),
            lambda name: library.sample(name, dist.HalfNormal()),
            spectral=True,
        )
        library.factor("total", total)
        for name, value in shown.items():
            library.deterministic(f"shown_{name}", value)

    def chain(key):
        kernel = library.infer.NUTS(model, init_strategy=library.infer.init_to_uniform(radius=0.1))
        sampler = library.infer.MCMC(
            kernel, num_warmup=WARM_UP, num_samples=draws, progress_bar=False
        )
        sampler.run(key)
        return sampler.get_samples()

    keys = jax.random.split(jax.random.PRNGKey(1), 2)
    start = time.perf_counter()
    chains = jax.pmap(chain).lower(keys).compile()  # ahead of the run, so that it is timed apart
    compiled = time.perf_counter()
    found = jax.block_until_ready(chains(keys))
    seconds = time.perf_counter() - compiled
    ess = _least_ess(values for name, values in found.items() if name.startswith("shown_"))
    return {"seconds": seconds, "compile": compiled - start, "ess": ess}


def _in_r(case, library, call):
    with tempfile.TemporaryDirectory() as folder:
        case.rows.to_csv(Path(folder) / "rows.csv", index=False)
        script = f'suppressMessages(library({library})); d <- read.csv("rows.csv")\n'
        for kind, column in case.latent:
            if kind in ("icar", "bym2"):
                areas, pairs = graph(case.adjacency)
                pd.DataFrame(areas[np.r_[pairs, pairs[:, ::-1]]]).to_csv(f"{folder}/pairs.csv")
                script += 'p <- read.csv("pairs.csv"); nb <- split(as.character(p$X1), p$X0)\n'
                script += f"d${column} <- factor(d${column}, names(nb))\n"
            elif kind != "s":
                script += f"d${column} <- factor(d${column})\n"
        script += f'cat(system.time({call})[["elapsed"]])'
        done = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return {"seconds": float(done.stdout)}


def _r_model(case, terms):
    right = " + ".join([*case.fixed, *terms])
    if case.costs:
        ratio = f"I({case.costs} / {case.counts})"
        return f'{ratio} ~ {right}, data = d, family = Gamma("log"), weights = {case.counts}'
    return f"{case.counts} ~ {right} + offset(log({case.exposure})), data = d, family = poisson"


def bam(case, _):
    """A point estimate. BYM2 has no counterpart, so it gets the Markov field alone."""
    forms = {"s": 's({}, bs = "cr", k = 12)', "iid": 's({}, bs = "re")'}
    field = 's({}, bs = "mrf", xt = list(nb = nb))'
    terms = [forms.get(kind, field).format(column) for kind, column in case.latent]
    options = "discrete = TRUE, nthreads = 2, drop.unused.levels = FALSE"
    return _in_r(case, "mgcv", f"bam({_r_model(case, terms)}, {options})")


def glmmtmb(case, _):
    """A point estimate, under Laplace's approximation, on glmmTMB's default of one core."""
    terms = [f"(1 | {column})" for _, column in case.latent]
    return _in_r(case, "glmmTMB", f"glmmTMB({_r_model(case, terms)})")


def glum(case, _):
    """Maximum likelihood with its standard errors, for the median of three runs."""
    from glum import GeneralizedLinearRegressor

    def timed():
        start, years = time.perf_counter(), case.rows[case.exposure]
        features = case.rows[case.fixed]
        texts = features.select_dtypes(exclude="number")
        features = features.astype(dict.fromkeys(texts, "category"))
        model = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
        model.fit(features, case.rows[case.counts] / years, years)
        model.std_errors(
            features, case.rows[case.counts] / years, sample_weight=years, robust=False
        )
        return time.perf_counter() - start

    return {"seconds": sorted(timed() for _ in range(3))[1]}
