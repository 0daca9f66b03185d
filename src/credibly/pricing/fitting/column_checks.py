"""Signs that a column is not used as it was meant: the fit would run, and mislead."""

import re
from functools import partial

import numpy as np

from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.numbers import Reading
from credibly.io.base.text import listed, quoted
from credibly.io.partitions.partitions import Partitions
from credibly.pricing.data.exposure import tally_terms
from credibly.pricing.data.policies import Policies
from credibly.pricing.model.definition import ModelDefinition, current_of, exposure_of, part_specs

_EXPOSURE = re.compile(r"\b(expo?|exposures?|exposition|(policy|car|risk|earned) years)\b")
_CODE = re.compile(
    r"\b(postcode|zipcode|zip|plz|postnr|code|id|region|zone|district|county|territory)$"
)
_AVERAGE = re.compile(r"\b(avg|average|mean|severity|per claim)\b")
# Totals that are really averages give 1/2 at two claims; true effects of the count are milder.
_SUSPECT_RATIO = 0.75
_DAMNING_RATIO = 0.6


def column_notes(
    model: ModelDefinition, policies: Partitions[Policies], statistics: ColumnStatistics
) -> list[str]:
    return [
        *_unused_exposure(model, policies, statistics.name),
        *_other_units(model, policies, statistics.name),
        *_codes_as_slopes(model, statistics),
        *_averages_as_totals(model, policies, statistics.name),
        *_current_notes(model, policies, statistics.name),
    ]


def _current_notes(model: ModelDefinition, policies: Partitions[Policies], name: str) -> list[str]:
    if (current := current_of(model)) is None:
        return []
    specs, notes = part_specs(model), []
    if len(specs) > 1 and list(current.tables) == ["premium"]:
        notes.append(
            f"The current tariff, {current.name}, does not split its premium. Frequency starts "
            "from its relativities, and severity from none. If they allow for severity, a "
            "pure_premium formula keeps that better."
        )
    if current.column is not None and model.exposure:
        (slope,) = policies.ask(partial(_slope_on_exposure, current.column))
        if slope >= 0.5 if model.annual else slope < 0.5:
            notes.append(
                f"{name}: column {current.column!r} "
                + (
                    "rises with the exposure, yet is taken as a year's premium. If it is for each "
                    "row's time on cover, leave out --annual (annual=)."
                    if model.annual
                    else "hardly rises with the exposure, yet is taken to be for each row's time "
                    "on cover. If it is for a whole year, say so: --annual (annual=True)."
                )
            )
    return notes


def _slope_on_exposure(column: str, rows: Policies) -> float:
    """NaN where the exposures are too alike to tell."""
    logs = np.log(rows.weights) - np.log(rows.weights).mean()
    return logs @ np.log(rows.numbers(column)) / (logs @ logs) if logs.std() > 0.05 else np.nan


def is_named_like_a_code(column: str) -> bool:
    return bool(_CODE.search(_words(column)))


def _words(name: str) -> str:
    """In lower case, with spaces where ZipCode and zip_code have none."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+", spaced)).lower()


def _unused_exposure(
    model: ModelDefinition, policies: Partitions[Policies], name: str
) -> list[str]:
    first = part_specs(model)[0]
    has_offset = any(term[0].function == "offset" for term in first.formula.terms)
    if model.exposure or first.name == "severity" or has_offset:
        return []
    found = [column for column in policies.ask(_columns)[0] if _EXPOSURE.search(_words(column))]
    if not found:
        return []
    return [
        f"No exposure is given, so each row counts as one year, though {name} has "
        f"{listed([quoted(column) for column in found])}. If that is the time on cover, give it as "
        "--exposure (exposure=)."
    ]


def _other_units(model: ModelDefinition, policies: Partitions[Policies], name: str) -> list[str]:
    exposure = exposure_of(model)
    return exposure.unit_notes(name, policies.total(_terms)) if exposure else []


def _terms(rows: Policies) -> np.ndarray:
    return tally_terms(rows.weights)


def _columns(rows: Policies) -> list[str]:
    return rows.table.columns


def _codes_as_slopes(model: ModelDefinition, statistics: ColumnStatistics) -> list[str]:
    calls = (call for spec in part_specs(model) for term in spec.formula.terms for call in term)
    notes = []
    for column in dict.fromkeys(str(call) for call in calls if not call.function):
        if is_named_like_a_code(column) and statistics.is_numeric(column):
            values = Reading(column).counted(statistics).keys
            if len(values) > 2 and (values == np.rint(values)).all():
                notes.append(
                    f"{statistics.name}: column {column!r} is fitted as a quantity, with one slope "
                    f"from {values[0]:.0f} to {values[-1]:.0f}. If its {len(values):,} values are "
                    f"codes, write C({column}), iid({column}) or, with a map, icar({column})."
                )
    return notes


def _averages_as_totals(
    model: ModelDefinition, policies: Partitions[Policies], name: str
) -> list[str]:
    if (last := part_specs(model)[-1]).name != "severity":
        return []
    (ones, one_sum, one_squares), (more, more_sum, more_squares) = (
        policies.total(partial(_size_sums, several)) for several in (False, True)
    )
    if min(ones, more) < 5:
        return []
    ratio, column = (more_sum / more) / (one_sum / ones), last.formula.response
    # The larger sample gives the spread, which a few skewed sizes would understate.
    spread = max(ones * one_squares / one_sum**2, more * more_squares / more_sum**2) - 1
    highest = ratio * np.exp(2 * np.sqrt(max(spread, 0.0) * (1 / ones + 1 / more)))
    if highest > _DAMNING_RATIO and (ratio > _SUSPECT_RATIO or not _AVERAGE.search(_words(column))):
        return []
    return [
        f"{name}: column {column!r} is read as each row's total cost. So read, a claim costs "
        f"{1 - ratio:.0%} less in the {more:,.0f} rows with several claims than in those with one. "
        "If the column is an average, multiply it by the number of claims."
    ]


def _size_sums(several: bool, rows: Policies) -> np.ndarray:
    """Of the cost per claim, in the rows with one claim or with several."""
    claims, amounts = rows.portfolio.costed, rows.portfolio.amounts
    assert claims is not None and amounts is not None
    chosen = claims > 1 if several else claims == 1
    sizes = amounts[chosen] / claims[chosen]
    return np.array([len(sizes), sizes.sum(), sizes @ sizes])
