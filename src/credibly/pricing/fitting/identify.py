"""Which coefficients the data cannot determine, so that only their priors do."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import linalg, sparse

from credibly.errors import InputError
from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.design import Design
from credibly.formula.fixed import Fixed
from credibly.formula.numbers import Number, Reading
from credibly.inference.model.priors import Prior
from credibly.io.base.text import listed
from credibly.io.partitions.partitions import Partitions
from credibly.pricing.data.observations import PartData
from credibly.pricing.data.policies import Policies, outcomes
from credibly.pricing.fitting.shards import Shard


def check_levels_have_claims(
    part: str,
    term: Fixed,
    policies: Partitions[Policies],
    statistics: ColumnStatistics,
    flat: set[str],
) -> None:
    """Note the levels without claims; under a flat prior their premium would be zero."""
    totals = policies.total(partial(_claims_by_level, part, term))
    if not (empty := np.flatnonzero(totals == 0)).size:
        return
    names = [term.all_names[position] for position in empty]
    base_is_empty = not np.isin(empty, term.kept).all()
    _tell_of_no_claims(
        part, names, statistics, bool(flat & set(term.names if base_is_empty else names))
    )


def check_flag_has_claims(
    part: str,
    term: Fixed,
    policies: Partitions[Policies],
    statistics: ColumnStatistics,
    flat: set[str],
) -> None:
    """A number with two values is a factor with two levels."""
    (number,) = term.variables
    assert isinstance(number, Number)
    if len(values := number.reading.counted(statistics).keys) == 2:
        totals = policies.total(partial(_claims_by_value, part, number.reading, values[1]))
        if names := [f"{number.reading} = {value:g}" for value in values[totals == 0]]:
            _tell_of_no_claims(part, names, statistics, bool(flat & set(term.names)))


def _tell_of_no_claims(
    part: str, names: list[str], statistics: ColumnStatistics, is_flat: bool
) -> None:
    start = f"{statistics.name}: {part} has no claims at {listed(names, most=6)}"
    if is_flat:
        raise InputError(
            f"{start}, so maximum likelihood or a flat prior gives no finite estimate. Merge such "
            "levels with others, or use the Bayesian method with its default priors."
        )
    statistics.note(f"{start}. Those relativities rest mainly on their priors.")


def check_trend_has_dates(design: Design, priors: Mapping[str, Prior], name: str) -> None:
    trend = design.trend
    if trend and not trend.span and priors[trend.label].kind not in ("fixed", "normal"):
        raise InputError(
            f"{name}: column {trend.reading.column!r} has one date only, so {trend.label} cannot "
            f'be estimated. Remove it, or give its rate as a prior, such as "relativity(1.03)".'
        )


def check_columns_are_independent(
    part: str,
    design: Design,
    shards: Partitions[Shard],
    statistics: ColumnStatistics,
    flat: set[str],
) -> None:
    """Note the columns that are sums of others; refuse them where no prior separates them."""
    used = np.concatenate([design.span(t).start + np.arange(len(t.kept)) for t in design.fixed])
    names = [name for term in design.fixed for name in term.names]
    gram = shards.total(partial(_gram, used)).toarray()
    present = np.flatnonzero(np.diag(gram) > 0)
    lengths = np.sqrt(np.diag(gram)[present])
    values, vectors = linalg.eigh(gram[np.ix_(present, present)] / np.outer(lengths, lengths))
    involved = np.abs(vectors[:, values < 1e-11]).max(axis=1, initial=0.0) > 1e-4
    if not (aliased := [names[position] for position in present[involved]]):
        return
    start = f"{statistics.name}: in {part}, the columns of {listed(aliased, most=6)} are collinear"
    if len(flat & set(aliased)) > 1:
        raise InputError(
            f"{start}, so their effects cannot be told apart. Remove one of the terms."
        )
    statistics.note(
        f"{start}. The data fix only their sum and the priors split it, so their separate "
        "relativities mean little. Consider removing one of the terms."
    )


def check_costs_vary(part: str, response: str, data: Partitions[PartData], name: str) -> None:
    """Equal costs would send the family's dispersion to zero, and the sampler after it."""
    costs = np.concatenate(data.ask(partial(_extreme_costs, part == "severity")))
    if len(costs) > 1 and np.ptp(costs) <= 1e-9 * costs.max():
        raise InputError(
            f"{name}: every claim in column {response!r} costs {costs[0]:,.6g}, so {part} has no "
            "spread to fit. For a fixed benefit, model frequency alone and multiply by that amount."
        )


def _extreme_costs(per_claim: bool, data: PartData) -> np.ndarray:
    paid = data.rows.response > 0
    costs = data.rows.response[paid] / (data.rows.weights[paid] if per_claim else 1.0)
    return costs if len(costs) < 2 else np.array([costs.min(), costs.max()])


def _claims_by_level(part: str, term: Fixed, rows: Policies) -> np.ndarray:
    return term.combinations(rows).total(outcomes(part, rows.portfolio)[0], len(term.all_names))


def _claims_by_value(part: str, reading: Reading, high: float, rows: Policies) -> np.ndarray:
    return np.bincount(reading.values(rows) == high, outcomes(part, rows.portfolio)[0], 2)


def _gram(used: np.ndarray, shard: Shard) -> sparse.csr_array:
    return shard.cells.gram(shard.cells.gather(shard.data.rows.weights))[used][:, used]
