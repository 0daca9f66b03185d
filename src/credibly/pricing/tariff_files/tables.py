"""From the cells of a tariff's tables to their axes and relativities. A fault names its cell."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from credibly.errors import InputError
from credibly.formula.axes import Axis, Levels, Ranges, Values
from credibly.formula.numbers import TRANSFORMS
from credibly.io.base.keys import fold, match_keys
from credibly.io.base.problems import Problems
from credibly.io.base.text import listed, quoted
from credibly.pricing.tariff.layout import with_crossed_bases
from credibly.pricing.tariff.rating_tables import CURRENT, INDICATED, PRICE_NAMES, TOTALS
from credibly.pricing.tariff_files.bands import WrittenBand, band_of, ends_of
from credibly.pricing.tariff_files.pages import TariffCell

CellList = list[TariffCell]
ReadTable = tuple[list[Axis], dict[str, np.ndarray]]


@dataclass(frozen=True)
class TableSide:
    """One of a table's factors: each row's level, the cell that holds it, and a band's own edge."""

    column: str
    texts: list[str]
    cells: CellList
    edges: CellList | None = None

    def distinct(self) -> "TableSide":
        firsts = list({fold(text): at for at, text in reversed([*enumerate(self.texts)])}.values())
        return self.take(sorted(firsts))

    def take(self, rows: Sequence[int]) -> "TableSide":
        edges = self.edges and [self.edges[at] for at in rows]
        return TableSide(
            self.column, [self.texts[at] for at in rows], [self.cells[at] for at in rows], edges
        )


@dataclass(frozen=True)
class WrittenTable:
    sides: list[TableSide]
    values: dict[str, CellList]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(side.column for side in self.sides)


@dataclass(frozen=True)
class FactorForm:
    """What a file says of a factor. Without a `kind`, its levels show whether they are bands.
    `members` are the levels that are grouped into zones, and their zones."""

    kind: str = ""
    base: str | None = None
    transform: str = ""
    is_straight: bool = False
    members: tuple[CellList, CellList] | None = None


@dataclass
class TableReader:
    forms: Mapping[str, FactorForm]
    notes: list[str] = field(default_factory=list)

    def read(self, tables: Sequence[WrittenTable], headline: str) -> list[ReadTable]:
        """Every fault is listed at once. A factor that only a larger table has gets one of ones."""
        problems, own, larger = Problems(), dict[str, ReadTable](), list[ReadTable]()
        for table in (table for table in tables if len(table.sides) == 1):
            with problems.collect():
                own[table.columns[0]] = self._single(table, headline)
        problems.raise_any()
        for table in (table for table in tables if len(table.sides) > 1):
            with problems.collect():
                for side in (side for side in table.sides if side.column not in own):
                    axis = self._axis(side.distinct())
                    rates = [name for name in table.values if name not in TOTALS]
                    own[side.column] = [axis], {name: np.ones(len(axis)) for name in rates}
                axes = [self._within(side, own[side.column][0][0]) for side in table.sides]
                larger.append((axes, _filled(table, axes)))
        problems.raise_any()
        mains = {column: axes[0] for column, (axes, _) in own.items()}
        crossed = with_crossed_bases(mains, mains)
        return [
            ([crossed[a.column] if a is mains[a.column] else a for a in axes], values)
            for axes, values in (*own.values(), *larger)
        ]

    def _single(self, table: WrittenTable, headline: str) -> ReadTable:
        (side,) = table.sides
        _refuse_repeats([fold(text) for text in side.texts], side.cells)
        axis = self._axis(side)
        values, base = _filled(table, [axis]), self.forms.get(side.column, FactorForm()).base
        row = -1 if base is None else int(match_keys([base], axis.labels)[0])
        row = row if row >= 0 else int(np.abs(np.log(values[headline])).argmin())
        return [replace(axis, base=row)], values

    def _axis(self, side: TableSide) -> Axis:
        form = self.forms.get(side.column, FactorForm())
        if form.kind == "values":
            return _values(side, form)
        if form.kind == "zones":
            return _zones(side, form)
        bands = [] if form.kind == "levels" else _bands(side)
        ranges = sum(band is not None and not band.is_one_number for band in bands)
        if form.kind == "bands" or (ranges and len(bands) > 1 and None not in bands):
            return _ranges(side, bands)
        if ranges > 1:
            odd = side.cells[bands.index(None)]
            self.notes.append(
                f"{odd.page.name}: {odd.place} ({quoted(odd.text)}) is no band, so {side.column} "
                "is read as levels, which the policies must spell out. If it is a number, correct "
                "that."
            )
        return Levels.of(side.column, side.texts)

    def _within(self, side: TableSide, main: Axis) -> Axis:
        """A larger table has its factor's own rows, or else bands of its own."""
        side = side.distinct()
        if not isinstance(main, Levels) and side.edges is not None:
            own = _ranges(side, _bands(side))
        elif (
            (_rows(side, main) >= 0).all()
            or None in (bands := _bands(side))
            or all(band and band.is_one_number for band in bands)
        ):
            return main
        else:
            own = _ranges(side, bands)
        if (
            isinstance(main, Ranges)
            and own.labels == main.labels
            and (own.edges == main.edges).all()
        ):
            return main
        with suppress(ValueError):
            return replace(own, base=int(own.rows_of(main)[main.base]))
        return main


def _refuse_repeats(keys: Sequence[object], cells: CellList) -> None:
    first: dict[object, TariffCell] = {}
    for key, cell in zip(keys, cells, strict=True):
        if (earlier := first.setdefault(key, cell)) is not cell:
            cell.refuse(f"repeats the level in {earlier.place}", "Keep one of the two rows.")


