"""A formula's terms, learnt from training data so that new rows are encoded alike."""

from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from operator import methodcaller

import numpy as np
from scipy import sparse

from credibly.errors import InputError
from credibly.formula.bins import Binned, Bins
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.curve import Curve, alike_monotone
from credibly.formula.extent import Extent, usual_range
from credibly.formula.factors import Bands, ClaimCount, Factor
from credibly.formula.fixed import Fixed, Variable
from credibly.formula.given import GivenTable
from credibly.formula.groups import Experience, IidTerm
from credibly.formula.numbers import TRANSFORMS, Number, Polynomial, Reading
from credibly.formula.pair import Pair, sides_of, with_factor_sides
from credibly.formula.parse import Call, Formula
from credibly.formula.source import Source
from credibly.formula.spatial import Areas, Convolution, Intrinsic, Proper
from credibly.formula.spline import Spline
from credibly.formula.term import Latent, Term
from credibly.formula.trend import TrendTerm, years_in
from credibly.inference.model.lookup import Lookup
from credibly.io.base.keys import fold
from credibly.io.base.problems import Problems
from credibly.io.tables.table import Table

VARIABLES: dict[str, type[Variable]] = {
    "C": Factor,
    "bands": Bands,
    "claim_count": ClaimCount,
    "poly": Polynomial,
    "trend": TrendTerm,
    **dict.fromkeys(TRANSFORMS, Number),
}
LATENT_TERMS: dict[str, type[Latent]] = {
    "s": Spline,
    "curve": Curve,
    "pair": Pair,
    "iid": IidTerm,
    "icar": Intrinsic,
    "car": Proper,
    "bym2": Convolution,
}
_OTHERS = ("claim_count", "experience", "offset", "trend")
_OF_NUMBERS = ("s", "poly", "bands", "offset")
# How far a straight line is trusted beyond its data, as a share of their range.
_SLACK = 0.25


@dataclass(frozen=True)
class Encoded:
    """Rows ready for the linear predictor: a look-up for each term, and the offset."""

    lookups: list[Lookup]
    offset: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Encoded":
        return Encoded([lookup.take(rows) for lookup in self.lookups], self.offset[rows])

    def times(self, x: np.ndarray) -> np.ndarray:
        """The linear predictor, offset included."""
        return sum((lookup.times(x) for lookup in self.lookups), self.offset)


@dataclass(frozen=True)
class Design:
    """The intercept comes first, then the other fixed terms, then the latent ones.

    `ranges` has the `Extent.ends` of each number as it is read, such as "log(value)". `given`
    are the tables of a current tariff, which are offsets too.
    """

    response: str
    terms: list[Term]
    offsets: list[Reading]
    experience: Experience | None = None
    ranges: dict[str, list[float]] = field(default_factory=dict)
    given: list[GivenTable] = field(default_factory=list)

    @cached_property
    def starts(self) -> list[int]:
        """Where each term's coefficients begin, and then their number."""
        return np.cumsum([0, *(term.size for term in self.terms)]).tolist()

    @property
    def size(self) -> int:
        return self.starts[-1]

    @property
    def fixed(self) -> list[Fixed]:
        return [term for term in self.terms if isinstance(term, Fixed)]

    @property
    def has_latent_terms(self) -> bool:
        return self.experience is not None or len(self.fixed) < len(self.terms)

    @property
    def columns(self) -> list[str]:
        """Those needed to encode a row; those of `experience` and `trend` are not among them."""
        read = [c for term in self.terms for c in term.columns] + [o.column for o in self.offsets]
        return list(dict.fromkeys([*read, *(c for table in self.given for c in table.columns)]))

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.names]

    @property
    def claim_count(self) -> Fixed | None:
        return next((t for t in self.fixed if isinstance(t.factor, ClaimCount)), None)

    @property
    def trend(self) -> TrendTerm | None:
        return next((v for t in self.fixed for v in t.variables if isinstance(v, TrendTerm)), None)

    @property
    def fixed_count(self) -> int:
        """The ordinary coefficients, which come first among those reported."""
        return sum(len(term.kept) for term in self.fixed)

    @property
    def numbers(self) -> list[tuple[Reading, object]]:
        """Each variable, spline and offset that reads a number, after what it reads."""
        readers = [*(v for term in self.fixed for v in term.variables), *self.terms]
        sides = [s for term in self.terms if isinstance(term, Binned) for s in term.sides]
        found: list[tuple[Reading, object]] = [
            (r.reading, r)
            for r in readers
            if isinstance(r, Number | Bands | Spline) and not isinstance(r, TrendTerm)
        ]
        found += [(side.reading, side) for side in sides if side.edges is not None]
        return [*found, *((offset, offset) for offset in self.offsets)]

    @cached_property
    def extents(self) -> list[Extent]:
        """For each column of numbers, that of the term which can be trusted least beyond it."""
        found = [_extent(r, reader, self.ranges.get(str(r))) for r, reader in self.numbers]
        ranked = sorted(filter(None, found), key=lambda extent: -extent.slack)
        return list({extent.reading.column: extent for extent in ranked}.values())

    def note_far_values(self, source: Source) -> None:
        for extent in self.extents:
            extent.note(source)

    def span(self, term: Term) -> slice:
        """Where a term's coefficients lie."""
        position = next(i for i, other in enumerate(self.terms) if other is term)
        return slice(self.starts[position], self.starts[position + 1])

    @cached_property
    def reported(self) -> sparse.csr_array:
        """The map from the coefficients to the quantities in `names`, on the data's own scale."""
        result = sparse.csr_array(sparse.block_diag([term.reported() for term in self.terms]))
        centres = np.concatenate([term.centre for term in self.fixed])
        moved = np.flatnonzero(centres)
        shift = sparse.csr_array((centres[moved], (0 * moved, moved)), (result.shape[0],) * 2)
        return result - shift @ result

    def encode(self, source: Source) -> Encoded:
        problems, lookups, offset = Problems(), [], np.zeros(len(source.table))
        source.table.require(self.columns)
        for term, start in zip(self.terms, self.starts, strict=False):
            with problems.collect():
                lookups.append(term.encode(source).shifted(start))
        offsets: list[Reading | GivenTable] = [*self.offsets, *self.given]
        for known in offsets:
            with problems.collect():
                offset += known.values(source)
        problems.raise_any()
        self.note_far_values(source)
        return Encoded(lookups, offset)


