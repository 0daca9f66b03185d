"""The result of a simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from credibly.evaluation.risk import quantile_of_sorted, tail_mean_of_sorted
from credibly.io.output.json_rows import json_rows
from credibly.io.output.notebook import notebook
from credibly.pricing.model.display import figure, told
from credibly.pricing.simulation.cover import Cover
from credibly.pricing.simulation.draws import Sums

if TYPE_CHECKING:
    from credibly.pricing.model.fit import PricingFit

_MOST_SHOWN = 30
_SHOWN = ("expected", "mean", "sd", "parameter_sd", "process_sd", "no_claim", "lower", "upper")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Simulation:
    """What `PricingFit.simulate` returns. `unit` is "cost", or "claims" for frequency alone.

    `groups` describes each group or row, if any were asked for. `group_draws` has a line for each
    of its groups, unless they are too many to hold. With a `retention`, the result is gross, and
    `ceded` and `net` are simulations of the two shares of the same claims.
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
    _cover: Cover
    _share: str
    _total: Sums
    _by: list[str]
    _fit: "PricingFit"
    _source: dict[str, str]

    @property
    def total(self) -> pd.Series:
        """The portfolio's measures, as in `summary`, and the parameters' share of the variance."""
        described = self._total.describe(self.level, self.quantiles)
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
        if not self._shares:
            return self._with_total(self.groups)
        tables = {name: one._with_total(one.groups) for name, one in self._shares.items()}
        joined = pd.concat(tables, names=["share" + "_" * ("share" in self._by), None])
        return joined.reset_index(level=0).reset_index(drop=True)

    def risk_measures(
        self, levels: Sequence[float] = (0.5, 0.75, 0.9, 0.95, 0.99, 0.995)
    ) -> pd.DataFrame:
        """The portfolio's value at risk and tail value at risk, with their Monte Carlo errors."""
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
            "risk": json_rows(self.risk_measures(self._levels)),
            "groups": [] if self.groups is None else json_rows(self.groups),
            "warnings": self.warnings,
            "notes": self.notes,
            "cover": self._cover.terms,
        } | {name: one.to_dict() for name, one in self._shares.items() if one is not self}

    @property
    def _shares(self) -> dict[str, "Simulation"]:
        if self.ceded is None or self.net is None:
            return {}
        return {"gross": self, "ceded": self.ceded, "net": self.net}

    def _share_totals(self) -> pd.DataFrame:
        totals = pd.DataFrame({name: one.total for name, one in self._shares.items()}).T
        risks = [name for name in totals if name.startswith(("var_", "tvar_"))]
        return totals[["expected", "sd", *risks]].map(figure).rename_axis("share").reset_index()

    @property
    def _levels(self) -> list[float]:
        return sorted({0.5, 0.75, 0.9, 0.95, *self.quantiles})

    def _with_total(self, groups: pd.DataFrame | None) -> pd.DataFrame:
        total = self.total.drop("parameter_share").to_frame().T
        if groups is None:
            return total
        keys = self._by or ["row"]
        total = total.assign(**dict.fromkeys(keys, "") | {keys[0]: "Total"})
        return pd.concat([groups.astype(dict.fromkeys(keys, str)), total], ignore_index=True)

    def _heading(self) -> str:
        terms = [f"{name} {amount:,.10g}" for name, amount in self._cover.terms.items()]
        what = "Total cost" if self.unit == "cost" else "Number of claims"
        what = what if self._cover.retention is None else f"{self._share.capitalize()} cost"
        return (
            f"{what} of {self.rows:,} rows, {self.exposure:,.1f} years: "
            f"{len(self.total_draws):,} draws, {100 * self.level:g}% interval, seed {self.seed}"
            + (f". For each claim: {', '.join(terms)}" if terms else "")
        )

    def _summary_of_largest(self, most: int) -> pd.DataFrame:
        groups = self.groups
        if groups is not None and len(groups) > most:
            groups = groups.nlargest(most, "expected")
        return self._with_total(groups)

    def _tables(self) -> list[pd.DataFrame]:
        """As text: the costliest groups with the total, and the total's risk measures."""
        summary = self._summary_of_largest(_MOST_SHOWN)
        shown = summary.iloc[:, : summary.columns.get_loc("expected")].copy()
        for name in _SHOWN:
            shown[name] = summary[name].map("{:.1%}".format if name == "no_claim" else figure)
        risk = self.risk_measures(self._levels)
        levels = risk["level"].map(lambda level: f"{100 * level:g}%")
        shares = [self._share_totals()] if self._shares else []
        return [shown, risk.map(figure).assign(level=levels), *shares]

    def _remarks(self, most: int = _MOST_SHOWN) -> list[str]:
        lines = []
        if self.groups is not None and len(self.groups) > most:
            lines.append(f"The {most} largest of {len(self.groups):,} groups are shown.")
        if self.total["sd"]:
            lines.append(
                f"Uncertain parameters make {self.total['parameter_share']:.0%} of the portfolio's "
                "variance, and chance the rest."
            )
        return lines

    def _text(self) -> str:
        tables = [table.to_string(index=False) for table in self._tables()]
        return "\n\n".join([self._heading(), *tables, "\n".join(self._remarks())]).rstrip()

    def __repr__(self) -> str:
        return "\n".join([self._text(), *told(self.warnings, self.notes)])

    def _repr_html_(self) -> str:
        lines = self._remarks() + told(self.warnings, self.notes)
        tables = [table.to_html(index=False) for table in self._tables()]
        return notebook(self._heading(), tables, lines)
