"""Neighbours that are listed: a table of pairs, or a GAL file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.io.base.encodings import detect_encoding
from credibly.io.base.findings import Topic, is_about
from credibly.io.base.keys import match_keys
from credibly.io.base.names import loose
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import counted, listed, natural_key, quoted
from credibly.io.maps.regions import Regions, each_once, listed_pairs
from credibly.io.readers.read import read_table
from credibly.io.readers.records import line_blocks, lines_of
from credibly.io.tables.numbers import is_missing, looks_numeric
from credibly.io.tables.table import Table

_SIDE_NAME = re.compile(r"from|to|focal|neighbou?r|source|target|origin|destination|[ij]")


def _short_first(one: str, other: str) -> tuple[str, str]:
    return (one, other) if len(one) <= len(other) else (other, one)


def _from_ends(
    name: str, first: list[str], second: list[str], notes: list[str], ends: np.ndarray
) -> Regions:
    """`ends` holds, for each listed pair, a position in `first` and one in `second`, or -1."""
    # One column may have been saved as numbers (1220) and the other as text (01220).
    only_first, only_second = sorted(set(first) - set(second)), sorted(set(second) - set(first))
    alike = zip(only_second, match_keys(only_second, only_first).tolist(), strict=True)
    twins = [_short_first(own, only_first[at]) for own, at in alike if at >= 0]
    spelling = dict(twins)
    if twins:
        shown = listed([f"{quoted(short)} as {quoted(long)}" for short, long in twins])
        notes.append(f"{name}: the two columns spell some areas differently; read {shown}.")
    sides = [[spelling.get(level, level) for level in side] for side in (first, second)]
    used = {sides[1][at] for at in np.unique(ends[:, 1]).tolist() if at >= 0}
    names = sorted({*sides[0], *used}, key=natural_key)
    if not names:
        raise InputError(f"{name} lists no areas.")
    positions = {area: at for at, area in enumerate(names)}
    lookups = [np.array([*(positions.get(area, -1) for area in side), -1]) for side in sides]
    pairs = np.stack([lookups[0][ends[:, 0]], lookups[1][ends[:, 1]]], axis=1)
    pairs = pairs[(pairs >= 0).all(axis=1)]
    if selves := [names[at] for at in np.unique(pairs[pairs[:, 0] == pairs[:, 1], 0])]:
        notes.append(
            f"{name}: an area is not its own neighbour, so that is ignored for "
            f"{counted(len(selves), 'area')} ({listed(selves)})."
        )
    once = each_once(pairs)
    keys = pairs[:, 0] * len(names) + pairs[:, 1]
    lone = pairs[~np.isin(pairs[:, 1] * len(names) + pairs[:, 0], keys)]
    if 0 < len(lone) < len(once) / 2:
        shown = listed_pairs(lone, names)
        notes.append(
            f"{name} lists most pairs both ways, but {len(lone):,} one way only ({shown}). "
            "These count as neighbours too."
        )
    return Regions(names, once, notes=notes)


def _sides(table: Table, names: Sequence[str | None]) -> list[str]:
    if len(table.columns) == 2:
        return table.columns
    for name in filter(None, names):
        if len(found := [c for c in table.columns if loose(name) in loose(c)]) == 2:
            return found
    if len(found := [c for c in table.columns if _SIDE_NAME.fullmatch(loose(c))]) == 2:
        return found
    raise InputError(
        f"{table.name} must be a map, or list neighbours in two columns with a pair on each row. "
        f"It has {counted(len(table.columns), 'column')}: {listed([*map(quoted, table.columns)])}."
    )


def _header_is_a_pair(sides: list[str], levels: list[str], wanted: Sequence[str]) -> bool:
    if (match_keys(sides, levels) >= 0).any() or (match_keys(sides, wanted) >= 0).any():
        return True
    shapes = {re.sub(r"\d", "0", level) for level in levels if re.search(r"\d", level)}
    return all(looks_numeric(side) or re.sub(r"\d", "0", side) in shapes for side in sides)


def _check_weights(table: Table, sides: list[str]) -> None:
    for column in table.columns:
        if loose(column) not in ("weight", "w") or column in sides:
            continue
        first, second = (np.array([*x.levels, ""])[x.codes] for x in map(table.labels, sides))
        if (apart := (table.numbers(column) == 0) & (first != second) & (second != "")).any():
            remedy = "Keep only the rows of neighbours; for an island, leave the second cell blank."
            raise InputError(table.problem(column, apart, "is zero", remedy))
        table.notes.append(f"{table.name}: weights are ignored; all neighbours count alike.")


def _island_marks(
    left: list[str], right: list[str], ends: np.ndarray, wanted: Sequence[str]
) -> list[int]:
    """Second cells such as NA or 0, where they stand only beside areas with no other neighbour."""
    marks = []
    for at, level in enumerate(right):
        if not (is_missing(level) or level in ("-", "0")) or level in left or level in wanted:
            continue
        areas = ends[ends[:, 1] == at, 0]
        alone = not np.isin(ends[ends[:, 1] != at, 0], areas).any()
        if alone and set(right).isdisjoint(left[area] for area in areas):
            marks.append(at)
    return marks


def read_pairs(
    source: Any, names: Sequence[str | None], wanted: Sequence[str], options: ReadOptions
) -> Regions:
    """`names` may help to find the two columns among more."""
    from_file = isinstance(source, Path) and source.suffix.lower() not in (".parquet", ".json")
    if isinstance(source, list | tuple | np.ndarray) and all(np.shape(p) == (2,) for p in source):
        source = {"a": [pair[0] for pair in source], "b": [pair[1] for pair in source]}
    table = read_table(source, options=options)
    sides = _sides(table, names)
    _check_weights(table, sides)
    first, second = table.labels(sides[0]), table.labels(sides[1])
    ends = np.stack([first.codes, second.codes], axis=1)
    left, right = first.levels, second.levels
    if (orphans := (first.codes < 0) & (second.codes >= 0)).any():
        raise InputError(table.problem(sides[0], orphans, "is blank", "Name the area on each row."))
    for at in _island_marks(left, right, ends, wanted):
        marked = second.codes == at
        ends[marked, 1] = -1
        table.notes[:] = [
            note for note in table.notes if not is_about(note, Topic.WORD_FOR_MISSING)
        ]
        table.notes.append(table.problem(sides[1], marked, "names no area", "These are islands."))
    if from_file and sides != ["0", "1"] and _header_is_a_pair(sides, left + right, wanted):
        if any(is_about(note, Topic.TITLE_ROWS) for note in table.notes):
            raise InputError(  # an island on the first row would pass for a title
                f"{table.name} has no header, so its titles cannot be told from its areas. "
                "Add a header row, such as area_a,area_b, above the first area."
            )
        ends = np.vstack([ends, [len(left), len(right)]])
        left, right = [*left, sides[0]], [*right, sides[1]]
        table.notes.append(f"{table.name} has no header, so its first row is read as a pair.")
    return _from_ends(table.name, left, right, list(table.notes), ends)


def read_gal(path: Path, options: ReadOptions) -> Regions:
    """A header line, then for each area its key, its number of neighbours, and their keys."""
    encoding, notes = detect_encoding(path, options.encoding)
    lines = [line for block, _ in line_blocks(path, encoding) for line in lines_of(block)]
    header, *rows = [line.split() for line in lines if line.strip()] or [[""]]
    stated = header[0] if len(header) == 1 else header[1]
    areas: list[str] = []
    listings: list[tuple[int, str]] = []
    remaining = iter(rows)
    for row in remaining:
        count = int(row[1]) if len(row) == 2 and re.fullmatch("[0-9]{1,9}", row[1]) else -1
        neighbours: list[str] = []
        while len(neighbours) < count and (more := next(remaining, None)):
            neighbours += more
        if len(neighbours) != count:
            raise InputError(
                f"{path.name}: the line {quoted(' '.join(row))} must give an area and its number "
                "of neighbours, and the next line that many neighbours. Export the file again."
            )
        listings += [(len(areas), neighbour) for neighbour in neighbours]
        areas.append(row[0])
    if stated != str(len(areas)):
        raise InputError(
            f"{path.name} has {counted(len(areas), 'area')}, but its first line says "
            f"{quoted(stated)}. It may be cut short, or not be a GAL file."
        )
    found = match_keys([neighbour for _, neighbour in listings], areas)
    if unknown := sorted({listings[at][1] for at in np.flatnonzero(found < 0)}):
        raise InputError(
            f"{path.name} lists neighbours that do not have exactly one entry of their own: "
            f"{listed([*map(quoted, unknown)])}. Export the file again."
        )
    labels = read_table({"area": areas}).labels("area")
    ends = labels.codes[np.stack([np.array([at for at, _ in listings], dtype=int), found], axis=1)]
    return _from_ends(path.name, labels.levels, labels.levels, notes, ends)
