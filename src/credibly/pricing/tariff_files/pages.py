"""A sheet, a CSV file or a list in JSON as headed cells, each of which knows its place."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NoReturn

from credibly.errors import InputError
from credibly.io.base.names import loose
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import quoted
from credibly.io.readers.grid import Grid
from credibly.io.tables.columns import cell_text


@dataclass(frozen=True)
class TariffCell:
    page: "TariffPage"
    row: int
    column: int

    @property
    def value(self) -> Any:
        return self.page.grid.cells[self.row][self.column]

    @property
    def text(self) -> str:
        return " ".join(cell_text(self.value).split())

    @property
    def place(self) -> str:
        if self.page.is_json:
            return f"{quoted(self.page.headings[self.column])} of entry {self.row}"
        return Grid.address(self.row, self.column)

    def refuse(self, what: str, remedy: str) -> NoReturn:
        shown = quoted(self.text) if self.text else "blank"
        raise InputError(f"{self.page.name}: {self.place} ({shown}) {what}. {remedy}")

    def level(self) -> str:
        if isinstance(self.value, date):
            self.refuse("is a date", "If a spreadsheet made it from a band, write it as 1 to 5.")
        if not self.text:
            self.refuse("has no level", "Fill it in, or remove the row.")
        return self.text

    def number(self) -> float:
        """NaN if it is blank."""
        if (number := self.page.grid.number(self.value)) is None:
            self.refuse("is not a number", "Correct it.")
        return number

    def positive(self, what: str = "relativity") -> float:
        if not 0 < (number := self.number()) < math.inf:
            self.refuse(f"is no {what}", "Give a number above zero.")
        return number


@dataclass(frozen=True, eq=False)
class TariffPage:
    """The `grid` below its row `top`, which has the `headings`."""

    grid: Grid
    top: int
    headings: list[str]
    is_json: bool = False

    @classmethod
    def of(cls, grid: Grid, is_heading: Callable[[list[str]], bool]) -> "TariffPage | None":
        for top, row in enumerate(grid.cells[:50]):
            if is_heading(headings := [cell_text(cell) for cell in row]):
                return cls(grid, top, headings)
        return None

    @classmethod
    def of_records(cls, name: str, records: Any) -> "TariffPage":
        if not (isinstance(records, list) and all(isinstance(one, dict) for one in records)):
            raise InputError(
                f"{name} must be a list of entries, as in the JSON that credibly writes."
            )
        headings = list(dict.fromkeys(key for record in records for key in record))
        cells = [headings, *([record.get(key) for key in headings] for record in records)]
        return replace(cls(Grid(name, cells, ReadOptions(decimal=".")), 0, headings), is_json=True)

    @property
    def name(self) -> str:
        return self.grid.name

    @property
    def rows(self) -> list[int]:
        """Those that are not empty."""
        below = enumerate(self.grid.cells[self.top + 1 :], self.top + 1)
        return [at for at, row in below if any(cell is not None for cell in row)]

    def find(self, *names: str, start: int = 0) -> int | None:
        """The column of the first of these headings that there is."""
        spelt = [loose(heading) for heading in self.headings]
        for name in map(loose, names):
            if spelt[start:].count(name) > 1:
                raise InputError(
                    f"{self.name} has two columns {quoted(name)}. Rename or remove one."
                )
            if name in spelt[start:]:
                return spelt.index(name, start)
        return None

    def cells(self, column: int, rows: Sequence[int] | None = None) -> list[TariffCell]:
        return [TariffCell(self, row, column) for row in (self.rows if rows is None else rows)]

    def entries(self) -> list[dict[str, TariffCell]]:
        """For each row, its cells that are filled, by their loosely spelt headings."""
        rows = (
            [TariffCell(self, row, at) for at in range(len(self.headings))] for row in self.rows
        )
        return [{loose(self.headings[c.column]): c for c in row if c.text} for row in rows]
