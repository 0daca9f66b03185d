"""Premiums with their intervals. Rows that must get the same price are priced once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from credibly.checks import check_share
from credibly.errors import InputError
from credibly.inference.model.lookup import combine_codes
from credibly.inference.numerics.quantiles import row_quantiles
from credibly.inference.predictive.means import count_adjustment, summaries
from credibly.parallel.threads import Threads
from credibly.pricing.prediction.predictor import Block, Predictor

# Rows times draws in a block: large enough to hide Python, small enough to stay in the cache.
_BLOCK_ENTRIES = 2**17
# The same where no draws are held.
_SUMMARISED_ENTRIES = 2**22

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Basis:
    """How a premium is taken from its distribution.

    An `asymptotic` premium is the plug-in value. Its interval is lognormal, as for maximum
    likelihood, unless effects of groups or policies make it skewed.
    """

    estimate: str = "mean"
    quantile: float | None = None
    level: float = 0.95
    asymptotic: bool = False

    def __post_init__(self) -> None:
        if self.estimate not in ("mean", "plug-in"):
            raise InputError(f'The estimate must be "mean" or "plug-in", not {self.estimate!r}.')
        check_share("level", self.level)
        if self.quantile is not None:
            check_share("quantile", self.quantile)
            if self.estimate != "mean":
                raise InputError("Ask for either the plug-in premium or a quantile, not both.")

    @property
    def chances(self) -> list[float]:
        ends = [(1 - self.level) / 2, (1 + self.level) / 2]
        return ends if self.quantile is None else [*ends, self.quantile]


def price_rows(
    predictors: Mapping[str, Predictor],
    exposure: np.ndarray,
    basis: Basis,
    *,
    needs_interval: bool = True,
) -> Columns:
    """The output's columns, for rows with this exposure."""
    chances = basis.chances if needs_interval or basis.quantile else []
    price, entries = partial(_summarised_block, predictors, chances=chances), _SUMMARISED_ENTRIES
    has_effects = any(predictor.has_effects for predictor in predictors.values())
    if has_effects or basis.estimate == "plug-in" or basis.asymptotic:
        price, entries = partial(_price_block, predictors, basis=basis), _BLOCK_ENTRIES
    columns = by_distinct_rows([predictors], exposure, price, entries)
    for name, values in columns.items():
        if name.startswith(("premium", "expected_claims")):
            values *= exposure
    return columns


