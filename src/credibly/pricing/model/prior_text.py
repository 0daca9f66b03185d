"""Priors as users write them: `{"severity.shape": "gamma(1, 0.005)"}`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches

from credibly.errors import InputError
from credibly.formula.parse import Call, parse_call
from credibly.inference.model.priors import Hyper, Prior
from credibly.io.base.keys import fold

# Each distribution's numbers; those marked + must be positive.
_FOR_COEFFICIENTS = {
    "flat": "",
    "normal": "mean sd+",
    "standardised": "sd+",
    "fixed": "value",
    "relativity": "value+",
    "relativity_range": "lower+ upper+",
    "shared": "",
}
_FOR_HYPERS = {
    "flat": "",
    "fixed": "value+",
    "uniform": "lower upper+",
    "normal": "mean sd+",
    "half_normal": "scale+",
    "half_t": "df+ scale+",
    "exponential": "rate+",
    "gamma": "shape+ rate+",
    "two_level_gamma": "shape+ rate_shape+ rate_rate+",
    "inverse_gamma": "shape+ scale+",
    "lognormal": "log_mean log_sd+",
    "lomax": "shape+ scale+",
    "beta": "a+ b+",
}
_SCALES = {"sigma": 1.0, "variance": 2.0, "precision": -2.0}
_COEFFICIENT_KEYS = ("Intercept", "coefficients")
_Z95 = 1.959963984540054

PRESETS = {
    "dimakos-frigessi": {
        "Intercept": "flat",
        "coefficients": "flat",
        "precision": "gamma(0.001, 0.001)",
        "shape": "flat",
    },
    "gschloessl-czado": {
        "Intercept": "normal(0, 10)",
        "coefficients": "normal(0, 10)",
        "variance": "inverse_gamma(1, 0.005)",
        "psi": "lomax(1, 1)",
        "shape": "two_level_gamma(1, 1, 0.005)",
    },
    "hoiback": {
        "Intercept": "shared",
        "coefficients": "shared",
        "variance": "inverse_gamma(0.01, 0.01)",
    },
}


class PriorChoices:
    """The user's priors, looked up from the most specific key to the most general.

    Remembers the keys that were asked for, so that one that fits nothing can be refused.
    """

    def __init__(self, given: Mapping[str, str], method: str = "bayes") -> None:
        self._given = {fold(key): (key, text) for key, text in given.items() if key != "preset"}
        if len(self._given) < len(given) - ("preset" in given):
            raise InputError("Two priors' names differ only in case or spaces. Keep one.")
        if (preset := given.get("preset")) is not None and preset not in PRESETS:
            raise InputError(f"{preset!r} is not a preset of priors: {', '.join(PRESETS)}.")
        self._preset = PRESETS.get(preset or "", {})
        self._offered: dict[str, str] = {}
        self._judged: dict[str, str] = {}
        self._is_hyper: dict[str, bool] = {}
        for text in given.values():
            kind = text if text == preset else parse_call(text).function
            if method != "bayes" and kind not in ("fixed", "relativity"):
                raise InputError(
                    f"Method {method} takes no priors, only fixed() and relativity(), so not "
                    f"{text}. Use method bayes."
                )
        if method != "bayes":
            self._preset = {"Intercept": "flat", "coefficients": "flat"}

    def _find(
        self, part: str, general: Iterable[str], *tiers: Iterable[str]
    ) -> tuple[str, str, str] | None:
        """The matching key without its part, the key as written, and its text. A preset
        answers only to the `general` keys, never to a column that happens to have such a name."""
        found = []
        for tier in map(list, tiers):
            for prefix in (f"{part}.", ""):
                self._offered.update({fold(prefix + key): prefix + key for key in tier})
                hits = [
                    (k, *self._given[f]) for k in tier if (f := fold(prefix + k)) in self._given
                ]
                if len(hits) > 1:
                    raise InputError(
                        f"The priors {hits[0][1]} and {hits[1][1]} conflict. Keep one."
                    )
                found += hits
        found += [
            (k, k, self._preset[k])
            for tier in tiers
            for k in tier
            if k in self._preset and k in general
        ]
        return found[0] if found else None

    def coefficient(self, part: str, *keys: str) -> Prior | None:
        """The prior under the first of these keys that has one; relativities become logs."""
        if (found := self._find(part, _COEFFICIENT_KEYS, *([key] for key in keys))) is None:
            return None
        self._claim(found[1], is_hyper=False)
        prior = _read(found[1], found[2], _FOR_COEFFICIENTS)
        is_judged = is_judgement(found[2]) and prior.numbers != (1.0,)
        if is_judged and self._judged.setdefault(found[1], part) != part:
            raise InputError(
                f"{found[1]} is in both formulas, so {found[2]} would count twice in the premium. "
                f"Name the part: frequency.{found[1]} or severity.{found[1]}."
            )
        if prior.kind == "relativity":
            return Prior("fixed", (math.log(prior.numbers[0]),))
        if prior.kind == "relativity_range":
            low, high = map(math.log, prior.numbers)
            return Prior("normal", ((low + high) / 2, (high - low) / (2 * _Z95)))
        return prior

    def hyper(self, part: str, label: str, default: Hyper) -> Hyper:
        """`default`, named after its term's `label` if any, with the user's prior."""
        prefix = f"{label}." if label else ""
        named = replace(default, name=prefix + default.name)
        scales = list(_SCALES) if default.name == "sigma" else [default.name]
        # A scale that the formula gives is settled.
        if (label and default.is_fixed) or not (
            found := self._find(part, scales, [prefix + s for s in scales], scales)
        ):
            return named
        self._claim(found[1], is_hyper=True)
        power = _SCALES.get(found[0].removeprefix(prefix), 1.0)
        named = replace(named, prior=replace(_read(found[1], found[2], _FOR_HYPERS), power=power))
        if named.prior.kind == "flat" and (power < 0 or default.name in ("theta", "psi")):
            raise InputError(f"A flat prior on {found[1]} leaves no proper posterior. Use another.")
        lower, upper = named.bounds
        if (
            lower >= upper
            or (named.is_fixed and not lower < named.prior.numbers[0] < upper)
            or (named.prior.kind == "beta" and upper != 1)
        ):
            raise InputError(
                f"The prior {found[1]} = {found[2]} does not suit {named.name}, which lies "
                f"strictly between {default.lower:g} and {default.upper:g}."
            )
        return named

    def gives(self, part: str, name: str) -> bool:
        """Whether the user has written a prior for this parameter of the part's family."""
        return fold(name) in self._given or fold(f"{part}.{name}") in self._given

    def _claim(self, key: str, *, is_hyper: bool) -> None:
        if fold(key) in self._given and self._is_hyper.setdefault(key, is_hyper) != is_hyper:
            raise InputError(
                f"The prior for {key} could mean a column or a parameter. Rename the column."
            )

    def refuse_unused(self) -> None:
        for folded, (key, _) in self._given.items():
            if folded not in self._offered:
                close = get_close_matches(key, list(self._offered.values()), 3)
                hint = f" Did you mean {' or '.join(close)}?" if close else ""
                raise InputError(
                    f"The prior for {key!r} matches nothing in the model.{hint} A key is a name in "
                    "the summary or a term. A base level has no prior; C(x, base=...) moves it."
                )


