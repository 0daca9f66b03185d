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
from credibly.facade import Facade, record_of
from credibly.io.output.display import amount_format, json_rows, notebook
from credibly.reserving.data.losses import Losses
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.methods import METHODS
from credibly.reserving.methods.contract import Projection
from credibly.reserving.methods.tail import Tail
from credibly.reserving.results import measures
from credibly.reserving.results.cash_flows import CashFlows, Discount, described_rates
from credibly.reserving.results.explanation import explained

TOTAL = "Total"


@dataclass(frozen=True)
class ReserveRecord:
    projection: Projection
    tail: Tail
    tail_draws: np.ndarray  # (draws, origins): what is paid after the last age
    excluded: np.ndarray  # the cells that were not learnt from


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReserveResult(Facade[ReserveRecord]):
    """The result of `reserve`. Its amounts are reserves, unless they are called ultimates.

    Attributes:
        triangle: the triangle that was reserved.
        method: the method's name.
        seed: the seed that repeats this result.
        notes: how the data was treated.
        warnings: why the figures are not yet reliable.
    """

    triangle: Triangle
    method: str
    seed: int
    notes: tuple[str, ...]  # how the data was treated
    warnings: tuple[str, ...] = ()  # why the figures are not yet reliable

    @property
    def converged(self) -> bool:
        """Whether the draws can be relied on. If not, `warnings` says why."""
        return not self.warnings

    @property
    def _data(self) -> TriangleRecord:
        return record_of(self.triangle)

    @cached_property
    def _losses(self) -> Losses:
        return self._data.losses()

    @cached_property
    def _at_last_age(self) -> np.ndarray:
        return self._record.projection.at_last_age(self._losses)

    @cached_property
    def origin_draws(self) -> np.ndarray:
        """Joint draws of each origin's reserve, shaped (draws, origins)."""
        return self._at_last_age + self._record.tail_draws - self._losses.latest

    @cached_property
    def total_draws(self) -> np.ndarray:
        """Draws of the total reserve."""
        return self.origin_draws.sum(axis=1)

    def cell_draws(self) -> np.ndarray:
        """Joint draws of the completed cumulative triangle, shaped (draws, origins, ages)."""
        squares = np.tile(self.triangle.values, (len(self._record.tail_draws), 1, 1))
        squares[:, self._losses.future] = self._record.projection.cells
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
        if self._record.projection.origin_sd is None or self._record.projection.total_sd is None:
            draws = self._draws("reserve")
            return (draws - draws[0]).std(axis=0, ddof=1)
        variance = np.r_[self._record.projection.origin_sd, self._record.projection.total_sd] ** 2
        mean = self._at_last_age.mean(axis=0)
        of_tail = (variance + np.r_[mean, mean.sum()] ** 2) * self._record.tail.sd**2
        return np.sqrt(variance * self._record.tail.factor**2 + of_tail)

    def summary(
        self, *, level: float = 0.95, of: str = "reserve", interval: str | None = None
    ) -> pd.DataFrame:
        """A row per origin and a total: latest, ultimate, then mean, sd, lower and upper.

        With reported amounts, the reserve is also split into `case` and `ibnr`.

        Args:
            level: the probability of the intervals.
            of: "reserve" or "ultimate".
            interval: "central", or "hpd" for the shortest one, which is warped-gp's default.
        """
        draws = self._draws(of)
        lower, upper = measures.interval(draws, level, interval or self._record.projection.interval)
        latest = np.r_[self._losses.latest, self._losses.latest.sum()]
        reserve = self._draws("reserve").mean(axis=0)
        table = pd.DataFrame(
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
        if self._losses.case is None:
            return table
        case = np.r_[self._losses.latest_case, self._losses.latest_case.sum()]
        return table.assign(case=case, ibnr=reserve - case)

    def explain(self) -> pd.DataFrame:
        """Each origin's reserve beside the classical ones, and what drives the difference.

        The columns after `reserve` add up to its difference from the first chain ladder.
        """
        losses = self._data.losses(self._record.excluded)
        modelled = self._at_last_age.mean(axis=0) - losses.latest
        tail, reserve = self._record.tail_draws.mean(axis=0), self.origin_draws.mean(axis=0)
        columns = explained(losses, self.method, modelled, tail, reserve)
        totalled = {name: np.r_[values, values.sum()] for name, values in columns.items()}
        return pd.DataFrame({"origin": [*self.triangle.origins, TOTAL], **totalled})

    def quantile(self, level: float, *, of: str = "reserve") -> pd.Series:
        """The amount that is not exceeded with some probability, by origin and in total.

        Args:
            level: that probability, such as 0.995.
            of: "reserve" or "ultimate".
        """
        values = np.quantile(self._draws(of), check_share("level", level), axis=0)
        return self._series(values, "quantile")

    def tvar(self, level: float, *, of: str = "reserve") -> pd.Series:
        """Tail value at risk: the mean outcome beyond a quantile, by origin and in total.

        Args:
            level: the quantile's probability, such as 0.99.
            of: "reserve" or "ultimate".
        """
        return self._series(tail_value_at_risk(self._draws(of).T, level), "tvar")

    def risk_measures(
        self, levels: Sequence[float] = (0.5, 0.75, 0.9, 0.95, 0.99, 0.995), *, errors: bool = False
    ) -> pd.DataFrame:
        """The total's quantile and tail value at risk at each level.

        Args:
            levels: the probabilities, such as 0.995.
            errors: add each figure's Monte Carlo standard error: how far another seed moves it.
        """
        draws = self.total_draws
        tails = [tail_value_at_risk(draws, level) for level in levels]
        table = pd.DataFrame(
            {"level": levels, "quantile": np.quantile(draws, levels), "tvar": tails}
        )
        if errors:
            order = _even_order(self)
            table["quantile_error"] = [measures.quantile_error(draws, p, order) for p in levels]
            table["tvar_error"] = [measures.tvar_error(draws, p, order) for p in levels]
        return table

    def completed(self, *, cumulative: bool = True) -> pd.DataFrame:
        """The triangle with every future cell at its mean, up to the last age.

        Args:
            cumulative: whether to give cumulative amounts, or else increments.
        """
        values = self.triangle.values.copy()
        values[self._losses.future] = self._record.projection.cells.mean(axis=0, dtype=float)
        return self._data.frame_of(values if cumulative else np.diff(values, prepend=0.0))

    @cached_property
    def _flows(self) -> CashFlows:
        record = self._record
        return CashFlows.of(self._data, record.projection.cells, record.tail, record.tail_draws)

    def cash_flows(self, *, discount: Discount = 0.0, level: float = 0.95) -> pd.DataFrame:
        """Future amounts by calendar period, each discounted from its middle.

        Args:
            discount: a yearly rate, spot rates for years 1, 2, ..., or {years: spot rate}.
            level: the probability of the intervals.
        """
        flows = self._flows
        factors = self._discount_factors(discount)
        lower, upper = measures.interval(flows.draws, level, self._record.projection.interval)
        return pd.DataFrame(
            {
                "period": [self._data.periods.name_of(month) for month in flows.ends],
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
        """Draws of the discounted total reserve.

        Args:
            discount: a yearly rate, spot rates for years 1, 2, ..., or {years: spot rate}.
        """
        return self._flows.draws @ self._discount_factors(discount)

    def risk_adjustment(self, confidence: float, *, discount: Discount = 0.0) -> float:
        """The quantile of the discounted total at a confidence level, less its mean.

        Args:
            confidence: the confidence level of the risk adjustment, such as 0.75.
            discount: a yearly rate, spot rates for years 1, 2, ..., or {years: spot rate}.
        """
        draws = self.present_value_draws(discount)
        return float(np.quantile(draws, check_share("confidence", confidence)) - draws.mean())

    def parameters(self, *, level: float = 0.95) -> pd.DataFrame:
        """The method's parameters; those that are not sampled have a mean only.

        Args:
            level: the probability of the intervals.
        """
        from credibly.inference.mcmc.diagnostics import ess_bulk, r_hat

        rows = []
        for name, chains in self._record.projection.parameters.items():
            ends = measures.interval(chains.ravel(), level, self._record.projection.interval)
            checks = [np.nan, np.nan]
            if len(chains) > 1 and np.ptp(chains) > 0:
                checks = [check(chains[..., None])[0] for check in (ess_bulk, r_hat)]
            rows.append([name, chains.mean(), chains.std(ddof=1), *ends, *checks])
        rows += [
            [name, value, *[np.nan] * 5]
            for name, value in self._record.projection.estimates.items()
        ]
        return pd.DataFrame(
            rows, columns=["name", "mean", "sd", "lower", "upper", "ess_bulk", "r_hat"]
        )

    def residuals(self) -> pd.DataFrame:
        """The standardised residual of each fitted cell."""
        residuals = self._record.projection.residuals
        if residuals is None:
            residuals = np.full(self._record.excluded.shape, np.nan)
        rows, columns = np.nonzero(np.isfinite(residuals))
        months = self._data.calendar[rows, columns]
        return pd.DataFrame(
            {
                "origin": np.array(self.triangle.origins)[rows],
                "age": self.triangle.ages[columns],
                "valuation": [self._data.periods.name_of(month) for month in months],
                "residual": residuals[rows, columns],
            }
        )

    def predictions(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each origin's cumulative amount at the ages that warped-gp was given as `predict_at`.

        Args:
            level: the probability of the intervals.
        """
        extras = self._record.projection.extras
        if "at_ages" not in extras:
            raise InputError("Reserve with method='warped-gp' and predict_at=[months, ...] first.")
        draws = extras["at_ages"].reshape(len(extras["at_ages"]), -1)
        lower, upper = measures.interval(draws, level, self._record.projection.interval)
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
        triangle = self._data
        cells = [
            f"{triangle.origins[i]}:{triangle.ages[j]}"
            for i, j in np.argwhere(self._record.excluded)
        ]
        verdict = (
            "Passed: see the table."
            if self._record.projection.parameters
            else "No sampler is used."
        )
        return {
            "Method": f"{self.method}: {method_title(self)}",
            **self._record.projection.assumptions,
            "Tail": self._record.tail.description,
            "Data": f"{triangle.name}. {triangle.describe()}.",
            "Valuation": triangle.periods.name_of(triangle.valuation),
            "SHA-256 of the triangle": triangle.checksum(),
            "Cells excluded": ", ".join(cells) or "None.",
            "Draws": f"{len(self._record.tail_draws):,}",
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
        """What `credibly reserve --json` prints.

        Args:
            level: the probability of the intervals.
            discount: a yearly rate, spot rates for years 1, 2, ..., or {years: spot rate}.
            confidence: the confidence level of the risk adjustment, such as 0.75.
        """
        *origins, total = json_rows(self.summary(level=level))
        del total["origin"]
        rates = 0.0 if discount is None else discount
        flows = self.cash_flows(discount=rates, level=level)
        if discount is not None:
            total["present_value"] = float(flows["present_value"].sum())
        if confidence is not None:
            total["risk_adjustment"] = self.risk_adjustment(confidence, discount=rates)
        record = {
            "method": self.method,
            "seed": self.seed,
            "level": level,
            "interval": self._record.projection.interval,
            "discount": None if discount is None else described_rates(discount),
            "confidence": confidence,
            "total": total,
            "origins": origins,
            "risk": json_rows(self.risk_measures(errors=True)),
            "cash_flows": json_rows(flows),
            "parameters": json_rows(self.parameters(level=level)),
            "tail_factor": self._record.tail.factor,
            "converged": self.converged,
            "notes": [*self.warnings, *self.notes],
        }
        if confidence is not None:
            record["risk_adjustment_error"] = adjustment_error(self, confidence, rates)
        if "at_ages" in self._record.projection.extras:
            record["predictions"] = json_rows(self.predictions(level=level))
        return record

    def __repr__(self) -> str:
        notes = [f"Note: {note}" for note in self.warnings + self.notes]
        return "\n".join([reserve_as_text(self), *notes])

    def _repr_html_(self) -> str:
        summary = self.summary()
        table = summary.to_html(index=False, float_format=amount_format(summary["ultimate"]))
        return notebook(_heading(self, 0.95), [table], self.warnings + self.notes)


def _heading(result: ReserveResult, level: float) -> str:
    kind = "highest-density " * (record_of(result).projection.interval == "hpd")
    tail = f", tail {record_of(result).tail.factor:.4f}" * (record_of(result).tail.factor != 1)
    return (
        f"{method_title(result)}: mean, sd and {100 * level:g}% {kind}interval of the "
        f"{amount_name(result)} (seed {result.seed}{tail})"
    )


def reserve_as_text(
    result: ReserveResult,
    level: float = 0.95,
    discount: Discount | None = None,
    confidence: float | None = None,
) -> str:
    summary = result.summary(level=level)
    amount = amount_format(summary["ultimate"])

    def table(frame: pd.DataFrame) -> str:
        formats = {
            "term": "{:.2f}".format,
            "discount_factor": "{:.4f}".format,
            "age": "{:g}".format,
        }
        return frame.to_string(index=False, float_format=amount, formatters=formats)

    lines = [_heading(result, level), table(summary)]
    if "at_ages" in record_of(result).projection.extras:
        lines += ["\nCumulative amounts at other ages", table(result.predictions(level=level))]
    if discount is not None:
        flows = result.cash_flows(discount=discount, level=level)
        total = amount(flows["present_value"].sum())
        lines += ["\nCash flows", table(flows), f"\nPresent value: {total}"]
    if confidence is not None:
        rates = 0.0 if discount is None else discount
        adjustment = amount(result.risk_adjustment(confidence, discount=rates))
        error = f"Monte Carlo error {amount(adjustment_error(result, confidence, rates))}"
        lines.append(f"Risk adjustment at {100 * confidence:g}%: {adjustment} ({error})")
    return "\n".join(lines)


def adjustment_error(result: ReserveResult, confidence: float, discount: Discount) -> float:
    """The Monte Carlo standard error of the risk adjustment."""
    draws = result.present_value_draws(discount)
    return measures.quantile_error(draws, confidence, _even_order(result), less_mean=True)


def _even_order(result: ReserveResult) -> np.ndarray | None:
    record = record_of(result)
    totals = result.total_draws - record.tail_draws.sum(axis=1)
    return totals.argsort() if record.projection.is_even else None


def method_title(result: ReserveResult) -> str:
    return METHODS[result.method][1]


def amount_name(result: ReserveResult) -> str:
    return "IBNR" if result.triangle.incurred else "reserve"
