"""The one result type of all reserving methods."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.evaluation.risk import tail_value_at_risk
from credibly.facade import Facade, facade, record_of
from credibly.io.output.display import amount_format, json_rows, notebook
from credibly.io.output.paths import TABLE_SUFFIXES, check_output
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.methods import METHODS
from credibly.reserving.methods.ladder.mack_tests import mack_tests
from credibly.reserving.results import capital, measures, storage
from credibly.reserving.results.cash_flows import Discount, described_rates, spot_factors
from credibly.reserving.results.explanation import explained
from credibly.reserving.results.link_table import fitted_losses, link_table
from credibly.reserving.results.record import TOTAL, ReserveRecord, with_total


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
    def origin_draws(self) -> np.ndarray:
        """Joint draws of each origin's reserve, shaped (draws, origins)."""
        return self._record.origin_draws

    @cached_property
    def total_draws(self) -> np.ndarray:
        """Draws of the total reserve."""
        return self.origin_draws.sum(axis=1)

    def cell_draws(self) -> np.ndarray:
        """Joint draws of the completed cumulative triangle, shaped (draws, origins, ages)."""
        squares = np.tile(self.triangle.values, (len(self._record.tail_draws), 1, 1))
        squares[:, self._record.losses.future] = self._record.projection.cells
        return squares

    def _draws(self, of: str) -> np.ndarray:
        """By origin, then in total."""
        if of not in ("reserve", "ultimate"):
            raise InputError(f"Amounts are of the 'reserve' or the 'ultimate', not {of!r}.")
        draws = self.origin_draws + (of == "ultimate") * self._record.losses.latest
        return with_total(draws)

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(
            values, pd.Index([*self.triangle.origins, TOTAL], name="origin"), name=name
        )

    def summary(
        self, *, level: float = 0.95, of: str = "reserve", interval: str | None = None
    ) -> pd.DataFrame:
        """A row per origin and a total: latest, ultimate, then mean, sd, lower and upper.

        With reported amounts, the reserve is also split into `case` and `ibnr`. With a `selected`
        reserve, `unshifted` is the method's own mean, and `percentile` where the booked one lies.
        If the newest origin is not over, `unearned` is the part for claims that have yet to occur.

        Args:
            level: the probability of the intervals.
            of: "reserve" or "ultimate".
            interval: "central", or "hpd" for the shortest one, which is warped-gp's default.
        """
        draws = self._draws(of)
        lower, upper = measures.interval(draws, level, interval or self._record.projection.interval)
        record = self._record
        latest, reserve = with_total(record.losses.latest), with_total(record.means)
        offset = (of == "ultimate") * latest
        columns = {"latest": latest, "ultimate": latest + reserve, "mean": reserve + offset}
        columns |= {"sd": record.sds, "lower": lower, "upper": upper}
        if record.losses.case is not None:
            case = with_total(record.losses.latest_case)
            columns |= {"case": case, "ibnr": reserve - case}
        if record.unearned is not None:
            columns["unearned"] = with_total(record.unearned)
        if record.margins is not None:
            unshifted = with_total(record.origin_draws - record.margins)
            columns["unshifted"] = with_total(record.modelled) + offset
            columns["percentile"] = measures.percentiles(unshifted, reserve)
        return record.by_origin(columns)

    def explain(self) -> pd.DataFrame:
        """Each origin's reserve beside the classical ones, and what drives the difference.

        The columns after `reserve` add up to its difference from the first chain ladder.
        """
        columns = explained(self._record)
        return self._record.by_origin({name: with_total(v) for name, v in columns.items()})

    def link_ratios(self) -> pd.DataFrame:
        """Each origin's link ratios, then their averages, and the factors if any were selected."""
        return link_table(self._record)[0]

    def mack_tests(self) -> pd.DataFrame:
        """Mack's tests for calendar-year effects and for correlated factors: a row for each."""
        return mack_tests(fitted_losses(self._record))

    def movement(self, *, level: float = 0.95) -> pd.DataFrame:
        """Since the `previous` reserve: actual against expected, and the change in the ultimate.

        `previous`, `experience`, `assumptions` and `new_origins` add up to `ultimate`.

        Args:
            level: the probability of the range that was expected.
        """
        if (movement := self._record.movement) is None:
            raise InputError("There is no earlier result. Give --previous (in Python, previous=).")
        columns = {name: with_total(values) for name, values in movement.columns.items()}
        draws, actual = with_total(movement.expected), columns.pop("actual")
        lower, upper = measures.interval(draws, level, "central")
        foreseen = {"expected": draws.mean(axis=0), "lower": lower, "upper": upper}
        found = {"actual": actual, "percentile": measures.percentiles(draws, actual)}
        return pd.DataFrame({"origin": [*movement.origins, TOTAL]} | foreseen | found | columns)

    def one_year(self, *, level: float = capital.SOLVENCY) -> pd.DataFrame:
        """The claims development result: how far each ultimate can rise in the next twelve months.

        Args:
            level: the probability that the rise is no more than the column `quantile`.
        """
        return capital.one_year_table(self._record, check_share("level", level))

    def risk_margin(self, cost_of_capital: float = 0.06, *, discount: Discount = 0.0) -> float:
        """The cost of holding capital against the one-year risk, until the reserve is paid.

        Args:
            cost_of_capital: its yearly rate.
            discount: a yearly rate, spot rates for years 1, 2, ..., or {years: spot rate}.
        """
        if self.triangle.incurred:
            raise InputError("A risk margin follows the payments. Use the paid triangle.")
        return capital.risk_margin(self._record, cost_of_capital, discount)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with its data and draws, to a file that `load` and `previous=` open.

        Args:
            path: the file, by custom ending in .credibly.
        """
        check_output(Path(path), [])
        if Path(path).suffix.lower() in TABLE_SUFFIXES:
            raise InputError(f"{path} is named as a table is. Save a reserve as NAME.credibly.")
        facts = {"method": self.method, "seed": self.seed, "notes": self.notes}
        storage.save(Path(path), self._record, facts | {"warnings": self.warnings})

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
            order = self._record.even_order
            table["quantile_error"] = [measures.quantile_error(draws, p, order) for p in levels]
            table["tvar_error"] = [measures.tvar_error(draws, p, order) for p in levels]
        return table

    def completed(self, *, cumulative: bool = True) -> pd.DataFrame:
        """The triangle with every future cell at its mean, up to the last age.

        Args:
            cumulative: whether to give cumulative amounts, or else increments.
        """
        values = self.triangle.values.copy()
        values[self._record.losses.future] = self._record.projection.cells.mean(axis=0, dtype=float)
        return self._record.data.frame_of(values if cumulative else np.diff(values, prepend=0.0))

    def cash_flows(self, *, discount: Discount = 0.0, level: float = 0.95) -> pd.DataFrame:
        """Future amounts by calendar period, each discounted from its middle.

        Args:
            discount: a yearly rate, spot rates for years 1, 2, ..., or {years: spot rate}.
            level: the probability of the intervals.
        """
        flows = self._record.flows
        factors = self._discount_factors(discount)
        lower, upper = measures.interval(flows.draws, level, self._record.projection.interval)
        return pd.DataFrame(
            {
                "period": [self._record.data.periods.name_of(month) for month in flows.ends],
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
        factors = spot_factors(discount, self._record.flows.terms)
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
        return self._record.flows.draws @ self._discount_factors(discount)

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
        months = self._record.data.calendar[rows, columns]
        return pd.DataFrame(
            {
                "origin": np.array(self.triangle.origins)[rows],
                "age": self.triangle.ages[columns],
                "valuation": [self._record.data.periods.name_of(month) for month in months],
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
        triangle = self._record.data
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
            **({} if self._record.margins is None else {"Booked": booked_note(self)}),
            **{
                f"Reason for {name}": reason
                for name, _, reason in self._record.settings.judgements()
                if reason
            },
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
        one_year: bool = False,
        cost_of_capital: float | None = None,
        explain: bool = False,
    ) -> dict[str, Any]:
        """What `credibly reserve --json` prints.

        Args:
            level: the probability of the intervals.
            discount: a yearly rate, spot rates for years 1, 2, ..., or {years: spot rate}.
            confidence: the confidence level of the risk adjustment, such as 0.75.
            one_year: add the table of `one_year`.
            cost_of_capital: add the risk margin at this rate.
            explain: add the tables of `explain` and `mack_tests`.
        """
        summary = _json_by_origin(self.summary(level=level))
        total = summary["total"]
        rates = 0.0 if discount is None else discount
        flows = self.cash_flows(discount=rates, level=level)
        if discount is not None:
            total["present_value"] = float(flows["present_value"].sum())
        if confidence is not None:
            total["risk_adjustment"] = self.risk_adjustment(confidence, discount=rates)
        if cost_of_capital is not None:
            total["risk_margin"] = self.risk_margin(cost_of_capital, discount=rates)
        record = {
            "method": self.method,
            "seed": self.seed,
            "level": level,
            "interval": self._record.projection.interval,
            "discount": None if discount is None else described_rates(discount),
            "confidence": confidence,
            **summary,
            "risk": json_rows(self.risk_measures(errors=True)),
            "cash_flows": json_rows(flows),
            "parameters": json_rows(self.parameters(level=level)),
            "tail_factor": self._record.tail.factor,
            "converged": self.converged,
            "notes": [*self.warnings, *self.notes],
        }
        if confidence is not None:
            record["risk_adjustment_error"] = adjustment_error(self, confidence, rates)
        if one_year:
            record["one_year"] = {"level": capital.SOLVENCY} | _json_by_origin(self.one_year())
        if explain:
            record["explanation"] = _json_by_origin(self.explain())
            record["mack_tests"] = json_rows(self.mack_tests())
        if movement := self._record.movement:
            record["movement"] = {"since": movement.since} | _json_by_origin(
                self.movement(level=level)
            )
        if "at_ages" in self._record.projection.extras:
            record["predictions"] = json_rows(self.predictions(level=level))
        return record

    def __repr__(self) -> str:
        notes = [f"Note: {note}" for note in self.warnings + self.notes]
        summary = self.summary()
        return "\n".join(
            [reserve_heading(self, 0.95), as_text(summary, summary["ultimate"]), *notes]
        )

    def _repr_html_(self) -> str:
        summary = self.summary()
        look = {"float_format": amount_format(summary["ultimate"]), "na_rep": ""}
        table = summary.to_html(index=False, formatters={"percentile": "{:.1%}".format}, **look)
        return notebook(reserve_heading(self, 0.95), [table], self.warnings + self.notes)


def _json_by_origin(table: pd.DataFrame) -> dict[str, Any]:
    *origins, total = json_rows(table)
    del total["origin"]
    return {"total": total, "origins": origins}


def booked_note(result: ReserveResult) -> str:
    summary = result.summary()
    total, amount = summary.iloc[-1], amount_format(summary["ultimate"])
    where = (
        ""
        if np.isnan(total["percentile"])
        else f", with {total['percentile']:.1%} of outcomes below the booked figure"
    )
    return (
        f"The distribution is shifted to the booked {amount(total['mean'])}, and keeps its spread. "
        f"The method's own has a mean of {amount(total['unshifted'])}{where}."
    )


def reserve_heading(result: ReserveResult, level: float) -> str:
    kind = "highest-density " * (record_of(result).projection.interval == "hpd")
    tail = f", tail {record_of(result).tail.factor:.4f}" * (record_of(result).tail.factor != 1)
    return (
        f"{method_title(result)}: mean, sd and {100 * level:g}% {kind}interval of the "
        f"{amount_name(result)} (seed {result.seed}{tail})"
    )


def as_text(table: pd.DataFrame, amounts: Any) -> str:
    """One of a result's tables, with as many decimals as `amounts` need."""
    formats = {"term": "{:.2f}", "discount_factor": "{:.4f}", "age": "{:g}"}
    formats |= dict.fromkeys(["percentile", "share"], "{:.1%}")
    shown = {name: text.format for name, text in formats.items()}
    return table.to_string(
        index=False, float_format=amount_format(amounts), formatters=shown, na_rep=""
    )


def load_reserve(path: str | os.PathLike[str]) -> ReserveResult:
    record, facts = storage.load(Path(path))
    return facade(ReserveResult, record, triangle=facade(Triangle, record.data), **facts)


def adjustment_error(result: ReserveResult, confidence: float, discount: Discount) -> float:
    """The Monte Carlo standard error of the risk adjustment."""
    draws = result.present_value_draws(discount)
    return measures.quantile_error(draws, confidence, record_of(result).even_order, less_mean=True)


def method_title(result: ReserveResult) -> str:
    return METHODS[result.method][1] + ", blended by origin" * (
        len(record_of(result).settings.methods) > 1
    )


def amount_name(result: ReserveResult) -> str:
    return "IBNR" if result.triangle.incurred else "reserve"
