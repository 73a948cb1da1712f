"""Turn users' arguments into clean values, or say what is wrong with them."""

import decimal
import numbers
import os
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from . import memory
from .errors import InputError

# Shares are often typed to two decimals, so 0.33, 0.33 and 0.33 must count as summing to 1.
SHARE_ROUNDING = 0.0101
# A label that has passed through 32-bit arithmetic is off by up to this fraction of the largest
# label, and by no more than this amount.
_LABEL_ROUNDING, _MOST_LABEL_ERROR = 1e-5, 1e-3

# A facies as a user gives it: its label or its name.
Facies: TypeAlias = int | str


def listing(items: Iterable[Any], most: int = 6) -> str:
    """The first few items, for a message."""
    shown = [str(item) for item in items]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def instance(name: str, value: Any, kind: type, example: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(
            f"{name} must be a {kind.__name__}, such as {example}; got {type(value).__name__}"
        )
    return value


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}")
    return int(value)


def number(name: str, value: Any) -> float:
    array = finite(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number; got an array of shape {array.shape}")
    return float(array)


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above zero; got {value!r}")
    return result


def floats(name: str, value: Any) -> np.ndarray:
    """A float64 copy of `value`, with NaN where it is masked."""
    try:
        if value is None or isinstance(value, str) or np.iscomplexobj(value):
            raise TypeError
        return np.ma.array(value, dtype=float, copy=True).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers; got {value!r:.60}") from None


def finite(name: str, value: Any) -> np.ndarray:
    array = floats(name, value)
    bad = ~np.isfinite(array)
    if array.ndim == 0 and bad:
        raise InputError(f"{name} must be finite; got {value!r}")
    if bad.any():
        rows = np.unique(np.nonzero(bad)[0])
        raise InputError(f"{name} is NaN or infinite in row {listing(rows)}; drop or mend them")
    return array


def measurements(name: str, value: Any) -> np.ndarray:
    """A 2D or 3D array of numbers, with NaN where there is none."""
    array = floats(name, getattr(value, "values", value))
    if array.ndim not in (2, 3):
        raise InputError(f"{name} must be a 2D or 3D array; got shape {array.shape}")
    if np.isinf(array).any() or np.isnan(array).all():
        raise InputError(f"{name} must hold some finite numbers, and NaN where there is none")
    return array


def vector(name: str, value: Any) -> np.ndarray:
    array = np.atleast_1d(finite(name, value))
    if array.size == 0 or array.size != max(array.shape):
        raise InputError(f"{name} must be a non-empty list of numbers; got shape {array.shape}")
    return array.ravel()


def points(name: str, value: Any) -> np.ndarray:
    """Rows of (x, y) or (x, y, z)."""
    array = finite(name, np.atleast_2d(floats(name, value)))
    if array.ndim != 2 or array.shape[1] not in (2, 3) or len(array) == 0:
        raise InputError(f"{name} must be rows of (x, y) or (x, y, z); got shape {array.shape}")
    return array


def label(name: str, value: Any) -> int:
    result = snapped(np.array([number(name, value), 1]))[0]
    if result != round(result):
        raise InputError(f"{name} must be a whole-number label; got {value!r}")
    return int(result)


def snapped(values: np.ndarray) -> np.ndarray:
    """The values rounded, if all are whole numbers but for rounding errors; or else unchanged.

    The tolerance is relative, so that permeabilities such as 1e-12 are not taken for the label 0.
    """
    if values.dtype.kind != "f":
        return values
    known = values[np.isfinite(values)]
    tolerance = min(_LABEL_ROUNDING * np.abs(known).max(initial=0), _MOST_LABEL_ERROR)
    error = np.abs(known - np.round(known)).max(initial=0)
    return np.round(values) + 0.0 if 0 < error <= tolerance else values


def facies(name: str, value: Any) -> Facies:
    """A label, or a name that is looked up once the names are known."""
    return str(value) if isinstance(value, str) and value.strip() else label(name, value)


def several_facies(name: str, values: Any) -> tuple[Facies, ...]:
    """Distinct labels in rising order, followed by distinct names in alphabetical order."""
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{name} must be a list of labels, such as (0, 1); got {values!r}")
    found = {facies(name, value) for value in values}
    return tuple(sorted(found, key=lambda one: (isinstance(one, str), one)))


def labels(name: str, values: Any) -> tuple[int, ...]:
    """Distinct labels in rising order."""
    if not np.iterable(values):
        raise InputError(f"{name} must be a list of labels, such as (0, 1); got {values!r}")
    return tuple(sorted({label(name, value) for value in values}))


def by_label(
    name: str, mapping: Any, check: Callable[[str, Any], Any] = number
) -> dict[Facies, Any]:
    """A {label or name: number} mapping, in the order of `several_facies`."""
    if not isinstance(mapping, Mapping) or not mapping:
        raise InputError(
            f"{name} must map each label to a number, as in {{0: 0.7, 1: 0.3}}; got {mapping!r:.60}"
        )
    given = {facies(f"a key of {name}", k): check(f"{name}[{k}]", v) for k, v in mapping.items()}
    # JAX sorts the keys of a plain dict, which fails if labels and names are mixed.
    kind = OrderedDict if len(set(map(type, given))) > 1 else dict
    return kind((key, given[key]) for key in several_facies(name, given))


def seeds(seed: Any) -> np.random.SeedSequence:
    """The root of all randomness in one call. `None` draws fresh entropy."""
    return np.random.SeedSequence(None if seed is None else whole("seed", seed, least=0))


def seed_of(root: np.random.SeedSequence) -> int:
    """The seed from which `seeds` would make the same root."""
    return int(np.asarray(root.entropy, object))


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be {' or '.join(map(repr, options))}; got {value!r}")
    return value


def fits_memory(what: str, size: int, remedy: str) -> None:
    """Refuse what needs more bytes than are to be had, before the system kills the process."""
    if size < 10**7:  # too little to be worth reading the limits
        return
    allowed, cause = memory.allowance()
    if size > allowed:
        gigabytes = decimal.Decimal(size) / 10**9
        shown = f"{gigabytes:,.0f}" if 10 <= gigabytes < 10**6 else f"{gigabytes:.2g}"
        raise InputError(
            f"{what} would need about {shown} GB of memory, and the limit is {cause}; {remedy}"
        )


def child(seed: np.random.SeedSequence, *keys: int) -> np.random.SeedSequence:
    """Like `seed.spawn`, but the same however often it is asked for."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *keys))


def path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the path of a file; got {value!r:.60}")
    return os.path.expanduser(value)  # noqa: PTH111