def is_judgement(text: str) -> bool:
    return parse_call(text).function in ("relativity", "relativity_range")


def describe(hyper: Hyper) -> tuple[str, Prior]:
    """The quantity that a hyperparameter's prior is placed on, and that prior."""
    power = hyper.prior.power
    if hyper.name.endswith("sigma"):
        scale = next(name for name, value in _SCALES.items() if value == power)
        return hyper.name.removesuffix("sigma") + scale, hyper.prior
    return hyper.name if power == 1 else f"{hyper.name}^{power:g}", hyper.prior


def _read(key: str, text: str, allowed: Mapping[str, str]) -> Prior:
    call: Call = parse_call(text)
    kind, numbers = (call.function, call.arguments) if call.function else (str(call), ())
    usages = {
        name: f"{name}({', '.join(spec.replace('+', '').split())})" if spec else name
        for name, spec in allowed.items()
    }
    if kind not in allowed:
        raise InputError(f"The prior {key} = {text} must be one of: {', '.join(usages.values())}.")
    names = allowed[kind].split()
    if (
        call.options
        or len(numbers) != len(names)
        or not all(isinstance(n, int | float) and abs(n) < 1e100 for n in numbers)
    ):
        raise InputError(f"Write the prior {key} = {text} as {usages[kind]}, with plain numbers.")
    for name, number in zip(names, numbers, strict=True):
        if name.endswith("+") and not number > 1e-100:
            raise InputError(f"In the prior {key} = {text}, {name[:-1]} must be positive.")
    if names[-1:] == ["upper+"] and not 0 <= numbers[0] < numbers[1]:
        raise InputError(f"In the prior {key} = {text}, lower must be from 0 to below upper.")
    return Prior(kind, tuple(map(float, numbers)))
