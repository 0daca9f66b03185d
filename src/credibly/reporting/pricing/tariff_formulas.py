"""The spreadsheet formulas that price a policy from a tariff's sheets."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln
from xlsxwriter.utility import xl_range_abs

from credibly.formula.axes import NEW_LEVEL, Axis, Levels, Ranges, Values
from credibly.formula.source import Source
from credibly.io.readers.read import read_table
from credibly.pricing.data.exposure import PER_YEAR, Exposure
from credibly.pricing.tariff.display import base_row
from credibly.pricing.tariff.rating_tables import RatingTables

_SCALES = {"": "{}", "log": "LN({})", "log1p": "LN(1+{})", "sqrt": "SQRT({})"}


@dataclass(frozen=True)
class Placed:
    """A frame on a sheet, its headings in the first row."""

    sheet: str
    frame: pd.DataFrame

    def column(self, name: str | int, *, skip: int = 0) -> str:
        at = name if isinstance(name, int) else self.frame.columns.get_loc(name)
        return f"'{self.sheet}'!{xl_range_abs(1 + skip, at, len(self.frame), at)}"


@dataclass(frozen=True)
class SheetField:
    """An "input", a "working" step, a "factor" or a "result".

    In `formula`, {3} stands for the cell of field 3. `value` is the field's for a year at the base
    levels, which programs that do not recalculate will show. `choices` is a range of valid inputs.
    """

    role: str
    title: str
    value: Any
    formula: str = ""
    choices: str = ""


def count_sheet(tariff: RatingTables) -> pd.DataFrame | None:
    """What the premium of k claims needs: the chance of k - 1 further claims, but for its power
    of the mean, is `weight`."""
    if len(tariff.raters) < 2:
        return None
    if (effects := tariff.raters["severity"].part.plug_in.count_effects) is None:
        return None
    further, theta = np.arange(len(effects)), _theta(tariff)
    logs = -gammaln(further + 1)
    if theta:
        logs += gammaln(theta + 1 + further) - gammaln(theta + 1) - further * np.log(theta)
    factors = effects[:, 0] / tariff.raters["severity"].average_count_factor
    return pd.DataFrame({"claims": further + 1, "severity": factors, "weight": np.exp(logs)})


def _theta(tariff: RatingTables) -> float | None:
    return next(iter(tariff.raters["frequency"].part.plug_in.theta.tolist()), None)


class Calculator:
    """Lists the fields of one policy's calculation, given where the tables stand: `places` has
    each of the tariff's frames by its columns, zones by column, and claim counts under None. `old`
    has those of the tariff that a limit counts from."""

    def __init__(
        self, tariff: RatingTables, places: Mapping[Any, Placed], old: Mapping[Any, Placed]
    ) -> None:
        self.fields: list[SheetField] = []
        self._tariff, self._places, self._remarks = tariff, places, list[str]()
        self._cells, self._is_old = dict[str, str](), False
        self._add_inputs()
        years, self._years = ("1", 1.0) if tariff.headline == "severity" else self._exposure()
        corners = self._corners()
        rates = {name: self._rate(name, corners) for name in tariff.names}
        results = {}
        for name, (rate, value) in rates.items():
            title = {"frequency": "Expected claims", "severity": "Expected severity"}.get(
                name, "Premium"
            )
            title += " before the limit" * (
                name == "premium" and bool(tariff.limit) and not tariff.loadings
            )
            each = (rate, value) if name == "severity" else (f"{rate}*{years}", value * self._years)
            results[name] = self._add("result", title, each[1], each[0])
        if None in places:
            self._with_counts(results["frequency"], results["premium"])
        if tariff.loadings or tariff.limit:
            self._with_charge(*rates["premium"], years, old)
        if self._remarks:
            self._add("result", "Remarks", "", "&".join(dict.fromkeys(self._remarks)))

    def _exposure(self) -> tuple[str, float]:
        """The cell of the years on cover, and their number at first."""
        exposure = self._tariff.exposure_column or Exposure("exposure")
        column, per_year = exposure.column, PER_YEAR[exposure.unit or "years"]
        axis = self._tariff.axes.get(column) if self._tariff.exposure_column else None
        if axis is None:
            self._cells[column] = self._add("input", column, per_year)
        cell, years = self._cells[column], float(axis.example) / per_year if axis else 1.0
        formula = f"IF({_number(cell)}<0,NA(),{cell}/{per_year:.17G})"
        return self._add("working", "years", years, formula), years

    def _corners(self) -> dict[int, Any]:
        every = {id(a): a for columns in self._tariff.frames for a in self._tariff.axes_of(columns)}
        return {key: self._locate(axis, self._cells[axis.column]) for key, axis in every.items()}

    def _term(self, name: str) -> str:
        return f"INDEX({self._places[()].column(name)},{len(self._tariff.names)})"

    def _charged(self, rate: str, old: str = "") -> str:
        """As `RatingTables.charge`."""
        if self._tariff.loadings:
            rate = (
                f"({rate}+{self._term('fixed_loading')})/(1-{self._term('proportional_loading')})"
            )
        if old:
            share = self._term("max_policy_change")
            rate = f"MIN(MAX({rate},{old}*(1-{share})),{old}*(1+{share}))"
        return f"MAX({rate},{self._term('minimum_premium')})" if self._tariff.loadings else rate

    def _with_charge(
        self, rate: str, value: float, years: str, places: Mapping[Any, Placed]
    ) -> None:
        tariff, own, old, before = self._tariff, self._places, "", None
        if tariff.limit:
            self._tariff, self._places, self._is_old = tariff.limit.current, places, True
            self._add_inputs()
            formula = self._charged(self._rate("premium", self._corners())[0])
            policy = {field.title: [field.value] for field in self.fields if field.role == "input"}
            before = tariff.limit.current_premiums(Source(read_table(policy), unseen_at_base=True))
            old = self._add("factor", "a year of the old tariff", float(before[0]), formula)
            self._tariff, self._places, self._is_old = tariff, own, False
        value = float(tariff.charge(np.array([value]), before)[0]) * self._years
        title = "Office premium" if tariff.loadings else "Premium"
        self._add("result", title, value, f"{self._charged(rate, old)}*{years}")

    def _add(self, *arguments: Any, **options: Any) -> str:
        self.fields.append(SheetField(*arguments, **options))
        return f"{{{len(self.fields) - 1}}}"

    def _keys(self, axis: Axis) -> str:
        return (self._places.get(axis.column) or self._places[axis.column,]).column(0)

    def _add_inputs(self) -> None:
        """A cell for each column. That of make:model joins those of the make and the model."""
        cells = self._cells
        axes = {column: axis for column, axis in self._tariff.axes.items() if column not in cells}
        crossed = {c: a.parts for c, a in axes.items() if isinstance(a, Levels) and a.parts}
        cells |= {column: self._input(a) for column, a in axes.items() if column not in crossed}
        for column, parts in crossed.items():
            cells |= {c: self._add("input", c, v) for c, v in parts.items() if c not in cells}
            joined = '&":"&'.join(f"TRIM({cells[c]})" for c in parts)
            blanks = ",".join(f'{cells[c]}=""' for c in parts)
            formula = f'IF(OR({blanks}),"",{joined})'
            cells[column] = self._add("working", column, axes[column].example, formula)

    def _input(self, axis: Axis) -> str:
        choices = self._keys(axis) if isinstance(axis, Levels) else ""
        return self._add("input", axis.column, axis.example, choices=choices)

    def _locate(self, axis: Axis, cell: str) -> list[tuple[str, str]]:
        """Formulas for the policy's rows, counted from 0, and for the power of each."""
        title, own = f"row of {axis.column}", self._places[axis.column,]
        if isinstance(axis, Ranges):
            edges = own.column(1, skip=1)
            if axis is not self._tariff.axes[axis.column]:
                title += " in pairs"
                edges = "{{" + ",".join(f"{edge:.17G}" for edge in axis.edges) + "}}"
            formula = f"SUMPRODUCT(--({edges}<={_number(cell)}))"
            outside = [f"{cell}<{axis.lowest:.17G}"] * (axis.lowest > -np.inf)
            outside += [f"{cell}>={axis.highest:.17G}"] * (axis.highest < np.inf)
            formula = f"IF(OR({','.join(outside)}),NA(),{formula})" if outside else formula
            return [(self._add("working", title, axis.base, formula), "")]
        if isinstance(axis, Values):
            return self._between(axis, cell, title)
        assert isinstance(axis, Levels)
        keys = self._keys(axis)
        # MATCH would read * and ? in a level as wildcards.
        if len({level.upper() for level in axis.members}) == len(axis.members):
            same = f"EXACT(UPPER({keys}),UPPER(TRIM({cell})))+EXACT({keys},{cell})>0"
        else:
            same = f"EXACT({keys},{cell})"
        place = axis.members.index(str(axis.example))
        found = f"SUMPRODUCT(({same})*(ROW({keys})-1))"
        found = self._add("working", f"place of {axis.column}", place + 1, found)
        otherwise = "NA()"
        if axis.is_open:
            otherwise = f'IF({cell}="",NA(),{len(axis.members)})'
        self._remark(
            f"{found}=0", cell, f"is rated as {NEW_LEVEL}" if axis.is_open else "is unknown"
        )
        row = f"IF({found}=0,{otherwise},{found})"
        if axis.zones:
            row = f"MATCH(INDEX({self._places[axis.column].column(1)},{row}),{own.column(0)},0)"
        return [(self._add("working", title, axis.base, f"{row}-1"), "")]

    def _between(self, axis: Values, cell: str, title: str) -> list[tuple[str, str]]:
        values, below = self._keys(axis), min(axis.base, len(axis) - 2)
        formula = f"MAX(0,MIN({len(axis) - 2},SUMPRODUCT(--({values}<={_number(cell)}))-1))"
        row = self._add("working", title, below, formula)
        given, low, high = map(
            _SCALES[axis.transform].format,
            (cell, f"INDEX({values},{row}+1)", f"INDEX({values},{row}+2)"),
        )
        share = f"({given}-{low})/({high}-{low})"
        if not axis.is_straight:
            share = f"MAX(0,MIN(1,{share}))"
            beyond = f"AND(ISNUMBER({cell}),OR({cell}<MIN({values}),{cell}>MAX({values})))"
            self._remark(beyond, cell, "is beyond its table, whose nearest value is used")
        share = self._add("working", f"way to the next {axis.column}", axis.base - below, share)
        return [(row, f"^(1-{share})"), (f"{row}+1", f"^{share}")]

    def _remark(self, condition: str, cell: str, text: str) -> None:
        self._remarks.append(f'IF({condition},{cell}&" {text}. ","")')

    def _rate(self, name: str, corners: Mapping[int, Any]) -> tuple[str, float]:
        """The formula for a year, and its value at the base levels."""
        tariff = self._tariff
        role = "factor" if name == tariff.headline and not self._is_old else "working"
        base = float(tariff.base.loc[name, "rate"])
        rates = self._places[()].column("rate")
        cells = [
            self._add(role, f"base {name}", base, f"INDEX({rates},{tariff.names.index(name) + 1})")
        ]
        for columns in filter(None, tariff.frames):
            pieces, axes = [], tariff.axes_of(columns)
            for corner in product(*(corners[id(axis)] for axis in axes)):
                row = corner[0][0]
                for axis, (own, _) in zip(axes[1:], corner[1:], strict=True):
                    row = f"({row})*{len(axis)}+{own}"
                piece = f"INDEX({self._places[columns].column(name)},{row}+1)"
                for power in filter(None, (power for _, power in corner)):
                    piece = f"({piece}{power})"
                pieces.append(piece)
            value = float(tariff.frames[columns][name].iloc[base_row(tariff, columns)])
            cells.append(
                self._add(role, f"{':'.join(columns)} relativity", value, "*".join(pieces))
            )
            base *= value
        return "*".join(cells), base

    def _with_counts(self, claims: str, premium: str) -> None:
        """The sum over k of k P(N = k) times the size of each of k claims."""
        tariff, counts = self._tariff, self._places[None]
        factors, mean = counts.column("severity"), f"MAX({claims},1E-99)"
        ratio, none = mean, f"EXP(-{mean})"
        if theta := _theta(tariff):
            ratio = f"({mean}/(1+{mean}/{theta:.17G}))"
            none = f"(1+{mean}/{theta:.17G})^(-{theta + 1:.17G})"
        last = f"INDEX({factors},{len(counts.frame)})"
        terms = (
            f"{counts.column('weight')}*{ratio}^({counts.column('claims')}-1)*({factors}-{last})"
        )
        sizes = tariff.raters["severity"]
        factor = sizes.count_factor(np.array([tariff.base.loc["frequency", "rate"]]))[0]
        value = tariff.base_rate * factor / sizes.average_count_factor
        formula = f"{premium}*({last}+{none}*SUMPRODUCT({terms}))"
        self._add("result", "Premium with its own claim-count effect", value, formula)


def _number(cell: str) -> str:
    return f"IF(ISNUMBER({cell}),{cell},NA())"
