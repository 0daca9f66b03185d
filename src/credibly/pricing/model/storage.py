"""The model file: a fit as JSON and plain arrays, in the container of `io.archive`.

An object is stored as {"kind": name, "fields": {...}}, and only the classes listed here can be
rebuilt. Their names and fields are the format: changing one needs a new version and a migration.
"""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula import (
    axes,
    bins,
    design,
    factors,
    fixed,
    given,
    groups,
    numbers,
    spline,
    trend,
)
from credibly.inference.model.lookup import Lookup
from credibly.inference.predictive.size_law import SizeLaw
from credibly.io.base.files import checksum
from credibly.io.maps.regions import Regions
from credibly.io.output.archive import read_archive, write_archive
from credibly.io.output.paths import resolved, would_overwrite
from credibly.pricing.data.history import History
from credibly.pricing.data.large_losses import Capping
from credibly.pricing.data.profile import Profile, Tally
from credibly.pricing.data.stored_notes import without_keys
from credibly.pricing.model.current import CurrentTariff
from credibly.pricing.model.definition import ModelDefinition, part_specs
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.fit import Audit, FitRecord
from credibly.pricing.model.loadings import Loadings
from credibly.pricing.model.part import Part
from credibly.pricing.model.prior_fit import EarlierFit, EarlierPart

FORMAT_VERSION = 3

_KINDS: dict[str, type] = {
    "fit": FitRecord,
    "model": ModelDefinition,
    "audit": Audit,
    "part": Part,
    "map": Regions,
    "history": History,
    "earlier_fit": EarlierFit,
    "earlier_part": EarlierPart,
    "capping": Capping,
    "size_law": SizeLaw,
    "profile": Profile,
    "classes": axes.Classes,
    "tally": Tally,
    "lookup": Lookup,
    "design": design.Design,
    "bins": bins.Bins,
    "fixed": fixed.Fixed,
    "reading": numbers.Reading,
    "number": numbers.Number,
    "poly": numbers.Polynomial,
    "factor": factors.Factor,
    "bands": factors.Bands,
    "claim_count": factors.ClaimCount,
    "experience": groups.Experience,
    "trend": trend.TrendTerm,
    "dates": trend.Dates,
    "current": CurrentTariff,
    "loadings": Loadings,
    "given": given.GivenTable,
    "levels": axes.Levels,
    "ranges": axes.Ranges,
    "values": axes.Values,
}


def _kinds() -> dict[str, type]:
    """A latent term is stored under the name that formulas call it by."""
    return _KINDS | design.LATENT_TERMS


def save_fits(
    fits: FitRecord | Mapping[str, FitRecord], path: str | os.PathLike[str], *, policies: bool
) -> None:
    """One fit, or one for each peril."""
    every = [fits] if isinstance(fits, FitRecord) else list(fits.values())
    # A fit that was loaded has not read its data, but knows them.
    data = [digest for fit in every for digest in fit.audit.checksums.values()]
    if (target := resolved(path)).is_file() and checksum([target]) in data:
        raise would_overwrite(path)
    kept = [_as_stored(fit, policies) for fit in every]
    arrays: dict[str, np.ndarray] = {}
    stored = kept[0] if isinstance(fits, FitRecord) else dict(zip(fits, kept, strict=True))
    write_archive(Path(path), _encode(stored, arrays), arrays, version=FORMAT_VERSION)


def _as_stored(fit: FitRecord, policies: bool) -> FitRecord:
    # The maps are stored whole, so the model needs no path to them.
    model = dataclasses.replace(ModelDefinition(**vars(fit.model)), regions=None)
    parts = {
        name: part if policies else dataclasses.replace(part, history=None)
        for name, part in fit.parts.items()
    }
    if fit.profile is not None and not policies:
        fit = dataclasses.replace(fit, profile=dataclasses.replace(fit.profile, cells=None))
    if not policies:
        keys = [p.design.experience.column for p in parts.values() if p.design.experience]
        fit = dataclasses.replace(fit, notes=[without_keys(note, keys) for note in fit.notes])
    if isinstance(model.current, CurrentTariff):
        model = dataclasses.replace(model, current=dataclasses.replace(model.current, path=None))
    return dataclasses.replace(fit, model=model, parts=parts)