def _extent(reading: Reading, reader: object, ends: list[float] | None) -> Extent | None:
    check = "Check those numbers and their unit."
    if isinstance(reader, Spline):
        low, high = reader.knots[[0, -1]].tolist()
        least, first, last, most = ends or (low, low, high, high)
        low, high = min(low, first), max(high, last)  # for severity, the knots span only claims
        flat = f"{reader.label} is held flat there"
        wild = (
            f"{flat}, so that they cannot drag its knots. Correct them or, if they are a code such "
            "as 'unknown', add a factor for it."
        )
        return Extent(reading, [least, low, high, most], 0.0, f"{flat}.", wild)
    if ends is None or ends[0] == ends[3]:
        return None
    if isinstance(reader, Number):
        degree = len(reader.mean)
        beyond = f"The effect of {reader.label} is carried on without data to support it. {check}"
        wild = f"Such values pull hard on {reader.label}. Correct them, or use s() or bands()."
        return Extent(reading, ends, _SLACK / degree**2, beyond, wild)
    # No value can drag a band or an offset, so none is wild.
    ends = [ends[0], ends[0], ends[3], ends[3]]
    if isinstance(reader, Bands | Bins):
        return Extent(reading, ends, 2 * _SLACK, f"It is rated by its band all the same. {check}")
    return Extent(reading, ends, 4 * _SLACK, f"The offset follows it all the same. {check}")


def label_of(call: Call) -> str:
    """The label that a variable or term will have once it is learnt."""
    if call.function == "claim_count":
        return "claim_count()"
    if not call.function:
        return str(call)
    if call.function == "pair":
        return f"pair({', '.join(call.columns)})"
    first = call.arguments[0]
    if call.function == "poly":
        return f"poly({first}, {call.bind('x', 'degree')['degree']})"
    return str(first) if call.function == "C" else f"{call.function}({first})"


def is_random(call: Call) -> bool:
    """Whether the term's effects have a prior whose scale is estimated."""
    return call.function in LATENT_TERMS or call.function == "experience"


def is_spatial(call: Call) -> bool:
    return issubclass(LATENT_TERMS.get(call.function, object), Areas)


