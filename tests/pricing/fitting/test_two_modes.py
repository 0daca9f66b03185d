"""If a prior draws the intercept to zero, a term can carry the overall level: a second mode."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, softmax

from tests.monte_carlo import mcse_mean
from tests.pricing.helpers import draws_of, fit

KINDS, GROUPS, LEVEL = 11, 6, 7.0


def cells(spread):
    """So many claims in each that its log count is as good as normal."""
    kind, group = np.divmod(np.arange(KINDS * GROUPS), GROUPS)
    eta = LEVEL + 0.3 * np.sin(kind) + spread * np.linspace(-1, 1, GROUPS)[group]
    claims = np.random.default_rng(0).poisson(20 * np.exp(eta))
    return pd.DataFrame({"kind": kind, "group": group, "years": 20.0, "claims": claims})


def by_quadrature(rows, sd):
    """The intercept's mean, and the chance that it is nearer 0 than the level.

    Given both variances the model is linear and normal; they go on a grid. Coefficients share
    one of them, unless their `sd` is given.
    """
    fixed = np.c_[np.ones(len(rows)), np.eye(KINDS)[rows["kind"], 1:]]
    design = np.c_[fixed, np.eye(GROUPS)[rows["group"]]]
    weighted = design.T * rows["claims"].to_numpy()
    pull = weighted @ np.log(rows["claims"] / rows["years"]).to_numpy()
    logs = np.stack(np.meshgrid(*[np.linspace(-9, 9, 120)] * 2), -1).reshape(-1, 2)
    prior = np.exp(-logs.repeat([KINDS, GROUPS], axis=1))
    if sd is not None:
        prior[:, :KINDS] = sd**-2
    precision = weighted @ design + prior[:, :, None] * np.eye(KINDS + GROUPS)
    means = np.linalg.solve(precision, pull[:, None])[..., 0]
    evidence = (means @ pull + np.log(prior).sum(axis=1) - np.linalg.slogdet(precision)[1]) / 2
    chances = softmax(evidence - (0.01 * logs + 0.01 * np.exp(-logs)).sum(axis=1))
    sds = np.sqrt(np.linalg.inv(precision)[:, 0, 0])
    return chances @ means[:, 0], chances @ ndtr((LEVEL / 2 - means[:, 0]) / sds)


@pytest.mark.parametrize(("spread", "sd"), [(0.02, None), (0.15, None), (0.05, 1.0)])
def test_each_mode_is_visited_as_often_as_quadrature_says(spread, sd):
    rows, priors = cells(spread), {"preset": "hoiback"}
    if sd is not None:
        priors |= dict.fromkeys(["Intercept", "coefficients"], f"normal(0, {sd})")
    mean, chance = by_quadrature(rows, sd)
    assert 0.05 < chance < 0.95
    formula = "claims ~ C(kind, base='0') + iid(group)"
    result = fit(rows, frequency=formula, exposure="years", priors=priors, draws=1000)
    intercept = draws_of(result, "frequency")["Intercept"].reshape(2, -1, 1)
    found = np.concatenate([intercept, intercept < LEVEL / 2], axis=2)
    assert result.converged
    assert (np.abs(found.mean(axis=(0, 1)) - [mean, chance]) < 4 * mcse_mean(found)).all()
