"""`read_tariff`, and the forms in which a current tariff can be given."""

import math
import os
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from credibly.errors import InputError
from credibly.facade import facade, record_of
from credibly.io.base import files
from credibly.io.base.options import ReadOptions
from credibly.io.output.archive import is_archive
from credibly.io.readers.grid import read_grid
from credibly.io.readers.workbooks import sheet_names
from credibly.pricing.data.exposure import PER_YEAR, Exposure
from credibly.pricing.model.current import CurrentTariff
from credibly.pricing.model.fit import tell
from credibly.pricing.tariff.rating_tables import RatingTables, TariffOrigin, as_current
from credibly.pricing.tariff.result import Tariff
from credibly.pricing.tariff_files import own
from credibly.pricing.tariff_files.plain import read_plain

_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".csv", ".tsv", ".txt", ".json", ".parquet")


def read_tariff(
    source: Any,
    *,
    exposure: str | None = None,
    exposure_unit: str | None = None,
    base_rate: float | None = None,
    options: ReadOptions | None = None,
) -> Tariff:
    """Read a tariff, with whatever was changed in it by hand. It needs no fit behind it.

    Args:
        source: a workbook, a folder of CSV files or a JSON file that credibly wrote; or any table
            with the columns factor, level and relativity, as a path or a frame.
        exposure: the policies' column of time on cover, if the tariff does not name it. Without
            one, each row is priced for a year.
        exposure_unit: "years", "months", "weeks" or "days".
        base_rate: a year's premium where every relativity is 1, in place of the tariff's own.
        options: settles what is ambiguous in a file, such as its sheet or decimal mark.
    """
    tariff, notes = _read(source, options or ReadOptions(), base_rate is not None)
    if exposure_unit not in (None, *PER_YEAR):
        raise InputError(f"exposure_unit must be {' or '.join(PER_YEAR)}, not {exposure_unit!r}.")
    known = tariff.exposure_column
    if exposure is not None and (known is None or known.column != exposure):
        known = Exposure(exposure)
    if exposure_unit is not None:
        if known is None:
            raise InputError("exposure_unit needs the column that it is the unit of: exposure.")
        known = replace(known, unit=exposure_unit)
    tariff = replace(tariff, exposure_column=known)
    if base_rate is not None:
        if not (isinstance(base_rate, Real) and 0 < base_rate < math.inf):
            raise InputError(f"The base rate must be a positive amount, not {base_rate!r}.")
        base = tariff.frames[()].assign(**{tariff.headline: float(base_rate)})
        tariff = replace(tariff, frames=tariff.frames | {(): base})
    tell(notes, tariff.warnings)
    more = ["It names no column of exposure, so it prices each row for a year."]
    more = more * (tariff.exposure_column is None) + [f"{tariff.loadings}."] * bool(tariff.loadings)
    if tariff.limit:
        more.append(
            f"Each policy's premium is held within {100 * tariff.limit.share:g}% of the old "
            "tariff's."
        )
    return facade(Tariff, replace(tariff, notes=[*notes, *more]))


def _read(source: Any, options: ReadOptions, has_base_rate: bool) -> tuple[RatingTables, list[str]]:
    path = files.existing(source) if files.is_path(source) else None
    written = None
    if isinstance(source, dict) and "tables" in source:
        written = own.of_record("the tariff", source)
    elif isinstance(source, pd.DataFrame):
        source = source.reset_index(drop=not any(source.index.names))
    elif path is not None:
        written = _written(path, options)
    if written is not None:
        tariff, notes = own.read_own(written)
    else:
        grid = read_grid(source, options)
        tariff, notes = read_plain(grid, has_base_rate)
        tariff = replace(
            tariff, origin=TariffOrigin(grid.name if path else "a table of relativities")
        )
    assert tariff.origin is not None
    if path is not None:
        digest = files.checksum(sorted(path.rglob("*.csv")) if path.is_dir() else [path])
        tariff = replace(
            tariff, origin=replace(tariff.origin, path=str(path.absolute()), checksum=digest)
        )
    return tariff, notes


def _written(path: Path, options: ReadOptions) -> own.WrittenTariff | None:
    """None for a plain table."""
    if path.is_dir():
        return own.of_folder(path, options)
    if is_archive(path):
        raise InputError(
            f"{path.name} is no tariff, but a model file. Write its tariff with `credibly "
            "tariff`, or use fit.tariff()."
        )
    if files.kind_of(path) == "workbook" and options.sheet is None:
        sheets = sheet_names(path)
        return own.of_workbook(path, sheets, options) if "Base rate" in sheets else None
    if path.suffix.lower() == ".json" and isinstance(record := own.read_json(path), dict):
        return own.of_record(path.name, record) if "tables" in record else None
    return None


def is_tariff_path(given: Any) -> bool:
    """By its name, or by being a folder that holds one."""
    if not files.is_path(given):
        return False
    is_folder = os.path.isfile(os.path.join(given, "base_rate.csv"))  # noqa: PTH113, PTH118
    return is_folder or (Path(given).suffix.lower() in _SUFFIXES and not is_archive(given))


def current_from(given: Any) -> CurrentTariff | str | None:
    """The argument `current`: text is a column, unless it names a file."""
    if given is None or isinstance(given, CurrentTariff):
        return given
    if isinstance(given, str) and not (
        is_tariff_path(given) or is_archive(given) or given.endswith("/")
    ):
        return given
    if files.is_path(given) or hasattr(given, "columns"):
        given = read_tariff(given)
    if not isinstance(given, Tariff):
        raise InputError(
            "current must be a tariff, its file, or the name of a column of premiums, not a "
            f"{type(given).__name__}. Of a fit, give fit.tariff()."
        )
    return as_current(record_of(given))
