"""The reserves of many triangles, as users see them."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.facade import Facade, record_of
from credibly.io.output.display import amount_format, json_rows, notebook
from credibly.io.output.paths import writing
from credibly.io.triangles.records import Key
from credibly.reserving.company import Company
from credibly.reserving.data.collection import (
    Triangles,
    as_key,
    audit_of_triangles,
)
from credibly.reserving.estimation import estimate
from credibly.reserving.movement import with_movement
from credibly.reserving.results.capital import SOLVENCY
from credibly.reserving.results.cash_flows import described_rates
from credibly.reserving.results.record import TOTAL
from credibly.reserving.results.result import ReserveResult, as_text
from credibly.reserving.settings import ReserveSettings

_MOVES = ("previous", "experience", "assumptions", "new_origins")
COLUMNS = {
    *(*_MOVES, "one_year", "risk_margin", "unshifted", "percentile", "unearned"),
    *("origin", "latest", "ultimate", "mean", "sd", "lower", "upper", "case", "ibnr"),
    *("present_value", "risk_adjustment", "converged", "seed", "notes", "error"),
}


@dataclass(frozen=True)
class BatchRecord:
    """`answers` has each triangle's `to_dict`, as of `view`."""

    triangles: Triangles
    settings: ReserveSettings
    view: dict[str, Any]
    answers: dict[Key, dict[str, Any]]
    previous: dict[Key, Any]
    results: dict[Key, ReserveResult]  # those that were given already reserved
    company: Company | None

    @property
    def methods(self) -> str:
        return ", ".join(dict.fromkeys(answer["method"] for answer in self.answers.values()))

    @property
    def basis(self) -> dict[str, str]:
        """What the columns of present values, risk adjustments and risk margins rest on."""
        view, basis = self.view, {}
        amounts = "undiscounted" if view["discount"] is None else "after discounting"
        if view["discount"] is not None:
            basis["Discount rates"] = described_rates(view["discount"])
        if view["confidence"] is not None:
            basis["Risk adjustment"] = f"at {100 * view['confidence']:g}% confidence, {amounts}"
        if view["cost_of_capital"] is not None:
            basis["Risk margin"] = f"at {100 * view['cost_of_capital']:g}% a year, {amounts}"
        return basis


@dataclass(frozen=True, eq=False, repr=False)
class Reserves(Facade[BatchRecord], Mapping[Key, ReserveResult]):
    """The reserves of many triangles.

    Only summaries are held. `reserves[key]` repeats that triangle's run, seed and all, and gives
    its full result.

    Attributes:
        seed: the seed that repeats this result.
        level: the probability of the intervals.
        failures: why a triangle has no answer, by its key.
    """

    seed: int
    level: float
    failures: dict[Key, str]

    def __getitem__(self, key: Any) -> ReserveResult:
        record, key = self._record, as_key(key)
        if key in record.results:
            return record.results[key]
        result = estimate(record.triangles[key], record.settings, record.answers[key]["seed"])
        return with_movement(result, record.previous.get(key))

    def __contains__(self, key: Any) -> bool:
        return as_key(key) in self._record.answers

    def __iter__(self) -> Iterator[Key]:
        return iter(self._record.answers)

    def __len__(self) -> int:
        return len(self._record.answers)

    def _named(self, key: Key) -> dict[str, str]:
        return dict(zip(self._record.triangles.by, key, strict=True))

    def summary(self, *, origins: bool = False) -> pd.DataFrame:
        """A row per triangle, failures included.

        Args:
            origins: add a row for each origin as well.
        """
        rows = []
        for key, answer in self._record.answers.items():
            status = {"converged": answer["converged"], "seed": answer["seed"]}
            if origins:
                rows += [[key, row | status] for row in answer["origins"]]
            notes = {"origin": TOTAL, "notes": " ".join(answer["notes"])}
            rows.append([key, _total(answer) | status | notes])
        rows += [[key, {"origin": TOTAL, "error": why}] for key, why in self.failures.items()]
        totals = [_total(answer) for answer in self._record.answers.values()]
        amounts = dict.fromkeys(name for total in totals for name in total)
        columns = [*["origin"] * origins, *amounts, "converged", "seed", "notes", "error"]
        keys = pd.DataFrame([key for key, _ in rows], columns=list(self._record.triangles.by))
        figures = pd.DataFrame([row for _, row in rows], columns=columns)
        return pd.concat([keys, figures.astype({"converged": "boolean", "seed": "Int64"})], axis=1)

    @property
    def _company(self) -> Company:
        if self._record.company is None:
            raise InputError(
                "The total's distribution depends on how the lines move together. Give "
                "--correlation (in Python, correlation=); 0 makes them independent."
            )
        return self._record.company

    @property
    def total_draws(self) -> np.ndarray:
        """Draws of all the lines' reserves together, if a `correlation` was given."""
        return self._company.total_draws

    @property
    def correlation(self) -> pd.DataFrame:
        """Between the lines, as it was given or estimated."""
        return self._company.correlation.copy()

    def diversification(self, *, level: float = SOLVENCY) -> pd.DataFrame:
        """Each line alone, what joining them saves, and the total.

        `risk` is a quantile less the mean, and `one_year` the same over one year. `share` is each
        line's part in the total's outcomes beyond that quantile.

        Args:
            level: the quantile's probability.
        """
        return self._company.table(level)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Save each triangle's result in a folder, which `previous=` then takes.

        Args:
            folder: it is made if need be.
        """
        paths = files_in(folder, self)
        with writing(Path(folder)):
            Path(folder).mkdir(exist_ok=True)
        for key, path in paths.items():
            self[key].save(path)

    def to_dict(self) -> dict[str, Any]:
        """What `credibly reserve --by ... --json` prints."""
        company = {}
        if self._record.company:
            company["company"] = {
                "total": company_total(self),
                "lines": json_rows(self.diversification()),
                "correlation": self.correlation.to_dict(),
            }
        return {
            "method": self._record.methods,
            "seed": self.seed,
            "triangles": [{"by": self._named(key)} | a for key, a in self._record.answers.items()],
            "failures": [{"by": self._named(k), "error": why} for k, why in self.failures.items()],
            **company,
        }

    def audit(self) -> dict[str, str]:
        """What it takes to check or repeat this result."""
        settings = self._record.settings
        chosen = settings.arguments()
        others = {
            n: v for n, v in chosen.items() if n not in ("method", "tail", "exclude", "draws")
        }
        own = {
            "Options": str(others or "The defaults."),
            "Tail": str(settings.tail),
            "Excluded": str(settings.exclude or "None."),
            "Draws": f"{settings.draws:,}",
        }
        if self._record.results:
            own = {
                f"{', '.join(key)}: {name}": text
                for key, result in self._record.results.items()
                for name, text in result.audit().items()
            }
        return audit_of_triangles(self._record.triangles) | {
            "Method": self._record.methods,
            **own,
            "Interval": f"{100 * self.level:g}%",
            **self._record.basis,
            "Seed": str(self.seed),
        }

    def __repr__(self) -> str:
        return reserves_as_text(self, 20)

    def _repr_html_(self) -> str:
        table, style = _shown(self)
        remarks = " ".join([*_basis_lines(self), f"Failures: {len(self.failures)}"])
        return f"{table.to_html(max_rows=60, **style)}<p>{remarks}</p>{self._company_html()}"

    def _company_html(self) -> str:
        if not self._record.company:
            return ""
        table = self.diversification()
        look = {
            "float_format": amount_format(table["mean"]),
            "formatters": {"share": "{:.1%}".format},
        }
        return notebook("", [table.to_html(index=False, na_rep="", **look)], company_lines(self))


def _total(answer: dict[str, Any]) -> dict[str, Any]:
    one_year = {"one_year": answer["one_year"]["total"]["quantile"]} if "one_year" in answer else {}
    moved = answer["movement"]["total"] if "movement" in answer else {}
    return answer["total"] | one_year | {name: moved[name] for name in _MOVES if name in moved}


def files_in(folder: str | os.PathLike[str], keys: Iterable[Key]) -> dict[Key, Path]:
    """Each triangle's, named by its key in characters that any system allows."""
    names = {key: "+".join(quote(part, safe=" ") for part in key) or "reserve" for key in keys}
    if len({name.casefold() for name in names.values()}) < len(names):
        raise InputError(
            "Some triangles' names differ only in case, so would share a file. Rename them."
        )
    return {key: Path(folder) / f"{name}.credibly" for key, name in names.items()}


