"""Scores reserving methods on experience that was hidden from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from credibly.checks import check_share, settled_seed
from credibly.errors import InputError
from credibly.evaluation import crps, uniform_distance
from credibly.facade import Facade, facade, record_of
from credibly.io.output.display import json_rows, notebook
from credibly.io.triangles.records import Key
from credibly.parallel import run_tasks
from credibly.reserving.batch import describe_failure, seed_of, warn_of_failures
from credibly.reserving.data.collection import (
    Triangles,
    as_triangles,
    audit_of_triangles,
    forbid_names,
)
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.data.triangle_record import TriangleRecord
from credibly.reserving.estimation import estimate
from credibly.reserving.methods import method_options
from credibly.reserving.results.measures import interval
from credibly.reserving.settings import DRAWS, ReserveSettings

BASELINE = "mack"
METHODS_COMPARED = ("gp", BASELINE)
_SCORES = [
    *("valuation", "cells", "actual", "mean", "median", "sd", "lower", "upper", "error"),
    *("relative_error", "rmse", "crps", "percentile", "covered", "converged", "seed", "notes"),
]


@dataclass(frozen=True)
class BacktestRecord:
    triangles: Triangles
    draws: int
    options: Mapping[str, Any]
    exclude: Sequence[Any]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Facade[BacktestRecord]):
    """The result of `backtest`.

    Attributes:
        methods: the methods compared.
        scores: a row for each triangle and method.
        failures: a row for each of those without an answer.
        level: the probability of the interval whose coverage is counted.
        seed: the seed that repeats this result.
    """

    methods: tuple[str, ...]
    scores: pd.DataFrame
    failures: pd.DataFrame
    level: float
    seed: int

    def summary(self, *, by: str | None = None) -> pd.DataFrame:
        """A row per method. Lower is better for rmse, mape, crps, crps_ratio (to Mack) and ks.

        Args:
            by: one of the columns that tell the triangles apart, to split the rows by.
        """
        if by is not None and by not in self._record.triangles.by:
            raise InputError(
                f"The triangles are by {list(self._record.triangles.by)}, not by {by!r}."
            )
        scores = comparable_scores(self)
        baseline = scores.loc[scores["method"] == BASELINE, "crps"]
        scores = scores.assign(baseline=baseline.reindex(scores.index).to_numpy())
        keys = [*([by] if by else []), "method"]
        groups = scores.groupby(keys, sort=False)
        rows = [dict(zip(keys, key, strict=True)) | _aggregate(part) for key, part in groups]
        return pd.DataFrame(rows, columns=None if rows else keys)

    def to_dict(self) -> dict[str, Any]:
        """What `credibly backtest --json` prints."""
        return {
            "seed": self.seed,
            "level": self.level,
            "methods": json_rows(self.summary()),
            "scores": json_rows(self.scores),
            "failures": json_rows(self.failures),
        }

    def audit(self) -> dict[str, str]:
        """What it takes to check or repeat this result."""
        return audit_of_triangles(self._record.triangles) | {
            "Methods": ", ".join(self.methods),
            "Options": str(dict(self._record.options) or "The defaults."),
            "Hidden": f"All after {', '.join(sorted(set(self.scores['valuation'])))}.",
            "Excluded": str(self._record.exclude or "None."),
            "Interval": f"{100 * self.level:g}%, central",
            "Draws": f"{self._record.draws:,}",
            "Seed": str(self.seed),
        }

    def __repr__(self) -> str:
        table = shown_scores(self).to_string(index=False, float_format=figure)
        return f"{backtest_heading(self)}\n{table}"

    def _repr_html_(self) -> str:
        table = shown_scores(self).to_html(index=False, float_format=figure)
        return notebook(backtest_heading(self), [table])


def figure(value: float) -> str:
    return f"{value:z,.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 3}f}"


def ks_critical(count: int) -> float:
    """The distance that 5% of uniform samples exceed."""
    from scipy.stats import kstwo  # slow to import

    return float(kstwo.isf(0.05, count))


def _crps_of_draws(actual: float, draws: np.ndarray) -> float:
    """A reserve's distribution is its draws, so each is paired with itself too, unlike in `crps`.

    Centre both first, so that a certain and correct forecast scores exactly zero.
    """
    unbiased = crps([actual], draws[None])[0]
    return float(unbiased + (np.abs(draws - actual).mean() - unbiased) / len(draws))


def _aggregate(scores: pd.DataFrame) -> dict[str, float]:
    # Where nothing moved and a method was sure of it, the ratio has no meaning.
    compared = scores[(scores["crps"] > 0) & (scores["baseline"] > 0)]
    return {
        "triangles": len(scores),
        "rmse": float(np.sqrt((scores["rmse"] ** 2).mean())),
        "error": scores["error"].mean(),
        "mape": scores["relative_error"].abs().mean(),
        "crps": scores["crps"].mean(),
        "crps_ratio": np.exp(np.log(compared["crps"] / compared["baseline"]).mean()),
        "coverage": scores["covered"].mean(),
        "ks": uniform_distance(scores["percentile"].to_numpy()),
        "ks_critical": ks_critical(len(scores)),
    }


def _cut(triangle: TriangleRecord, holdout: int | None) -> TriangleRecord:
    last_origin_ends = int(triangle.periods.starts[-1]) + triangle.periods.months
    if holdout is None and triangle.valuation > last_origin_ends:
        return triangle.until(last_origin_ends)
    return triangle.until(triangle.valuation - (holdout or 1) * triangle.step)


def _outcomes(whole: TriangleRecord, past: TriangleRecord) -> np.ndarray:
    """The hidden cumulative amounts, in the shape of the past triangle; NaN elsewhere."""
    rows = np.isin(whole.periods.starts, past.periods.starts)
    amounts = whole.amounts[np.ix_(rows, np.isin(whole.ages, past.ages))]
    losses = past.losses()
    if not whole.is_cumulative:
        amounts = losses.latest[:, None] + np.where(losses.future, amounts, 0.0).cumsum(axis=1)
    return np.where(losses.future, amounts, np.nan)


def _score(
    task: tuple[TriangleRecord, ReserveSettings, int, int | None, float],
) -> dict[str, Any] | str:
    whole, settings, seed, holdout, level = task
    try:
        past = _cut(whole, holdout)
        outcomes = _outcomes(whole, past)
        if np.isnan(outcomes).all():
            raise InputError(f"{whole.name}: No hidden cell lies within the ages that remain.")
        result = estimate(facade(Triangle, past), settings, seed)
    except Exception as error:
        return describe_failure(error)

    losses, known = past.losses(), ~np.isnan(outcomes)
    furthest = known & (known[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)
    so_far = losses.latest[known.any(axis=1)].sum()
    cells, actual = record_of(result).projection.cells, outcomes[furthest].sum() - so_far
    draws = np.sort(cells[:, furthest[losses.future]].sum(axis=1, dtype=float) - so_far)
    ultimate, median = losses.latest.sum() + actual, np.median(draws)
    misses = cells.mean(axis=0, dtype=float)[known[losses.future]] - outcomes[known]
    lower, upper = interval(draws, level, "central")
    tie = 1e-9 * abs(ultimate)
    below, not_above = np.searchsorted(draws, [actual - tie, actual + tie], "right") / len(draws)
    return {
        "valuation": past.periods.name_of(past.valuation),
        "cells": int(known.sum()),
        "actual": actual,
        "mean": draws.mean(),
        "median": median,
        "sd": draws.std(ddof=1),
        "lower": lower,
        "upper": upper,
        "error": draws.mean() - actual,
        "relative_error": (median - actual) / ultimate if ultimate > 0 else np.nan,
        "rmse": np.sqrt((misses**2).mean()),
        "crps": _crps_of_draws(actual - median, draws - median),
        "percentile": (below + not_above) / 2,
        "covered": lower - tie <= actual <= upper + tie,
        "converged": result.converged,
        "seed": seed,
        "notes": " ".join(result.warnings + whole.notes + record_of(result).projection.notes),
    }


def _settings(
    methods: Sequence[str], exclude: Sequence[Any], draws: int, options: Mapping[str, Any]
) -> list[ReserveSettings]:
    """Each method gets the options that are its own; one that is nobody's is an error."""
    if not methods:
        raise InputError("Name at least one method to back-test.")
    owned = {name for method in methods for name in method_options(method)}
    strays = {name: value for name, value in options.items() if name not in owned}
    base = ReserveSettings(methods[0], None, exclude, draws, strays)
    return [
        replace(base, method=m, options={n: options[n] for n in options.keys() & method_options(m)})
        for m in methods
    ]


