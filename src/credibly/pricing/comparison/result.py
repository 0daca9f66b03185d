"""The result of a comparison, and the tables that can be asked of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from credibly import evaluation
from credibly.errors import InputError
from credibly.evaluation.lift import Lift
from credibly.facade import Facade, record_of
from credibly.io.base.options import ReadOptions
from credibly.io.maps.read import read_regions
from credibly.io.maps.regions import Regions
from credibly.io.output.display import json_rows, notebook, told
from credibly.io.tables.table import Table
from credibly.parallel.threads import Threads
from credibly.pricing.comparison import segments, wording
from credibly.pricing.comparison.measures import COLUMNS, Contest


@dataclass(frozen=True, kw_only=True)
class ComparisonRecord:
    """`contests` are by target. `positions` are those of the rows of `table` in the user's own."""

    heading: str
    contests: dict[str, Contest]
    table: Table
    positions: np.ndarray
    maps: dict[str, Regions]
    options: ReadOptions | None
    factors: list[str]
    audit: dict[str, str]
    summaries: dict[str | None, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Comparison(Facade[ComparisonRecord]):
    """The result of `compare` or `cross_validate`.

    Attributes:
        seed: the seed that repeats this result.
        notes: how the data was treated, and what to bear in mind in reading the scores.
        warnings: which fits have not converged.
    """

    seed: int
    notes: list[str]
    warnings: list[str]

    @property
    def models(self) -> list[str]:
        """The names of the models and premiums compared."""
        return list(
            dict.fromkeys(name for c in self._record.contests.values() for name in c.models)
        )

    @property
    def targets(self) -> list[str]:
        """Those of "frequency", "severity" and "cost" that some model predicts."""
        return list(self._record.contests)

    @property
    def verdict(self) -> str:
        """Which model is better for each target, or that the difference is noise."""
        return "\n".join(map(wording.verdict, self._record.contests.values()))

    def summary(self, *, reference: str | None = None) -> pd.DataFrame:
        """A row for each target, measure and model, with its difference from the reference.

        `verdict` is "noise", or else "better" or "worse", or "lower" or "higher" for a measure
        that ranks nothing. `lower` and `upper` bound a total error's credible interval.

        Args:
            reference: the model to measure against; by default the first.
        """
        if reference not in self._record.summaries:
            if reference is not None:
                _chosen("model", reference, self.models)

            def records(contest: Contest) -> list[dict[str, Any]]:
                return list(contest.table(_reference(contest, reference)))

            rows, contests = [], self._record.contests.values()
            with Threads() as threads:
                for contest, found in zip(contests, threads.map(records, contests), strict=True):
                    rows += found
                    rows += segments.moran_records(contest, self._record.table, self._record.maps)
            self._record.summaries[reference] = pd.DataFrame(rows, columns=COLUMNS)
        return self._record.summaries[reference].copy()

    def rows(self, model: str, *, target: str | None = None) -> pd.DataFrame:
        """Each scored row's outcome, prediction, standardised residual, PIT and scores.

        The index is that of a pandas frame, or else the row's position from 0.

        Args:
            model: the model's name.
            target: "frequency", "severity" or "cost"; by default the last that several models
                predict.
        """
        contest = contest_of(self, target, model)
        outcomes, scored, index = contest.outcomes, contest.models[model], self._record.table.index
        columns = {"weight": outcomes.weights, "observed": outcomes.observed}
        columns["predicted"] = scored.predicted
        if scored.rows:
            columns["residual"] = contest.residuals(model)
        labels = (self._record.positions if index is None else index)[outcomes.rows]
        return pd.DataFrame(columns | scored.rows, labels)

    def lorenz(
        self, *, kind: str = "exposure", target: str | None = None, reference: str | None = None
    ) -> pd.DataFrame:
        """Each model's curve, as the shares of a `base` and of what was `observed`.

        Args:
            kind: "exposure" orders by the model's rate, over exposure; "ordered" by its ratio to
                the
            target: "frequency", "severity" or "cost"; by default the last that several models
                predict.
            reference: the model to measure against; by default the first.
        """
        _chosen("kind", kind, ["exposure", "ordered", "premium"])
        contest, curves = contest_of(self, target, reference), []
        y, weights = contest.outcomes.observed, contest.outcomes.weights
        other = contest.predicted(_reference(contest, reference))
        for model in contest.models:
            own = contest.predicted(model)
            base = {"exposure": weights, "ordered": other, "premium": own}[kind]
            order = own / weights if kind == "premium" else None
            across, up = evaluation.lorenz_curve(y, own, base, order=order)
            curves.append(pd.DataFrame({"model": model, "base": across, "observed": up}))
        return pd.concat(curves, ignore_index=True)

    def double_lift(
        self, *, bins: int = 10, target: str | None = None, reference: str | None = None
    ) -> pd.DataFrame:
        """Rates in classes of equal weight, by each model's ratio to the reference.

        Args:
            bins: the number of classes.
            target: "frequency", "severity" or "cost"; by default the last that several models
                predict.
            reference: the model to measure against; by default the first.
        """
        tables = []
        for model, arrays in self._pairs(target, reference).items():
            lift = evaluation.double_lift(*arrays, bins=bins)
            head = {"model": model, "bin": np.arange(len(lift.weights)) + 1, "weight": lift.weights}
            rates = {name: getattr(lift, name) / lift.weights for name in Lift._fields[1:]}
            tables.append(pd.DataFrame(head | rates))
        return pd.concat(tables, ignore_index=True)

    def quotient_test(
        self, *, target: str | None = None, reference: str | None = None
    ) -> pd.DataFrame:
        """Observed over predicted where a model lowers the reference's premium, and raises it.

        Args:
            target: "frequency", "severity" or "cost"; by default the last that several models
                predict.
            reference: the model to measure against; by default the first.
        """
        rows, base = [], _reference(contest_of(self, target, reference), reference)
        for model, arrays in self._pairs(target, reference).items():
            totals = zip(("lower", "higher"), *evaluation.quotient_test(*arrays), strict=True)
            for change, weight, observed, own, other in totals:
                if weight:
                    ratios = observed / own, observed / other
                    lead = abs(ratios[1] - 1) - abs(ratios[0] - 1)
                    winner = "" if abs(lead) < 1e-9 else model if lead > 0 else base
                    rows.append((model, change, weight, *ratios, winner))
        columns = ["model", "change", "weight", "ratio", "reference_ratio", "winner"]
        return pd.DataFrame(rows, columns=columns)

    def actual_against_expected(
        self, by: str, *, target: str | None = None, bins: int = 10
    ) -> pd.DataFrame:
        """By model and level of any column; a number with many values is cut into `bins`.

        `ratio` is observed over predicted, and `se` its standard error. `normalised` divides it by
        the ratio of all rows: the normalised risk ratio.

        Args:
            by: the column whose levels to group the rows by.
            target: "frequency", "severity" or "cost"; by default the last that several models
                predict.
            bins: the most classes to cut a number into.
        """
        return segments.by_level(contest_of(self, target), self._record.table, by, bins)

    def risk_ratios(self, by: str, *, target: str | None = None, bins: int = 10) -> pd.DataFrame:
        """For each model, how far the levels' normalised risk ratios lie from 1.

        Args:
            by: the column whose levels to group the rows by.
            target: "frequency", "severity" or "cost"; by default the last that several models
                predict.
            bins: the most classes to cut a number into.
        """
        levels = self.actual_against_expected(by, target=target, bins=bins)
        rows = [
            (model, *evaluation.risk_ratio_errors(ratios))
            for model, ratios in levels.groupby("model", sort=False)["normalised"]
        ]
        return pd.DataFrame(rows, columns=["model", "mae", "mse"])

    def morans_i(self, area: str, regions: Any, *, region_key: str | None = None) -> pd.DataFrame:
        """Moran's I of the residuals by area, on any map. `summary` has it for a model's own.

        Args:
            area: the column of areas.
            regions: the map, as for `PricingModel`.
            region_key: the map's property that holds the areas' codes, where it cannot be detected.
        """
        wanted = self._record.table.labels(area).levels
        found = read_regions(
            regions, key=region_key, column=area, wanted=wanted, options=self._record.options
        )
        rows = [
            (target, model, *moran)
            for target, contest in self._record.contests.items()
            for model, moran in segments.morans(contest, self._record.table, area, found).items()
        ]
        return pd.DataFrame(rows, columns=["target", "model", "value", "expected", "sd", "p_value"])

    def to_dict(self, *, reference: str | None = None) -> dict[str, Any]:
        """What `credibly compare --json` prints.

        Args:
            reference: the model to measure against; by default the first.
        """
        return {
            "seed": self.seed,
            "models": self.models,
            "reference": {t: _reference(c, reference) for t, c in self._record.contests.items()},
            "verdict": {t: wording.verdict(c) for t, c in self._record.contests.items()},
            "measures": json_rows(self.summary(reference=reference)),
            "warnings": self.warnings,
            "notes": self.notes,
        }

    def _pairs(self, target: str | None, reference: str | None) -> dict[str, list[np.ndarray]]:
        """For each other model: what was observed, its premiums, the reference's, and weights."""
        contest = contest_of(self, target, reference)
        outcomes, base = contest.outcomes, _reference(contest, reference)
        if len(contest.models) < 2:
            raise InputError(f"This needs two models of {outcomes.target}; there is only {base}.")
        return {
            model: [outcomes.observed, *map(contest.predicted, (model, base)), outcomes.weights]
            for model in contest.models
            if model != base
        }

    def __repr__(self) -> str:
        return "\n".join([comparison_as_text(self), *told(self.warnings, self.notes)])

    def _repr_html_(self) -> str:
        parts = [
            notebook(self._record.heading, [], map(wording.verdict, self._record.contests.values()))
        ]
        parts += [
            notebook(title, [t.to_html(index=False)])
            for title, t in measure_tables(self, None, False).items()
        ]
        return "".join([*parts, notebook("", [], [wording.KEY, *told(self.warnings, self.notes)])])


def _reference(contest: Contest, wanted: str | None) -> str:
    return wanted if wanted in contest.models and wanted else next(iter(contest.models))


def _chosen(what: str, name: str, names: list[str]) -> str:
    if name not in names:
        raise InputError(f"The {what} must be one of {', '.join(names)}, not {name!r}.")
    return name


def contest_of(comparison: Comparison, target: str | None, model: str | None = None) -> Contest:
    if model is not None:
        _chosen("model", model, comparison.models)
    able = [
        t for t, c in record_of(comparison).contests.items() if model is None or model in c.models
    ]
    if target is None:
        target = max(
            reversed(able), key=lambda name: len(record_of(comparison).contests[name].models) > 1
        )
    return record_of(comparison).contests[_chosen("target", target, able)]


def measure_tables(
    comparison: Comparison, reference: str | None, everything: bool
) -> dict[str, pd.DataFrame]:
    """Each target's table as text, by its heading."""
    summary, tables = comparison.summary(reference=reference), {}
    for target, contest in record_of(comparison).contests.items():
        base, rows = _reference(contest, reference), summary[summary["target"] == target]
        is_relative = rows["measure"].isin(wording.RELATIVE) & (rows["model"] == rows["reference"])
        rows = rows[~is_relative & (everything | rows["measure"].isin(wording.MAIN_MEASURES))]
        tables[wording.heading(contest, base)] = wording.shown(rows, base)
    return tables


def comparison_as_text(
    comparison: Comparison, reference: str | None = None, everything: bool = False
) -> str:
    tables = measure_tables(comparison, reference, everything)
    shown = [f"{heading}\n{wording.aligned(table)}" for heading, table in tables.items()]
    return "\n\n".join([record_of(comparison).heading, comparison.verdict, *shown, wording.KEY])
