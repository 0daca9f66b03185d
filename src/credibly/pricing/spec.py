"""A whole pricing study in one TOML file: data, model, judgement, sampling and tariff."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from inspect import signature
from pathlib import Path
from typing import Any

from credibly.errors import DataWarning, InputError
from credibly.facade import Facade, facade
from credibly.io.base.keys import fold
from credibly.io.base.options import ReadOptions
from credibly.io.readers.settings import beside, checked_section, read_settings
from credibly.pricing.api import Perils, PricingFit, PricingModel, combine
from credibly.pricing.builder.result import Build
from credibly.pricing.builder.run import build
from credibly.pricing.impact import Impact, impact
from credibly.pricing.tariff.result import Tariff
from credibly.pricing.tariff_files.read import is_tariff_path

_TEXT, _NAMES = (str,), (str, list)
SCHEMA: dict[str, dict[str, tuple[type, ...]] | None] = {
    "data": {
        "policies": (Path,),
        "claims": (Path,),
        "id": _NAMES,
        "sheet": (str, int),
        "header_row": (int,),
        **dict.fromkeys(["encoding", "separator", "decimal", "date_order", "totals"], _TEXT),
    },
    "model": {
        **dict.fromkeys(["frequency", "severity", "pure_premium", "exposure", "counts"], _TEXT),
        "regions": (Path,),
        "prior_fit": (Path,),
        **dict.fromkeys(["region_key", "family", "method", "dispersion"], _TEXT),
        **dict.fromkeys(["exposure_unit", "recoveries", "missing"], _TEXT),
        "cap": (float, str),
        "cap_quantile": (float,),
        **dict.fromkeys(["current", "year"], _TEXT),
        "annual": (bool,),
        "development": (dict, str),
    },
    "perils": None,
    "build": {
        **dict.fromkeys(["counts", "cost", "area", "trend"], _TEXT),
        **dict.fromkeys(["factors", "include", "exclude"], _NAMES),
        "monotone": (dict,),
        "interactions": (int,),
    },
    "priors": None,
    "judgement": None,
    "sampling": dict.fromkeys(["draws", "max_draws", "chains", "seed"], (int,)),
    "tariff": {
        **dict.fromkeys(["base", "values", "bands"], (dict,)),
        "estimate": _TEXT,
        "zones": (int, dict),
        "decimals": (int,),
        "total": (float,),
        "simplify": (float,),
        "policies": (Path,),
        "level": (float,),
        "date": (str, float, date),
        "current": _TEXT,
        "annual": (bool,),
        **dict.fromkeys(["max_change", "max_policy_change"], (float,)),
        **dict.fromkeys(["fixed_loading", "proportional_loading", "minimum_premium"], (float,)),
    },
    "sql": {"table": _TEXT, "dialect": _TEXT, "new_levels": (bool,), "per_year": (bool,)},
    "impact": {
        "policies": (Path,),
        "old": _TEXT,
        "by": _NAMES,
        "annual": (bool,),
        "rebalance": (bool,),
        "unseen": _TEXT,
    },
}
# A build finds its own.
_FORMULAS = {"frequency", "severity", "pure_premium"}
_READING = [option.name for option in fields(ReadOptions)]
# Giving one of a pair in place of the file's other is an override, not a conflict.
_RIVALS = {"cap": "cap_quantile", "cap_quantile": "cap", "values": "bands", "bands": "values"}


@dataclass(frozen=True)
class SpecRecord:
    """The file's settings by section, merged with those that a caller gives."""

    path: Path | None = None
    sections: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def section(self, name: str) -> dict[str, Any]:
        return dict(self.sections.get(name, {}))

    def merged(self, section: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """None stands for a setting that was not given. Tables merge entry by entry."""
        merged, given = self.section(section), {k: v for k, v in given.items() if v is not None}
        for key, value in given.items():
            rival = _RIVALS.get(key, "")
            if isinstance(value, Mapping) and rival in merged:
                merged[rival] = _without(merged[rival], value)
            elif rival not in given:
                merged.pop(rival, None)
        for key, value in given.items():
            if isinstance(value, Mapping) and isinstance(merged.get(key), Mapping):
                value = _without(merged[key], value) | dict(value)
            merged[key] = value
        return merged

    def model(self, **given: Any) -> PricingModel:
        return PricingModel(**self.merged("model", given))

    def fit(self, data: Any, model: Mapping[str, Any], **settings: Any) -> PricingFit | Perils:
        """`model` overrides the file's. So do a peril's own keys, which it overrides in turn."""
        if not (perils := self.section("perils")):
            return self.model(**model).fit(self.policies(data), **settings)
        models = {}
        for name, own in perils.items():
            spec = SpecRecord(self.path, {"model": self.merged("model", own)})
            try:
                models[name] = spec.model(**model)
            except InputError as error:
                raise InputError(f"[perils.{name}]: {error}") from None
        return combine({n: one.fit(self.policies(data), **settings) for n, one in models.items()})

    def policies(self, given: Any) -> Any:
        if given is None and (given := self.section("data").get("policies")) is None:
            raise InputError(
                "Name the table of policies: DATA, or policies under [data] in a spec."
            )
        return given

    def options(self, **given: Any) -> ReadOptions:
        return ReadOptions(**{k: v for k, v in self.merged("data", given).items() if k in _READING})

    def with_options(self, section: str, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"options": self.options()} | self.merged(section, given)

    def fitting(self, **given: Any) -> dict[str, Any]:
        files = {k: v for k, v in self.section("data").items() if k in ("claims", "id")}
        return files | self.with_options("sampling", given)

    @property
    def files(self) -> list[Any]:
        """Which no output may overwrite."""
        values = [value for section in self.sections.values() for value in section.values()]
        values += [value for own in self.section("perils").values() for value in own.values()]
        return [self.path, *(value for value in values if isinstance(value, Path))]


@dataclass(frozen=True)
class Spec(Facade[SpecRecord]):
    """The result of `read_spec`. Its methods' arguments override the file.

    Attributes:
        path: the file that it was read from.
    """

    path: Path | None = None
    _record: SpecRecord = field(default_factory=SpecRecord, repr=False)

    @property
    def model(self) -> PricingModel:
        """The model that the file describes."""
        return self._record.model()

    def fit(self, data: Any = None, **settings: Any) -> PricingFit | Perils:
        """Fit the file's model; or each of its perils, and combine them.

        Args:
            data: the policies, if not the file's.
            **settings: any arguments of `PricingModel.fit`.
        """
        return self._record.fit(data, {}, **self._record.fitting(**settings))

    def build(self, data: Any = None, **settings: Any) -> Build:
        """Find a model from the file's candidate columns.

        Args:
            data: the policies, if not the file's.
            **settings: any arguments of `credibly.build`.
        """
        record = self._record
        if record.section("perils"):
            raise InputError(
                "A build takes no [perils]. Build each peril, and combine their models."
            )
        given = record.section("model") | record.fitting() | record.merged("build", settings)
        if unused := given.keys() - signature(build).parameters.keys() - _FORMULAS:
            raise InputError(f"A build does not take {min(unused)}. Remove it, or use fit.")
        if lacking := {"counts", "factors"} - given.keys():
            raise InputError(f"A build needs --{min(lacking)}, or {min(lacking)} under [build].")
        return build(
            record.policies(data), **{k: v for k, v in given.items() if k not in _FORMULAS}
        )

    def tariff(self, fit: PricingFit | Perils, **settings: Any) -> Tariff:
        """Make the file's tariff.

        Args:
            fit: a pricing fit, or perils.
            **settings: any arguments of `PricingFit.tariff`.
        """
        return fit.tariff(**self._record.with_options("tariff", settings))

    def impact(self, new: Any, policies: Any = None, **settings: Any) -> Impact:
        """Set the file's old premiums against new ones.

        Args:
            new: a fit, a tariff, a model file or a column.
            policies: the policies, if not the file's.
            **settings: any arguments of `credibly.impact`.
        """

        merged = self._record.with_options("impact", settings)
        if "old" not in merged:
            raise InputError("Name the old premiums: --old, or old under [impact] in a spec.")
        written = merged.pop("policies", None)
        policies = self._record.policies(written if policies is None else policies)
        return impact(merged.pop("old"), new, policies, **merged)


def _without(entries: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if fold(key) not in map(fold, keys)}


def read_spec(path: str | os.PathLike[str]) -> Spec:
    """Read a TOML file that describes a pricing model. Paths in it are relative to the file.

    Args:
        path: the spec file.
    """
    settings = read_settings(path, SCHEMA, default_section="model")
    sections, name = settings.sections, settings.path.name
    for note in settings.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    _settle(sections["model"], settings.path, sections.pop("priors"), sections.pop("judgement"))
    for peril, own in sections["perils"].items():
        if not isinstance(own, dict):
            raise InputError(f"{name}: write the peril as [perils.{peril}], with its model below.")
        priors, judgement = own.pop("priors", {}), own.pop("judgement", {})
        own = sections["perils"][peril] = checked_section(
            settings.path, SCHEMA, "model", own, f"perils.{peril}"
        )
        _settle(own, settings.path, priors, judgement)
    for section, key in (("impact", "old"), ("tariff", "current")):
        if key in sections[section]:
            sections[section][key] = _file_or_column(settings.path, sections[section][key])
    return facade(Spec, SpecRecord(settings.path, sections))


def _settle(model: dict[str, Any], path: Path, priors: Any, judgement: Any) -> None:
    """Turns a model's keys, as they are written, into arguments."""
    texts: dict[str, str] = {}
    for section, entries, as_prior in (
        ("priors", priors, _prior),
        ("judgement", judgement, _judgement),
    ):
        if not isinstance(entries, dict):
            raise InputError(
                f"{path.name}: a peril's {section} is a section: [perils.NAME.{section}]."
            )
        for key, value in _flattened(entries):
            if fold(key) in map(fold, texts):
                raise InputError(f"{path.name}: {key} has two priors or judgements. Keep one.")
            texts[key] = as_prior(f"{path.name}: {key} under [{section}]", value)
    if texts:
        model["priors"] = texts
    for key in _FORMULAS & model.keys():  # a long formula may run over several lines
        model[key] = " ".join(filter(None, map(str.strip, model[key].split("\n"))))
    if "current" in model:
        model["current"] = _file_or_column(path, model["current"])
    if isinstance(model.get("development"), str):
        model["development"] = beside(path, model["development"])


def _file_or_column(spec: Path, text: str) -> Any:
    file = beside(spec, text)
    is_model = Path(file).suffix and os.path.isfile(file)  # noqa: PTH113
    return file if is_model or is_tariff_path(file) else text


def _flattened(entries: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads severity.shape as a table within a table."""
    for key, value in entries.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _prior(where: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(
            f'{where} must be text, such as "normal(0, 1)", not {value!r}. A relativity goes '
            "under [judgement]."
        )
    return value


def _judgement(where: str, value: Any) -> str:
    numbers = value if isinstance(value, list) and len(value) == 2 else [value]
    if not all(type(number) in (int, float) for number in numbers):
        raise InputError(
            f"{where} must be a relativity such as 1.2, or a range such as [1.1, 1.3], "
            f"not {value!r}."
        )
    return f"{'relativity_range' if len(numbers) == 2 else 'relativity'}({str(numbers)[1:-1]})"
