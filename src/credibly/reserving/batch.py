"""Reserves many triangles at once."""

import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from credibly.checks import check_share, settled_seed
from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.io.triangles.records import Key
from credibly.parallel import run_tasks
from credibly.reserving.data.reading import Triangles, as_key, as_triangles
from credibly.reserving.data.triangle import Triangle, amount_format
from credibly.reserving.estimation import DRAWS, Settings, estimate
from credibly.reserving.results.cash_flows import Discount, described_rates
from credibly.reserving.results.result import TOTAL, ReserveResult

_COLUMNS = {
    *("origin", "latest", "ultimate", "mean", "sd", "lower", "upper"),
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


@dataclass(frozen=True, eq=False, repr=False)
class Reserves(Mapping[Key, ReserveResult]):
    """The reserves of many triangles.

    Only summaries are held. `reserves[key]` repeats that triangle's run, seed and all, and gives
    its full result.
    """

    _triangles: Triangles
    _settings: Settings
    seed: int
    level: float
    _answers: dict[Key, dict[str, Any]]
    failures: dict[Key, str]
    _basis: dict[str, str]

    def __getitem__(self, key: Any) -> ReserveResult:
        seed = self._answers[as_key(key)]["seed"]
        return estimate(self._triangles[key], self._settings, seed)

    def __contains__(self, key: Any) -> bool:
        return as_key(key) in self._answers

    def __iter__(self) -> Iterator[Key]:
        return iter(self._answers)

    def __len__(self) -> int:
        return len(self._answers)

    def _named(self, key: Key) -> dict[str, str]:
        return dict(zip(self._triangles.by, key, strict=True))

    def summary(self, *, origins: bool = False) -> pd.DataFrame:
        """A row per triangle, failures included, and on request a row per origin as well."""
        rows = []
        for key, answer in self._answers.items():
            status = {"converged": answer["converged"], "seed": answer["seed"]}
            if origins:
                rows += [[key, row | status] for row in answer["origins"]]
            notes = {"origin": TOTAL, "notes": " ".join(answer["notes"])}
            rows.append([key, answer["total"] | status | notes])
        rows += [[key, {"origin": TOTAL, "error": why}] for key, why in self.failures.items()]
        amounts = next(iter(self._answers.values()))["total"]
        columns = [*["origin"] * origins, *amounts, "converged", "seed", "notes", "error"]
        keys = pd.DataFrame([key for key, _ in rows], columns=list(self._triangles.by))
        figures = pd.DataFrame([row for _, row in rows], columns=columns)
        return pd.concat([keys, figures.astype({"converged": "boolean", "seed": "Int64"})], axis=1)

    def to_dict(self) -> dict[str, Any]:
        """What `credibly reserve --by ... --json` prints."""
        return {
            "method": self._settings.method,
            "seed": self.seed,
            "triangles": [{"by": self._named(key)} | a for key, a in self._answers.items()],
            "failures": [{"by": self._named(k), "error": why} for k, why in self.failures.items()],
        }

    def audit(self) -> dict[str, str]:
        settings = self._settings
        return self._triangles._audit() | {
            "Method": settings.method,
            "Options": str(dict(settings.options) or "The defaults."),
            "Tail": str(settings.tail),
            "Excluded": str(settings.exclude or "None."),
            "Interval": f"{100 * self.level:g}%",
            **self._basis,
            "Draws": f"{settings.draws:,}",
            "Seed": str(self.seed),
        }

    def _shown(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        table = self.summary().iloc[: len(self)].drop(columns=["seed", "notes", "error"])
        return table, {"index": False, "float_format": amount_format(table["ultimate"])}

    def _text(self, most_rows: int | None = None) -> str:
        table, style = self._shown()
        heading = f"Reserves of {len(self)} triangles by {self._settings.method} (seed {self.seed})"
        failures = [f"No answer: {why}" for why in self.failures.values()][:most_rows]
        shown = table.to_string(max_rows=most_rows, **style)
        return "\n".join([heading, shown, *self._basis_lines(), *failures])

    def _basis_lines(self) -> list[str]:
        return [f"{name}: {text}." for name, text in self._basis.items()]

    def __repr__(self) -> str:
        return self._text(20)

    def _repr_html_(self) -> str:
        table, style = self._shown()
        remarks = " ".join([*self._basis_lines(), f"Failures: {len(self.failures)}"])
        return f"{table.to_html(max_rows=60, **style)}<p>{remarks}</p>"


def _summarise(task: tuple[Triangle, Settings, int, dict[str, Any]]) -> dict[str, Any] | str:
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

    discount, confidence: add each total's present value and risk adjustment to the summary.
    workers: the number of local processes, by default one per core.
    client: a `dask.distributed.Client` to run on instead.
    """
    found = as_triangles(triangles)
    settings, seed = Settings(method, tail, exclude, draws, options), settled_seed(seed)
    found._forbid_names(_COLUMNS)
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
    return Reserves(found, settings, seed, level, answers, failures, _basis(discount, confidence))
