"""Settles whether a triangle holds money or loss ratios, which cannot be added across origins."""

import re
from dataclasses import replace

import numpy as np

from credibly.errors import InputError
from credibly.io.base.text import listed, quoted
from credibly.io.triangles.cells import TriangleFile
from credibly.reserving.data.triangle_record import TriangleRecord

_NAMED = re.compile(
    r"(?i:(?<![a-z])(?:ratios?|[ui]?lr|percent\w*|pct|schadenquote)(?![a-z]))"
    r"|Ratio|(?<!\d)(?<!\d )%"
)
_LARGEST_FRACTION, _LARGEST_PERCENTAGE = 10, 500
_USUAL_FRACTIONS = 0.02, 2.5
_LEAST_PREMIUM = 20  # times the figures, which as money would then be a loss ratio under 5%


def _flag(unit: str) -> str:
    return f'--value-unit {unit} (in Python, value_unit="{unit}")'


def settle_unit(
    file: TriangleFile, stated: str | None, premiums: np.ndarray
) -> tuple[float | None, tuple[str, ...]]:
    """What turns a figure into a share of premium, or None for money; and what to tell the user."""
    if stated == "amount" or file.is_ledger:
        return None, ()
    sizes = [np.abs(np.nan_to_num(raw.amounts)) for raw in file.triangles.values()]
    peaks = np.concatenate([size.max(axis=1) for size in sizes])
    if not peaks.any():
        return None, ()
    usual, premiums = np.median(peaks[peaks > 0]), premiums[premiums > 0]
    are_fractions = (
        _USUAL_FRACTIONS[0] < usual < _USUAL_FRACTIONS[1]
        and np.quantile(peaks, 0.9) < _LARGEST_FRACTION
        and any((size % 1).any() for size in sizes)
    )
    is_named = bool(_NAMED.search(file.heading)) and usual < _LARGEST_PERCENTAGE
    otherwise = f"If they are money, give {_flag('amount')}."
    if stated == "ratio" and usual > _LARGEST_FRACTION:
        raise InputError(
            f"{file.name}: figures such as {usual:g} are too large for loss ratios. If they are "
            f"percentages, give {_flag('percent')}."
        )
    if stated:
        reason, otherwise = "as asked", ""
    elif file.percent:
        reason = "as they are written as percentages"
    elif is_named and are_fractions:
        reason = f"as they are headed {quoted(file.heading)}"
    elif is_named:
        raise InputError(
            f"{file.name}: the heading {quoted(file.heading)} suggests loss ratios, which cannot "
            f"be added up. If {usual:g} means {usual:g}%, give {_flag('percent')} and the "
            f"premium. {otherwise}"
        )
    elif not are_fractions:
        return None, ()
    elif len(premiums) and np.median(premiums) > _LEAST_PREMIUM * usual:
        reason = "as they are fractions and the premium is far larger"
    else:
        return None, (
            f"The figures are small, such as {usual:.3g}, and are read as money. If they are loss "
            f"ratios they cannot be added up, and the total means nothing: give {_flag('ratio')} "
            "and the premium. To settle it otherwise, give --value-unit amount.",
        )
    if not len(premiums):
        raise InputError(
            f"{file.name}: the figures are taken as loss ratios, {reason}, and these cannot be "
            f"added up. Give each origin's premium with --premium (in Python, premium=). "
            f"{otherwise}".strip()
        )
    note = f"The figures are taken as loss ratios, {reason}, and are multiplied by the premium."
    return 0.01 if stated == "percent" and not file.percent else 1.0, (
        f"{note} {otherwise}".strip(),
    )


def in_money(triangle: TriangleRecord, scale: float) -> TriangleRecord:
    assert triangle.premium is not None
    premium, has_losses = triangle.premium, np.nan_to_num(triangle.amounts).any(axis=1)
    if (lacking := np.isnan(premium) | ((premium <= 0) & has_losses)).any():
        raise InputError(
            f"{triangle.name}: loss ratios need a positive premium, which is lacking for "
            f"{listed(np.array(triangle.origins)[lacking].tolist())}. Fill it in."
        )
    return replace(triangle, amounts=triangle.amounts * scale * premium[:, None])
