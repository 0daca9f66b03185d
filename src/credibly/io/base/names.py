"""Finds a column by name, as a person would."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from credibly.io.base.keys import fold
from credibly.io.base.text import listed, quoted


def loose(name: str) -> str:
    """Under this spelling "Sum Insured" is sum_insured."""
    return fold(name).replace("_", "")


def find_columns(name: str, names: Sequence[str]) -> list[int]:
    """The positions of the columns that match the name most closely: exactly, or else loosely."""
    if name in names:
        return [at for at, other in enumerate(names) if other == name]
    for spell in (fold, loose):
        wanted = spell(name)
        if found := [at for at, other in enumerate(names) if spell(other) == wanted]:
            return found
    return []


def positions_of(wanted: Iterable[str] | None, names: Sequence[str]) -> list[int]:
    if wanted is None:
        return list(range(len(names)))
    parts = (part for name in wanted for part in crossed(name, names) or [name])
    return sorted({at for part in parts for at in find_columns(part, names)})


def crossed(name: str, names: Sequence[str]) -> list[str]:
    """The columns of a name such as "make:model", unless one column has that whole name."""
    return name.split(":") if ":" in name and not find_columns(name, names) else []


def absent_message(source: str, absent: Sequence[str], names: Sequence[str]) -> str:
    spelt = {loose(name): name for name in names}
    parts = []
    for name in absent:
        close = get_close_matches(loose(name)[:100], spelt, n=1, cutoff=0.6)
        parts.append(
            quoted(name) + (f" (did you mean {quoted(spelt[close[0]])}?)" if close else "")
        )
    columns = listed([quoted(name) for name in names], most=30) or "none"
    return f"{source} has no column {', nor '.join(parts)}. Its columns are {columns}."
