"""The notes of a fit that are acted on after it has been saved and loaded.

A model file holds its notes as words alone, so these phrases are part of its format. Anywhere else,
a note is told by its `Topic`.
"""

from collections.abc import Iterable

OVERDISPERSED = "Claim counts are overdispersed"
LARGE_CLAIMS = "A few large claims drive the severity fit"
UNMATCHED = "matches no policy"


def on_spread(notes: Iterable[str], *, is_gamma: bool) -> list[str]:
    """Those which say that the claims vary more than the model lets them."""
    openings = (OVERDISPERSED, LARGE_CLAIMS) if is_gamma else OVERDISPERSED
    return [note for note in notes if note.startswith(openings)]


def without_keys(note: str, columns: Iterable[str]) -> str:
    """A note on unmatched claims, or on one of these columns, quotes policies' keys."""
    if UNMATCHED in note:
        start, end = note.split(UNMATCHED)[0], note.rsplit("These", 1)[1]
        return f"{start}{UNMATCHED} in some rows. These{end}"
    for column in columns:
        if repr(column).casefold() in note.casefold():
            return f"A note on the column {column!r} was removed with the policies."
    return note
