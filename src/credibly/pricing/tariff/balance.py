"""A tariff's total on the fitted policies, beside the model's and beside what they cost."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod

import numpy as np

from credibly.io.base.text import listed
from credibly.pricing.tariff.check import Book, percentage
from credibly.pricing.tariff.rating_tables import RatingTables

_NEGLIGIBLE = 0.0005


def levelled(tariff: RatingTables, book: Book, rates: Mapping[str, np.ndarray]) -> RatingTables:
    """With the base at which each part collects on the book what the model's `rates` do."""
    charged, base = tariff.multiply(book.source, list(rates)), tariff.frames[()].copy()
    ours = models = book.exposure
    for name in rates:
        factor = (models @ rates[name]) / (ours @ charged[name])
        ours, models = ours * charged[name] * factor, models * rates[name]
        base[list({name, tariff.headline})] *= factor
    return replace(tariff, frames=tariff.frames | {(): base})


def beside_observed(tariff: RatingTables, book: Book) -> list[str]:
    """The note that sets the total beside the observed one, with the reasons for a gap."""
    fit, name = tariff.fit, tariff.headline
    assert tariff.profile is not None
    what = "claims" if name == "frequency" else "cost"
    if name == "severity" or what not in (totals := tariff.profile.margin([]).totals):
        return []
    observed = float(totals[what].sum())
    if what == "cost" and any(one.model.development for one in tariff.fits.values()):
        what = "cost, developed,"
    if not book.is_portfolio and tariff.total is not None:
        return [
            f"On {tariff.portfolio} the tariff collects {tariff.total:,.0f}; the observed {what} "
            f"of the fitted policies came to {observed:,.0f}."
        ]
    if not book.is_portfolio:
        return [
            f"The observed {what} came to {observed:,.0f}. For the tariff's total beside that, "
            "give the fitted policies: --data (policies=)."
        ]
    total = float(tariff.multiply(book.source, [name])[name] @ book.exposure)
    rest, reasons = total / observed, []
    note = f"On the fitted policies the tariff collects {total:,.0f}; the observed {what} came to "
    note += f"{observed:,.0f}."
    if abs(rest - 1) < _NEGLIGIBLE:
        return [note]
    if (projection := prod(rater.projection for rater in tariff.raters.values())) != 1:
        rest /= projection
        reasons.append(f"{_signed(projection)} from the trend to {tariff.date}")
    if fit and len(fit.parts) > 1 and (nil := fit.audit.nil_claims) and fit.audit.claims:
        rest /= (factor := fit.audit.claims / (fit.audit.claims - nil))
        reasons.append(
            f"{_signed(factor)} from {nil:,.0f} claims without a cost, which are charged as "
            'average claims unless recoveries="net"'
        )
    if abs(rest - 1) >= _NEGLIGIBLE:
        reasons.append(f"{_signed(rest)} from {listed(_other_reasons(tariff), most=7)}")
    return [f"{note} The gap is {'; and '.join(reasons)}."]


def _other_reasons(tariff: RatingTables) -> list[str]:
    parts = [part for fit in tariff.fits.values() for part in fit.parts.values()]
    is_sampled = any(fit.is_sampled for fit in tariff.fits.values())
    reasons = {
        f"the trend to {tariff.date}": tariff.date and not tariff.raters,
        "charging every policy as a new one": any(part.design.experience for part in parts),
        "the uncertainty that plug-in tables leave out": is_sampled and tariff.estimate != "mean",
        "the pull of the priors": is_sampled,
        "the even spread of the cap's excess": any(part.capping for part in parts),
        "rounding": tariff.decimals is not None,
        "the way that the model weighs its rows": True,
    }
    return [reason for reason, applies in reasons.items() if applies]


def _signed(factor: float) -> str:
    return ("+" if factor > 1 else "-") + percentage(abs(factor - 1))