def backtest(
    triangles: Triangle | Mapping[Any, Triangle],
    *,
    methods: str | Sequence[str] = METHODS_COMPARED,
    holdout: int | None = None,
    exclude: Sequence[Any] = (),
    level: float = 0.9,
    draws: int = DRAWS,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    **options: Any,
) -> Backtest:
    """Fit each method to the past of each triangle, and score it on what followed.

    Args:
        triangles: one triangle, or many from `read_triangles`.
        methods: the methods to compare, as named in `reserve`.
        holdout: the number of latest diagonals to hide. By default it is all that followed the last
            origin period (a known lower triangle), or one diagonal if there is nothing such.
        exclude: origins, or (origin, age in months) cells, not to learn from.
        level: of the central interval whose coverage is counted.
        draws: the number of simulated outcomes.
        seed: makes the result repeatable. Without one, a seed is drawn and recorded.
        workers: the number of local processes; by default one for each core.
        client: a `dask.distributed.Client` to run on.
        **options: the methods' own, as in `reserve`. Each goes to the method that has it.
    """
    found, seed = as_triangles(triangles), settled_seed(seed)
    methods = tuple(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    if holdout is not None and (not isinstance(holdout, Integral) or holdout < 1):
        raise InputError(f"The holdout is a number of diagonals from 1, not {holdout!r}.")
    forbid_names(found, {"method", *_SCORES})
    settings = _settings(methods, exclude, draws, options)
    runs = [(number, key, one) for number, key in enumerate(found) for one in settings]
    check_share("level", level)
    tasks = [
        (record_of(found[key]), one, seed_of(key, seed), holdout, level) for _, key, one in runs
    ]
    if workers is None and len(found) == 1:
        workers = 1
    answers = run_tasks(_score, tasks, workers=workers, client=client)

    rows, numbers = [], []
    failures: dict[Key, str] = {(*k, m): why for k, why in found.failures.items() for m in methods}
    for (number, key, one), answer in zip(runs, answers, strict=True):
        if isinstance(answer, str):
            failures[*key, one.method] = answer
        else:
            rows.append([*key, one.method, *(answer[name] for name in _SCORES)])
            numbers.append(number)
    if not rows:
        raise InputError(f"Nothing could be back-tested. {next(iter(failures.values()), '')}")
    scores = pd.DataFrame(rows, numbers, [*found.by, "method", *_SCORES])
    warn_of_failures(failures, len(rows) + len(failures), int((~scores["converged"]).sum()))
    failed = pd.DataFrame(
        [[*key, why] for key, why in failures.items()], columns=[*found.by, "method", "error"]
    )
    record = BacktestRecord(found, draws, options, exclude)
    return facade(
        Backtest, record, methods=methods, scores=scores, failures=failed, level=level, seed=seed
    )


def comparable_scores(result: Backtest) -> pd.DataFrame:
    """The scores of the triangles that every method answered; no method gains by refusing."""
    counts = result.scores.groupby(level=0)["method"].transform("size")
    return result.scores[counts == result.scores["method"].nunique()]


def backtest_heading(result: Backtest) -> str:
    count = comparable_scores(result).index.nunique()
    return (
        f"Back-test on {count} triangle{'s' * (count != 1)}, with {100 * result.level:g}% "
        f"intervals (seed {result.seed})"
    )


def shown_scores(result: Backtest) -> pd.DataFrame:
    """The summary, or for one triangle its own scores, as coverage and KS then say little."""
    if len(record_of(result).triangles) > 1:
        return result.summary()
    columns = ["actual", "mean", "sd", "lower", "upper", "error", "rmse", "crps", "percentile"]
    return result.scores[["method", *columns]]