def by_distinct_rows(
    models: Sequence[Mapping[str, Predictor]],
    exposure: np.ndarray,
    price: Callable[[np.ndarray, np.ndarray], Columns],
    entries: int = _BLOCK_ENTRIES,
) -> Columns:
    """What `price` gives for rows and their exposure. It is asked once for rows that are alike."""
    predictors = [predictor for model in models for predictor in model.values()]
    # Rows are sorted by these keys, so neighbours share their policy, or else their severity.
    predictors.sort(key=lambda one: (one.pasts is None, one.part.name == "frequency"))
    keys = [key for predictor in predictors for key in predictor.codes()]
    if any(map(_size_depends_on_count, models)):
        keys.append(np.unique(exposure, return_inverse=True)[1])
    codes = example = np.zeros(min(len(exposure), 1), int)
    if len(exposure) > 1:
        keys.append(np.zeros(len(exposure), np.int32))
        codes, example = combine_codes(keys, [int(key.max()) + 1 for key in keys])

    def price_block(rows: np.ndarray) -> Columns:
        with np.errstate(over="ignore", invalid="ignore"):
            return price(rows, exposure[rows])

    step = max(1, entries // predictors[0].part.draws)
    if len(example) <= step:
        blocks = [price_block(example)]
    else:
        with Threads() as threads:
            starts = range(0, len(example), step)
            blocks = list(threads.map(price_block, (example[s : s + step] for s in starts)))
    return {name: np.concatenate([b.pop(name) for b in blocks])[codes] for name in [*blocks[0]]}


def headline(parts: Mapping[str, object]) -> str:
    """The column that has an interval."""
    if len(parts) > 1 or "pure_premium" in parts:
        return "premium"
    return "expected_claims" if "frequency" in parts else "expected_severity"


def _size_depends_on_count(predictors: Mapping[str, Predictor]) -> bool:
    return len(predictors) > 1 and predictors["severity"].part.count_effects is not None


def _summarised_block(
    predictors: Mapping[str, Predictor],
    rows: np.ndarray,
    exposure: np.ndarray,
    chances: list[float],
) -> Columns:
    """As `_price_block`, in one kernel, where the fit's draws are all that is uncertain."""
    first, *others = predictors.values()
    second = others[0].part_rows(rows) if others else first.part_rows(rows[:0])
    effects = others[0].part.count_effects if others else None
    counts = (np.zeros((0, 0)) if effects is None else effects, first.part.theta)
    rate, size, *points = summaries(
        first.part_rows(rows), second, exposure, *counts, np.array(chances, float)
    ).T
    name = headline(predictors)
    columns = {"expected_claims": rate, "expected_severity": size} if others else {}
    columns[name] = points[2] if len(points) > 2 else rate * size
    return columns | dict(zip((f"{name}_lower", f"{name}_upper"), points, strict=False))


def _price_block(
    predictors: Mapping[str, Predictor], rows: np.ndarray, exposure: np.ndarray, basis: Basis
) -> Columns:
    """Amounts are for one year of each row."""
    columns, draws, blocks = combine_parts(predictors, rows, exposure)
    if basis.estimate == "plug-in" or basis.asymptotic:
        centred = {name: predictor.at_centre() for name, predictor in predictors.items()}
        columns, _, centres = combine_parts(centred, rows, exposure, for_plug_in=True)
    else:
        centres = blocks
    name = headline(predictors)
    if basis.asymptotic and not any(p.part.design.has_latent_terms for p in predictors.values()):
        spread = np.log(draws).std(axis=1, ddof=1, keepdims=True)
        points = columns[name][:, None] * np.exp(ndtri(basis.chances) * spread)
    else:
        points = row_quantiles(draws, basis.chances)
    if basis.quantile is not None:
        columns[name] = points[:, 2]
    columns[f"{name}_lower"], columns[f"{name}_upper"] = points[:, 0], points[:, 1]

    for part, block in blocks.items():
        centre = centres[part]
        if block.effects is not None and centre.effects is not None:
            prefix = "experience" if part == "frequency" else f"{part}_experience"
            columns[f"{prefix}_factor"] = centre.effects[:, 0].mean(axis=1)
            ends = row_quantiles(block.effects[:, 1], basis.chances[:2])
            columns[f"{prefix}_factor_lower"], columns[f"{prefix}_factor_upper"] = ends.T
            columns[f"{prefix}_weight"] = np.asarray(centre.credibility)
    return columns


def combine_parts(
    predictors: Mapping[str, Predictor],
    rows: np.ndarray,
    exposure: np.ndarray,
    for_plug_in: bool = False,
) -> tuple[Columns, np.ndarray, dict[str, Block]]:
    """The means, and the draws of the headline quantity."""
    blocks = {name: predictor.block(rows) for name, predictor in predictors.items()}
    means = {name: block.expected.mean(axis=1) for name, block in blocks.items()}
    if len(blocks) == 1:
        ((name, block),) = blocks.items()
        return {headline(blocks): means[name]}, block.drawn, blocks

    claims, sizes = (
        blocks[name].expected if for_plug_in else blocks[name].drawn
        for name in ("frequency", "severity")
    )
    draws, severity = claims * sizes, means["severity"]
    if (effects := predictors["severity"].part.count_effects) is not None:
        theta = predictors["frequency"].part.theta
        independent = draws.sum(axis=1)
        draws *= count_adjustment(claims * exposure[:, None], effects, theta)
        severity = severity * draws.sum(axis=1) / independent
    # The parts' posteriors are independent, so the product of their means is the product's mean.
    columns = {
        "expected_claims": means["frequency"],
        "expected_severity": severity,
        "premium": means["frequency"] * severity,
    }
    return columns, draws, blocks
