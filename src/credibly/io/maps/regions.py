"""Areas and their neighbours, whatever file they came from."""

from dataclasses import dataclass, field

import numpy as np

from credibly.io.base.text import listed


@dataclass(frozen=True, eq=False)
class Regions:
    """`pairs` holds each pair of neighbours once, as positions in `names`, the lower first.

    `shapes` has a Shapely geometry for each name, if the source was a map, and `geographic` says
    whether they are in longitude and latitude.
    """

    names: list[str]
    pairs: np.ndarray
    shapes: np.ndarray | None = None
    geographic: bool = False
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Regions: {len(self.names):,} areas, {len(self.pairs):,} pairs of neighbours>"


def each_once(pairs: np.ndarray) -> np.ndarray:
    """Sorted, without repeats in either direction, and without an area paired with itself."""
    pairs = np.sort(pairs.astype(np.int64).reshape(-1, 2), axis=1)
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    size = int(pairs.max(initial=0)) + 1
    return np.stack(np.divmod(np.unique(pairs[:, 0] * size + pairs[:, 1]), size), axis=1)


def listed_pairs(pairs: np.ndarray, names: list[str]) -> str:
    return listed([f"{names[a]}-{names[b]}" for a, b in pairs[:3]], len(pairs))
