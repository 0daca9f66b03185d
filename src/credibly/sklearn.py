"""A pricing model as a scikit-learn estimator. It needs the `sklearn` extra."""

import warnings
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import DataWarning, InputError
from credibly.facade import facade
from credibly.formula.parse import parse_formula
from credibly.io.partitions.partitions import InMemory
from credibly.io.readers.read import read_table
from credibly.io.tables.blanks import with_blanks
from credibly.pricing.api import PricingFit, PricingModel
from credibly.pricing.builder.candidates import quoted_name
from credibly.pricing.data.policies import Policies
from credibly.pricing.data.portfolio import Portfolio
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.fitting.missing import find_blanks
from credibly.pricing.fitting.read_policies import Loaded
from credibly.pricing.fitting.steps import fit_model

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import d2_tweedie_score
    from sklearn.utils import check_array, check_consistent_length, check_random_state
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        'credibly.sklearn needs scikit-learn 1.6 or later: pip install "credibly[sklearn]"'
    ) from error

__all__ = ["PricingRegressor"]

# Each family's part, and the power of the deviance that scores it.
_FAMILIES = {
    "poisson": ("frequency", 1.0),
    "quasi-poisson": ("frequency", 1.0),
    "negative-binomial": ("frequency", 1.0),
    "tweedie": ("pure_premium", 1.5),
    "gamma": ("severity", 2.0),
}
_TOTAL, _WEIGHT = "y times sample_weight", "sample_weight"


