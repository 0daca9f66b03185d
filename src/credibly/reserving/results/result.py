"""The one result type of all reserving methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.evaluation.risk import tail_value_at_risk
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.methods import METHODS
from credibly.reserving.methods.contract import Losses, Projection
from credibly.reserving.methods.tail import Tail
from credibly.reserving.results import display, measures
from credibly.reserving.results.cash_flows import CashFlows, Discount

TOTAL = "Total"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReserveResult:
    """The predictive distribution of a triangle's future. Amounts are reserves unless stated."""

    triangle: Triangle
    method: str
    seed: int
    _excluded: np.ndarray
    _projection: Projection
    _tail: Tail
    _tail_factors: np.ndarray  # per draw
    notes: tuple[str, ...]  # how the data was treated
    warnings: tuple[str, ...] = ()  # why the figures are not yet reliable

    @property
    def converged(self) -> bool:
        return not self.warnings

    @property
    def _title(self) -> str:
        return METHODS[self.method][1]

    @property
    def _amount_name(self) -> str:
        return "IBNR" if self.triangle.incurred else "reserve"

    @cached_property
    def _losses(self) -> Losses:
        return self.triangle._losses()

    @cached_property
    def _at_last_age(self) -> np.ndarray:
        future = self._losses.future
        amounts = np.tile(self._losses.latest, (len(self._tail_factors), 1))
        last = np.nonzero(future)[1] == future.shape[1] - 1
        amounts[:, future[:, -1]] = self._projection.cells[:, last]
        return amounts

    @cached_property
    def origin_draws(self) -> np.ndarray:
        """Joint draws of each origin's reserve, shaped (draws, origins)."""
        return self._at_last_age * self._tail_factors[:, None] - self._losses.latest

    @cached_property
    def total_draws(self) -> np.ndarray:
        return self.origin_draws.sum(axis=1)

    def cell_draws(self) -> np.ndarray:
        """Joint draws of the completed cumulative triangle, shaped (draws, origins, ages)."""
        squares = np.tile(self.triangle.values, (len(self._tail_factors), 1, 1))
        squares[:, self._losses.future] = self._projection.cells
        return squares

    def _draws(self, of: str) -> np.ndarray:
        """By origin, then in total."""
        if of not in ("reserve", "ultimate"):
            raise InputError(f"Amounts are of the 'reserve' or the 'ultimate', not {of!r}.")
        draws = self.origin_draws + (of == "ultimate") * self._losses.latest
        return np.c_[draws, draws.sum(axis=1)]

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(
            values, pd.Index([*self.triangle.origins, TOTAL], name="origin"), name=name
        )

    def _sd(self) -> np.ndarray:
        if self._projection.origin_sd is None or self._projection.total_sd is None:
            draws = self._draws("reserve")
            return (draws - draws[0]).std(axis=0, ddof=1)
        variance = np.r_[self._projection.origin_sd, self._projection.total_sd] ** 2
        mean = self._at_last_age.mean(axis=0)
        of_tail = (variance + np.r_[mean, mean.sum()] ** 2) * self._tail.sd**2
        return np.sqrt(variance * self._tail.factor**2 + of_tail)

    def summary(
        self, *, level: float = 0.95, of: str = "reserve", interval: str | None = None
    ) -> pd.DataFrame:
        """A row per origin and a total: latest, ultimate, then mean, sd, lower and upper.

        `interval` is "central", or "hpd" for the shortest one, which is warped-gp's default.
        """
        draws = self._draws(of)
        lower, upper = measures.interval(draws, level, interval or self._projection.interval)
        latest = np.r_[self._losses.latest, self._losses.latest.sum()]
        reserve = self._draws("reserve").mean(axis=0)
        return pd.DataFrame(
            {
                "origin": [*self.triangle.origins, TOTAL],
                "latest": latest,
                "ultimate": latest + reserve,
                "mean": reserve + (of == "ultimate") * latest,
                "sd": self._sd(),
                "lower": lower,
                "upper": upper,
            }
        )

    def quantile(self, level: float, *, of: str = "reserve") -> pd.Series:
        values = np.quantile(self._draws(of), check_share("level", level), axis=0)
        return self._series(values, "quantile")

    def tvar(self, level: float, *, of: str = "reserve") -> pd.Series:
        """Tail value at risk: the mean outcome beyond the quantile at `level`."""
        return self._series(tail_value_at_risk(self._draws(of).T, level), "tvar")

    def risk_measures(
        self, levels: Sequence[float] = (0.5, 0.75, 0.9, 0.95, 0.99, 0.995)
    ) -> pd.DataFrame:
        """The total's quantile and tail value at risk at each level."""
        draws = self.total_draws
        tails = [tail_value_at_risk(draws, level) for level in levels]
        return pd.DataFrame(
            {"level": levels, "quantile": np.quantile(draws, levels), "tvar": tails}
        )

    def completed(self, *, cumulative: bool = True) -> pd.DataFrame:
        """The triangle with every future cell at its mean, up to the last age."""
        values = self.triangle.values.copy()
        values[self._losses.future] = self._projection.cells.mean(axis=0, dtype=float)
        return self.triangle._frame_of(values if cumulative else np.diff(values, prepend=0.0))

    @cached_property
    def _flows(self) -> CashFlows:
        tail_draws = self._at_last_age * (self._tail_factors[:, None] - 1)
        return CashFlows.of(self.triangle, self._projection.cells, self._tail, tail_draws)

    def cash_flows(self, *, discount: Discount = 0.0, level: float = 0.95) -> pd.DataFrame:
        """Future amounts by calendar period, each discounted from its middle.

        `discount` is a yearly rate, spot rates for years 1, 2, ..., or {years: spot rate}.
        """
        flows = self._flows
        factors = self._discount_factors(discount)
        lower, upper = measures.interval(flows.draws, level, self._projection.interval)
        return pd.DataFrame(
            {
                "period": [self.triangle._periods.name_of(month) for month in flows.ends],
                "term": flows.terms,
                "mean": flows.draws.mean(axis=0),
                "sd": flows.draws.std(axis=0, ddof=1),
                "lower": lower,
                "upper": upper,
                "discount_factor": factors,
                "present_value": factors * flows.draws.mean(axis=0),
            }
        )

    def _discount_factors(self, discount: Discount) -> np.ndarray:
        factors = self._flows.discount_factors(discount)
        if self.triangle.incurred and (factors != 1).any():
            raise InputError(
                "An incurred triangle shows when losses are reported, not when they are paid, so "
                "it cannot be discounted. Use the paid triangle."
            )
        return factors

    def present_value_draws(self, discount: Discount) -> np.ndarray:
        return self._flows.draws @ self._discount_factors(discount)

    def risk_adjustment(self, confidence: float, *, discount: Discount = 0.0) -> float:
        """The quantile of the discounted total at a confidence level, less its mean."""
        draws = self.present_value_draws(discount)
        return float(np.quantile(draws, check_share("confidence", confidence)) - draws.mean())

    def parameters(self, *, level: float = 0.95) -> pd.DataFrame:
        """The method's parameters; those that are not sampled have a mean only."""
        from credibly.inference.mcmc.diagnostics import ess_bulk, r_hat

        rows = []
        for name, chains in self._projection.parameters.items():
            ends = measures.interval(chains.ravel(), level, self._projection.interval)
            checks = [np.nan, np.nan]
            if len(chains) > 1 and np.ptp(chains) > 0:
                checks = [check(chains[..., None])[0] for check in (ess_bulk, r_hat)]
            rows.append([name, chains.mean(), chains.std(ddof=1), *ends, *checks])
        rows += [[name, value, *[np.nan] * 5] for name, value in self._projection.estimates.items()]
        return pd.DataFrame(
            rows, columns=["name", "mean", "sd", "lower", "upper", "ess_bulk", "r_hat"]
        )

    def residuals(self) -> pd.DataFrame:
        """The standardised residual of each fitted cell."""
        residuals = self._projection.residuals
        if residuals is None:
            residuals = np.full(self._excluded.shape, np.nan)
        rows, columns = np.nonzero(np.isfinite(residuals))
        months = self.triangle._calendar[rows, columns]
        return pd.DataFrame(
            {
                "origin": np.array(self.triangle.origins)[rows],
                "age": self.triangle.ages[columns],
                "valuation": [self.triangle._periods.name_of(month) for month in months],
                "residual": residuals[rows, columns],
            }
        )

    def predictions(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each origin's cumulative amount at the ages that warped-gp was given as `predict_at`."""
        extras = self._projection.extras
        if "at_ages" not in extras:
            raise InputError("Reserve with method='warped-gp' and predict_at=[months, ...] first.")
        draws = extras["at_ages"].reshape(len(extras["at_ages"]), -1)
        lower, upper = measures.interval(draws, level, self._projection.interval)
        return pd.DataFrame(
            {
                "origin": np.repeat(self.triangle.origins, len(extras["ages"])),
                "age": np.tile((12 * extras["ages"]).round(6), len(self.triangle.origins)),
                "mean": draws.mean(axis=0),
                "sd": draws.std(axis=0, ddof=1),
                "lower": lower,
                "upper": upper,
            }
        )

    def audit(self) -> dict[str, str]:
        """What it takes to check or repeat this result."""
        triangle = self.triangle
        cells = [
            f"{triangle.origins[i]}:{triangle.ages[j]}" for i, j in np.argwhere(self._excluded)
        ]
        verdict = "Passed: see the table." if self._projection.parameters else "No sampler is used."
        return {
            "Method": f"{self.method}: {self._title}",
            **self._projection.assumptions,
            "Tail": self._tail.description,
            "Data": f"{triangle.name}. {triangle._describe()}.",
            "Valuation": triangle._periods.name_of(triangle._valuation),
            "SHA-256 of the triangle": triangle._checksum(),
            "Cells excluded": ", ".join(cells) or "None.",
            "Draws": f"{len(self._tail_factors):,}",
            "Seed": str(self.seed),
            "Convergence": " ".join(self.warnings) or verdict,
        }

    def to_dict(
        self,
        *,
        level: float = 0.95,
        discount: Discount | None = None,
        confidence: float | None = None,
    ) -> dict[str, Any]:
        """What `credibly reserve --json` prints."""
        return display.as_record(self, level, discount, confidence)

    def __repr__(self) -> str:
        notes = [f"Note: {note}" for note in self.warnings + self.notes]
        return "\n".join([display.as_text(self), *notes])

    def _repr_html_(self) -> str:
        return display.as_html(self)
