"""The inputs on which our measures are set against their peers'.

Run as a script, with scoringrules, ArviZ and scikit-learn installed, it stores their answers.
"""

import json
from pathlib import Path

import numpy as np
from scipy import stats

ANSWERS = Path(__file__).with_name("peers.json")

OBSERVED = np.array([0.0, 0.3, 2.5, 40.0])
SAMPLE = np.maximum(
    stats.gamma.ppf((np.arange(50) * 0.618 + 0.01) % 1, [[0.5], [1], [2], [3]]) - 1, 0
)
LOWER, UPPER = np.array([0.1, 0.0, 1.0, 2.0]), np.array([1.0, 2.0, 3.0, 9.0])
COUNTS, MEANS = np.array([0, 1, 5, 2]), np.array([0.1, 0.4, 1.5, 6.0])
CHANCES = stats.poisson.pmf(np.arange(60), MEANS[:, None])
WEIGHTS = np.array([0.5, 1.0, 2.0, 0.1])
# A normal mean with 400 draws. The last outcome is an outlier.
_DRAWS = 0.4 * stats.norm.ppf((np.arange(400) * 0.618034 + 0.003) % 1)
LOG_LIKELIHOOD = stats.norm.logpdf(np.array([[0.1], [-1.0], [2.5], [9.0]]), _DRAWS)

if __name__ == "__main__":
    import arviz
    import scoringrules as rules
    from sklearn.metrics import mean_tweedie_deviance

    data = arviz.from_dict({"mean": _DRAWS[None]}, log_likelihood={"y": LOG_LIKELIHOOD.T[None]})
    loo = arviz.loo(data, pointwise=True, reff=1.0, scale="deviance")
    waic = arviz.waic(data, pointwise=True, scale="deviance")
    answers = {
        "crps": rules.crps_ensemble(OBSERVED, SAMPLE, estimator="fair", backend="numpy"),
        "interval": rules.interval_score(OBSERVED, LOWER, UPPER, 0.1, backend="numpy"),
        "quantile": rules.quantile_score(OBSERVED, UPPER, 0.95, backend="numpy"),
        "ranked": rules.crps_poisson(COUNTS, MEANS, backend="numpy"),
        "log": rules.logs_poisson(COUNTS, MEANS, backend="numpy"),
        "loo": loo.loo_i,
        "p_loo": loo.p_loo,
        "pareto_k": loo.pareto_k,
        "waic": waic.waic_i,
        "p_waic": waic.p_waic,
        "deviance": [
            WEIGHTS.sum()
            * mean_tweedie_deviance(
                (OBSERVED + (power == 2)) / WEIGHTS,
                MEANS / WEIGHTS,
                sample_weight=WEIGHTS,
                power=power,
            )
            for power in (1, 1.3, 2)
        ],
    }
    stored = {name: np.asarray(values).tolist() for name, values in answers.items()}
    stored["versions"] = f"scoringrules {rules.__version__}, ArviZ {arviz.__version__}"
    ANSWERS.write_text(json.dumps(stored, indent=1) + "\n")
