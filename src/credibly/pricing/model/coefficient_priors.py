"""The priors of a part's coefficients, as normal priors on linear combinations of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from credibly.formula.design import Design
from credibly.formula.factors import ClaimCount
from credibly.formula.fixed import Fixed
from credibly.formula.spline import Spline
from credibly.formula.term import SIGMA
from credibly.inference.model import fields
from credibly.inference.model.latent import Field, NormalPrior
from credibly.inference.model.priors import Prior
from credibly.pricing.model.definition import DEPARTURE, PartSpec
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.prior_fit import EarlierPart
from credibly.pricing.model.prior_text import PriorChoices, describe

INTERCEPT = Prior("standardised", (10.0,))
_EARLIER = Prior("the earlier fit")
# Changes to a current tariff, by the label of the scale that they share: those of its own factors,
# and those of factors that it lacks.
DEPARTURES = {Prior(f"standardised({label}.sigma)"): label for label in ("current", "new")}


@dataclass
class CoefficientPriors:
    """`shown` has the priors by name; `flat` names the coefficients that have none, and `carried`
    those that take an earlier fit's."""

    normal_prior: NormalPrior
    shared: tuple[Field, ...]
    shown: dict[str, Prior]
    flat: set[str]
    carried: set[str]


@dataclass
class _Collector:
    rows: list[sparse.sparray] = field(default_factory=list)
    means: list[np.ndarray] = field(default_factory=list)
    sds: list[np.ndarray] = field(default_factory=list)

    def add_normal(self, rows: sparse.sparray, prior: Prior) -> None:
        """`fixed(value)` is a normal without spread."""
        self.add(rows, prior.numbers[0], 0.0 if prior.kind == "fixed" else prior.numbers[1])

    def add(self, rows: sparse.sparray, mean: float | np.ndarray, sd: float | np.ndarray) -> None:
        self.rows.append(rows)
        self.means.append(np.broadcast_to(mean, rows.shape[0]))
        self.sds.append(np.broadcast_to(sd, rows.shape[0]))


def term_keys(label: str) -> tuple[str, ...]:
    return (label,) if label == "Intercept" else (label, "coefficients")


def default_prior(spec: PartSpec, columns: Sequence[str]) -> Prior:
    """Of a term that rates by these columns. A trend and a claim count rate by none."""
    if spec.given is None or not columns:
        return Prior("standardised", (FAMILIES[spec.family].effect_sd,))
    current, new = DEPARTURES
    return current if set(columns) <= set(spec.rated) else new


def coefficient_priors(
    spec: PartSpec,
    design: Design,
    choices: PriorChoices,
    level: float,
    earlier: EarlierPart | None = None,
) -> CoefficientPriors:
    """`standardised(sd)`, the default, is N(0, sd^2) on the effect of a typical change.

    The levels of a lone factor get it each, base included, so that they are drawn towards their
    average and premiums do not depend on the base. The intercept is centred on `level`.
    """
    found, shared, shown, flat = _Collector(), [], {}, set()
    carried: list[str] = []
    carried_rows = []
    found.add(sparse.csr_array((0, design.size)), 0.0, 1.0)  # so that there is one to stack
    part, effect_sd, first = spec.name, FAMILIES[spec.family].effect_sd, 0
    departures: dict[Prior, list[sparse.sparray]] = {}
    coefficients = design.reported[: design.fixed_count]
    for term in design.fixed:
        own, first = coefficients[first : first + len(term.kept)], first + len(term.kept)
        keys = term_keys(term.label)
        default = default_prior(spec, term.columns) if term.variables else INTERCEPT
        common = choices.coefficient(part, *keys) or default
        shown[term.label] = common
        chosen: dict[Prior, list[int]] = {}
        is_open = earlier is not None and not choices.coefficient(part, term.label)
        known = earlier.names_for(term, design) if earlier and is_open else set()
        for position, name in enumerate(term.names):
            prior = (name != term.label and choices.coefficient(part, name)) or (
                _EARLIER if name in known else common
            )
            chosen.setdefault(prior, []).append(position)
            if prior != common:
                shown[name] = prior
        typical = sparse.hstack([term.typical_effects(t) for t in design.fixed]) @ coefficients
        if term.factor is not None:
            base = sparse.eye_array(1, design.size, k=design.span(term).stop - 1, format="csr")
            if common in DEPARTURES:
                departures.setdefault(common, []).append(base)
            else:
                sd = common.numbers[0] if common.kind == "standardised" else effect_sd
                found.add(base, 0.0, sd)
            if not isinstance(term.factor, ClaimCount):
                typical = typical + base[np.zeros(len(term.kept), int)]
        for prior, positions in chosen.items():
            if prior.kind == "standardised":
                mean = 0.0 if term.variables else level
                found.add(sparse.csr_array(typical)[positions], mean, prior.numbers[0])
            elif prior.kind == "shared":
                shared.append(own[positions])
            elif prior in DEPARTURES:
                departures.setdefault(prior, []).append(sparse.csr_array(typical)[positions])
            elif prior == _EARLIER:
                carried += _names(term, positions)
                carried_rows.append(own[positions])
            elif prior.kind == "flat":
                flat.update(_names(term, positions))
            else:
                found.add_normal(own[positions], prior)

    if earlier is not None and carried:
        found.add(*earlier.normal_priors(carried, sparse.vstack(carried_rows)))

    for spline in (term for term in design.terms if isinstance(term, Spline)):
        default = default_prior(spec, spline.columns)
        slope = choices.coefficient(part, f"{spline.label}.slope") or default
        shown[f"{spline.label}.slope"] = slope
        place = sparse.eye_array(spline.size, design.size, k=design.span(spline).start)
        row = sparse.csr_array(spline.trend[None]) @ place
        if slope.kind == "shared":
            shared.append(row)
        elif slope in DEPARTURES:
            departures.setdefault(slope, []).append(row)
        elif slope.kind == "standardised":
            found.add(row, 0.0, slope.numbers[0])
        elif slope.kind != "flat":
            found.add_normal(row, slope)

    pooled: tuple[Field, ...] = ()
    if shared:
        rows, sigma = sparse.vstack(shared), choices.hyper(part, "coefficients", SIGMA)
        pooled = (fields.scaled(rows, rows.shape[0], sigma),)
        shown.update([describe(sigma)])
    for prior, blocks in departures.items():
        rows, sigma = sparse.vstack(blocks), choices.hyper(part, DEPARTURES[prior], DEPARTURE)
        pooled += (fields.scaled(rows, rows.shape[0], sigma),)
        shown.update([describe(sigma)])
    stacked = sparse.csr_array(sparse.vstack(found.rows))
    normal = NormalPrior(stacked, np.concatenate(found.means), np.concatenate(found.sds))
    return CoefficientPriors(normal, pooled, shown, flat, set(carried))


def _names(term: Fixed, positions: list[int]) -> list[str]:
    names = term.names
    return [names[position] for position in positions]