def reserves_as_text(reserves: Reserves, most_rows: int | None = None) -> str:
    table, style = _shown(reserves)
    method = record_of(reserves).methods
    heading = f"Reserves of {len(reserves)} triangles by {method} (seed {reserves.seed})"
    failures = [f"No answer: {why}" for why in reserves.failures.values()][:most_rows]
    shown = table.to_string(max_rows=most_rows, **style)
    lines = [heading, shown, *_basis_lines(reserves), *failures]
    if record_of(reserves).company:
        table = reserves.diversification()
        title = f"\nAll lines together; risk is the {SOLVENCY:.1%} quantile less the mean"
        lines += [title, as_text(table, table["mean"]), *company_lines(reserves)]
    return "\n".join(lines)


def company_total(reserves: Reserves) -> dict[str, float]:
    record = record_of(reserves)
    assert record.company
    margins = sum(answer["total"].get("risk_margin", 0) for answer in record.answers.values())
    return record.company.figures(reserves.level, record.view, margins)


def company_lines(reserves: Reserves) -> list[str]:
    """The total in words."""
    company, total = record_of(reserves).company, company_total(reserves)
    assert company
    shown = {name: amount_format(total["mean"])(value) for name, value in total.items()}
    extras = [name for name in ("present_value", "risk_adjustment", "risk_margin") if name in total]
    return [
        f"The total is {shown['mean']}, with a {100 * reserves.level:g}% interval from "
        f"{shown['lower']} to {shown['upper']}."
        + "".join(f" Its {name.replace('_', ' ')} is {shown[name]}." for name in extras),
        company.description,
        f"The Monte Carlo error of the total's risk is {shown['risk_error']}, and of its one-year "
        f"risk {shown['one_year_error']}.",
    ]


def _shown(reserves: Reserves) -> tuple[pd.DataFrame, dict[str, Any]]:
    table = reserves.summary().iloc[: len(reserves)].drop(columns=["seed", "notes", "error"])
    table = table.drop(columns=["unshifted", "percentile"], errors="ignore")
    return table, {"index": False, "na_rep": "", "float_format": amount_format(table["ultimate"])}


def _basis_lines(reserves: Reserves) -> list[str]:
    return [f"{name}: {text}." for name, text in record_of(reserves).basis.items()]
