"""A tariff as one SQL query.

Each table is a CASE and not a join, so that no row can be lost or repeated. Whatever a table does
not know gives NULL, which the product passes on.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise, product
from typing import Any

import numpy as np
from sqlglot import exp
from sqlglot.dialects import Dialect

from credibly.errors import InputError
from credibly.formula.axes import Axis, Levels, Ranges, Values
from credibly.formula.numbers import TRANSFORMS
from credibly.io.tables.blanks import BLANK, FLAG
from credibly.pricing.data.exposure import PER_YEAR
from credibly.pricing.tariff.rating_tables import OFFICE, PRICE_NAMES, RatingTables

DIALECTS = ["duckdb", "sqlite", "postgres", "mysql", "tsql", "oracle", "snowflake", "bigquery"]
DIALECTS += ["databricks", "spark", "redshift", "trino"]
_OTHER_NAMES = {"postgresql": "postgres", "sqlserver": "tsql", "mssql": "tsql"}
_ALIAS = "p"
_HUGE = 1e100
_TRUTHS = {"true": "1", "false": "0"}

# A node of SQLGlot's tree.
Node = Any


def as_sql(
    tariff: RatingTables, table: str, dialect: str, *, new_levels: bool, per_year: bool
) -> str:
    dialect = _OTHER_NAMES.get(name := str(dialect).lower(), name)
    if dialect not in DIALECTS:
        raise InputError(f"The dialect must be one of {', '.join(DIALECTS)}, not {name!r}.")
    parts = table.split(".") if isinstance(table, str) else []
    if not (0 < len(parts) < 4 and all(parts)):
        raise InputError(
            f"The table must be a name such as policies or motor.policies, not {table!r}."
        )
    own, name = _Writer(tariff, dialect, new_levels), PRICE_NAMES[tariff.headline]
    columns = {name: own.premium()}
    if tariff.loadings or tariff.limit:
        columns[OFFICE if tariff.loadings else name] = own.charged(columns[name])
    if tariff.exposure_column and tariff.headline != "severity" and not per_year:
        columns = {
            title: exp.Mul(this=rate, expression=own.years()) for title, rate in columns.items()
        }
    names = [exp.to_identifier(part, quoted=True) for part in parts]
    source = exp.Table(**dict(zip(("this", "db", "catalog"), reversed(names), strict=False)))
    source.set("alias", exp.TableAlias(this=exp.to_identifier(_ALIAS)))
    query = exp.select(
        exp.Column(this=exp.Star(), table=exp.to_identifier(_ALIAS)),
        *(exp.alias_(value, title, copy=False) for title, value in columns.items()),
        copy=False,
    ).from_(source, copy=False)
    return Dialect.get_or_raise(dialect).generate(query, copy=False, pretty=True) + "\n"


def _number(value: float) -> Node:
    """With an exponent, or some databases would take it for a decimal of limited digits."""
    text = repr(abs(float(value)))
    literal = exp.Literal(this=text if "e" in text else f"{text}e0", is_string=False)
    return exp.Neg(this=literal) if value < 0 else literal


def _case(
    branches: Sequence[tuple[Node, Node]], subject: Node = None, otherwise: Node = None
) -> Node:
    ifs = [exp.If(this=when, true=then) for when, then in branches]
    return exp.Case(this=subject, ifs=ifs, default=otherwise)


def _joined(kind: Any, nodes: Sequence[Node]) -> Node:
    return reduce(lambda left, right: kind(this=left, expression=right), nodes)


def _is_null(node: Node) -> Node:
    return exp.Is(this=node, expression=exp.Null())


def _between(kind: Any, *nodes: Node) -> Node:
    """Of nodes that are known not to be NULL, which dialects would treat differently."""
    return kind(this=nodes[0], expressions=list(nodes[1:]), ignore_nulls=True)


def _spellings(level: str) -> list[str]:
    """How a column of numbers or of truths may show the level, once it is cast to text."""
    digits = level.removeprefix("-")
    if digits.isascii() and digits.isdecimal():
        plain = str(int(level))
        return list(dict.fromkeys([level, plain, f"{plain}.0", f"{plain}.00"]))
    return [level, *filter(None, [_TRUTHS.get(level.lower())])]


class _Writer:
    def __init__(self, tariff: RatingTables, dialect: str, new_levels: bool) -> None:
        self._tariff, self._dialect, self._new_levels = tariff, dialect, new_levels
        self._flags = {c + FLAG: c for c, fill in tariff.blanks.items() if fill != BLANK}

    def premium(self) -> Node:
        """For a year."""
        tariff = self._tariff
        factors = [exp.cast(_number(tariff.base_rate), exp.DataType.build("double"))]
        numbers: dict[tuple[str, str], None] = {}
        for columns in filter(None, tariff.frames):
            axes = tariff.axes_of(columns)
            table = tariff.frames[columns][tariff.headline].to_numpy().reshape([*map(len, axes)])
            # Interpolation repeats what lies within it, so it goes innermost.
            order = sorted(range(len(axes)), key=lambda at: isinstance(axes[at], Values))
            factors.append(self._look_up([axes[at] for at in order], table.transpose(order)))
            read = (axis for axis in axes if not isinstance(axis, Levels))
            numbers |= {(axis.column, getattr(axis, "transform", "")): None for axis in read}
        value = _joined(exp.Mul, factors)
        checks = [self._is_valid(*reading) for reading in numbers]
        return _case([(_joined(exp.And, checks), value)]) if checks else value

    def charged(self, premium: Node) -> Node:
        loadings, limit = self._tariff.loadings, self._tariff.limit
        value, needed = premium.copy(), premium.copy()
        if loadings:
            value = exp.Paren(this=exp.Add(this=value, expression=_number(loadings.fixed_loading)))
            value = exp.Mul(this=value, expression=_number(1 / (1 - loadings.proportional_loading)))
        if limit:
            earlier = _Writer(limit.current, self._dialect, self._new_levels)
            old = earlier.premium()
            needed = exp.Paren(this=exp.Mul(this=needed, expression=old.copy()))
            old = earlier.charged(old) if limit.current.loadings else old
            low, high = (
                exp.Mul(this=_number(1 + s * limit.share), expression=old.copy()) for s in (-1, 1)
            )
            value = _between(exp.Least, _between(exp.Greatest, value, low), high)
        if loadings and loadings.minimum_premium:
            value = _between(exp.Greatest, value, _number(loadings.minimum_premium))
        elif not limit:
            return value
        return _case([(exp.GT(this=needed, expression=_number(0)), value)])

    def years(self) -> Node:
        exposure = self._tariff.exposure_column
        assert exposure is not None
        is_valid = exp.GTE(this=self._value(exposure.column), expression=_number(0))
        share = _number(1 / PER_YEAR[exposure.unit or "years"])
        years = exp.Mul(this=self._value(exposure.column), expression=share)
        return _case(
            [(exp.And(this=self._is_valid(exposure.column, ""), expression=is_valid), years)]
        )

    def _column(self, name: str) -> Node:
        # Named with its table, since SQLite reads an unknown quoted name as text.
        return exp.Column(
            this=exp.to_identifier(name, quoted=True), table=exp.to_identifier(_ALIAS)
        )

    def _string(self, text: str) -> Node:
        return exp.National(this=text) if self._dialect == "tsql" else exp.Literal.string(text)

    def _filled(self, column: str) -> Node:
        """SQLite keeps a blank cell of a CSV file as empty text, even among numbers."""
        if self._dialect == "sqlite":
            return exp.Nullif(this=self._column(column), expression=self._string(""))
        return self._column(column)

    def _value(self, column: str) -> Node:
        fill, double = self._tariff.blanks.get(column), exp.DataType.build("double")
        if not isinstance(fill, float):
            return exp.Cast(this=self._column(column), to=double)
        return exp.Coalesce(
            this=exp.Cast(this=self._filled(column), to=double), expressions=[_number(fill)]
        )

    def _is_valid(self, column: str, transform: str) -> Node:
        """NaN counts as above every number, and SQLite casts any word to 0."""
        checks: list[Node] = [
            exp.LT(this=exp.Abs(this=self._value(column)), expression=_number(_HUGE))
        ]
        if transform:
            above, least = exp.GTE if transform == "sqrt" else exp.GT, -(transform == "log1p")
            checks.append(above(this=self._value(column), expression=_number(least)))
        if self._dialect == "sqlite":
            cast = exp.Cast(this=self._column(column), to=exp.DataType.build("double"))
            checks.append(exp.EQ(this=cast, expression=self._column(column)))
            if isinstance(self._tariff.blanks.get(column), float):
                checks[-1] = exp.Paren(
                    this=_joined(exp.Or, [checks[-1], _is_null(self._filled(column))])
                )
        return _joined(exp.And, checks)

    def _text(self, column: str) -> Node:
        """NULL where it is blank and has no level for that."""
        if column in self._flags:
            is_blank = _is_null(self._trimmed(self._flags[column]))
            return _case([(is_blank, self._string("yes"))], otherwise=self._string("no"))
        return self._or_fill(column, self._trimmed(column))

    def _trimmed(self, column: str) -> Node:
        kind = {"tsql": "nvarchar(4000)", "oracle": "varchar(4000)"}.get(self._dialect, "text")
        text = exp.Trim(this=exp.Cast(this=self._column(column), to=exp.DataType.build(kind)))
        return (
            text
            if self._dialect == "oracle"
            else exp.Nullif(this=text, expression=self._string(""))
        )

    def _or_fill(self, column: str, text: Node) -> Node:
        if (fill := self._tariff.blanks.get(column)) is None:
            return text
        level = fill if isinstance(fill, str) else f"{fill:.15g}"
        return exp.Coalesce(this=text, expressions=[self._string(level)])

    def _look_up(self, axes: Sequence[Axis], table: np.ndarray) -> Node:
        if not axes:
            return _number(float(table))
        axis, *rest = axes
        if isinstance(axis, Values):
            return self._interpolated(axis, rest, table)
        rows = [self._look_up(rest, row) for row in table]
        if isinstance(axis, Levels):
            return self._by_level(axis, rows, is_last=not rest)
        assert isinstance(axis, Ranges)
        limits = zip([axis.lowest, *axis.edges, axis.highest], [exp.Null(), *rows], strict=True)
        branches = [
            (exp.LT(this=self._value(axis.column), expression=_number(limit)), row)
            for limit, row in limits
            if np.isfinite(limit)
        ]
        return _case(branches, otherwise=rows[-1] if np.isinf(axis.highest) else None)

    def _by_level(self, axis: Levels, rows: list[Node], *, is_last: bool) -> Node:
        count = len(axis.members) - axis.is_open
        members = list(zip(axis.members[:count], axis.crossings, strict=False))
        is_crossed = ":" in axis.column and all(parts or level == BLANK for level, parts in members)
        if is_crossed:
            texts = [
                node for c in axis.column.split(":") for node in (self._string(":"), self._text(c))
            ]
            key = self._or_fill(axis.column, _joined(exp.DPipe, texts[1:]))
        else:
            key = self._text(axis.column)
        spellings = [
            [
                ":".join(s)
                for s in product(
                    *map(_spellings, parts.values() if is_crossed and parts else [level])
                )
            ]
            for level, parts in members
        ]
        # Capitals count only where they tell two levels apart. The database lowers both sides.
        ignores_case = len({level.lower() for level, _ in members}) == count
        uses = Counter(text.lower() for own in spellings for text in own)

        def literal(text: str) -> Node:
            if ignores_case and not text.isascii():
                return exp.Lower(this=self._string(text))
            return self._string(text.lower() if ignores_case else text)

        key, branches = exp.Lower(this=key) if ignores_case else key, []
        for (first, *others), at in zip(spellings, axis.row_of_point, strict=False):
            texts = [first, *(text for text in others if uses[text.lower()] == 1)]
            if is_last:
                branches += [(literal(text), rows[at].copy()) for text in texts]
            else:
                among = exp.In(this=key.copy(), expressions=[*map(literal, texts)])
                branches.append((among, rows[at].copy()))
        otherwise = None
        if axis.is_open and self._new_levels:
            otherwise = _case([(exp.Not(this=_is_null(key.copy())), rows[axis.row_of_point[-1]])])
        return _case(branches, key if is_last else None, otherwise)

    def _interpolated(self, axis: Values, rest: Sequence[Axis], table: np.ndarray) -> Node:
        known = TRANSFORMS[axis.transform][0](axis.values) if axis.transform else axis.values
        slopes = np.diff(np.log(table.reshape(len(axis), -1)), axis=0) / np.diff(known)[:, None]
        bends = np.abs(np.diff(slopes, axis=0)).max(axis=1, initial=0) * np.ptp(known) > 1e-11
        kept = np.flatnonzero([True, *bends, True]).tolist()

        def between(low: int, high: int) -> Node:
            way = exp.Paren(this=exp.Sub(this=self._scaled(axis), expression=_number(known[low])))
            share = exp.Mul(this=way, expression=_number(1 / (known[high] - known[low])))
            growth = exp.Pow(this=self._look_up(rest, table[high] / table[low]), expression=share)
            return exp.Mul(this=self._look_up(rest, table[low]), expression=growth)

        pieces = [(high, between(low, high)) for low, high in pairwise(kept)]
        if not axis.is_straight:
            pieces = [
                (0, self._look_up(rest, table[0])),
                *pieces,
                (0, self._look_up(rest, table[-1])),
            ]
        *bounded, last = pieces
        branches = [
            (exp.LT(this=self._value(axis.column), expression=_number(axis.values[at])), value)
            for at, value in bounded
        ]
        return _case(branches, otherwise=last[1]) if branches else last[1]

    def _scaled(self, axis: Values) -> Node:
        value = self._value(axis.column)
        if axis.transform == "log1p":
            value = exp.Add(this=value, expression=_number(1))
        kind = {"log": exp.Ln, "log1p": exp.Ln, "sqrt": exp.Sqrt}.get(axis.transform)
        return value if kind is None else kind(this=value)