def load_fits(
    path: str | os.PathLike[str], model_kind: type[ModelDefinition]
) -> FitRecord | dict[str, FitRecord]:
    """`model_kind` is the class that a model is rebuilt as, and checked by."""
    version, document, arrays = read_archive(Path(path), newest=FORMAT_VERSION)
    try:
        if version == 1:  # the only dispersion that there was
            document["fields"]["model"]["fields"]["dispersion"] = "likelihood"
        found = _decode(document, arrays)
        if "pairs" in document and len(found) > 1:
            return {name: _restored(fit, model_kind) for name, fit in found.items()}
        return _restored(found, model_kind)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} does not hold a sound pricing model ({error}). Restore it, or fit again."
        ) from None


def _restored(fit: FitRecord, model_kind: type[ModelDefinition]) -> FitRecord:
    fit = dataclasses.replace(fit, model=model_kind(**vars(fit.model)))
    _check(fit)
    if len(fit.maps) == 1:
        object.__setattr__(fit.model, "regions", *fit.maps.values())
    return fit


def _encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if dataclasses.is_dataclass(value):
        kind = {kind: name for name, kind in _kinds().items()}[type(value)]
        names = [field.name for field in dataclasses.fields(value)]
        fields = {name: _encode(getattr(value, name), arrays) for name in names}
        return {"kind": kind, "fields": fields}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return {"shapes": _encode(_pack_shapes(value), arrays)}
    if isinstance(value, np.ndarray):
        arrays[name := str(len(arrays))] = value
        return {"array": name}
    if isinstance(value, dict):
        return {"pairs": [[key, _encode(item, arrays)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [item if isinstance(item, str) else _encode(item, arrays) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return {"number": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    match value:
        case list():
            return [item if isinstance(item, str) else _decode(item, arrays) for item in value]
        case {"kind": name, "fields": stored}:
            return _kinds()[name](**{key: _decode(item, arrays) for key, item in stored.items()})
        case {"array": name}:
            return arrays[name]
        case {"pairs": pairs}:
            return {key: _decode(item, arrays) for key, item in pairs}
        case {"shapes": packed}:
            return _unpack_shapes(*_decode(packed, arrays))
        case {"number": text}:
            return float(text)
    return value


def _pack_shapes(shapes: np.ndarray) -> list[np.ndarray]:
    import shapely

    blobs = [blob or b"" for blob in shapely.to_wkb(shapes)]
    return [np.frombuffer(b"".join(blobs), np.uint8), np.cumsum([len(blob) for blob in blobs])]


def _unpack_shapes(data: np.ndarray, ends: np.ndarray) -> np.ndarray:
    import shapely

    blobs = [blob.tobytes() or None for blob in np.split(data, ends[:-1])]
    try:
        return np.asarray(shapely.from_wkb(np.array(blobs, object)))
    except shapely.errors.ShapelyError as error:
        raise ValueError(str(error)) from None


def _check(fit: FitRecord) -> None:
    """The kernels do not check their bounds, so a file's arrays must fit each other."""

    def require(condition: Any, what: str) -> None:
        if not condition:
            raise ValueError(f"{what} do not fit the model")

    require(list(fit.parts) == [spec.name for spec in part_specs(fit.model)], "its parts")
    for part in fit.parts.values():
        size, draws = part.design.size, part.draws
        require(part.family in FAMILIES and draws > 1, "its families")
        require(part.x.shape == (size, draws) and part.centre.shape == (size,), "its draws")
        require(part.x.dtype == np.float32 and part.centre.dtype == float, "its draws")
        require(all(h.shape == (draws,) for h in part.hypers.values()), "its hyperparameters")
        require(part.ess.shape == part.r_hat.shape == (len(part.names),), "its diagnostics")
        require(part.capping is None or part.capping.loading.shape == (draws,), "its loadings")
        if (law := part.size_law) is not None:
            require(law.masses.shape == (len(law.chances), len(law.edges) - 1), "its claim sizes")
            require(
                (law.masses >= 0).all() and np.allclose(law.masses.sum(1), 1), "its claim sizes"
            )
        for term in part.design.terms:
            if isinstance(term, spline.Spline):
                require(term.size >= 4 and (np.diff(term.knots) >= 0).all(), "its knots")
            if isinstance(term, bins.Binned):
                for side in term.sides:
                    require(len(side.labels) == len(side) > 1, "its bins")
                    require(side.edges is None or (np.diff(side.edges) > 0).all(), "its bins")
        for lookup in part.history.lookups if part.history else ():
            require(lookup.columns.shape == lookup.values.shape, "its histories")
            require(((lookup.columns >= 0) & (lookup.columns < size)).all(), "its histories")
