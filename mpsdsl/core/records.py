"""Convert typed records to the nested plain values that an archive stores, and back.

A record is a dataclass or a named tuple. Each field is stored under its name less any leading
underscore, or under the key given by `StoredAs`. A stored key never changes its meaning, and a
field that is added needs a default, so that older files still open.
"""

import dataclasses
import importlib
import typing
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import Image

_IMAGE_FIELDS = {
    "values": np.ndarray,
    "grid": Grid,
    "categories": tuple[int, ...],
    "names": dict[int, str],
}

# The class of each kind of record that can be saved, by module. It is imported when first needed,
# so that loading a result waits for JAX only if the result holds a prior.
KINDS = {
    "image": "core.grids.image.Image",
    "estimate": "core.results.estimate.Estimate",
    "L-curve": "core.results.estimate.LCurve",
    "ensemble": "core.results.ensemble.Ensemble",
    "posterior": "core.results.posterior.Posterior",
    "cross-validation": "core.results.cross_validation.CrossValidation",
    "well plan": "core.results.drilling.WellPlan",
    "reconstruction": "core.results.reconstruction.Reconstruction",
    "classification": "patterns.classification.Classification",
    "MDMC": "priors.mdmc.mdmc.MDMC",
    "Markov mesh": "priors.mesh.mesh.MarkovMesh",
    "mesh fit": "core.results.fit.MeshFit",
    "fit": "core.results.fit.MDMCFit",
    "selection": "inference.fitting.select.Selection",
}


class Kinded(NamedTuple):
    """Annotates a value of any of `KINDS`. One that is not the `usual` also stores its "kind"."""

    usual: str


def kind_of(record: Any) -> str | None:
    name = f"{type(record).__module__}.{type(record).__name__}"
    return next((kind for kind, place in KINDS.items() if name == f"mpsdsl.{place}"), None)


def class_of(kind: str) -> type:
    module, name = KINDS[kind].rsplit(".", 1)
    return getattr(importlib.import_module(f"mpsdsl.{module}"), name)


class StoredAs(NamedTuple):
    """Annotates a field that files know by another key than its name."""

    key: str


def _fields(kind: Any) -> dict[str, tuple[str, Any]]:
    """For each stored key, the name and type of its field."""
    if kind is Image:
        return {name: (name, hint) for name, hint in _IMAGE_FIELDS.items()}
    hints, fields = typing.get_type_hints(kind, include_extras=True), {}
    for name in getattr(kind, "_fields", None) or [x.name for x in dataclasses.fields(kind)]:
        match typing.get_args(hints[name]):
            case (hint, StoredAs(key)):
                fields[key] = name, hint
            case _:
                fields[name.lstrip("_")] = name, hints[name]
    return fields


def _is_record(kind: Any) -> bool:
    return kind is Image or dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


def to_plain(value: Any, kind: Any = Any) -> Any:
    """Records become dicts, tuples become lists, and functions become the word "function"."""
    parts = typing.get_args(kind) or (Any,)
    if typing.get_origin(kind) is typing.Annotated and kind_of(value) != parts[1].usual:
        return {"kind": kind_of(value)} | to_plain(value)
    if _is_record(type(value)):
        fields = _fields(type(value)).items()
        return {key: to_plain(getattr(value, name), hint) for key, (name, hint) in fields}
    if isinstance(value, dict):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item, parts[0]) for item in value]
    if callable(value):
        return "function"
    return np.asarray(value) if hasattr(value, "shape") and not np.isscalar(value) else value


def from_plain(value: Any, kind: Any) -> Any:
    """The inverse of `to_plain`, for a value of the type `kind`."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any or (value is None and type(None) in parts):
        return value
    if origin is typing.Annotated:
        return from_plain(value, class_of(value.get("kind", parts[1].usual)))
    if origin is dict:
        return {parts[0](key): from_plain(item, parts[1]) for key, item in value.items()}
    if origin in (tuple, list):
        return origin(from_plain(item, parts[0]) for item in value)
    if origin is not None:  # a union, whose first type is the one that is stored
        return from_plain(value, parts[0])
    if _is_record(kind):
        present = ((key, *field) for key, field in _fields(kind).items() if key in value)
        return kind(**{name: from_plain(value[key], hint) for key, name, hint in present})
    if not isinstance(value, int | float if kind is float else kind):
        raise TypeError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value
