"""A whole reserving review in one TOML file, with a reason beside each judgement."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, fields
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from credibly.checks import settled_seed
from credibly.errors import DataWarning, InputError
from credibly.io.base.files import existing
from credibly.io.base.options import ReadOptions
from credibly.io.output.paths import check_output, resolved
from credibly.io.readers.settings import beside, hint, parse_toml
from credibly.reserving.api import reserve
from credibly.reserving.batch import reserve_many, seed_of
from credibly.reserving.company import ESTIMATE
from credibly.reserving.data.reading import read_triangle, read_triangles
from credibly.reserving.methods import METHODS, method_options
from credibly.reserving.reserves import Reserves
from credibly.reserving.results.result import ReserveResult

_FILE_OPTIONS = [option.name for option in fields(ReadOptions)]
_READING = [
    name for name in signature(read_triangle).parameters if name not in ("source", "options")
]
_VIEW = ("level", "discount", "confidence", "one_year", "cost_of_capital", "explain")
_WHOLE = (*_VIEW, "correlation", "line", "workers", "client")  # no line has its own
_PATHS = ("data", "previous", "save", "selections")
_ONE_LINE = ("previous", "save", "selections", "selected")  # which no two lines can share
_QUICKEST_FIRST = sorted(METHODS, key=lambda method: method != "bf")  # some are slow to import


@dataclass(frozen=True)
class Review:
    """The settings of the whole, and of each line. A lone triangle is the line named ""."""

    whole: dict[str, Any]
    lines: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, spec: Any, given: Mapping[str, Any]) -> "Review":
        """What is `given` overrides the file; a line's own settings override the file's top."""
        top, lines = ({}, {}) if spec is None else _read(existing(spec))
        given = {name: value for name, value in given.items() if value is not None}
        _check_names(given, "", allowed=_WHOLE)
        whole = {name: value for name, value in (top | given).items() if name in _WHOLE}
        if (only := whole.pop("line", None)) is not None:
            if only not in lines:
                raise InputError(f"The spec file has no line {only!r}.{hint(only, list(lines))}")
            lines = {only: lines[only]}
            whole.pop("correlation", None)
        if len(lines) > 1 and (shared := [name for name in _ONE_LINE if name in top | given]):
            raise InputError(f"{shared[0]} is one line's. Give it under that line, or with --line.")
        merged = {name: _merged(top, own, given) for name, own in (lines or {"": {}}).items()}
        seed = settled_seed((top | given).get("seed"))
        for name, line in merged.items():
            if name and ("seed" in given or "seed" not in lines[name]):
                line["seed"] = seed_of((name,), seed)
            if "data" not in line:
                raise InputError(
                    f"Name the triangle's file{f' for {name}' * bool(name)}: data = ..."
                )
        return cls(whole | {"seed": seed}, merged)

    @property
    def view(self) -> dict[str, Any]:
        """What to show of a result."""
        return {name: self.whole[name] for name in _VIEW if name in self.whole}

    @property
    def inputs(self) -> list[Any]:
        names = ("data", "reported", "case", "previous", "selections")
        own = [line.get(name) for line in self.lines.values() for name in names]
        return [*own, self.whole.get("correlation")]

    @property
    def saved(self) -> list[Any]:
        return [line["save"] for line in self.lines.values() if "save" in line]

    def run(self) -> ReserveResult | Reserves:
        """Nothing is saved unless every line has its answer."""
        if len({resolved(path) for path in self.saved}) < len(self.saved):
            raise InputError("Two lines would be saved to the same file. Give each its own.")
        for line in self.lines.values():
            if "save" in line and "by" not in line:
                check_output(line["save"], self.inputs)
            elif "save" in line and resolved(line["save"]) == resolved(line.get("previous", "?")):
                raise InputError(
                    "The results would replace the previous ones. Save them elsewhere."
                )
        many = {name: value for name, value in self.whole.items() if name != "explain"}
        results = {}
        for name in self.lines:
            with _named(name) if name else nullcontext():
                results[name] = self._run_line(name, many)
        whole = reserve_many(results, **many) if len(results) > 1 else next(iter(results.values()))
        for name, line in self.lines.items():
            if "save" in line:
                results[name].save(line["save"])
        return whole

    def _run_line(self, name: str, many: Mapping[str, Any]) -> Any:
        settings = {key: value for key, value in self.lines[name].items() if key != "save"}
        data, by = settings.pop("data"), settings.pop("by", None)
        layout = {key: settings.pop(key) for key in _READING if key in settings}
        options = ReadOptions(
            **{key: settings.pop(key) for key in _FILE_OPTIONS if key in settings}
        )
        if by and len(self.lines) > 1:
            raise InputError("A line is one triangle, so it cannot have `by`.")
        if by:
            triangles = read_triangles(data, by=by, options=options, **layout)
            return reserve_many(triangles, **{**many, **settings})
        if len(self.lines) == 1 and "correlation" in many:
            raise InputError(
                "A correlation joins several lines. Give --by, or list them in --spec."
            )
        return reserve(read_triangle(data, options=options, **layout), **settings)


@contextmanager
def _named(line: str) -> Iterator[None]:
    """Warnings and errors say which line they are of."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except InputError as error:
        raise InputError(f"Line {line}: {error}") from None
    finally:
        for one in caught or []:
            warnings.warn(f"Line {line}: {one.message}", one.category, stacklevel=5)


