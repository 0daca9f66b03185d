"""The choice of a model: vet the columns, and search on part of the policies and then on all."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.evaluation.point import deviance
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.curve import Curve
from credibly.formula.given import suited_tables
from credibly.formula.parse import Call
from credibly.inference.model.lookup import combine_codes
from credibly.inference.selection.additive import Mapper, Responses
from credibly.io.base.names import find_columns
from credibly.io.base.options import ReadOptions
from credibly.io.partitions.partitions import InMemory
from credibly.io.readers.read import read_table
from credibly.io.tables.blanks import with_blanks
from credibly.io.tables.table import Table
from credibly.pricing.api import PricingModel
from credibly.pricing.builder import columns as vetting
from credibly.pricing.builder.candidates import CandidateTerms, quoted_name
from credibly.pricing.builder.search import Rules, Search
from credibly.pricing.data.large_losses import Sizes, size_quantile, with_cap
from credibly.pricing.data.policies import Policies, outcomes
from credibly.pricing.data.portfolio import Portfolio
from credibly.pricing.fitting.assemble import check_has_claims
from credibly.pricing.fitting.missing import find_blanks
from credibly.pricing.fitting.preparation import read_map
from credibly.pricing.fitting.read_policies import load_portfolio, model_columns, with_development
from credibly.pricing.model.definition import part_specs, trend_column
from credibly.pricing.tariff.observed import Observed

_HELD_OUT = 0.2
# With fewer rows with claims than this, a fifth of them would say nothing.
_FEWEST_CLAIMS = 25
# Rows with equal factors may be one policy's, and stay together if there are this many kinds.
_MANY_KINDS = 5000
# Claims are capped at this quantile, if what lies above it is more than this share of the cost.
_CAP_QUANTILE, _HEAVY_TAIL = 0.99, 0.02
# Counts whose variance is above the Poisson's by this factor, and clearly so, are quasi-Poisson.
_OVERDISPERSED = 1.05


class Study:
    """Reads the policies for `bare`, a model without terms. `vet` and `search` follow in turn."""

    def __init__(
        self,
        bare: PricingModel,
        data: Any,
        names: list[str],
        claims: Any,
        keys: list[str],
        options: ReadOptions | None,
    ) -> None:
        if not names:
            raise InputError("Name the columns that may be rated: --factors (factors=).")
        self._bare, self._options, self._names = bare, options, list(dict.fromkeys(map(str, names)))
        responses = [*model_columns(bare), *keys]
        table = read_table(data, columns=[*self._names, *responses], options=options)
        table.require(self._names)
        self._names = list(dict.fromkeys(_spelt(name, table) for name in self._names))
        unrated = model_columns(
            replace(bare, current=None, annual=False, year=None, development=None)
        )
        if both := [name for name in self._names if find_columns(name, unrated)]:
            raise InputError(
                f"{both[0]} is an outcome, the exposure or the trend's. Remove it from the factors."
            )
        listed = None if claims is None else read_table(claims, options=options)
        self._portfolio = with_development(
            bare, load_portfolio(bare, table, listed, keys), strict=True
        )
        check_has_claims(part_specs(bare), table.name, InMemory([Policies.of(self._portfolio)]))
        self.notes, self.steps, self.sizes = list[str](), list[tuple](), list[tuple]()
        self.held_out: Observed | None = None

    def vet(self, area: str | None, monotone: Any, include: Any, exclude: Any, pairs: int) -> None:
        table, names, bare = self._portfolio.table, self._names, self._bare
        curves = vetting.curve_options(monotone, names)
        include = vetting.terms_by_part("include", include, names)
        exclude = vetting.terms_by_part("exclude", exclude, names)
        forced = {column for terms in include.values() for term in terms for column in term}
        forms = {}
        for column in names:
            form = vetting.form_of(table, column)
            reason = vetting.reason_to_leave_out(
                table, column, form, outcomes("frequency", self._portfolio)[0]
            )
            if reason and column not in forced:
                self.notes.append(f"{table.name}: column {column!r} {reason}. It is left out.")
            elif area and column == _spelt(area, table):
                forms[column] = "iid" if bare.regions is None else "icar"
            else:
                forms[column] = "curve" if column in curves else form
        terms = " + ".join(["1", *(f"{form}({quoted_name(c)})" for c, form in forms.items())])
        every = replace(bare, frequency=f"{bare.frequency} + {terms}", missing="level")
        blanks = find_blanks(every, table, [])
        self._portfolio = replace(self._portfolio, table=with_blanks(table, blanks))
        rows = Policies.of(self._portfolio)
        statistics = ColumnStatistics(
            table.name, InMemory([rows]), partial(read_map, bare, self._options)
        )
        for column in (c for c in curves if c in forms and not table.is_numeric(c)):
            call = Call("curve", (Call("", (column,)),), tuple(curves[column].items()))
            curves[column]["order"] = tuple(Curve.learn(call, statistics).sides[0].labels)
        self.notes += statistics.notes
        self._candidates = CandidateTerms(
            rows, statistics, forms, curves, blanks, trend_column(bare)
        )
        # What the current tariff adds to each part's log rates.
        self._offsets = {
            spec.name: sum(
                (t.values(rows) for t in suited_tables(spec.given or [], statistics)),
                np.zeros(len(rows)),
            )
            for spec in part_specs(every)
        }
        self._rules = {part: Rules(include[part], exclude[part], pairs) for part in vetting.PARTS}
        for rules in self._rules.values():
            self._check(rules)

    def _check(self, rules: Rules) -> None:
        for term in rules.include:
            if term in rules.exclude or any(
                frozenset([column]) in rules.exclude for column in term
            ):
                raise InputError(f"{' and '.join(sorted(term))} is both included and excluded.")
            if len(term) > 1 and (lacking := term - self._candidates.sides.keys()):
                raise InputError(f"{min(lacking)} has too many levels for a pair. Group them.")

    def search(
        self, map_: Mapper, rng: np.random.Generator, advance: Callable[[], None]
    ) -> PricingModel:
        portfolio, changes = self._portfolio, dict[str, Any]()
        is_held, rates, used = self._held_out(rng), {}, set[str]()
        for spec in part_specs(self._bare):
            rows: np.ndarray | slice = slice(None)
            if spec.name == "severity":
                portfolio, changes["cap"] = self._capped()
                rows = np.flatnonzero(outcomes(spec.name, portfolio)[1])
            totals, weights = (values[rows] for values in outcomes(spec.name, portfolio))
            offset, is_sizes = self._offsets[spec.name], spec.name == "severity"
            start = np.exp(offset[rows])
            totals, weights = (totals / start, weights) if is_sizes else (totals, weights * start)
            whole, held = Responses(totals, weights, 1 + is_sizes), is_held[rows]
            search = Search(self._candidates, rows, whole, self._rules[spec.name], map_)
            if totals[held].any() and totals[~held].any():
                self._trace(spec.name, search, whole, held, advance)
                rates[spec.name] = np.exp(search.logs_of(np.flatnonzero(is_held)) + offset[is_held])
            search.run(whole, lambda _: advance())
            chosen = sorted(search.chosen, key=lambda one: (len(one[0].columns), -one[1].gain))
            texts = [term.text(block.scales) for term, block in chosen]
            texts += [f"trend({quoted_name(date)})"] if (date := self._candidates.date) else []
            changes[spec.name] = f"{quoted_name(spec.formula.response)} ~ {' + '.join(texts) or 1}"
            kept = [term.label for term, _ in chosen]
            labels = dict.fromkeys([*kept, *sorted(search.gains, key=lambda k: -search.gains[k])])
            self.steps += [
                (spec.name, label, search.gains[label], label in kept) for label in labels
            ]
            used |= {column for term, _ in chosen for column in term.columns}
            if spec.name == "frequency":
                changes |= self._family(search)
        if len(rates) == len(part_specs(self._bare)):
            self.held_out = self._experience(is_held, rates, portfolio)
        if used & self._candidates.blanks.keys():
            changes["missing"] = "level"
        if not any(term.startswith("icar(") and kept for _, term, _, kept in self.steps):
            changes |= {"regions": None, "region_key": None}
        return replace(self._bare, **changes)

    def _held_out(self, rng: np.random.Generator) -> np.ndarray:
        counts, terms = outcomes("frequency", self._portfolio)[0], self._candidates.main_effects
        if np.count_nonzero(counts) < _FEWEST_CLAIMS or not terms:
            return np.zeros(len(counts), bool)
        kinds, examples = combine_codes([t.codes for t in terms], [len(t.basis) for t in terms])
        kinds = kinds if len(examples) >= _MANY_KINDS else np.arange(len(counts))
        return rng.random(len(counts))[kinds] < _HELD_OUT

    def _trace(
        self,
        part: str,
        search: Search,
        whole: Responses,
        held: np.ndarray,
        advance: Callable[[], None],
    ) -> None:
        """Search without the held rows, and score each step on them."""
        totals, weights, path = whole.totals[held], whole.weights[held], []

        def score(label: str) -> None:
            predicted = weights * np.exp(search.fit.logs[held])
            sizes = [term.rows for term, _ in search.chosen]
            mean = deviance(totals, predicted, weights, power=whole.power).mean()
            path.append((label, len(sizes), sum(sizes), mean))
            advance()

        fitted = replace(whole, totals=whole.totals * ~held, weights=whole.weights * ~held)
        search.fit.refresh(fitted)
        score("Intercept")
        search.run(fitted, score)
        first, gain = path[0][-1], path[0][-1] - path[-1][-1]
        self.sizes += [
            (part, *step, (first - step[-1]) / gain if gain > 0 else np.nan) for step in path
        ]

    def _capped(self) -> tuple[Portfolio, float | str | None]:
        """The costs to search on, and the model's cap. Large claims would pass for effects."""
        given, portfolio = self._bare.cap, self._portfolio
        if isinstance(given, int | float):
            return with_cap(given, portfolio), given
        cap = float(f"{size_quantile([Sizes.of(portfolio)], _CAP_QUANTILE):.2g}")
        capped = with_cap(cap, portfolio)
        kept, whole = (outcomes("severity", one)[0].sum() for one in (capped, portfolio))
        return (capped, given or cap) if kept < (1 - _HEAVY_TAIL) * whole else (portfolio, given)

    def _family(self, search: Search) -> dict[str, Any]:
        fit = search.fit
        dispersion, expected = fit.outcomes.dispersion, fit.outcomes.weights * np.exp(fit.logs)
        # Were the counts Poisson, the dispersion would have this standard error.
        error = np.sqrt(np.sum(expected + 2 * expected**2)) / expected.sum()
        if dispersion < max(_OVERDISPERSED, 1 + 3 * error):
            return {}
        self.notes.append(
            f"Claim counts vary {dispersion:.2f} times as much as a Poisson's, so the family is "
            "quasi-Poisson with that dispersion."
        )
        return {
            "family": "quasi-poisson",
            "priors": {"frequency.dispersion": f"fixed({dispersion:.3g})"},
        }

    def _experience(
        self, held: np.ndarray, rates: dict[str, np.ndarray], capped: Portfolio
    ) -> Observed:
        portfolio = self._portfolio.take(held)
        expected = {"frequency": rates["frequency"] * portfolio.exposure}
        if "severity" in rates:
            costs = (outcomes("severity", one)[0][~held].sum() for one in (self._portfolio, capped))
            expected["premium"] = expected["frequency"] * rates["severity"] * np.divide(*costs)
        return Observed.of(portfolio, expected)


def _spelt(name: str, table: Table) -> str:
    """As the table spells it."""
    return next((table.columns[at] for at in find_columns(name, table.columns)), name)
