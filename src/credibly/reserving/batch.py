"""Reserves many triangles at once."""

import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from credibly.checks import check_share, settled_seed
from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.facade import Facade, facade, record_of
from credibly.io.output.display import amount_format
from credibly.io.triangles.records import Key
from credibly.parallel import run_tasks
from credibly.reserving.data.collection import (
    Triangles,
    as_key,
    as_triangles,
    audit_of_triangles,
    forbid_names,
)
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.estimation import DRAWS, ReserveSettings, estimate
from credibly.reserving.results.cash_flows import Discount, described_rates
from credibly.reserving.results.result import TOTAL, ReserveResult

_COLUMNS = {
    *("origin", "latest", "ultimate", "mean", "sd", "lower", "upper", "case", "ibnr"),
    *("present_value", "risk_adjustment", "converged", "seed", "notes", "error"),
}


def seed_of(key: Key, seed: int) -> int:
    """A triangle's own seed, which does not depend on which others are run, or where."""
    return zlib.crc32(repr((seed, key)).encode()) if key else seed


def describe_failure(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"


def warn_of_failures(failures: Mapping[Key, str], count: int, unconverged: int) -> None:
    if failures:
        shown = list(failures.values())[:3]
        more = [f"and {len(failures) - 3} more, listed in the result."] * (len(failures) > 3)
        lines = [f"No answer for {len(failures)} of {count}:", *shown, *more]
        warnings.warn("\n  ".join(lines), DataWarning, stacklevel=3)
    if unconverged:
        message = f"Fits that have not converged: {unconverged}. See the column 'converged'."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


@dataclass(frozen=True)
class BatchRecord:
    """`answers` has each triangle's `to_dict`; `basis`, what its discounted figures rest on."""

    triangles: Triangles
    settings: ReserveSettings
    answers: dict[Key, dict[str, Any]]
    basis: dict[str, str]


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
        seed = self._record.answers[as_key(key)]["seed"]
        return estimate(self._record.triangles[key], self._record.settings, seed)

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
            rows.append([key, answer["total"] | status | notes])
        rows += [[key, {"origin": TOTAL, "error": why}] for key, why in self.failures.items()]
        amounts = {
            name: None for answer in self._record.answers.values() for name in answer["total"]
        }
        columns = [*["origin"] * origins, *amounts, "converged", "seed", "notes", "error"]
        keys = pd.DataFrame([key for key, _ in rows], columns=list(self._record.triangles.by))
        figures = pd.DataFrame([row for _, row in rows], columns=columns)
        return pd.concat([keys, figures.astype({"converged": "boolean", "seed": "Int64"})], axis=1)

    def to_dict(self) -> dict[str, Any]:
        """What `credibly reserve --by ... --json` prints."""
        return {
            "method": self._record.settings.method,
            "seed": self.seed,
            "triangles": [{"by": self._named(key)} | a for key, a in self._record.answers.items()],
            "failures": [{"by": self._named(k), "error": why} for k, why in self.failures.items()],
        }

    def audit(self) -> dict[str, str]:
        """What it takes to check or repeat this result."""
        settings = self._record.settings
        return audit_of_triangles(self._record.triangles) | {
            "Method": settings.method,
            "Options": str(dict(settings.options) or "The defaults."),
            "Tail": str(settings.tail),
            "Excluded": str(settings.exclude or "None."),
            "Interval": f"{100 * self.level:g}%",
            **self._record.basis,
            "Draws": f"{settings.draws:,}",
            "Seed": str(self.seed),
        }

    def __repr__(self) -> str:
        return reserves_as_text(self, 20)

    def _repr_html_(self) -> str:
        table, style = _shown(self)
        remarks = " ".join([*_basis_lines(self), f"Failures: {len(self.failures)}"])
        return f"{table.to_html(max_rows=60, **style)}<p>{remarks}</p>"


def _summarise(task: tuple[Triangle, ReserveSettings, int, dict[str, Any]]) -> dict[str, Any] | str:
    triangle, settings, seed, view = task
    try:
        return estimate(triangle, settings, seed).to_dict(**view)
    except Exception as error:
        return describe_failure(error)


def _basis(discount: Discount | None, confidence: float | None) -> dict[str, str]:
    """What the columns of present values and risk adjustments rest on."""
    basis = {}
    if discount is not None:
        basis["Discount rates"] = described_rates(discount)
    if confidence is not None:
        amounts = "undiscounted" if discount is None else "after discounting"
        basis["Risk adjustment"] = f"at {100 * confidence:g}% confidence, {amounts}"
    return basis


def reserve_many(
    triangles: Mapping[Any, Triangle],
    *,
    method: str = "gp",
    tail: float | str | None = None,
    exclude: Sequence[Any] = (),
    draws: int = DRAWS,
    seed: int | None = None,
    level: float = 0.95,
    discount: Discount | None = None,
    confidence: float | None = None,
    workers: int | None = None,
    client: Any = None,
    **options: Any,
) -> Reserves:
    """Reserve each triangle as `reserve` does; one that fails is reported and the rest go on.

    Args:
        triangles: from `read_triangles`, or any mapping of triangles.
        method: "gp", "warped-gp", "chain-ladder", "mack", "bf", "munich", "growth-curve" or "csr".
        tail: None, "fitted", or a factor from the last age to ultimate.
        exclude: origins, or (origin, age in months) cells, not to learn from.
        draws: the number of simulated outcomes.
        seed: makes the result repeatable. Without one, a seed is drawn and recorded.
        level: the probability of the intervals.
        discount: adds each total's present value at these rates, as in `ReserveResult.cash_flows`.
        confidence: adds each total's risk adjustment at this level.
        workers: the number of local processes, by default one per core.
        client: a `dask.distributed.Client` to run on instead.
        **options: the method's own, as in `reserve`.
    """
    found = as_triangles(triangles)
    settings, seed = ReserveSettings(method, tail, exclude, draws, options), settled_seed(seed)
    forbid_names(found, _COLUMNS)
    view = {"level": check_share("level", level), "discount": discount, "confidence": confidence}
    tasks = [(found[key], settings, seed_of(key, seed), view) for key in found]
    answers, failures = {}, dict(found.failures)
    for key, answer in zip(
        found, run_tasks(_summarise, tasks, workers=workers, client=client), strict=True
    ):
        if isinstance(answer, str):
            failures[key] = answer
        else:
            answers[key] = answer
    if not answers:
        raise InputError(f"No triangle could be reserved. {next(iter(failures.values()), '')}")
    unconverged = sum(not answer["converged"] for answer in answers.values())
    warn_of_failures(failures, len(answers) + len(failures), unconverged)
    common = set(found.notes)
    noted = [(key, note) for key in answers for note in answers[key]["notes"] if note not in common]
    if noted:
        key, note = noted[0]
        warnings.warn(
            f"Triangles with notes of their own: {len(dict(noted))}. They are in the summary's "
            f"column 'notes' (--out or --json). The first, on {', '.join(key)}: {note}",
            DataWarning,
            stacklevel=2,
        )
    record = BatchRecord(found, settings, answers, _basis(discount, confidence))
    return facade(Reserves, record, seed=seed, level=level, failures=failures)


def reserves_as_text(reserves: Reserves, most_rows: int | None = None) -> str:
    table, style = _shown(reserves)
    method = record_of(reserves).settings.method
    heading = f"Reserves of {len(reserves)} triangles by {method} (seed {reserves.seed})"
    failures = [f"No answer: {why}" for why in reserves.failures.values()][:most_rows]
    shown = table.to_string(max_rows=most_rows, **style)
    return "\n".join([heading, shown, *_basis_lines(reserves), *failures])


def _shown(reserves: Reserves) -> tuple[pd.DataFrame, dict[str, Any]]:
    table = reserves.summary().iloc[: len(reserves)].drop(columns=["seed", "notes", "error"])
    return table, {"index": False, "float_format": amount_format(table["ultimate"])}


def _basis_lines(reserves: Reserves) -> list[str]:
    return [f"{name}: {text}." for name, text in record_of(reserves).basis.items()]