def review(spec: str | os.PathLike[str], **settings: Any) -> ReserveResult | Reserves:
    """Run a reserving spec file, and save what it says to save.

    The result is that of `reserve` for one triangle, and of `reserve_many` for several lines.

    Args:
        spec: the TOML file.
        **settings: these override the file's. `line=` runs one of its lines alone.
    """
    return Review.of(spec, settings).run()


def _merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """A reason goes when the judgement that it was given for is overridden."""
    merged: dict[str, Any] = {}
    for layer in layers:
        kept = {
            key: text
            for key, text in merged.get("reasons", {}).items()
            if key.split()[0] not in layer
        }
        merged |= {name: value for name, value in layer.items() if name not in _WHOLE}
        merged["reasons"] = kept | dict(layer.get("reasons", {}))
    return {name: value for name, value in merged.items() if name != "reasons" or value}


def _read(path: Path) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    document, notes = parse_toml(path)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=4)
    lines = document.pop("lines", {})
    if not isinstance(lines, dict) or not all(isinstance(own, dict) for own in lines.values()):
        raise InputError(f"{path.name}: write each line's settings under [lines.NAME].")
    _check_names(document, f"{path.name}: ", allowed=_WHOLE[:-1])
    for name, own in lines.items():
        _check_names(own, f"{path.name}, line {name}: ", allowed=())
    return _settings(path, document), {name: _settings(path, own) for name, own in lines.items()}


def _check_names(settings: Mapping[str, Any], where: str, allowed: tuple[str, ...]) -> None:
    own = list(signature(reserve).parameters)[1:-1]
    known = [*_PATHS, "by", *_READING, *_FILE_OPTIONS, *own, *allowed]
    for name in settings:
        if name in known or any(name in method_options(method) for method in _QUICKEST_FIRST):
            continue
        every = sorted({*known, *(name for method in METHODS for name in method_options(method))})
        remedy = " It belongs at the top of the file." if name in _WHOLE else hint(name, every)
        raise InputError(f"{where}there is no setting {name!r}.{remedy}")


def _settings(path: Path, table: Mapping[str, Any]) -> dict[str, Any]:
    """Any value, or entry of one, may be written as {value = ..., reason = "..."}."""
    reasons: dict[str, str] = {}

    def bare(name: str, value: Any) -> Any:
        if not (isinstance(value, dict) and "reason" in value):
            return value
        if value.keys() != {"value", "reason"} or not isinstance(value["reason"], str):
            raise InputError(f'{path.name}: write {name} as {{value = ..., reason = "..."}}.')
        if name == "exclude item":
            name = f"exclude {':'.join(map(str, np.ravel(np.array(value['value'], dtype=object))))}"
        reasons[name] = value["reason"]
        return value["value"]

    settings = {}
    for name, written in table.items():
        value = bare(name, written)
        if isinstance(value, dict):
            value = {key: bare(f"{name} {key}", item) for key, item in value.items()}
        elif isinstance(value, list):
            value = [bare(f"{name} item", item) for item in value]
        if name in _PATHS and not isinstance(value, str):
            raise InputError(f"{path.name}: {name} must be a path in quotes, not {value!r}.")
        may_be_file = name in ("reported", "case", "correlation") and isinstance(value, str)
        if name in _PATHS or (
            may_be_file and value != ESTIMATE and Path(beside(path, value)).is_file()
        ):
            value = beside(path, value)
        settings[name] = value
    if not isinstance(settings.setdefault("reasons", {}), dict):
        raise InputError(f"{path.name}: reasons must be a table of text.")
    return settings | {"reasons": settings["reasons"] | reasons}
