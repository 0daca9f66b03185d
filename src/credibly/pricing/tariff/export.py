"""A tariff as a folder of CSV files, and as JSON."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import DataWarning, InputError
from credibly.formula.axes import Levels, Values
from credibly.io.base.text import listed
from credibly.io.output.display import json_rows
from credibly.io.output.paths import check_output, write_table
from credibly.pricing.tariff.rating_tables import CURRENT, INDICATED, RatingTables

ONE, MANY = "Price a policy", "Price many"
# Excel keeps the last for itself.
RESERVED_SHEETS = [ONE, MANY, "Base rate", "Base levels", "Claim counts", "Notes", "History"]
# Starts the sheets of the tariff that a limit counts from. No other sheet's name has a bracket.
OLD = "(old) "
SEPARATOR = " | "
WARNING = "Warning: "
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


def base_rates(tariff: RatingTables) -> pd.DataFrame:
    """With the `terms` in the last row, that of the rate to which they apply."""
    frame = tariff.base.reset_index().dropna(axis=1, how="all")
    for name, value in terms(tariff).items():
        frame[name] = pd.Series([value], [len(frame) - 1])
    return frame


def terms(tariff: RatingTables) -> dict[str, Any]:
    """How the product of the tables becomes a price, and what else a base rate has beside it."""
    found: dict[str, Any] = {}
    if exposure := tariff.exposure_column:
        found |= {"exposure_column": exposure.column, "exposure_unit": exposure.unit}
    found |= asdict(tariff.loadings) if tariff.loadings else {}
    found |= {"max_policy_change": tariff.limit and tariff.limit.share, "date": tariff.date}
    base = tariff.frames[()].iloc[0]
    found |= {name: float(base[name]) for name in (INDICATED, CURRENT) if base.get(name, 0) > 0}
    return {name: value for name, value in found.items() if value is not None}


def base_levels(tariff: RatingTables) -> pd.DataFrame:
    """With all that the tables do not show of how a policy finds its row."""
    rows = []
    for column, axis in tariff.axes.items():
        row: dict[str, Any] = {"factor": column, "base_level": axis.labels[axis.base]}
        if isinstance(axis, Values):
            row |= {"kind": "values", "scale": axis.transform or "linear"}
            row["beyond"] = "straight" if axis.is_straight else "flat"
        else:
            row["kind"] = (
                "bands" if not isinstance(axis, Levels) else "zones" if axis.zones else "levels"
            )
        if (fill := tariff.blanks.get(column)) is not None:
            row["blank"] = fill if isinstance(fill, str) else repr(fill)
        if crossed := [":".join(key) for key in tariff.frames if len(key) > 1 and key[0] == column]:
            row["interactions"] = SEPARATOR.join(crossed)
        rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["factor", "base_level", "kind"])


def write_folder(tariff: RatingTables, folder: Path, inputs: Iterable[Any] = ()) -> list[Path]:
    notes = [*(WARNING + text for text in tariff.warnings), *tariff.notes]
    frames = {
        "base_rate": base_rates(tariff),
        "base_levels": base_levels(tariff),
        "notes": pd.DataFrame({"note": notes}, dtype=str),
    }
    tables = [*tariff.tables.items(), *((f"{c} zones", f) for c, f in tariff.zones.items())]
    names = safe_names((name for name, _ in tables), 60, frames, space="_")
    frames |= {name: frame for name, (_, frame) in zip(names, tables, strict=True)}
    folder = make_folder(folder)
    paths, inputs = [folder / f"{name}.csv" for name in frames], list(inputs)
    for path in paths:
        check_output(path, inputs)
    earlier = write_folder(tariff.limit.current, folder / CURRENT, inputs) if tariff.limit else []
    for path, frame in zip(paths, frames.values(), strict=True):
        write_table(frame, path)
    if others := sorted(path.name for path in set(folder.glob("*.csv")) - set(paths)):
        message = f"{folder} also holds {listed(others)}, which this tariff does not use."
        warnings.warn(message, DataWarning, stacklevel=3)
    return [*paths, *earlier]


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
        "factors": json_rows(base_levels(tariff)),
        "terms": terms(tariff),
        "current_tariff": tariff.limit and as_record(tariff.limit.current),
        "loss_ratio": tariff.loss_ratio,
        "limit_cost": tariff.limit_cost,
        "level": tariff.level,
        "total": tariff.total,
        "adjustment": tariff.adjustment,
        "largest_difference": None if np.isnan(gap := tariff.largest_difference) else gap,
        "converged": not tariff.warnings,
        "warnings": tariff.warnings,
        "notes": tariff.notes,
        "audit": tariff.fit and asdict(tariff.fit.audit),
        "perils": {name: asdict(fit.audit) for name, fit in tariff.fits.items() if name},
    }
