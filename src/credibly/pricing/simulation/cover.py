"""What is paid of each claim: after a deductible and a limit, and under an excess-of-loss layer."""

import math
from dataclasses import asdict, dataclass
from numbers import Real

from credibly.errors import InputError
from credibly.pricing.model.part import Part
from credibly.pricing.prediction.losses import Layers


@dataclass(frozen=True)
class Cover:
    """The arguments of `PricingFit.simulate` of these names."""

    deductible: float | None = None
    limit: float | None = None
    retention: float | None = None
    layer: float | None = None

    @property
    def terms(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def check(self, costs: Part) -> None:
        for name, value in self.terms.items():
            least = "more than zero" if name in ("limit", "layer") else "zero or more"
            is_amount = isinstance(value, Real) and 0 <= float(value) < math.inf
            if not is_amount or (not value and name in ("limit", "layer")):
                raise InputError(f"The {name} must be an amount, {least}, not {value!r}.")
        if self.layer is not None and self.retention is None:
            raise InputError(
                "A layer needs the amount at which it starts: --retention (retention=)."
            )
        if self.terms and (costs.name != "severity" or costs.size_law is None):
            raise InputError(
                f"A {next(iter(self.terms))} applies to single claims, and this fit has no law of "
                "their sizes. Fit a severity formula, with the default dispersion, to data with at "
                "least 20 single claims of different sizes: rows with one claim, or a file of "
                "claims (--claims, claims=)."
            )

    def layers(self, share: str) -> Layers:
        """Of a claim's amount, for the share "gross", "ceded" or "net"."""
        start = self.deductible or 0.0
        end = start + (self.limit or math.inf)
        low = min(start + (self.retention or 0.0), end)
        high = min(low + (self.layer or math.inf), end)
        shares = {
            "gross": [(start, end)],
            "ceded": [(low, high)],
            "net": [(start, low), (high, end)],
        }
        return tuple((a, b) for a, b in shares[share] if a < b)
