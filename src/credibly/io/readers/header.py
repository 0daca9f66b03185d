"""Tells a table's header and data from the titles, totals and notes around them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any

from credibly.errors import InputError
from credibly.io.base import limits
from credibly.io.base.findings import Note, Topic
from credibly.io.base.names import loose
from credibly.io.base.options import ReadOptions, flag
from credibly.io.base.text import counted, listed, quoted, tidy
from credibly.io.readers.frames import SAMPLE_ROWS, column_name
from credibly.io.tables.columns import cell_text
from credibly.io.tables.dates import parse_date
from credibly.io.tables.numbers import is_missing, looks_numeric
from credibly.io.tables.sums import Block, Suspect, borne_out
from credibly.io.tables.totals import BARE_TOTAL, KEEP_TOTALS, TOTAL_LABEL

Row = Sequence[Any]

_NEVER_A_LEVEL = re.compile(r"(?i)(?:grand |sub-?)tot|gesamtergebnis")
_NOTE_START = re.compile(
    r"(?i)#(?-i:(?![A-Z/]{3}))|[*`(©]|(?:notes?|sources?|bron|quelle)\b|.*:(?: |$)|[-=_]{3}"
)
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|[€$£%#]|eur|usd|gbp|chf|years?|yrs?|days?|kw|km|count|units?")
_HEADER_WITHIN = 100

# Notes on some {rows}, which are {shown}.
_TITLES = (
    "left out {rows} above the header: {shown}. To name the header, pass "
    + flag("header_row", "1")
    + "."
)
_HEADERS = "left out {rows} with the header again: {shown}."
_UNITS, _TOTALS, _FOOTNOTES, _COMMENTS = (
    f"left out {{rows}} {why}: {{shown}}. {KEEP_TOTALS}"
    for why in ("of units", "of totals", "below the data", "of comment")
)
_DROP_TOTALS = f"If these are totals, pass {flag('totals', 'drop')}."
_NOT_SUMS = (
    "read as data {rows} with a total's label but without the sums of other rows: {shown}. "
    + _DROP_TOTALS
)


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not tidy(cell))


def filled(row: Row) -> list[int]:
    return [at for at, cell in enumerate(row) if not is_blank(cell)]


def _is_word(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    return not (is_missing(cell) or looks_numeric(cell) or parse_date(cell))


def _label(row: Row) -> str:
    return tidy(cell_text(row[filled(row)[0]]))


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

    `ragged` says that a row's length means something, as in a CSV file, where a cell too many or
    too few shifts the others. `read` gives some columns of the whole file under a given layout. It
    is called only if a row looks like a total.
    """

    def __init__(
        self,
        name: str,
        rows: Sequence[Row],
        wanted: Sequence[str] | None,
        options: ReadOptions,
        *,
        ragged: bool,
        read: Callable[["TableLayout", list[int]], Iterable[Block]],
    ) -> None:
        self.name, self._ragged, self._read, self._rule = name, ragged, read, options.totals
        self._suspects: dict[int, Suspect] | None = None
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
        self._noted: dict[str, list[tuple[int, str]]] = {}
        for number, row in enumerate(rows[:at], 1):
            if filled(row) and not str(row[0]).lower().startswith("sep="):
                self._note(_TITLES, number, row)
        self.first_row = at + 2
        if self._rule != "keep" and len(rows) > at + 1 and self._is_units(rows[at + 1]):
            self._note(_UNITS, at + 2, self._body.pop(0))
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
        """Notes on the rows that were judged since the last call."""
        notes = list[str]()
        for text, rows in self._noted.items():
            shown = listed([f"row {n} ({quoted(label)})" for n, label in sorted(rows)])
            note = Note(f"{self.name}: " + text.format(rows=counted(len(rows), "row"), shown=shown))
            notes.append(note.about(Topic.TITLE_ROWS if text is _TITLES else None))
        self._noted = {}
        return notes

    def data_rows(self, rows: Sequence[Row], first: int, *, last: bool) -> list[int]:
        """The positions of the data among rows numbered from `first`, which may be the `last`."""
        end, footer = len(rows), list[int]()
        while last and end and self._rule != "keep":
            row, number = rows[end - 1], first + end - 1
            if filled(row):
                gap = any(not filled(above) for above in rows[max(end - 6, 0) : end - 1])
                if suspect := self._suspect(row, is_last=True):
                    footer += [] if self._is_total(row, number, suspect) else [end - 1]
                elif self._is_note(row, gap):
                    self._note(_FOOTNOTES, number, row)
                else:
                    break
                last = not (suspect and suspect.is_like_data)
            end -= 1
        kept = [at for at in range(end) if self.is_data(rows[at], first + at)]
        return kept + [at for at in footer[::-1] if self._is_unshifted(rows[at], first + at)]

    def is_data(self, row: Row, number: int) -> bool:
        """False for an empty row, a subtotal, or the header again. Refuses a shifted row."""
        key = row[self.key_position] if self.key_position < len(row) else None
        if isinstance(key, str):
            key = key.strip()
        if not key or (isinstance(key, str) and (key == self.key_name or TOTAL_LABEL.match(key))):
            if not filled(row):
                return False
            if [column_name(cell) for cell in row[: len(self._header)]] == self._header:
                self._note(_HEADERS, number, row)
                return False
            suspect = self._suspect(row, is_last=False)
            if suspect and self._is_total(row, number, suspect):
                return False
        return self._is_unshifted(row, number)

    def _note(self, text: str, number: int, row: Row) -> None:
        self._noted.setdefault(text, []).append((number, _label(row)))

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
    def _numbers_over_words(self) -> dict[int, int]:
        rows = self._full_rows[:100]
        return {
            at: sum(looks_numeric(row[at]) - _is_word(row[at]) for row in rows if at < len(row))
            for at in self._named
        }

    @cached_property
    def _numeric(self) -> set[int]:
        return {at for at, excess in self._numbers_over_words.items() if excess > 0}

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

    def _suspect(self, row: Row, *, is_last: bool) -> Suspect | None:
        """A row that may be a total. "Total" alone may well be a kind of cover."""
        cells, label = filled(row), _label(row)
        numbers = sum(looks_numeric(row[at]) for at in cells)
        if self._rule == "keep" or not self._numeric:
            return None
        if not TOTAL_LABEL.match(label):
            lacks_a_label = self._always_filled - set(cells) and set(cells) <= self._numeric
            is_suspect = is_last and lacks_a_label and numbers > 1
            return Suspect("", True, max(2, numbers - 1)) if is_suspect else None
        if is_last and not numbers:
            return None
        is_no_level = self._is_no_level(row)
        if is_no_level or self._always_filled - set(cells) - self._numeric:
            return Suspect(label, False, 1 if is_no_level or BARE_TOTAL.fullmatch(label) else 2)
        # Excel labels a subtotal "North Total".
        return Suspect(label, True, 2) if is_last or label.endswith(" Total") else None

    def _is_no_level(self, row: Row) -> bool:
        return bool(_NEVER_A_LEVEL.match(_label(row))) or filled(row)[0] in self._numeric

    def _is_total(self, row: Row, number: int, suspect: Suspect) -> bool:
        if self._suspects is not None:  # this is the survey
            self._suspects[number] = suspect
            return False
        totals, times = self._survey
        if number in totals or (self._rule == "drop" and suspect.label):
            self._note(_TOTALS, number, row)
            return True
        if suspect.label and self._is_no_level(row):
            raise InputError(
                f"{self.name}: row {number} is labelled {quoted(suspect.label)}, but does not hold "
                f"the sums of other rows. Check that no rows are missing. {_DROP_TOTALS} "
                "If they are data, pass --totals keep."
            )
        group = suspect.label.rpartition(" ")[0]
        if not suspect.is_like_data or (
            group and times[suspect] == 1 and group in self._cells(filled(row)[0])
        ):
            self._note(_NOT_SUMS, number, row)
        return False

    @cached_property
    def _survey(self) -> tuple[set[int], Counter[Suspect]]:
        """From a reading that keeps every suspect: those that are totals, and each one's rows."""
        keeping, suspects = copy(self), dict[int, Suspect]()
        keeping._noted, keeping._suspects = {}, suspects
        amounts = [n for n, at in enumerate(self._named) if self._numbers_over_words[at] >= 0]
        return borne_out(self._read(keeping, amounts), suspects), Counter(suspects.values())

    def _is_note(self, row: Row, after_gap: bool) -> bool:
        """Words below the data, in a row that lacks the numbers or the cells of a row of data."""
        cells, text = filled(row), _label(row)
        if not _is_word(row[cells[0]]):
            return False
        marked, is_whole = bool(_NOTE_START.match(text)), len(row) >= self.width
        if any(looks_numeric(row[at]) for at in cells):
            # Such as "Source: ABI, 2020", which its comma cuts in two.
            is_apart = not is_whole or self._rule == "drop"
            return is_apart and marked and len(cells) == 2 and len(self._named) > 3
        has_words_for_numbers = any(_is_word(row[at]) for at in cells if at in self._numeric)
        if len(cells) > len(self._named) / 2 and len(row) == self.width:
            is_prose = after_gap and len(text.split()) > 4
            return (marked or is_prose) and (has_words_for_numbers or after_gap)
        if len(self._named) <= 2:  # a list of neighbours may end with an island's name
            return marked or (after_gap and len(text.split()) > 4)
        if sum(row[cells[0]] == cell for cell in self._cells(cells[0])) > 1:
            return False
        return marked or " " in text or after_gap or bool(TOTAL_LABEL.match(text))

    def _is_unshifted(self, row: Row, number: int) -> bool:
        if not self._ragged or len(row) == self.width or number in (self._suspects or ()):
            return True
        cells = filled(row)
        if not cells:
            return False
        if len(row) > self.width:
            harmless = cells[-1] <= self._named[-1] and self._named[-1] in self._always_filled
        else:
            harmless = len(self._named) == 2 or all(at < len(row) for at in self._always_filled)
        if harmless:
            return True
        if len(cells) == 1 and str(row[0]).startswith("#") and self._rule != "keep":
            self._note(_COMMENTS, number, row)
            return False
        raise InputError(
            f"{self.name}: row {number} has {len(row)} cells ({listed([*map(quoted, row)])}) where "
            f"the header has {len(self._header)}. Put quotes around any cell that holds the "
            "separator, such as a number with a comma, and check that the file is not cut short. "
            f"If the header is not row {self.first_row - 1}, pass {flag('header_row', '1')}."
        )
