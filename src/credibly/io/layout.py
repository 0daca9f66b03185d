"""Tells a table's header and data from the titles, totals and notes around them."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from credibly.errors import InputError
from credibly.io import limits
from credibly.io.columns import cell_text
from credibly.io.dates import parse_date
from credibly.io.frames import SAMPLE_ROWS, column_name
from credibly.io.names import loose
from credibly.io.numbers import is_missing, looks_numeric, parse_number
from credibly.io.options import ReadOptions, flag
from credibly.io.text import listed, quoted, tidy
from credibly.io.totals import TOTAL_LABEL

Row = Sequence[Any]

_NEVER_A_LEVEL = re.compile(r"(?i)(?:grand |sub-?)tot|gesamtergebnis")
_NOTE_START = re.compile(
    r"(?i)#(?-i:(?![A-Z/]{3}))|[*`(©]|(?:notes?|sources?|bron|quelle)\b|.*:(?: |$)|[-=_]{3}"
)
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|[€$£%#]|eur|usd|gbp|chf|years?|yrs?|days?|kw|km|count|units?")
_HEADER_WITHIN = 100


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not tidy(cell))


def filled(row: Row) -> list[int]:
    return [at for at, cell in enumerate(row) if not is_blank(cell)]


def _is_word(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    return not (is_missing(cell) or looks_numeric(cell) or parse_date(cell))


def _amounts(cell: Any) -> tuple[float, float]:
    """The cell's value with a decimal point and with a decimal comma."""
    if not isinstance(cell, str):
        return (cell, cell) if looks_numeric(cell) else (math.nan, math.nan)
    number = parse_number(cell)
    return number[:2] if number else (math.nan, math.nan)


def name_matches(row: Row, wanted: Sequence[str] | None) -> int:
    if not wanted:
        return 0
    return len({loose(cell_text(cell)) for cell in row} & set(map(loose, wanted)))


def _find_header(rows: Sequence[Row], wanted: Sequence[str] | None) -> int:
    """The row with most of the wanted names, else the first with about the most words."""
    used = [(at, cells) for at, row in enumerate(rows[:300]) if (cells := filled(row))]
    if not used:
        return next(at for at, row in enumerate(rows) if filled(row))
    counts = Counter(len(cells) for _, cells in used)
    usual = max((n for n, times in counts.items() if times > 1 and n > 1), default=max(counts))
    wide = [(at, cells) for at, cells in used[:_HEADER_WITHIN] if 2 * len(cells) > usual]
    named = {at: name_matches(rows[at], wanted) for at, _ in used[:_HEADER_WITHIN]}
    if (most := max(named.values())) > 1 or any(named[at] for at, _ in wide):
        wide = [(at, cells) for at, cells in wide if named[at] == most]
        if not wide:
            return max(named, key=named.__getitem__)
    words: dict[int, int] = {}
    for at, cells in wide:
        distinct = {rows[at][column] for column in cells if _is_word(rows[at][column])}
        # The cell above row names is often empty.
        words[at] = len(distinct) + (cells[0] == 1 and len(distinct) == usual - 1)
        numbers = [looks_numeric(rows[at][column]) for column in cells]
        if 2 * sum(numbers) >= usual and (usual > 2 or numbers[0]):
            break  # the data has begun, so no later row is its header
    return max(words, key=words.__getitem__, default=used[0][0])