def _bands(side: TableSide) -> list[WrittenBand | None]:
    def read(cell: TariffCell, text: str) -> float | None:
        # Our own labels have a decimal point, however the file was saved since.
        with suppress(ValueError):
            if side.edges is not None or not isinstance(cell.value, str):
                return float(text)
        return cell.page.grid.number(text)

    return [
        band_of(text, partial(read, cell))
        for text, cell in zip(side.texts, side.cells, strict=True)
    ]


def _ranges(side: TableSide, found: list[WrittenBand | None]) -> Ranges:
    if None in found:
        side.cells[found.index(None)].refuse("is no band", "Write it like 25 to <35, <25 or >=65.")
    if len(found) < 2:
        side.cells[0].refuse("is the only band", "Add the others, or remove the factor.")
    bands = [band for band in found if band]
    order = sorted(
        range(len(bands)), key=lambda at: (bands[at].low, not bands[at].has_low, bands[at].high)
    )
    side = side.take(order)
    ends = ends_of([bands[at] for at in order], side.cells)
    for at, cell in enumerate(side.edges or ()):
        if at or cell.text:
            if not math.isclose(edge := cell.number(), ends[at], rel_tol=6e-12):
                label = side.cells[at]
                what = f"is not where the band {quoted(side.texts[at])} in {label.place} starts"
                cell.refuse(what, "The workbook's formulas read this edge: make the two agree.")
            # A workbook keeps 15 or 16 digits, and a value at an edge must stay above it.
            is_rounded = not isinstance(cell.value, str) and not cell.page.is_json
            ends[at] = edge - abs(edge) * 1e-14 * (is_rounded and edge != float(f"{edge:.13g}"))
    return Ranges.of(side.column, ends, side.texts)


def _values(side: TableSide, form: FactorForm) -> Values:
    numbers = np.array([cell.number() for cell in side.cells])
    _refuse_repeats(numbers.tolist(), side.cells)
    if len(numbers) < 2:
        side.cells[0].refuse("is the only value", "Give two at least, to interpolate between.")
    if form.transform and not (is_allowed := TRANSFORMS[form.transform][1](numbers)).all():
        side.cells[is_allowed.argmin()].refuse(f"has no {form.transform}", "Remove the row.")
    return Values.of(side.column, np.sort(numbers), form.transform, form.is_straight)


def _zones(side: TableSide, form: FactorForm) -> Levels:
    if form.members is None:
        raise InputError(
            f"{side.cells[0].page.name} lists zones of {side.column}, and the table that gives "
            "each level's zone is missing. Restore it."
        )
    members, zones = form.members
    levels = [cell.level() for cell in members]
    _refuse_repeats([fold(level) for level in levels], members)
    rows = match_keys([cell.text for cell in zones], side.texts)
    if (rows < 0).any():
        remedy = f"The zones are {listed(side.texts, most=12)}."
        zones[rows.argmin()].refuse("is a zone without a relativity", remedy)
    axis = Levels.of(side.column, levels)
    rows = rows[match_keys(axis.members, levels)]
    return replace(
        axis, zones=len(side.texts), zone_names=side.texts, row_of_point=rows, row_of_class=rows
    )


def _rows(side: TableSide, axis: Axis) -> np.ndarray:
    """Each written row's place on the axis, or -1."""
    if not isinstance(axis, Values):
        return match_keys(side.texts, axis.labels)
    places = {value: at for at, value in enumerate(axis.values.tolist())}
    return np.array([places.get(cell.page.grid.number(cell.value), -1) for cell in side.cells])


def _filled(table: WrittenTable, axes: Sequence[Axis]) -> dict[str, np.ndarray]:
    """The table's columns, in the order of the axes."""
    places, sizes, first = [], [len(axis) for axis in axes], table.sides[0].cells
    for side, axis in zip(table.sides, axes, strict=True):
        places.append(_rows(side, axis))
        if (places[-1] < 0).any():
            what = f"has a level that the table of {side.column} lacks"
            side.cells[places[-1].argmin()].refuse(what, "Add it there, or correct it here.")
    rows = np.ravel_multi_index(places, sizes)
    _refuse_repeats(rows.tolist(), first)
    if len(lacking := np.setdiff1d(np.arange(math.prod(sizes)), rows)):
        combinations = zip(*np.unravel_index(lacking[:3], sizes), strict=True)
        names = [
            ":".join(a.labels[at] for a, at in zip(axes, one, strict=True)) for one in combinations
        ]
        raise InputError(
            f"{first[0].page.name}: the table of {':'.join(table.columns)}, from {first[0].place}, "
            f"has a gap: no row for {listed([*map(quoted, names)], len(lacking))}. Add each, with "
            "a relativity of 1 if it has no effect."
        )
    order, problems, found = np.argsort(rows), Problems(), {}
    for name, cells in table.values.items():
        with problems.collect():
            is_charged = name in PRICE_NAMES
            numbers = [cell.positive() if is_charged else cell.number() for cell in cells]
            found[name] = np.array(numbers)[order]
    problems.raise_any()
    if INDICATED in found:  # a row that was added by hand is taken to cost what it charges
        headline = [name for name in PRICE_NAMES if name in found][-1]
        found[INDICATED] = np.where(found[INDICATED] > 0, found[INDICATED], found[headline])
    if CURRENT in found:
        found[CURRENT] = np.where(found[CURRENT] > 0, found[CURRENT], np.nan)
    return {name: np.nan_to_num(v) if name in TOTALS else v for name, v in found.items()}
