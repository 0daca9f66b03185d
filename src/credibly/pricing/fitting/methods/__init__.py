"""The ways to estimate a part of a pricing model: one module per method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from credibly.errors import InputError
from credibly.formula.design import is_random
from credibly.pricing.fitting.assemble import Assembled
from credibly.pricing.fitting.methods import bayes, credibility, mcem, ml
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.model.definition import PartSpec
from credibly.pricing.model.part import Part


@dataclass(frozen=True)
class Method:
    """`terms` and `families` are those that it can fit, if not all; `most_terms` latent terms at a
    time. Some methods take their uncertainty from the rows' own scatter, and need no dispersion
    handed to them."""

    fit: Callable[[Assembled, Sampling, np.random.SeedSequence], Part]
    terms: tuple[str, ...] | None = None
    most_terms: int = 1_000
    families: tuple[str, ...] | None = None
    measures_dispersion: Callable[[Assembled], bool] = lambda _: True


METHODS = {
    "bayes": Method(bayes.fit_bayes, measures_dispersion=lambda _: False),
    "ml": Method(ml.fit_ml, terms=()),
    "credibility": Method(
        credibility.fit_credibility, ("iid", "experience"), families=("poisson", "gamma")
    ),
    "mcem": Method(
        mcem.fit_mcem,
        ("iid", "experience"),
        most_terms=1,
        families=("poisson", "gamma"),
        measures_dispersion=lambda assembled: not assembled.design.has_latent_terms,
    ),
}


def check_method(name: str, specs: list[PartSpec]) -> None:
    """Refuse, by name, whatever the method cannot fit."""
    if name not in METHODS:
        raise InputError(f"The method must be one of {', '.join(METHODS)}, not {name!r}.")
    method = METHODS[name]
    for spec in specs:
        if method.families is not None and spec.family not in method.families:
            raise InputError(f"Method {name} cannot fit the {spec.family} family. Use bayes or ml.")
        random = [term[0] for term in spec.formula.terms if is_random(term[0])]
        refused = [c for c in random if method.terms is not None and c.function not in method.terms]
        if method.terms is not None:
            refused += [call for call in random if "sigma" in dict(call.options)]
        if name == "mcem":
            refused += [
                call
                for call in random
                if "gamma" in (*call.arguments, *dict(call.options).values())
            ]
        if refused:
            raise InputError(
                f"Method {name} cannot fit {' or '.join(map(str, refused))} in {spec.name}. Use "
                "method bayes, or ordinary terms such as C(), bands() and poly() instead."
            )
        if len(random) > method.most_terms:
            raise InputError(
                f"Method {name} fits one set of effects, so not {random[1]} beside {random[0]} in "
                f"{spec.name}. Use method bayes, or make one of them a factor."
            )
