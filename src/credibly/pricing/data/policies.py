"""A portfolio as the rows that terms learn from, and as each part's observations."""

from dataclasses import dataclass, field

import numpy as np

from credibly.formula.design import Design
from credibly.formula.source import Source, Training
from credibly.io.tables.labels import Labels
from credibly.pricing.data.observations import Observations, PartData
from credibly.pricing.data.portfolio import Portfolio


@dataclass
class Policies(Training):
    """A portfolio as the rows that terms learn from."""

    portfolio: Portfolio = field(kw_only=True)

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Policies":
        counts = portfolio.counts
        if counts is not None and portfolio.costed is not None:
            counts = np.where(portfolio.costed > 0, np.maximum(counts, portfolio.costed), 0.0)
        return cls(portfolio.table, counts, weights=portfolio.exposure, portfolio=portfolio)

    def __len__(self) -> int:
        return len(self.table)


def outcomes(name: str, portfolio: Portfolio) -> tuple[np.ndarray, np.ndarray]:
    """The response and the weights of the part of this name."""
    response = portfolio.counts if name == "frequency" else portfolio.amounts
    weights = portfolio.costed if name == "severity" else portfolio.exposure
    assert response is not None and weights is not None
    return response, weights


def part_data(name: str, design: Design, portfolio: Portfolio, source: Source) -> PartData:
    """Severity keeps only the rows with a cost."""
    encoded = design.encode(source)
    policies = source.labels(design.experience.column) if design.experience else None
    response, weights = outcomes(name, portfolio)
    if not (used := weights > 0).all():
        encoded, response, weights = encoded.take(used), response[used], weights[used]
        if policies is not None:
            present, codes = np.unique(policies.codes[used], return_inverse=True)
            policies = Labels(codes.astype(np.int32), [policies.levels[p] for p in present])
    return PartData(encoded, Observations(response, weights, encoded.offset), policies)
