"""The options that every command which reads a table shares; they mirror `ReadOptions`."""

from typing import Annotated

import typer

Sheet = Annotated[
    str | None,
    typer.Option("--sheet", metavar="NAME", help="The workbook's sheet, by name or from 1."),
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="The text encoding, such as cp1250."),
]
Separator = Annotated[
    str | None,
    typer.Option("--separator", metavar="CHAR", help="The character between cells, or 'tab'."),
]
Decimal = Annotated[
    str | None,
    typer.Option("--decimal", metavar="MARK", help="The decimal mark, '.' or ','."),
]
DateOrder = Annotated[
    str | None,
    typer.Option("--date-order", metavar="dmy|mdy", help="How to read a date like 03/04/2020."),
]
HeaderRow = Annotated[
    int | None,
    typer.Option("--header-row", metavar="N", help="The row with the column names, from 1."),
]
