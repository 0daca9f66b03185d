"""A tariff from elsewhere: one table of factor, level and relativity."""

from collections import defaultdict
from math import prod

from credibly.errors import InputError
from credibly.formula.axes import NEW_LEVEL, Levels
from credibly.io.base.keys import fold
from credibly.io.base.names import loose
from credibly.io.readers.grid import Grid
from credibly.io.tables.blanks import BLANK
from credibly.pricing.tariff.rating_tables import TOTALS, RatingTables, given_tariff
from credibly.pricing.tariff_files.pages import TariffCell, TariffPage
from credibly.pricing.tariff_files.tables import TableReader, TableSide, WrittenTable

_FACTOR = ("factor", "rating factor", "variable")
_LEVEL = ("level", "band", "class", "category")
_RATES = {
    "frequency": ["frequency"],
    "severity": ["severity"],
    "premium": ["relativity", "premium", "multiplier"],
}
_BASE = ("baserate", "base", "basepremium")


def read_plain(grid: Grid, has_base_rate: bool) -> tuple[RatingTables, list[str]]:
    """The tariff, and what the user should be warned of."""
    if (page := TariffPage.of(grid, _is_heading)) is None:
        raise InputError(
            f"{grid.name} is no tariff or model file. A tariff needs the columns factor, level and "
            "relativity; or give a workbook, a folder or a JSON file that `credibly tariff` wrote."
        )
    found = {name: page.find(*headings) for name, headings in _RATES.items()}
    rates = {name: at for name, at in found.items() if at is not None}
    if list(rates) == ["frequency", "severity"]:
        raise InputError(f"{grid.name} has no column premium or relativity. Add their product.")
    totals = {name: at for name in TOTALS if (at := page.find(name)) is not None}
    by_factor, reader = _rows_by_factor(page), TableReader({})
    base = dict.fromkeys(rates, 1.0)
    if bases := [
        row for name in list(by_factor) if loose(name) in _BASE for row in by_factor.pop(name)
    ]:
        cells = page.cells(list(rates.values())[-1], bases)
        if len(cells) > 1:
            cells[1].refuse(f"is a second base rate, after {cells[0].place}", "Keep one.")
        base = {name: page.cells(at, bases)[0].positive("base rate") for name, at in rates.items()}
    elif not has_base_rate:
        reader.notes.append(
            f"{grid.name} has no row 'base rate', so its base rate is 1 and its prices are only "
            "relative. Add the row, or give --base-rate (base_rate=)."
        )
    levels = page.find(*_LEVEL) or 0
    tables = [
        WrittenTable(
            _sides(factor, page.cells(levels, rows), list(by_factor)),
            {name: page.cells(at, rows) for name, at in (totals | rates).items()},
        )
        for factor, rows in by_factor.items()
    ]
    read = reader.read(tables, list(rates)[-1])
    axes = (axes[0] for axes, _ in read if len(axes) == 1)
    blanks = {a.column: BLANK for a in axes if isinstance(a, Levels) and BLANK in a.members}
    return given_tariff(base, read, blanks=blanks), [*grid.notes, *reader.notes]


def _is_heading(texts: list[str]) -> bool:
    rates = [heading for headings in _RATES.values() for heading in headings]
    return all({*map(loose, names)} & {*map(loose, texts)} for names in (_FACTOR, _LEVEL, rates))


def _rows_by_factor(page: TariffPage) -> dict[str, list[int]]:
    """A factor's name may stand in its first row only."""
    rows, spellings, name = defaultdict[str, list[int]](list), dict[str, str](), ""
    for cell in page.cells(page.find(*_FACTOR) or 0):
        if not (name := cell.text or name):
            cell.refuse("names no factor", "Give the policies' column that the row is for.")
        rows[spellings.setdefault(loose(name), name)].append(cell.row)
    if not rows:
        raise InputError(f"{page.name} has no rows below its headings. Export it again.")
    return dict(rows)


def _sides(factor: str, cells: list[TariffCell], factors: list[str]) -> list[TableSide]:
    """A factor a:b is a table of a by b; or, if it lists only some combinations, one of groups."""
    texts, spelt = [cell.level() for cell in cells], {loose(name): name for name in factors}
    columns = [spelt.get(loose(column), column.strip()) for column in factor.split(":")]
    if len(columns) == 1 or NEW_LEVEL in texts:
        return [TableSide(factor, texts, cells)]
    split = [[part.strip() for part in text.split(":")] for text in texts]
    for cell, parts in zip(cells, split, strict=True):
        if len(parts) != len(columns):
            cell.refuse(f"is no level of {factor}", "Give one of each factor, with colons between.")
    sides = [TableSide(c, list(own), cells) for c, *own in zip(columns, *split, strict=True)]
    is_whole = prod(len({*map(fold, side.texts)}) for side in sides) <= len(texts)
    return sides if is_whole or set(columns) <= set(factors) else [TableSide(factor, texts, cells)]