def check_terms(formula: Formula) -> None:
    """Refuse what is wrong with a formula whatever the data."""
    standing_alone = {*LATENT_TERMS, *_OTHERS}
    known = sorted({*VARIABLES, *standing_alone})
    for term in formula.terms:
        for call in term:
            if call.function and call.function not in known:
                close = get_close_matches(call.function, known, 1)
                hint = f" Did you mean {close[0]}?" if close else ""
                raise InputError(
                    f"{call} is not a known term.{hint} The functions are {', '.join(known)}."
                )
            if call.function != "claim_count" and not call.columns:
                raise InputError(f"{call} needs a column's name, without quotes, first.")
            if len(term) > 1 and call.function in standing_alone:
                raise InputError(f"{call} cannot be part of an interaction. Add it on its own.")
            if formula.response in call.columns:
                raise InputError(f"{formula.response} is on both sides of ~. Remove {call}.")
    pairs = [term[0] for term in formula.terms if term[0].function == "pair"]
    alone = {
        fold(c)
        for (call, *rest) in formula.terms
        if not rest and call not in pairs
        for c in call.columns
    }
    for call in pairs:
        if lacking := [
            side.columns[0] for side in sides_of(call) if fold(side.columns[0]) not in alone
        ]:
            raise InputError(
                f"{call} holds only what goes beyond its columns' own effects, and {lacking[0]} "
                f"has none. Add curve({lacking[0]}), or iid({lacking[0]}) for a factor."
            )
        if sum(set(other.columns) == set(call.columns) for other in pairs) > 1:
            raise InputError(f"{call} is in the formula twice. Keep one.")
    if sum(term[0].function == "experience" for term in formula.terms) > 1:
        raise InputError("A formula takes one experience term. Use iid() for a second grouping.")
    if sum(term[0].function == "trend" for term in formula.terms) > 1:
        raise InputError("A formula takes one trend. Keep one.")


def harmonised(formulas: list[Formula]) -> list[Formula]:
    """With what one term says of a column applied to the other curves and pairs that read it."""
    result = []
    for formula in alike_monotone(formulas):
        calls = [term[0] for term in formula.terms if term[0].columns]
        as_levels = (
            c
            for c in calls
            if c.function in ("C", "iid") or is_spatial(c) or "order" in dict(c.options)
        )
        result.append(with_factor_sides(formula, {fold(call.columns[0]) for call in as_levels}))
    return result


def column_calls(formula: Formula) -> list[Call]:
    """How each column is read: the formula's calls, with curves and pairs as plain columns."""
    found = []
    for call in (call for term in formula.terms for call in term if call.columns):
        if call.function == "curve":
            plain = Call("", (call.column(),))
            found.append(Call("C", (plain,)) if "order" in dict(call.options) else plain)
        else:
            found += sides_of(call) if call.function == "pair" else [call]
    return list(dict.fromkeys(found))


def check_column(call: Call, source: Source) -> None:
    """Refuse the cells that a term could not read, without learning the term."""
    if call.function == "trend":
        years_in(source.table, call.columns[0])
    elif reads_a_number(call, source.table):
        Reading.of(call.arguments[0] if call.function in _OF_NUMBERS else call, call).values(source)
    else:
        source.labels(call.columns[0])


def reads_a_number(call: Call, table: Table) -> bool:
    if call.function:
        return call.function in (*_OF_NUMBERS, *TRANSFORMS)
    return table.is_numeric(call.columns[0])


def learn_design(formula: Formula, data: ColumnStatistics) -> Design:
    problems, variables, latent, offsets, experience = Problems(), {}, [], [], None
    for call in dict.fromkeys(call for term in formula.terms for call in term):
        with problems.collect():
            if call.function in LATENT_TERMS:
                latent.append(LATENT_TERMS[call.function].learn(call, data))
                data.check(latent[-1].encode)
            elif call.function == "offset":
                offsets.append(Reading.of(call.bind("x")["x"], call))
                data.check(offsets[-1].values)
            elif call.function == "experience":
                experience = Experience.of(call)
                data.check(methodcaller("labels", experience.column))
            else:
                variables[call] = _kind_of(call, data).learn(call, data)
    problems.raise_any()

    fixed = [Fixed([], [])]
    for term in formula.terms:
        if term[0] in variables:
            fixed.append(Fixed.after(fixed, [variables[call] for call in term]))
    labels = [one.label for one in (*variables.values(), *latent)]
    labels += [str(term.reading) for term in latent if isinstance(term, Spline)]
    labels += [term.columns[0] for term in latent if isinstance(term, Curve)]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f'"{formula.text}" uses {repeated[0]} in two forms that overlap. Keep one, and write '
            "it alike wherever it stands; s(x) and curve(x) already hold the straight line in x."
        )
    design = Design(formula.response, [*fixed, *latent], offsets, experience)
    counted = {str(reading): reading.counted(data) for reading, _ in design.numbers}
    ranges = {
        name: [float(found.keys[0]), *usual_range(found), float(found.keys[-1])]
        for name, found in counted.items()
    }
    design = replace(design, ranges=ranges)
    if any(len(set(ends)) > 2 for ends in ranges.values()):
        data.check(design.note_far_values)
    return design


def _kind_of(call: Call, data: ColumnStatistics) -> type[Variable]:
    if call.function:
        return VARIABLES[call.function]
    return Number if data.is_numeric(str(call)) else Factor
