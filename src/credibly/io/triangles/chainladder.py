"""To and from chainladder-python's Triangle."""

from typing import Any

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.io.triangles.axes import Origins, month_label
from credibly.io.triangles.cells import RawTriangle, TriangleFile
from credibly.io.triangles.records import TriangleLayout

_GRAIN_MONTHS = {"Y": 12, "S": 6, "Q": 3, "M": 1}


def is_chainladder(source: Any) -> bool:
    return any(kind.__module__.split(".")[0] == "chainladder" for kind in type(source).__mro__)


def from_chainladder(source: Any, layout: TriangleLayout) -> TriangleFile:
    name, columns = "the chainladder triangle", [str(column) for column in source.columns]
    chosen = layout.value or next(c for c in [*columns, ""] if c != layout.premium)
    spare = len(columns) - 1 - (layout.premium is not None)
    if {chosen, layout.premium} - {*columns, None} or (spare and not layout.value):
        raise InputError(f"Choose the value (and premium) of {name} from {', '.join(columns)}.")
    if set(layout.by) - set(source.key_labels):
        raise InputError(f"The keys of {name} are {', '.join(source.key_labels)}.")
    keys = [tuple(map(str, row)) for row in source.index[list(layout.by)].to_numpy()]
    if len(set(keys)) < len(keys):
        raise InputError(
            f"This chainladder triangle holds {len(keys)} triangles. Select one, or use "
            f"read_triangles(..., by={list(source.key_labels)})."
        )
    source = (source.val_to_dev() if source.is_val_tri else source).set_backend("numpy")
    first_days = source.origin.to_timestamp(how="start")
    starts = (first_days.year * 12 + first_days.month - 1).to_numpy(dtype=int)
    origins = Origins.regular(starts, _GRAIN_MONTHS[source.origin_grain], dated=True)
    ages = np.asarray(source.development, dtype=int)
    if ages.max() >= 9999:
        raise InputError("This chainladder triangle holds projections. Pass the observed one.")
    valuation = source.valuation_date.year * 12 + source.valuation_date.month
    observed = starts[:, None] + ages <= valuation

    triangles, zeros = {}, 0
    for key, layers in zip(keys, source.values, strict=True):
        amounts = layers[columns.index(chosen)]
        zeros += int((np.isnan(amounts) & observed).sum())
        premium = None
        if layout.premium:
            premium = (
                pd.DataFrame(layers[columns.index(layout.premium)]).bfill(axis=1)[0].to_numpy()
            )
        amounts = np.where(observed, np.nan_to_num(amounts), np.nan)
        triangles[key] = RawTriangle(amounts, origins, ages, premium, np.zeros_like(observed))
    note = f"chainladder stores zeros as blanks, so {zeros:,} blank cells are taken as zero."
    return TriangleFile(name, triangles, {}, (note,) * (zeros > 0), chosen, source.is_cumulative)


def to_chainladder(cumulative: np.ndarray, origins: Origins, ages: np.ndarray) -> Any:
    try:
        import chainladder
    except ImportError:
        raise InputError("This needs the chainladder package: pip install chainladder.") from None
    if not origins.dated:
        raise InputError("chainladder needs dated origins, and these are only numbered.")
    rows, columns = np.nonzero(~np.isnan(cumulative))
    starts = origins.starts[rows]

    def first_days(months: np.ndarray) -> pd.DatetimeIndex:
        return pd.to_datetime([month_label(month) for month in months])

    frame = pd.DataFrame(
        {
            "origin": first_days(starts),
            "valuation": first_days(starts + ages[columns]) - pd.Timedelta(days=1),
            "values": cumulative[rows, columns],
        }
    )
    return chainladder.Triangle(
        frame, origin="origin", development="valuation", columns="values", cumulative=True
    )
