"""The result of a simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from credibly.evaluation.risk import quantile_of_sorted, tail_mean_of_sorted
from credibly.facade import Facade, record_of
from credibly.io.output.display import figure, json_rows, notebook, told
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.simulation.draws import Sums
from credibly.pricing.simulation.request import Request

_MOST_SHOWN = 30
_SHOWN = ("expected", "mean", "sd", "parameter_sd", "process_sd", "no_claim", "lower", "upper")


@dataclass(frozen=True)
class SimulationRecord:
    """What was asked of which fits, the checksum of the policies by their name, and the sums."""

    request: Request
    fits: Mapping[str, FitRecord]
    source: dict[str, str]
    sums: Sums


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Simulation(Facade[SimulationRecord]):
    """The result of `PricingFit.simulate`.

    Attributes:
        total_draws: the portfolio's simulated losses.
        group_draws: a line of losses for each group, unless the groups are too many to hold.
        groups: the measures of each group or row, if any were asked for.
        unit: "cost", or "claims" for a model of frequency alone.
        rows: the number of rows simulated.
        exposure: their years on cover.
        seed: the seed that repeats this result.
        level: the probability of the intervals.
        quantiles: the levels of the value at risk and the tail value at risk.
        notes: how the data was treated, and what the simulation leaves out.
        warnings: what has not converged in the fit.
        ceded: with a `retention`, the reinsurer's share of the same claims.
        net: with a `retention`, the share that is kept.
    """

    total_draws: np.ndarray
    group_draws: np.ndarray | None
    groups: pd.DataFrame | None
    unit: str
    rows: int
    exposure: float
    seed: int
    level: float
    quantiles: tuple[float, ...]
    notes: list[str]
    warnings: list[str]
    ceded: "Simulation | None" = None
    net: "Simulation | None" = None

    @property
    def total(self) -> pd.Series:
        """The portfolio's measures, as in `summary`, and the parameters' share of the variance."""
        described = self._record.sums.describe(self.level, self.quantiles)
        total = {name: float(values[0]) for name, values in described.items()}
        share = (total["parameter_sd"] / total["sd"]) ** 2 if total["sd"] else np.nan
        return pd.Series(total | {"parameter_share": share})

    def summary(self) -> pd.DataFrame:
        """A row for each group, and a last one for the portfolio.

        `expected` is the premium, free of the claims' chance; `mean` is that of the simulated
        losses. The squares of `parameter_sd` and `process_sd` add up to that of `sd`. `var_99` and
        `tvar_99` are the value at risk and the tail value at risk at 99%. With a `retention`, there
        are such rows for each `share`: gross, ceded and net.
        """
        if not shares_of(self):
            return _with_total(self, self.groups)
        tables = {name: _with_total(one, one.groups) for name, one in shares_of(self).items()}
        joined = pd.concat(
            tables, names=["share" + "_" * ("share" in self._record.request.by), None]
        )
        return joined.reset_index(level=0).reset_index(drop=True)

    def risk_measures(
        self, levels: Sequence[float] = (0.5, 0.75, 0.9, 0.95, 0.99, 0.995)
    ) -> pd.DataFrame:
        """The portfolio's value at risk and tail value at risk, with their Monte Carlo errors.

        Args:
            levels: the probabilities, such as 0.995.
        """
        ordered, rows = np.sort(self.total_draws), []
        for level in np.atleast_1d(levels).tolist():
            value = quantile_of_sorted(ordered, level)
            spread = np.sqrt(level * (1 - level) / len(ordered))
            ends = np.quantile(ordered, np.clip([level - spread, level + spread], 0, 1))
            beyond = np.maximum(ordered - value, 0).std() / np.sqrt(len(ordered)) / (1 - level)
            rows.append(
                (level, value, np.ptp(ends) / 2, tail_mean_of_sorted(ordered, level), beyond)
            )
        return pd.DataFrame(rows, columns=["level", "var", "var_se", "tvar", "tvar_se"])

    def to_dict(self) -> dict[str, Any]:
        """What `credibly simulate --json` prints."""
        return {
            "unit": self.unit,
            "rows": self.rows,
            "exposure": self.exposure,
            "draws": len(self.total_draws),
            "seed": self.seed,
            "level": self.level,
            "total": json_rows(self.total.to_frame().T)[0],
            "risk": json_rows(self.risk_measures(risk_levels(self))),
            "groups": [] if self.groups is None else json_rows(self.groups),
            "warnings": self.warnings,
            "notes": self.notes,
            "cover": self._record.request.cover.terms,
        } | {name: one.to_dict() for name, one in shares_of(self).items() if one is not self}

    def __repr__(self) -> str:
        return "\n".join([simulation_as_text(self), *told(self.warnings, self.notes)])

    def _repr_html_(self) -> str:
        lines = simulation_remarks(self) + told(self.warnings, self.notes)
        tables = [table.to_html(index=False) for table in _tables(self)]
        return notebook(simulation_heading(self), tables, lines)


def shares_of(simulation: Simulation) -> dict[str, "Simulation"]:
    if simulation.ceded is None or simulation.net is None:
        return {}
    return {"gross": simulation, "ceded": simulation.ceded, "net": simulation.net}


def share_totals(simulation: Simulation) -> pd.DataFrame:
    totals = pd.DataFrame({name: one.total for name, one in shares_of(simulation).items()}).T
    risks = [name for name in totals if name.startswith(("var_", "tvar_"))]
    return totals[["expected", "sd", *risks]].map(figure).rename_axis("share").reset_index()


def risk_levels(simulation: Simulation) -> list[float]:
    return sorted({0.5, 0.75, 0.9, 0.95, *simulation.quantiles})


def _with_total(simulation: Simulation, groups: pd.DataFrame | None) -> pd.DataFrame:
    total = simulation.total.drop("parameter_share").to_frame().T
    if groups is None:
        return total
    keys = record_of(simulation).request.by or ["row"]
    total = total.assign(**dict.fromkeys(keys, "") | {keys[0]: "Total"})
    return pd.concat([groups.astype(dict.fromkeys(keys, str)), total], ignore_index=True)


def simulation_heading(simulation: Simulation) -> str:
    request = record_of(simulation).request
    terms = [f"{name} {amount:,.10g}" for name, amount in request.cover.terms.items()]
    what = "Total cost" if simulation.unit == "cost" else "Number of claims"
    what = what if request.cover.retention is None else f"{request.share.capitalize()} cost"
    return (
        f"{what} of {simulation.rows:,} rows, {simulation.exposure:,.1f} years: "
        f"{request.draws:,} draws, {100 * request.level:g}% interval, seed {request.seed}"
        + (f". For each claim: {', '.join(terms)}" if terms else "")
    )


def summary_of_largest(simulation: Simulation, most: int) -> pd.DataFrame:
    groups = simulation.groups
    if groups is not None and len(groups) > most:
        groups = groups.nlargest(most, "expected")
    return _with_total(simulation, groups)


def _tables(simulation: Simulation) -> list[pd.DataFrame]:
    """As text: the costliest groups with the total, and the total's risk measures."""
    summary = summary_of_largest(simulation, _MOST_SHOWN)
    shown = summary.iloc[:, : summary.columns.get_loc("expected")].copy()
    for name in _SHOWN:
        shown[name] = summary[name].map("{:.1%}".format if name == "no_claim" else figure)
    risk = simulation.risk_measures(risk_levels(simulation))
    levels = risk["level"].map(lambda level: f"{100 * level:g}%")
    shares = [share_totals(simulation)] if shares_of(simulation) else []
    return [shown, risk.map(figure).assign(level=levels), *shares]


def simulation_remarks(simulation: Simulation, most: int = _MOST_SHOWN) -> list[str]:
    lines = []
    if simulation.groups is not None and len(simulation.groups) > most:
        lines.append(f"The {most} largest of {len(simulation.groups):,} groups are shown.")
    if simulation.total["sd"]:
        lines.append(
            f"Uncertain parameters make {simulation.total['parameter_share']:.0%} of the "
            "portfolio's variance, and chance the rest."
        )
    return lines


def simulation_as_text(simulation: Simulation) -> str:
    tables = [table.to_string(index=False) for table in _tables(simulation)]
    return "\n\n".join(
        [simulation_heading(simulation), *tables, "\n".join(simulation_remarks(simulation))]
    ).rstrip()
