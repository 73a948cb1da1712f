"""Save results and load them again. docs/saving.md describes the format.

A result is stored field by field, under the fields' names less any leading underscore. So a field
that is added needs a default, and one that is renamed needs a migration here.
"""

import dataclasses
import importlib
import typing
from typing import Any

import numpy as np

from ..core import archive, checks
from ..core.atomic import PathLike
from ..core.errors import FormatError, InputError
from ..core.image import Image

# Each kind's class, by module, so that only fits wait for JAX.
_KINDS = {
    "image": "core.image.Image",
    "estimate": "core.results.Estimate",
    "L-curve": "core.results.LCurve",
    "ensemble": "core.ensemble.Ensemble",
    "posterior": "core.posterior.Posterior",
    "reconstruction": "core.reconstruction.Reconstruction",
    "classification": "patterns._classification.Classification",
    "MDMC": "terms.mdmc.MDMC",
    "fit": "inference.fit.Fit",
    "selection": "inference.select.Selection",
}
_PACKAGE = __name__.split(".")[0]


def save(path: PathLike, result: Any) -> None:
    """Store any result, an `Image` or an `MDMC`, whole. By convention the name ends in `.mps`.

    An earlier file is replaced only once the new one is complete.
    """
    checks.path("path", path)
    name = f"{type(result).__module__}.{type(result).__name__}"
    kind = next((kind for kind, place in _KINDS.items() if name == f"{_PACKAGE}.{place}"), None)
    if kind is None:
        raise InputError(
            f"cannot save a {type(result).__name__}; save takes what anneal, l_curve, simulate, "
            "sample, reconstruct, fit, select and classify return, an Image or an MDMC"
        )
    archive.write(path, kind, _plain(result))


def load(path: PathLike, *, limit: int = archive.LIMIT) -> Any:
    """What `save` stored. The file holds no code, so it is safe to open one from anywhere.

    Args:
        limit: refuse a file that claims to unpack to more bytes than this.
    """
    kind, content = archive.read(checks.path("path", path), checks.whole("limit", limit))
    if kind == "checkpoint":
        raise FormatError(
            f"{path} is a checkpoint; resume it by repeating the call with checkpoint="
        )
    if kind not in _KINDS:
        raise FormatError(
            f"{path} holds a {kind:.40}, which this version does not know; upgrade it"
        )
    module, name = _KINDS[kind].rsplit(".", 1)
    try:
        return _restored(content, getattr(importlib.import_module(f"{_PACKAGE}.{module}"), name))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise FormatError(f"{path} is a damaged {kind} ({error!r})") from error


def _fields(kind: Any) -> dict[str, Any]:
    """The arguments that make one, with their types."""
    if kind is Image:
        grid = typing.get_type_hints(Image.__init__)["grid"]
        return {"values": np.ndarray, "grid": grid, "categories": tuple[int, ...]}
    hints = typing.get_type_hints(kind)
    names = getattr(kind, "_fields", None) or [field.name for field in dataclasses.fields(kind)]
    return {name: hints[name] for name in names}


def _has_fields(kind: Any) -> bool:
    return kind is Image or dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


def _plain(value: Any) -> Any:
    if _has_fields(type(value)):
        return {name.lstrip("_"): _plain(getattr(value, name)) for name in _fields(type(value))}
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if callable(value):  # code is never stored
        return "function"
    return np.asarray(value) if hasattr(value, "shape") and not np.isscalar(value) else value


def _restored(value: Any, kind: Any) -> Any:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any or (value is None and type(None) in parts):
        return value
    if origin is dict:
        return {parts[0](key): _restored(item, parts[1]) for key, item in value.items()}
    if origin is tuple:
        return tuple(_restored(item, parts[0]) for item in value)
    if origin is not None:  # a union, whose first type is the one stored
        return _restored(value, parts[0])
    if _has_fields(kind):
        stored = {name: hint for name, hint in _fields(kind).items() if name.lstrip("_") in value}
        return kind(**{x: _restored(value[x.lstrip("_")], hint) for x, hint in stored.items()})
    if not isinstance(value, int | float if kind is float else kind):
        raise TypeError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value