class PricingRegressor(RegressorMixin, BaseEstimator):
    """Predicts a rate: claims a year, cost a year, or cost per claim.

    As for scikit-learn's own GLMs, `y` is the rate and `sample_weight` what it is a rate of: the
    exposure, or for "gamma" the number of claims. `fit_` is the `PricingFit`.

    Args:
        terms: the right side of a formula, such as "cover + s(age)". By default every column, as
            a number or a factor. An array's columns are named x0, x1 and so on.
        family: "poisson", "quasi-poisson" or "negative-binomial" for frequency, "tweedie" for the
            pure premium, or "gamma" for severity.
        method: as for `PricingModel`.
        priors: as for `PricingModel`.
        regions: as for `PricingModel`.
        current: as for `PricingModel`. A column holds a year's premium.
        missing: as for `PricingModel`.
        unseen: as for `PricingFit.price`.
        draws: the draws to keep of each chain.
        chains: the number of chains.
        random_state: makes the result repeatable.
    """

    def __init__(
        self,
        terms: str | None = None,
        *,
        family: str = "poisson",
        method: str = "bayes",
        priors: Any = None,
        regions: Any = None,
        current: Any = None,
        missing: str = "error",
        unseen: str = "error",
        draws: int = 500,
        chains: int = 4,
        random_state: Any = None,
    ) -> None:
        self.terms, self.family, self.method, self.priors = terms, family, method, priors
        self.regions, self.current, self.missing, self.unseen = regions, current, missing, unseen
        self.draws, self.chains, self.random_state = draws, chains, random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "PricingRegressor":
        """Fit the model. Rows of no weight are left out.

        Args:
            X: the rating factors: a frame, or an array of numbers.
            y: each row's claims or cost, over its weight.
            sample_weight: each row's years on cover; for "gamma", its claims.
        """
        if self.family not in _FAMILIES:
            raise InputError(f"family must be one of {', '.join(_FAMILIES)}, not {self.family!r}.")
        frame = self._frame(X, reset=True)
        totals, weights = self._outcomes(frame, y, sample_weight)
        if not (is_kept := weights > 0).all():
            frame, totals, weights = frame[is_kept], totals[is_kept], weights[is_kept]
        model, seed = self._model(frame), self.random_state
        if not isinstance(seed, Integral | None):
            seed = check_random_state(seed).randint(2**31)
        loaded = _loaded(model, frame, totals, weights)
        record = fit_model(
            model, lambda: loaded, Sampling(self.draws, self.chains, False), seed, None
        )
        self.fit_ = facade(PricingFit, record)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Each row's expected rate.

        Args:
            X: the rating factors, as in `fit`.
        """
        check_is_fitted(self)
        frame = self._frame(X, reset=False).assign(**{_WEIGHT: 1.0})
        return np.asarray(self.fit_.price(frame, unseen=self.unseen).iloc[:, 0])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the family's deviance that is explained, D². The Tweedie's power is 1.5.

        Args:
            X: the rating factors, as in `fit`.
            y: the observed rates.
            sample_weight: their exposure or claims.
        """
        predicted, power = self.predict(X), _FAMILIES[self.family][1]
        return float(d2_tweedie_score(y, predicted, sample_weight=sample_weight, power=power))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        tags.input_tags.allow_nan = self.missing == "level"
        return tags

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """A frame keeps its text, dates and blanks, which the model checks itself."""
        if hasattr(X, "to_pandas"):
            X = X.to_pandas()
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            finite = "allow-nan" if self.missing == "level" else True
            X = validate_data(
                self,
                X,
                reset=reset,
                dtype=float,
                ensure_all_finite=finite,
                ensure_min_samples=1 + reset,
            )
        names = getattr(self, "feature_names_in_", [f"x{at}" for at in range(self.n_features_in_)])
        return pd.DataFrame(X).set_axis(list(names), axis=1)

    def _outcomes(self, frame: pd.DataFrame, y: Any, given: Any) -> tuple[np.ndarray, np.ndarray]:
        if y is None:
            raise ValueError("PricingRegressor requires y to be passed, but the target y is None.")
        rates = column_or_1d(
            check_array(y, ensure_2d=False, dtype=float, input_name="y"), warn=True
        )
        weights = np.ones(len(rates))
        if given is not None:
            weights = check_array(given, ensure_2d=False, dtype=float, input_name=_WEIGHT)
        if weights.shape != rates.shape:
            raise InputError(
                f"sample_weight must have y's shape, {rates.shape}, not {weights.shape}."
            )
        check_consistent_length(frame, rates)
        if not weights.any():
            raise InputError("Every sample_weight is zero, so there is nothing to fit.")
        is_free = (rates == 0) & (weights > 0) & (self.family == "gamma")
        for name, is_bad in (("y", (rates < 0) | is_free), (_WEIGHT, weights < 0)):
            if is_bad.any():
                what = "zero or negative" if is_free.any() else "negative"
                raise InputError(f"{name} is {what} at position {is_bad.argmax()}. Correct it.")
        totals = rates * weights
        if _FAMILIES[self.family][0] == "frequency" and self.family != "quasi-poisson":
            if np.allclose(totals, totals.round(), rtol=1e-6, atol=1e-6):
                return totals.round(), weights
            message = (
                "y times sample_weight is not a whole number of claims. y must be claims over "
                'exposure; for costs use family="tweedie".'
            )
            if self.family != "poisson":
                raise InputError(message)
            warnings.warn(message, DataWarning, stacklevel=3)
        return totals, weights

    def _model(self, frame: pd.DataFrame) -> PricingModel:
        part, terms = _FAMILIES[self.family][0], self.terms
        if terms is None:
            others = (
                frame.drop(columns=[self.current], errors="ignore")
                if isinstance(self.current, str)
                else frame
            )
            varying = [name for name, column in others.items() if column.nunique(dropna=False) > 1]
            terms = " + ".join(map(quoted_name, varying)) or "1"
        formula = f"`{_TOTAL}` ~ {terms}"
        if any(
            term[0].function in ("experience", "claim_count")
            for term in parse_formula(formula).terms
        ):
            raise InputError(
                "experience() and claim_count() need a PricingModel. Leave them out here."
            )
        settings: dict[str, Any] = {
            part: formula,
            "counts" if part == "severity" else "exposure": _WEIGHT,
        }
        settings |= {"family": self.family} if part == "frequency" else {}
        model = PricingModel(
            **settings,
            method=self.method,
            priors=self.priors,
            regions=self.regions,
            current=self.current,
            missing=self.missing,
        )
        return replace(model, annual=True) if isinstance(model.current, str) else model


def _loaded(
    model: PricingModel, frame: pd.DataFrame, totals: np.ndarray, weights: np.ndarray
) -> Loaded:
    """Not by the usual reader, which takes only whole numbers of claims."""
    table = read_table(frame.assign(**{_TOTAL: totals, _WEIGHT: weights}))
    blanks = find_blanks(model, table, [_WEIGHT])
    table = with_blanks(table, blanks)
    if model.severity:
        portfolio = Portfolio(table, np.ones(len(table)), weights, totals, weights, [])
    else:
        counts, amounts = (totals, None) if model.frequency else (None, totals)
        portfolio = Portfolio(table, weights, counts, amounts, None, [])
    return Loaded(
        table.name,
        len(table),
        {table.name: table.checksum()},
        InMemory([Policies.of(portfolio)]),
        blanks,
    )
