"""Finds the labels of one file among those of another, however each file spelt them."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from itertools import repeat

import numpy as np

_SPACED_DIGITS = re.compile(r"(?<=\d) +(?=\d)")
_FRACTION = re.compile(r"(-?\d+)[.,](\d+)", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def fold(text: str) -> str:
    """The text without regard to case, spaces, or how its accents are composed."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    if " " in text and _SPACED_DIGITS.search(text):  # "1 12" is not "11 2"
        text = _SPACED_DIGITS.sub("\0", text)
    return "".join(text.split()).casefold()


def usual_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    """For each folded label its commonest spelling; a tie does not depend on their order."""
    return {fold(x): x for x in sorted(counts, key=lambda x: (counts[x], x.swapcase()))}


def _fold_zeros(text: str) -> str:
    folded = fold(text).replace("\0", "")
    if folded.isdigit():
        return folded.lstrip("0") or "0"
    found = _FRACTION.fullmatch(folded)
    if found is None or _MAYBE_THOUSANDS.fullmatch(folded):
        return folded
    return f"{found[1].lstrip('0') or '0'}.{found[2].rstrip('0')}".rstrip(".")


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, fold, _fold_zeros)
_SEVERAL = -2


class KeyIndex:
    """Known keys, indexed once for many look-ups."""

    def __init__(self, known: Sequence[str]) -> None:
        self._known = known
        self._indexes: dict[Callable[[str], str], dict[str, int]] = {}

    def _index(self, spell: Callable[[str], str]) -> dict[str, int]:
        if spell not in self._indexes:
            keys = self._known if spell is str else [spell(key) for key in self._known]
            index = dict(zip(keys, range(len(keys)), strict=True))
            if len(index) < len(keys):
                index.update({key: _SEVERAL for at, key in enumerate(keys) if index[key] != at})
            self._indexes[spell] = index
        return self._indexes[spell]

    def match(self, levels: Sequence[str]) -> np.ndarray:
        """Each level's position among the known keys, or -1.

        An exact match wins. Failing that, case and spaces are ignored, and then leading zeros,
        as long as only one key can be meant.
        """
        found = np.full(len(levels), -1, dtype=np.int64)
        for spell in _SPELLINGS:
            open_ = np.flatnonzero(found == -1)
            if not len(open_):
                break
            index = self._index(spell)
            asked = levels if spell is str else (spell(levels[at]) for at in open_.tolist())
            found[open_] = np.fromiter(map(index.get, asked, repeat(-1)), np.int64, len(open_))
        return np.maximum(found, -1)


def match_keys(levels: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """Each level's position in `known`, or -1; see `KeyIndex.match`."""
    return KeyIndex(known).match(levels)