class TableLayout:
    """Found from a file's first rows; then judges every row that may not be data.

    `complete` says that these rows are the whole file. `ragged` says that a row's length means
    something, as in a CSV file, where a cell too many or too few shifts the others.
    """

    def __init__(
        self,
        name: str,
        rows: Sequence[Row],
        wanted: Sequence[str] | None,
        options: ReadOptions,
        *,
        complete: bool,
        ragged: bool,
    ) -> None:
        self.name, self._complete, self._ragged = name, complete, ragged
        if not any(filled(row) for row in rows):
            raise InputError(f"{name} is empty. Export it again.")
        at = options.header_row - 1 if options.header_row else _find_header(rows, wanted)
        if at >= len(rows) or not filled(rows[at]):
            raise InputError(f"{name}: row {at + 1} is empty, so it cannot be the header.")
        if len(rows[at]) > limits.MAX_COLUMNS:
            raise InputError(f"{name} has more columns than the limit of {limits.MAX_COLUMNS:,}.")
        self._header = [column_name(cell) for cell in rows[at]]
        self._named = filled(rows[at])
        self._body = [row for row in rows[at + 1 :] if filled(row)][:SAMPLE_ROWS]
        self._skipped: dict[str, list[tuple[int, str]]] = {}
        for number, row in enumerate(rows[:at], 1):
            if filled(row) and not str(row[0]).lower().startswith("sep="):
                self._skip("above the header", number, row)
        self.first_row = at + 2
        if len(rows) > at + 1 and self._is_units(rows[at + 1]):
            self._skip("of units", at + 2, self._body.pop(0))
            self.first_row += 1
        lengths = Counter(len(row) for row in self._body)
        common = lengths.most_common(1)[0][0] if lengths else len(self._header)
        trailing = not any(filled(row[len(self._header) :]) for row in self._body)
        self.width = common if trailing and common > self._named[-1] else len(self._header)
        unnamed = (column for column in range(self._named[0]) if any(self._cells(column)))
        self.key_position = next(unnamed, self._named[0])
        self.key_name = self._header[self.key_position]
        self.positions = self._named
        self.columns = [self._header[column] for column in self._named]

    def sample(self) -> Iterator[list[str]]:
        for column in self.positions:
            yield [cell for cell in self._cells(column) if isinstance(cell, str)]

    def take_notes(self) -> list[str]:
        """Notes on the rows left out since the last call."""
        notes = []
        for why, rows in self._skipped.items():
            shown = listed([f"row {number} ({quoted(text)})" for number, text in rows])
            count = "1 row" if len(rows) == 1 else f"{len(rows):,} rows"
            notes.append(f"{self.name}: left out {count} {why}: {shown}.")
        self._skipped = {}
        return notes

    def without_footer(self, rows: Sequence[Row], first: int) -> Sequence[Row]:
        """The file's last rows, numbered from `first`, without the notes and totals below."""
        end = len(rows)
        footer = []
        while end:
            row = rows[end - 1]
            if filled(row):
                gap = any(not filled(above) for above in rows[max(end - 6, 0) : end - 1])
                if self._is_marked_total(row) or self._is_final_total(row):
                    footer.append(("of totals", first + end - 1, row))
                elif self._is_note(row, gap):
                    footer.append(("below the data", first + end - 1, row))
                else:
                    break
            end -= 1
        for entry in reversed(footer):
            self._skip(*entry)
        return rows[:end]

    def is_data(self, row: Row, number: int) -> bool:
        """False for an empty row, a subtotal, or the header again. Refuses a shifted row."""
        key = row[self.key_position] if self.key_position < len(row) else None
        if isinstance(key, str):
            key = key.strip()
        if not key or (isinstance(key, str) and (key == self.key_name or TOTAL_LABEL.match(key))):
            if not filled(row):
                return False
            if self._is_marked_total(row):
                return self._skip("of totals", number, row)
            if [column_name(cell) for cell in row[: len(self._header)]] == self._header:
                return self._skip("with the header again", number, row)
        if self._ragged and len(row) != self.width:
            return self._is_unshifted(row, number)
        return True

    def _skip(self, why: str, number: int, row: Row) -> bool:
        self._skipped.setdefault(why, []).append((number, tidy(cell_text(row[filled(row)[0]]))))
        return False

    def _cells(self, column: int) -> list[Any]:
        return [row[column] for row in self._body if column < len(row)]

    @cached_property
    def _full_rows(self) -> list[Row]:
        """Sample rows that are surely data: as full as most, and not labelled as totals."""
        counts = [len(filled(row)) for row in self._body]
        least = sorted(counts)[len(counts) // 2] / 2 if counts else 0
        return [
            row
            for row, count in zip(self._body, counts, strict=True)
            if count > least and not TOTAL_LABEL.match(cell_text(row[filled(row)[0]]).strip())
        ]

    @cached_property
    def _numeric(self) -> set[int]:
        columns = set()
        for column in self._named:
            cells = [row[column] for row in self._full_rows[:100] if column < len(row)]
            if sum(map(looks_numeric, cells)) > sum(map(_is_word, cells)):
                columns.add(column)
        return columns

    @cached_property
    def _always_filled(self) -> set[int]:
        rows = self._full_rows[:-1] or self._full_rows
        blank = {at for row in rows for at, cell in enumerate(row) if is_blank(cell)}
        return set(self._named) - blank

    def _is_units(self, row: Row) -> bool:
        """Words under the header, where the rows below have numbers."""
        cells = filled(row)
        if not cells or len(self._body) < 3 or not all(_is_word(row[at]) for at in cells):
            return False
        over_numbers = [
            at for at in cells if (below := self._cells(at)[1:6]) and all(map(looks_numeric, below))
        ]
        return any(_UNIT.fullmatch(row[at].strip()) for at in over_numbers)

    def _is_marked_total(self, row: Row) -> bool:
        """Called a total, and unlike a data row. "Total" alone may well be a kind of cover."""
        cells = filled(row)
        label = row[cells[0]]
        if not (isinstance(label, str) and TOTAL_LABEL.match(label.strip())) or not self._numeric:
            return False
        group = label.strip().rpartition(" ")[0]  # Excel labels a subtotal "North Total"
        if _NEVER_A_LEVEL.match(label.strip()) or (
            label.strip().endswith(" Total") and group in self._cells(cells[0])
        ):
            return True
        gaps = self._always_filled - set(cells)
        return cells[0] in self._numeric or bool(gaps - self._numeric)

    def _is_final_total(self, row: Row) -> bool:
        """The last row, if it holds the sums of those above and is labelled so or not at all."""
        cells = filled(row)
        labelled = bool(TOTAL_LABEL.match(cell_text(row[cells[0]]).strip()))
        if not labelled and not (self._always_filled - set(cells) and set(cells) <= self._numeric):
            return False
        sums = sum(self._is_sum(row, column) for column in cells)
        return sums >= 1 if labelled else sums >= max(2, len(cells) - 1)

    def _is_sum(self, row: Row, column: int) -> bool:
        above = [other for other in self._full_rows if other != row and column < len(other)]
        amounts = [_amounts(other[column]) for other in above]
        whole = self._complete and len(self._body) < SAMPLE_ROWS
        for mark, value in enumerate(_amounts(row[column])):
            terms = [pair[mark] for pair in amounts if abs(pair[mark]) > 0]
            # Of a long file only the first rows are at hand, and their sum is a lower bound.
            close = math.isclose(value, sum(terms), rel_tol=1e-3)
            if len(terms) > 1 and (close or (not whole and value > sum(terms) > 0)):
                return True
        return False

    def _is_note(self, row: Row, after_gap: bool) -> bool:
        cells = filled(row)
        if not _is_word(row[cells[0]]):
            return False
        text = tidy(row[cells[0]])
        marked = bool(_NOTE_START.match(text))
        if len(self._named) <= 2:  # a list of neighbours may end with an island's name
            return (marked and len(cells) == 1) or (after_gap and len(text.split()) > 4)
        if any(looks_numeric(row[at]) for at in cells if at in self._numeric):
            return marked and len(cells) == 2 and len(self._named) > 3
        if len(cells) > len(self._named) / 2 and len(row) == self.width and not marked:
            return False
        if sum(row[cells[0]] == cell for cell in self._cells(cells[0])) > 1:
            return False
        return marked or " " in text or after_gap

    def _is_unshifted(self, row: Row, number: int) -> bool:
        cells = filled(row)
        if not cells:
            return False
        if len(row) > self.width:
            harmless = cells[-1] <= self._named[-1] and self._named[-1] in self._always_filled
        else:
            harmless = len(self._named) == 2 or all(at < len(row) for at in self._always_filled)
        if harmless:
            return True
        if len(cells) == 1 and str(row[0]).startswith("#"):
            return self._skip("of comment", number, row)
        raise InputError(
            f"{self.name}: row {number} has {len(row)} cells ({listed([*map(quoted, row)])}) where "
            f"the header has {len(self._header)}. Put quotes around any cell that holds the "
            "separator, such as a number with a comma, and check that the file is not cut short. "
            f"If the header is not row {self.first_row - 1}, pass {flag('header_row', '1')}."
        )
