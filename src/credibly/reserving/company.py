"""Several lines as one distribution, joined by a Gaussian copula."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.facade import record_of
from credibly.io.base.text import listed
from credibly.io.readers.read import read_table
from credibly.reserving.results import capital, measures
from credibly.reserving.results.cash_flows import Discount
from credibly.reserving.results.record import TOTAL
from credibly.reserving.results.result import ReserveResult

ESTIMATE = "estimate"
_FEWEST_CELLS = 10
_JOINT_NUMBERS = 500_000  # with a line's few thousand draws, a total's quantile would be too rough


@dataclass(frozen=True)
class Line:
    """What a company's total needs of one reserve. Draws are in the order of `totals`."""

    totals: np.ndarray
    present_values: np.ndarray
    one_year: np.ndarray
    residuals: pd.Series
    error: float  # Monte Carlo's, of its own quantile at 99.5%
    basis: str  # lines can be added up only if this is the same

    @classmethod
    def of(cls, result: ReserveResult, discount: Discount | None) -> "Line":
        record, order = record_of(result), result.total_draws.argsort()
        valuation = record.data.periods.name_of(record.data.valuation)
        return cls(
            result.total_draws[order],
            result.present_value_draws(0.0 if discount is None else discount)[order],
            capital.one_year_losses(record, len(order))[-1],
            result.residuals().set_index(["origin", "age"])["residual"],
            measures.quantile_error(result.total_draws, capital.SOLVENCY, record.even_order),
            f"{len(order):,} draws of the {'IBNR' if record.data.incurred else 'reserve'} at "
            f"{valuation}",
        )


