import numpy as np
import pytest
from arviz_stats.base import array_stats

from credibly.inference.mcmc import diagnostics


@pytest.mark.parametrize("length", [4, 9, 101, 600])
def test_diagnostics_equal_arviz(length):
    rng = np.random.default_rng(length)
    draws = rng.normal(size=(3, length, 5))
    for t in range(1, length):
        draws[:, t] += [0, 0.9, -0.5, 0.999, 0] * draws[:, t - 1]
    draws[..., 4] = np.round(draws[..., 4] * [[1], [1], [3]])
    ess, r_hat, tail = diagnostics.measures(draws)
    assert ess == pytest.approx(array_stats.ess(draws, chain_axis=0, draw_axis=1))
    assert r_hat == pytest.approx(array_stats.rhat(draws, chain_axis=0, draw_axis=1))
    if length % 2 == 0 and length > 4:  # ArviZ takes its quantiles before it drops an odd draw
        theirs = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="tail", prob=(0.05, 0.95))
        assert tail == pytest.approx(theirs)
