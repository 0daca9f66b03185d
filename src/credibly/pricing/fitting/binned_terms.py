"""What curves and pairs need beside the sampler: their scales, their monotone constraints, and the
form in which a fit keeps them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from credibly.formula.bins import Binned
from credibly.formula.curve import Curve
from credibly.formula.design import Design, Encoded
from credibly.formula.pair import Pair
from credibly.inference.approximation.gaussian_approximation import GaussianApproximation
from credibly.inference.approximation.mode import whitening_at
from credibly.inference.approximation.mode_fit import ModeFit
from credibly.inference.approximation.monotone import Rising, projector
from credibly.inference.numerics import gaussian
from credibly.inference.selection.evidence import Marginal, fewest_scales
from credibly.pricing.fitting.assemble import Assembled
from credibly.pricing.model.part import Part

# Rounds over the terms, each of which finds its scales given the others'.
_SWEEPS = 3


def with_scales(assembled: Assembled, held: dict[str, float]) -> Assembled:
    """With the scales that were not given at their best marginal likelihood, by Laplace's method.

    `held` has the family's hyperparameters, where they are measured.
    """
    design = assembled.design
    terms = [t for t in design.terms if isinstance(t, Binned) and np.isnan(t.scales).any()]
    if not terms:
        return assembled
    mode = ModeFit.of(assembled.model.with_fixed(held))
    at = (mode.approximation.layout.shape, whitening_at(mode.approximation, mode.theta).gaussian)
    # In coordinates whose prior is standard normal, the posterior shows what the data say.
    inverses = [_inverse_root(term.covariance) for term in terms]
    unit = sparse.eye_array(design.size, format="csr")
    rows = np.vstack([i @ unit[design.span(t)] for t, i in zip(terms, inverses, strict=True)])
    spreads = np.array([gaussian.pull_back(*at, row) for row in rows])
    marginal = Marginal(np.eye(len(rows)) - spreads @ spreads.T, rows @ mode.x)
    ends = np.cumsum([0, *map(len, inverses)])
    priors, found = [np.eye(len(inverse)) for inverse in inverses], {}
    for _ in range(_SWEEPS if len(terms) > 1 else 1):
        for k, (term, inverse) in enumerate(zip(terms, inverses, strict=True)):
            span, parts = (
                slice(*ends[k : k + 2]),
                [inverse @ c @ inverse.T for c in term.covariances],
            )
            scales, _ = fewest_scales(*marginal.without(span, priors[k]), parts, term.scales)
            before, priors[k] = priors[k], np.tensordot(scales**2, parts, 1)
            marginal.add_prior(span, priors[k] - before)
            found[term.label] = replace(term, scales=scales)
    return assembled.with_terms(found)


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    is_kept = values > 1e-5 * values[-1]
    return (vectors[:, is_kept] / np.sqrt(values[is_kept])).T


def monotone_projection(assembled: Assembled, part: Part) -> Callable[[np.ndarray], None] | None:
    """For the draws of this part; None if it has no monotone curve."""
    design, model = assembled.design, assembled.model
    curves = [_rising(design, t) for t in design.terms if isinstance(t, Curve) and t.direction]
    if not curves:
        return None
    free = (replace(h, start=part.hyper_centres[h.name]) for h in model.hypers if not h.is_fixed)
    theta = np.array([hyper.unbounded_start() for hyper in free])
    approximation = GaussianApproximation(model, [part.centre], theta)
    return projector(approximation, whitening_at(approximation, theta), curves)


def _rising(design: Design, curve: Curve) -> Rising:
    (bins,), unit, beside = curve.sides, sparse.eye_array(design.size, format="csr"), []
    for pair in (t for t in design.terms if isinstance(t, Pair) and bins.column in t.columns):
        side = pair.columns.index(bins.column)
        cells = np.moveaxis(pair.basis.reshape(*pair.shape, -1), side, 0)
        # The last row is for a level that the pair has not seen.
        cells = np.concatenate([cells, np.zeros_like(cells[:1])])
        places = pair.sides[side].places_of(bins)
        moves = np.flatnonzero(np.diff(places))
        steps = (cells[places[moves + 1]] - cells[places[moves]]).reshape(-1, pair.size)
        rows = np.full((len(bins) - 1, cells.shape[1]), -1)
        rows[moves] = np.arange(len(steps)).reshape(len(moves), -1)
        beside.append((sparse.csr_array(steps) @ unit[design.span(pair)], rows))
    return Rising(np.arange(design.size)[design.span(curve)], curve.direction, beside)


def as_tables(part: Part) -> Part:
    """With each pair's patterns multiplied out to its cells."""
    design = part.design
    if not any(isinstance(term, Pair) for term in design.terms):
        return part

    def expanded(x: np.ndarray) -> np.ndarray:
        blocks = ((term, x[design.span(term)]) for term in design.terms)
        return np.concatenate(
            [t.basis.astype(x.dtype) @ own if isinstance(t, Pair) else own for t, own in blocks]
        )

    terms = [replace(t, is_table=True) if isinstance(t, Pair) else t for t in design.terms]
    tabled = replace(design, terms=terms)
    return replace(part, design=tabled, x=expanded(part.x), centre=expanded(part.centre))


def in_tables(encoded: Encoded, fitted: Design, tabled: Design) -> Encoded:
    """Rows that were encoded for the fit, as the design of `as_tables` would encode them."""
    lookups = [
        term.of_cells(lookup.codes).shifted(now)
        if isinstance(term, Pair)
        else lookup.shifted(now - was)
        for term, lookup, was, now in zip(
            tabled.terms, encoded.lookups, fitted.starts, tabled.starts, strict=False
        )
    ]
    return replace(encoded, lookups=lookups)
