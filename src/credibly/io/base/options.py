"""What a user can say about a file that the file does not say itself."""

import codecs
from dataclasses import dataclass

from credibly.errors import InputError

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settles what is ambiguous in a file. Whatever is left as None is detected.

    Args:
        sheet: a workbook's sheet, by name or by position counted from 1.
        encoding: a text file's encoding, such as "cp1250".
        separator: the character between a text file's cells, or "tab".
        decimal: the decimal mark, "." or ",".
        date_order: "dmy" if 03/04/2020 is in April, "mdy" if it is in March.
        header_row: the row that holds the column names, counted from 1.
        totals: "keep" reads rows that look like totals or notes as data. "drop" leaves a text
            file's or workbook's totals out by their labels, even if they do not add up.
    """

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    totals: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"The date order must be 'dmy' or 'mdy', not {self.date_order!r}.")
        if self.totals not in (None, "keep", "drop"):
            raise InputError(f"totals must be 'keep' or 'drop', not {self.totals!r}.")
        if self.header_row is not None and (
            not isinstance(self.header_row, int) or self.header_row < 1
        ):
            raise InputError(f"The header row is counted from 1, so not {self.header_row!r}.")
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator.lower(), self.separator)
            if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
                raise InputError(
                    f"The separator must be one character such as ',' or ';', or 'tab', "
                    f"not {self.separator!r}."
                )
            object.__setattr__(self, "separator", separator)
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(
                    f"Unknown encoding {self.encoding!r}. Usual ones are utf-8, utf-16, "
                    "cp1252 (Western Windows) and cp1250 (Central European Windows)."
                ) from None


def flag(option: str, value: str) -> str:
    """How an option is given, on the command line and in Python, for use in a remedy."""
    shown = value if value.replace("-", "").isalnum() else f"'{value}'"
    literal = value if option == "header_row" else f'"{value}"'
    return f"--{option.replace('_', '-')} {shown} (in Python, ReadOptions({option}={literal}))"
