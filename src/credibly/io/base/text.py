"""Tidying, ordering and quoting of text."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

_INVISIBLE = dict.fromkeys([0x0, 0x1A, 0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TIDY = _INVISIBLE | _FULL_WIDTH
_PLAIN_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?", re.ASCII)
_DIGITS = re.compile(r"(\d{1,30})", re.ASCII)

# A spreadsheet runs a CSV cell that starts like this. An apostrophe in front stops it.
FORMULA_START = r"^'*[\t\r]*[=+\-@][\s\S]"
_GUARDED = re.compile("'" + FORMULA_START[1:])


def tidy(text: str) -> str:
    """Without invisible characters and outer spaces, and with accents composed."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_TIDY)).strip()


def unguard(cell: str) -> str:
    """A CSV cell without the marks that make a spreadsheet take it as text."""
    if _GUARDED.match(cell):
        return cell[1:]
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:
        return cell[2:-1]
    return cell


def natural_key(label: str) -> tuple[Any, ...]:
    """Numbers first, by value; then text, with B2 before B10."""
    if _PLAIN_NUMBER.fullmatch(label):
        return (0, float(label), len(label), label)
    parts: list[Any] = _DIGITS.split(label.casefold())
    parts[1::2] = map(int, parts[1::2])
    return (1, parts, 0, label)


def quoted(value: object) -> str:
    """A value as a message shows it: short, and with control characters made visible."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[object], total: int | None = None, most: int = 3) -> str:
    """Such as "3, 17 and 20", or "3, 17, 20 and 412 more"."""
    shown = [str(item) for item in items[:most]]
    rest = (len(items) if total is None else total) - len(shown)
    if rest > 0:
        shown.append(f"{rest:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
