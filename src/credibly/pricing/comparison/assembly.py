"""Puts the entrants' scores together, and says what a reader must know about them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.facade import facade, record_of
from credibly.formula.design import is_spatial
from credibly.formula.source import Source
from credibly.io.base.text import counted
from credibly.io.maps.regions import Regions
from credibly.pricing.api import Perils, PricingFit, PricingModel
from credibly.pricing.comparison.entrants import Sample, models_among, read_premiums, read_rates
from credibly.pricing.comparison.measures import CRITERIA, Contest
from credibly.pricing.comparison.outcomes import Scored, ScoringSettings
from credibly.pricing.comparison.result import Comparison, ComparisonRecord
from credibly.pricing.model.definition import part_specs
from credibly.pricing.model.text import fit_entries, model_entries
from credibly.pricing.tariff.result import Tariff


@dataclass
class Assembly:
    """`scored` is by target and then by entrant. `tested` masks the rows that count, if not all."""

    entrants: Mapping[str, Any]
    sample: Sample
    settings: ScoringSettings
    tested: np.ndarray | None = None
    scored: dict[str, dict[str, Scored]] = field(default_factory=dict)
    in_sample: list[str] = field(default_factory=list)
    maps: dict[str, Regions] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    unconverged: list[str] = field(default_factory=list)

    def add_premiums(self, annual: bool) -> None:
        sample, settings, models = self.sample, self.settings, models_among(self.entrants)
        for name, given in self.entrants.items():
            if isinstance(given, Perils | Tariff):
                totals, notes = read_rates(name, given, sample, settings.unseen, settings.estimate)
                self.unconverged += [f"{name}: {text}" for text in given.warnings]
                if self.tested is not None:
                    notes.append(
                        f"{name} is not refitted. If it has seen these rows, that flatters it."
                    )
            elif name not in models:
                values, notes = read_premiums(name, given, sample, annual)
                totals = {sample.premium_target: values}
            else:
                continue
            self.notes += notes
            for target, values in totals.items():
                if self.tested is not None:
                    values = values[self.tested[sample.outcomes[target].rows]]
                self.scored.setdefault(target, {})[name] = Scored(values)

    def clusters(self, policy: str | None) -> tuple[str | None, np.ndarray | None]:
        """The column whose rows may be dependent, by default that of `experience`."""
        columns = [c for m in models_among(self.entrants).values() for c in _policy_columns(m)]
        column = policy or next(iter(columns), None)
        return column, None if column is None else Source(self.sample.table).labels(column).codes

    def finish(self, heading: str, policy: str | None, rebalance: bool | None) -> Comparison:
        sample, models, contests = self.sample, models_among(self.entrants), {}
        column, clusters = self.clusters(policy)
        for target, outcomes in sample.outcomes.items():
            if self.tested is not None:
                outcomes = outcomes.take(self.tested[outcomes.rows])
            if not outcomes.observed.any():
                raise InputError(
                    f"{sample.table.name} has no claims or costs to score {target} on."
                )
            scored = {n: self.scored[target][n] for n in self.entrants if n in self.scored[target]}
            if target != "frequency":
                scored = self._with_comparable_criteria(scored)
            contests[target] = Contest(
                outcomes,
                scored,
                self.settings,
                None if clusters is None else clusters[outcomes.rows],
                self._rebalances(target, scored, rebalance),
                frozenset(self.in_sample) & frozenset(scored),
            )
        notes = [*sample.whole.notes, *sample.notes, *self.notes, *self._caveats(contests, models)]
        notes, unconverged = list(dict.fromkeys(notes)), list(dict.fromkeys(self.unconverged))
        for category, texts in ((DataWarning, notes), (ConvergenceWarning, unconverged)):
            for text in texts:
                warnings.warn(text, category, stacklevel=3)
        if any(_policy_columns(model) for model in models.values()):
            given = "other rows" if self.in_sample else "history"
            heading += f"; policy effects are integrated out, given each policy's {given}"
        rebalanced = [target for target, contest in contests.items() if contest.rebalanced]
        heading += f"; {' and '.join(rebalanced)} rebalanced to the total" * bool(rebalanced)
        factors = [
            c
            for model in models.values()
            for spec in part_specs(model)
            for term in spec.formula.terms
            for call in term
            if call.function not in ("experience", "offset") and not is_spatial(call)
            for c in call.columns
        ]
        record = ComparisonRecord(
            heading=f"{heading}; seed {self.settings.seed}",
            contests=contests,
            table=sample.table,
            positions=sample.positions,
            maps=self.maps,
            options=sample.options,
            factors=list(dict.fromkeys(factors)),
            audit=self._audit(column),
        )
        return facade(
            Comparison, record, seed=self.settings.seed, notes=notes, warnings=unconverged
        )

    def _rebalances(self, target: str, scored: dict[str, Scored], asked: bool | None) -> bool:
        """By default, where the totals differ for another reason than skill."""
        if asked is not None:
            return asked
        lacks_costs = target == "cost" and self._lacks_costs()
        return lacks_costs or any(not one.rows for one in scored.values())

    def _lacks_costs(self) -> bool:
        return any(
            p.counts is not None and p.costed is not None and (p.counts > p.costed).any()
            for p in self.sample.portfolios.values()
        )

    def _with_comparable_criteria(self, scored: dict[str, Scored]) -> dict[str, Scored]:
        """Criteria describe the costs that were fitted, which differ between caps."""
        parts = [
            [*record_of(self.entrants[n]).parts.values()][-1]
            for n, s in scored.items()
            if "dic" in s.rows
        ]
        if len({part.capping and part.capping.cap for part in parts}) < 2:
            return scored
        self.notes.append("The models cap claims differently, so costs have no DIC, WAIC or LOO.")
        dropped = (*CRITERIA, "pareto_k")
        return {
            name: replace(one, rows={k: v for k, v in one.rows.items() if k not in dropped})
            for name, one in scored.items()
        }

    def _caveats(self, contests: dict[str, Contest], models: dict[str, PricingModel]) -> list[str]:
        notes = []
        if self.in_sample:
            notes.append(
                f"These are the rows that {', '.join(self.in_sample)} saw in fitting, which "
                "flatters the larger model. Only DIC, WAIC and LOO allow for that. If they are "
                "other rows, say so: --held-out (in_sample=False)."
            )
        if "cost" in contests and self._lacks_costs():
            notes.append(
                "Some claims have no cost, so the recorded total cost falls short of any sound "
                "premium. Its total error and its distribution's scores show that shortfall."
            )
        if capped := [name for name, model in models.items() if model.cap or model.cap_quantile]:
            notes.append(
                f"{', '.join(capped)}: scored on uncapped costs, with every claim raised by the "
                "large-loss loading. That suits the premium's measures, but leaves the tail of "
                "the scored distribution too light."
            )
        for target, contest in contests.items():
            for name in contest.models:
                if count := contest.influential_rows(name):
                    notes.append(
                        f"{name}: the {target} fit leans on {counted(count, 'row')} too much for "
                        "LOO and WAIC to be trusted (Pareto k above 0.7). Cross-validate instead."
                    )
        return notes

    def _audit(self, column: str | None) -> dict[str, str]:
        sample, settings, audit = self.sample, self.settings, dict[str, str]()
        for name, entrant in self.entrants.items():
            # Cross-validation refits, so a given fit's seed and data are not what was scored.
            if isinstance(entrant, PricingFit) and self.tested is None:
                audit |= fit_entries(f"Model {name}", record_of(entrant))
            elif name in (models := models_among(self.entrants)):
                audit |= model_entries(f"Model {name}", models[name])
            elif isinstance(entrant, Perils):
                for peril, fit in entrant.fits.items():
                    audit |= fit_entries(f"Model {name}, {peril}", record_of(fit))
            elif isinstance(entrant, Tariff):
                audit[f"Tariff {name}"] = str(record_of(entrant).origin or "made from a fit")
            else:
                audit[f"Premium {name}"] = (
                    f"column {entrant}" if isinstance(entrant, str) else "given"
                )
        for title, table in (("Policies", sample.whole), ("Claims", sample.claims)):
            if table is not None:
                audit[title] = f"{table.name}, {len(table):,} rows; SHA-256 {table.checksum()}"
        return audit | {
            "Rows left out": f"{len(sample.whole) - len(sample.table):,}",
            "Scoring": f"{settings.draws:,} draws, estimate {settings.estimate}, level "
            f"{settings.level:g}, Tweedie power {settings.power:g}",
            "Standard errors": f"clustered by {column}" if column else "rows taken as independent",
            "Seed": str(settings.seed),
        }


def _policy_columns(model: PricingModel) -> list[str]:
    calls = [term[0] for spec in part_specs(model) for term in spec.formula.terms]
    return [call.column() for call in calls if call.function == "experience"]
