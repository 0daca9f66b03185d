"""An earlier fit's coefficients as the prior of a new fit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from credibly.errors import InputError
from credibly.formula.bins import Binned
from credibly.formula.design import Design
from credibly.formula.factors import Bands, Factor
from credibly.formula.fixed import Fixed
from credibly.formula.numbers import Polynomial
from credibly.formula.spatial import Areas
from credibly.formula.spline import Spline
from credibly.pricing.model.definition import ModelDefinition, part_specs
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.model.part import Part


@dataclass(frozen=True)
class EarlierPart:
    """The joint normal law of the fixed coefficients, on the data's scale.

    `meanings` says what each term's coefficients are measured against.
    """

    names: list[str]
    mean: np.ndarray
    covariance: np.ndarray
    meanings: dict[str, str]
    bases: dict[str, str]

    @classmethod
    def of(cls, part: Part) -> "EarlierPart":
        fixed = part.design.fixed
        names, size = [name for t in fixed for name in t.names], sum(t.size for t in fixed)
        reported = part.design.reported[: len(names)][:, :size]
        factors = [v for term in fixed for v in term.variables if isinstance(v, Factor)]
        return cls(
            names,
            reported @ part.centre[:size],
            np.atleast_2d(np.cov(reported @ part.x[:size].astype(float))),
            {term.label: _meaning(term, part.design) for term in fixed},
            {factor.label: factor.levels[factor.base] for factor in factors},
        )

    def names_for(self, term: Fixed, design: Design) -> set[str]:
        """The coefficients of a new design's term that can be carried over."""
        is_alike = self.meanings.get(term.label) == _meaning(term, design)
        return set(self.names) & set(term.names) if is_alike else set()

    def normal_priors(
        self, names: list[str], rows: sparse.sparray
    ) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """Independent combinations of the `rows` with these names: rows, means and sds."""
        at = [self.names.index(name) for name in names]
        covariance = self.covariance[np.ix_(at, at)]
        scale = np.maximum(np.sqrt(np.diag(covariance)), 1e-6 * (np.abs(self.mean[at]) + 1e-3))
        variances, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        turn = vectors.T / scale
        return sparse.csr_array(turn) @ rows, turn @ self.mean[at], np.sqrt(variances.clip(1e-10))


@dataclass(frozen=True)
class EarlierFit:
    """`totals` are its data's rows, exposure and claims, by which they are recognised again."""

    parts: dict[str, EarlierPart]
    totals: list[float | None]


def _meaning(term: Fixed, design: Design) -> str:
    """Equal in two designs only if the term's coefficients mean the same in both.

    That depends on the bases of the terms that contain it. The intercept, which all terms contain,
    also moves with every latent term and offset.
    """
    related = []
    for other in (other for other in design.fixed if term.parts <= other.parts):
        related += [other.label, str(other.contrasts)]
        for variable in other.variables:
            if isinstance(variable, Factor):
                related.append(variable.levels[variable.base])
            if isinstance(variable, Bands | Polynomial):
                shape = variable.edges if isinstance(variable, Bands) else variable.norms
                related.append(str(shape.tolist()))
    if not term.variables:
        related += [other.label for other in design.terms]
        # A spline is centred on its own data's exposure, which moves the intercept.
        related += [str(t.average.round(6).tolist()) for t in design.terms if isinstance(t, Spline)]
        sides = (side for t in design.terms if isinstance(t, Binned) for side in t.sides)
        related += [str(side.shares.round(6).tolist()) for side in sides]
        related += [str(t.size) for t in design.terms if isinstance(t, Areas)]
        related += [*map(str, design.offsets), _experience_text(design)]
        related += [f"at {design.trend.reading.origin}"] if design.trend else []
    return "; ".join(sorted(related))


def as_prior(model: ModelDefinition, fit: FitRecord) -> EarlierFit:
    """Only the fit's means and covariances, which a model file can hold."""
    _check_comparable(model, fit)
    parts = {name: EarlierPart.of(part) for name, part in fit.parts.items()}
    return EarlierFit(parts, [fit.audit.rows_used, fit.audit.exposure, fit.audit.claims])


def _check_comparable(model: ModelDefinition, earlier: FitRecord) -> None:
    if not earlier.converged:
        raise InputError("prior_fit has not converged, so it cannot serve as a prior. Refit it.")
    if earlier.model.current is not None:
        raise InputError(
            "prior_fit holds only changes to a current tariff. Give its tariff as current= instead."
        )
    costs = earlier.parts.get(part_specs(model)[-1].name)
    if costs is None or costs.name == "frequency":
        return
    cap, own = costs.capping and costs.capping.cap, model.cap or 0
    if model.cap_quantile or isinstance(own, str) or not math.isclose(cap or 0, own, rel_tol=1e-3):
        raise InputError(
            "prior_fit describes costs that are capped differently. Give this model "
            + (f"its cap, {cap:.6g}." if cap else "no cap.")
        )


def _experience_text(design: Design) -> str:
    """Model files hold this text, so it must stay as it is."""
    if (term := design.experience) is None:
        return "None"
    return f"Experience(column={term.column!r}, distribution={term.distribution!r})"
