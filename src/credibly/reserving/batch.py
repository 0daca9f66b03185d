"""Reserves many triangles at once."""

import os
import warnings
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from credibly.checks import check_share, settled_seed
from credibly.errors import ConvergenceWarning, DataWarning, InputError
from credibly.facade import facade
from credibly.io.base.text import listed
from credibly.io.triangles.records import Key
from credibly.parallel import run_tasks
from credibly.reserving.company import ESTIMATE, Company, Line, given_correlation
from credibly.reserving.data.collection import (
    Triangles,
    as_key,
    as_triangles,
    forbid_names,
)
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.estimation import estimate
from credibly.reserving.movement import with_movement
from credibly.reserving.reserves import COLUMNS, BatchRecord, Reserves, files_in
from credibly.reserving.results.cash_flows import Discount
from credibly.reserving.results.result import ReserveResult
from credibly.reserving.settings import DRAWS, ReserveSettings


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


def _summarise(
    task: tuple[Triangle | ReserveResult, ReserveSettings, int, Any, dict[str, Any], bool],
) -> tuple[dict[str, Any], Line | None] | str:
    source, settings, seed, previous, view, is_joined = task
    try:
        if isinstance(source, Triangle):
            source = with_movement(estimate(source, settings, seed), previous)
        return source.to_dict(**view), Line.of(source, view["discount"]) if is_joined else None
    except Exception as error:
        return describe_failure(error)


def _earlier(previous: Any, found: Triangles) -> dict[Key, Any]:
    if previous is None:
        return {}
    if isinstance(previous, Mapping):
        earlier = {as_key(key): previous[key] for key in previous if as_key(key) in found}
    elif isinstance(previous, str | os.PathLike) and Path(previous).is_dir():
        earlier = {key: path for key, path in files_in(previous, found).items() if path.is_file()}
    else:
        raise InputError(
            "For many triangles, previous is the earlier result of reserve_many, or the folder "
            f"that it was saved to, not {previous!r}."
        )
    if new := [", ".join(key) for key in found if key not in earlier]:
        message = f"No previous result, and so no movement, for {listed(new, most=8)}."
        warnings.warn(message, DataWarning, stacklevel=3)
    return earlier


def _already_reserved(given: Any) -> dict[Key, ReserveResult]:
    if not isinstance(given, Mapping) or isinstance(given, Triangles):
        return {}
    results = {as_key(key): value for key, value in given.items()}
    return results if all(isinstance(v, ReserveResult) for v in results.values()) else {}


def reserve_many(
    triangles: Mapping[Any, Triangle] | Mapping[Any, ReserveResult],
    *,
    method: str = "gp",
    tail: float | str | None = None,
    exclude: Sequence[Any] = (),
    draws: int = DRAWS,
    seed: int | None = None,
    level: float = 0.95,
    discount: Discount | None = None,
    confidence: float | None = None,
    one_year: bool = False,
    cost_of_capital: float | None = None,
    correlation: Any = None,
    previous: Any = None,
    workers: int | None = None,
    client: Any = None,
    **options: Any,
) -> Reserves:
    """Reserve each triangle as `reserve` does; one that fails is reported and the rest go on.

    Args:
        triangles: from `read_triangles`, or any mapping of triangles; or of their results, where
            each line has settings of its own.
        method: as in `reserve`.
        tail: None, "fitted", or a factor from the last age to ultimate.
        exclude: origins, or (origin, age in months) cells, not to learn from.
        draws: the number of simulated outcomes.
        seed: makes the result repeatable. Without one, a seed is drawn and recorded.
        level: the probability of the intervals.
        discount: adds each total's present value at these rates, as in `ReserveResult.cash_flows`.
        confidence: adds each total's risk adjustment at this level.
        one_year: adds each total's one-year rise at 99.5%.
        cost_of_capital: adds each total's risk margin at this rate.
        correlation: joins the lines into one distribution: a number for every pair, a matrix or its
            file, or "estimate".
        previous: the earlier result of this function, or its folder; adds the movement.
        workers: the number of local processes, by default one per core.
        client: a `dask.distributed.Client` to run on instead.
        **options: the method's own, and `tail_sd`, `blend` and inflation, as in `reserve`.
    """
    results = _already_reserved(triangles)
    found = as_triangles({key: one.triangle for key, one in results.items()} or triangles)
    arguments = {"method": method, "tail": tail, "exclude": exclude, "draws": draws} | options
    settings, seed = ReserveSettings.of(arguments), settled_seed(seed)
    if results and (settings.arguments() != ReserveSettings().arguments() or previous is not None):
        raise InputError("These lines are reserved already. Give their settings to `reserve`.")
    if settings.selected is not None:
        raise InputError("A booked reserve is one triangle's. Reserve each, and pass the results.")
    forbid_names(found, COLUMNS)
    names = {key: ", ".join(key) for key in found}
    if not (correlation is None or (isinstance(correlation, str) and correlation == ESTIMATE)):
        correlation = given_correlation(correlation, list(names.values()))
    view = {"level": check_share("level", level), "discount": discount, "confidence": confidence}
    view |= {"one_year": one_year, "cost_of_capital": cost_of_capital}
    earlier, is_joined = _earlier(previous, found), correlation is not None
    tasks = [
        (
            results.get(key) or found[key],
            settings,
            seed_of(key, seed),
            earlier.get(key),
            view,
            is_joined,
        )
        for key in found
    ]
    done = (
        map(_summarise, tasks)
        if results
        else run_tasks(_summarise, tasks, workers=workers, client=client)
    )
    answers, lines, failures = {}, {}, dict(found.failures)
    for key, answer in zip(found, done, strict=True):
        if isinstance(answer, str):
            failures[key] = answer
        else:
            answers[key], lines[names[key]] = answer
    if is_joined and failures:
        raise InputError(
            f"The total would lack {len(failures)} of its lines. {next(iter(failures.values()))}"
        )
    if not answers:
        raise InputError(f"No triangle could be reserved. {next(iter(failures.values()), '')}")
    unconverged = sum(not answer["converged"] for answer in answers.values())
    warn_of_failures(failures, len(answers) + len(failures), unconverged)
    common = set(found.notes)
    noted = [(key, note) for key in answers for note in answers[key]["notes"] if note not in common]
    if noted and not results:
        key, note = noted[0]
        warnings.warn(
            f"Triangles with notes of their own: {len(dict(noted))}. They are in the summary's "
            f"column 'notes' (--out or --json). The first, on {', '.join(key)}: {note}",
            DataWarning,
            stacklevel=2,
        )
    joined = {name: line for name, line in lines.items() if line}
    company = Company.of(joined, correlation, seed) if is_joined else None
    record = BatchRecord(found, settings, view, answers, earlier, results, company)
    return facade(Reserves, record, seed=seed, level=level, failures=failures)