@dataclass(frozen=True)
class Company:
    """Joint draws, each shaped (draws, lines). A line's own are used `repeats` times over."""

    correlation: pd.DataFrame
    description: str
    draws: np.ndarray
    present_values: np.ndarray
    one_year: np.ndarray
    repeats: int
    error: float  # what the lines' own draws add to that of the total's quantile, at most

    @classmethod
    def of(cls, lines: Mapping[str, Line], correlation: Any, seed: int) -> "Company":
        names = list(lines)
        if len(bases := {line.basis: name for name, line in lines.items()}) > 1:
            found = listed([f"{name} has {basis}" for basis, name in bases.items()])
            raise InputError(f"The lines cannot be added up: {found}. Reserve them alike.")
        if isinstance(correlation, str) and correlation == ESTIMATE:
            matrix, source = _estimated(lines)
        else:
            matrix, source = given_correlation(correlation, names), "given"
        count = len(lines[names[0]].totals)
        repeats = int(np.clip(_JOINT_NUMBERS // (count * len(names)), 1, 50))
        ranks = _ranks(matrix, count * repeats, np.random.default_rng(seed)) // repeats
        draws, present, year = (
            np.take_along_axis(
                np.transpose([getattr(one, kind) for one in lines.values()]), ranks, 0
            )
            for kind in ("totals", "present_values", "one_year")
        )
        text = f"The lines' totals are joined by a Gaussian copula, whose correlation is {source}."
        error = float(np.linalg.norm([line.error for line in lines.values()]))
        return cls(pd.DataFrame(matrix, names, names), text, draws, present, year, repeats, error)

    @property
    def total_draws(self) -> np.ndarray:
        """As many as a line has, evenly spread over the joint ones."""
        totals = self.draws.sum(axis=1)
        even = np.sort(totals).reshape(-1, self.repeats).mean(axis=1)
        return even[totals[: len(even)].argsort()]

    def table(self, level: float) -> pd.DataFrame:
        """See `Reserves.diversification`."""
        check_share("level", level)
        total, mean = self.draws.sum(axis=1), self.draws.mean(axis=0)
        worst = total >= np.quantile(total, level)
        excess = self.draws[worst].mean(axis=0) - mean

        def by_line(draws: np.ndarray, measure: Any) -> np.ndarray:
            alone, whole = measure(draws), measure(draws.sum(axis=1))
            return np.r_[alone, whole - alone.sum(), whole]

        def risk(draws: np.ndarray) -> np.ndarray:
            return np.quantile(draws, level, axis=0) - draws.mean(axis=0)

        return pd.DataFrame(
            {
                "line": [*self.correlation.index, "Diversification", TOTAL],
                "mean": np.r_[mean, 0, mean.sum()],
                "sd": by_line(self.draws, lambda draws: draws.std(axis=0, ddof=1)),
                "risk": by_line(self.draws, risk),
                "one_year": by_line(self.one_year, risk),
                "share": np.r_[excess / (excess.sum() or np.nan), np.nan, 1],
            }
        )

    def figures(self, level: float, view: Mapping[str, Any], margins: float) -> dict[str, float]:
        """Of the total. `margins` is the sum of the lines' own risk margins."""
        total, present = self.draws.sum(axis=1), self.present_values.sum(axis=1)
        lower, upper = measures.interval(total, level, "central")
        found = {"mean": total.mean(), "sd": total.std(ddof=1), "lower": lower, "upper": upper}
        if view["discount"] is not None:
            found["present_value"] = present.mean()
        if view["confidence"] is not None:
            found["risk_adjustment"] = np.quantile(present, view["confidence"]) - present.mean()
        if view["cost_of_capital"] is not None:
            *alone, _, whole = self.table(capital.SOLVENCY)["one_year"]
            found["risk_margin"] = margins * whole / (sum(alone) or 1)
        for name, draws in (("risk", total), ("one_year", self.one_year.sum(axis=1))):
            found[f"{name}_error"] = measures.quantile_error(
                draws, capital.SOLVENCY, less_mean=True
            )
        found["risk_error"] = np.hypot(found["risk_error"], self.error)
        return {name: float(value) for name, value in found.items()}


def given_correlation(given: Any, names: list[str]) -> np.ndarray:
    """From one number for every pair, a matrix in the lines' order, or one that names them."""
    count = len(names)
    if isinstance(given, str | os.PathLike):
        table = read_table(given)
        labels = table.labels(table.columns[0])
        columns = {name: table.numbers(name) for name in table.columns[1:]}
        given = pd.DataFrame(columns, [labels.levels[code] for code in labels.codes])
    try:
        if isinstance(given, Real) and not isinstance(given, bool):
            matrix = np.where(np.eye(count), 1.0, float(given))
        elif hasattr(given, "items"):
            named = pd.DataFrame(given).rename(index=str, columns=str)
            matrix = named.loc[names, names].to_numpy(float)
        else:
            matrix = np.array(given, dtype=float)
    except (KeyError, TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (count, count) or not np.isfinite(matrix).all():
        raise InputError(
            f"The correlation is one number, {ESTIMATE!r}, or a full matrix with a row and a "
            f"column for each of {listed(names, most=12)}."
        )
    faults = {
        "its entries must lie between -1 and 1": np.abs(matrix).max() > 1 + 1e-9,
        "its diagonal must be 1": not np.allclose(matrix.diagonal(), 1),
        "it must be symmetric": not np.allclose(matrix, matrix.T),
        "no lines can be so related all at once (it is not positive semi-definite)": (
            np.linalg.eigvalsh(matrix)[0] < -1e-9
        ),
    }
    if fault := next((text for text, found in faults.items() if found), ""):
        raise InputError(f"That is no correlation matrix: {fault}. Correct it.")
    return matrix


def _estimated(lines: Mapping[str, Line]) -> tuple[np.ndarray, str]:
    """Of residuals in the same cells, shrunk towards nil as by Schäfer and Strimmer (2005)."""
    table = pd.DataFrame({name: line.residuals for name, line in lines.items()})
    known, scores = (
        table.notna().to_numpy(float),
        ((table - table.mean()) / table.std()).fillna(0).to_numpy(),
    )
    counts, sample = known.T @ known, table.corr().to_numpy()
    if (thin := np.argwhere((counts < _FEWEST_CELLS) | np.isnan(sample))).size:
        pair = listed(list(dict.fromkeys(table.columns[thin[0]])))
        raise InputError(
            f"A correlation needs residuals in {_FEWEST_CELLS} common cells, which {pair} lack. "
            "Give one instead."
        )
    spread = (scores**2).T @ scores**2 - (scores.T @ scores) ** 2 / counts
    apart = ~np.eye(len(lines), dtype=bool)
    noise, signal = (spread * counts / (counts - 1) ** 3)[apart].sum(), (sample[apart] ** 2).sum()
    kept = max(1 - noise / signal, 0) if signal else 0.0
    # Pairs with different cells need not agree with each other.
    kept = min(kept, 1 / max(1 - np.linalg.eigvalsh(sample)[0], 1))
    source = (
        f"estimated from the residuals of common cells, and shrunk to {kept:.0%} of itself. "
        "Residuals cannot show shocks that are still to come, so it may well be too low"
    )
    return np.where(apart, kept * sample, 1.0), source


def _ranks(correlation: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Iman and Conover (1982): normal scores that have exactly this correlation."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    scores = rng.permuted(np.tile(scores[:, None], len(correlation)), axis=0)
    if 2 * len(correlation) < count:
        scores = np.linalg.qr(scores)[0]
    values, vectors = np.linalg.eigh(correlation)
    return (scores @ (vectors * np.sqrt(np.maximum(values, 0))).T).argsort(axis=0).argsort(axis=0)
