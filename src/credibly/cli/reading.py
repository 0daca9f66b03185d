"""The options of every command that reads a table; they mirror `ReadOptions`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from credibly.cli.options import option

if TYPE_CHECKING:
    from credibly.io.base.options import ReadOptions


@dataclass
class ReadingFlags:
    sheet: Annotated[str | None, option("NAME", "The workbook's sheet, by name or from 1.")] = None
    encoding: Annotated[str | None, option("NAME", "The text encoding, such as cp1250.")] = None
    separator: Annotated[str | None, option("CHAR", "Between cells: a character, or 'tab'.")] = None
    decimal: Annotated[str | None, option("MARK", "The decimal mark, '.' or ','.")] = None
    header_row: Annotated[int | None, option("N", "The row with the column names, from 1.")] = None
    totals: Annotated[
        str | None, option("keep|drop", "Rows that look like totals: keep as data, or leave out.")
    ] = None

    def options(self) -> "ReadOptions":
        from credibly.io.base.options import ReadOptions

        return ReadOptions(**vars(self))


@dataclass
class DatedReading(ReadingFlags):
    date_order: Annotated[str | None, option("dmy|mdy", "How to read 03/04/2020.")] = None
