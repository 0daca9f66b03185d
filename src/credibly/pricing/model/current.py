"""The tariff in force, as a model holds it: what each part starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from credibly.errors import InputError
from credibly.formula.axes import Values
from credibly.formula.given import GivenTable
from credibly.io.base.names import find_columns
from credibly.io.tables.blanks import BLANK, FLAG
from credibly.pricing.data.exposure import PER_YEAR, Exposure
from credibly.pricing.model.loadings import Loadings


@dataclass(frozen=True, eq=False)
class CurrentTariff:
    """`base` and `tables` are by frequency, severity and premium, as far as it has them.

    `path` and `checksum` are of the file that it was read from, and `column` is the column of
    premiums that it stands for. It `was_limited` if policies paid other than its tables say.
    """

    name: str
    base: dict[str, float]
    tables: dict[str, list[GivenTable]]
    blanks: dict[str, str | float] = field(default_factory=dict)
    loadings: Loadings | None = None
    path: str | None = None
    checksum: str | None = None
    column: str | None = None
    was_limited: bool = False

    @classmethod
    def of_column(cls, column: str, exposure: Exposure | None) -> "CurrentTariff":
        """Premiums for a year, or else for the `exposure`, as tables of straight lines."""
        powers = {column: 1} | ({exposure.column: -1} if exposure else {})
        tables = [
            GivenTable([Values.of(name, np.array([1.0, 10.0]), "log", True)], np.log([1, 10.0**p]))
            for name, p in powers.items()
        ]
        base = PER_YEAR[(exposure and exposure.unit) or "years"]
        return cls(f"the column {column!r}", {"premium": base}, {"premium": tables}, column=column)

    @property
    def headline(self) -> str:
        return list(self.tables)[-1]

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(c for table in self.tables[self.headline] for c in table.columns))

    @property
    def columns(self) -> list[str]:
        """Those that policies must have."""
        flags = {column + FLAG for column, fill in self.blanks.items() if fill != BLANK}
        return [column for column in self.factors if column not in flags]

    def spelt_like(self, names: Sequence[str]) -> "CurrentTariff":
        def spelt(column: str) -> str:
            return next((names[at] for at in find_columns(column, names)), column)

        changed = {c: spelt(c) for c in self.factors if spelt(c) != c}
        if not changed:
            return self
        changed |= {old + FLAG: new + FLAG for old, new in changed.items()}
        tables = {
            name: [
                replace(
                    t, axes=[replace(a, column=changed.get(a.column, a.column)) for a in t.axes]
                )
                for t in own
            ]
            for name, own in self.tables.items()
        }
        blanks = {changed.get(column, column): fill for column, fill in self.blanks.items()}
        return replace(self, tables=tables, blanks=blanks)

    def start_of(self, part: str) -> list[GivenTable] | None:
        """None where the tariff says nothing of the part.

        The premium is what is in force. So frequency gets all of it that is not severity's.
        """
        premium, severity = self.tables.get("premium"), self.tables.get("severity")
        if part == "pure_premium" or premium is None:
            return self.tables.get(part.removeprefix("pure_"))
        if part == "severity":
            return [table for table in severity or () if table.logs.any()]
        if severity is None:
            return premium
        return [replace(p, logs=p.logs - s.logs) for p, s in zip(premium, severity, strict=True)]

    def check_suits(self, parts: Sequence[str]) -> None:
        is_lacking = parts == ["severity"] and "severity" not in self.tables
        if is_lacking or all(self.start_of(part) is None for part in parts):
            raise InputError(
                f"The current tariff, {self.name}, has relativities of {' and '.join(self.tables)} "
                f"only, so a model of {' and '.join(parts)} cannot start from it."
            )
