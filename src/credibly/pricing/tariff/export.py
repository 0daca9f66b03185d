"""A tariff as a folder of CSV files, and as JSON."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from credibly.errors import DataWarning, InputError
from credibly.io.base.text import listed
from credibly.io.output.display import json_rows
from credibly.io.output.paths import check_output, write_table
from credibly.pricing.tariff.rating_tables import RatingTables

_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def safe_names(
    names: Iterable[str], most: int, taken: Iterable[str], space: str = " "
) -> list[str]:
    """Distinct names of at most `most` characters, which any system takes for a file or a sheet."""
    used, result = {name.casefold() for name in taken}, []
    for name in names:
        plain = re.sub(r"[^\w -]+", "_", name.replace(":", " by ")).strip(" _-") or "factor"
        plain = plain.replace(" ", space)
        candidate, count = plain[:most].strip(), 1
        while candidate.casefold() in used or _DEVICES.fullmatch(candidate):
            count += 1
            candidate = f"{plain[: most - 4].strip()}{space}{count}"
        used.add(candidate.casefold())
        result.append(candidate)
    return result


def base_levels(tariff: RatingTables) -> pd.DataFrame:
    rows = [(column, axis.labels[axis.base]) for column, axis in tariff.axes.items()]
    return pd.DataFrame(rows, columns=["factor", "base_level"])


def write_folder(tariff: RatingTables, folder: Path, inputs: Iterable[Any] = ()) -> list[Path]:
    frames = {
        "base_rate": tariff.base.reset_index(),
        "base_levels": base_levels(tariff),
        "notes": pd.DataFrame({"note": [*tariff.warnings, *tariff.notes]}),
    }
    tables = [*tariff.tables.items(), *((f"{c} zones", f) for c, f in tariff.zones.items())]
    names = safe_names((name for name, _ in tables), 60, frames, space="_")
    frames |= {name: frame for name, (_, frame) in zip(names, tables, strict=True)}
    folder = make_folder(folder)
    paths, inputs = [folder / f"{name}.csv" for name in frames], list(inputs)
    for path in paths:
        check_output(path, inputs)
    for path, frame in zip(paths, frames.values(), strict=True):
        write_table(frame, path)
    if others := sorted(path.name for path in set(folder.glob("*.csv")) - set(paths)):
        message = f"{folder} also holds {listed(others)}, which this tariff does not use."
        warnings.warn(message, DataWarning, stacklevel=3)
    return paths


def make_folder(folder: Path) -> Path:
    try:
        folder = folder.expanduser()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot make the folder {folder}: {reason}.") from None
    return folder


def as_record(tariff: RatingTables) -> dict[str, Any]:
    return {
        "base": dict(zip(tariff.names, json_rows(tariff.base), strict=True)),
        "base_levels": tariff.base_levels,
        "tables": {name: json_rows(frame) for name, frame in tariff.tables.items()},
        "zones": {name: dict(frame.to_numpy().tolist()) for name, frame in tariff.zones.items()},
        "level": tariff.level,
        "total": tariff.total,
        "adjustment": tariff.adjustment,
        "largest_difference": tariff.largest_difference,
        "converged": not tariff.warnings,
        "warnings": tariff.warnings,
        "notes": tariff.notes,
        "audit": asdict(tariff.fit.audit),
    }
