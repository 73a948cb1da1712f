"""Where the electrodes of each reading lie, from a table's columns or from a list of them."""

import os
import re
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from . import detect
from .columns.declared import Columns
from .formats import unified
from .opening import opened
from .source import SharedMark, Source
from .text import units
from .text.kinds import AXES, are_placeholders, coordinate_columns, is_a, vertical_of
from .text.table import Table

# What instruments write for an electrode at infinity, with either sign: 9999999 or the like.
_REMOTE = [10**digits - less for digits in range(4, 16) for less in (0, 1)]
# Electrodes with an even spacing are listed up to this number.
_MOST_SPACED = 10**5
# The names of a column that may hold the electrodes' elevations.
_ELEVATION = r"elev|topo|height|alti|depth|(^|[\W_])[abmn]?[zh][abmn\d]?($|[\W_])"


class Placed(NamedTuple):
    """The electrodes of each reading.

    Attributes:
        positions: `[row, electrode, axis]` in metres, with NaN at infinity.
        signs: −1 where a pair was swapped to make B or N the remote one, and otherwise 1.
        unit: the unit of length in the file.
    """

    positions: np.ndarray
    signs: np.ndarray | float = 1.0
    unit: str = "m"


def placed(found: Columns, electrodes: Any, valid: np.ndarray) -> Placed:
    by_place, table = "ax" in found, found.table
    for electrode in "bn":
        if electrode + ("x" if by_place else "") not in found:
            found.refuse_default(f"the electrode {electrode.upper()}")
    if by_place or found.unit("a"):
        if electrodes is not None:
            raise InputError(
                f"{table.source.name} gives the electrodes' positions itself, so leave out "
                'electrodes=; or, if they are numbers, call them "a", "b", "m" and "n" in columns='
            )
        return _from_coordinates(found, by_place)
    absent = np.full(len(valid), np.nan)
    numbers = np.array([found.numbers(x) if x in found else absent for x in "abmn"])
    if electrodes is None:
        _check_are_places(table.source, numbers)
        return _from_coordinates(found, by_place)
    labels, points = _listed(electrodes, table.source, numbers)
    used = valid & (np.nan_to_num(numbers) != 0)
    ends = zip(numbers, used, strict=True)
    return Placed(np.stack([unified.look_up(table, points, *x, labels) for x in ends], axis=1))


def _check_are_places(source: Source, numbers: np.ndarray) -> None:
    given = np.unique(numbers[np.isfinite(numbers)])
    if not np.any(given % 1) and 1 in np.diff(given):
        doubt = "a, b, m and n may be the electrodes' numbers or their places"
    elif np.any(numbers[[1, 3]] == 0):
        doubt = "a 0 for b or n may be a place, or an electrode at infinity"
    else:
        return
    raise source.error(
        f"{doubt}; pass electrodes= with their spacing or coordinates, or else name the columns "
        "ax, bx, mx and nx with columns=, and leave a gap or skip the column for one at infinity"
    )


def _from_coordinates(found: Columns, by_axis: bool) -> Placed:
    table, rows = found.table, len(found.table.values)
    axes = [x for x in "xyz" if any(e + x in found for e in "abmn")] if by_axis else [""]
    if "z" not in axes:
        found.refuse_default("the electrodes' elevations", _ELEVATION)
    stated = {e + x: found.unit(e + x) for e in "abmn" for x in axes if e + x in found}
    distinct = set(stated.values()) - {""} or {"m"}
    if len(distinct) > 1 and "" in stated.values():
        raise table.error("its positions differ in unit, and some state none; add theirs")
    # A unit on one position serves all.
    shared = max(distinct)
    positions, scales = np.full((rows, 4, max(len(axes), 2)), np.nan), np.ones((4, 3))
    positions[..., len(axes) :] = 0
    for role, unit in stated.items():
        at = "abmn".index(role[0]), axes.index(role[1:])
        positions[:, at[0], at[1]] = found.numbers(role)
        down = vertical_of(found.names[found.index(role)]) == "depth"
        scales[at] = units.ratio(unit or shared, "m") * (-1 if down else 1)
    sizes = np.abs(positions[..., 0])
    coded = np.isin(sizes, _REMOTE)
    remote = coded & (sizes > 2 * np.nanmax(sizes[~coded], initial=0))
    positions = np.where(remote[..., None], np.nan, positions * scales[:, : positions.shape[-1]])
    for first in (0, 2):
        swapped = remote[:, first]
        positions[swapped, first : first + 2] = positions[swapped][:, [first + 1, first]]
    far = ~np.isfinite(positions[..., :1])
    table.refuse(
        (~far & ~np.isfinite(positions)).any(axis=(1, 2)), "an electrode lacks a coordinate"
    )
    # Only B and N stand at infinity. A gap in A or M is a fault, which voids the reading.
    positions = np.where(far | far[:, :1] | far[:, 2:3], np.nan, positions)
    return Placed(positions, np.where(remote[:, 0] == remote[:, 2], 1, -1), shared)


def _listed(electrodes: Any, beside: Source, numbers: np.ndarray) -> tuple[Any, np.ndarray]:
    """The labels in rising order, or None if they count from 1; and the points."""
    if isinstance(electrodes, str | os.PathLike):
        mark = beside.decimal and SharedMark(beside.decimal)
        with opened(electrodes, None, beside.limit, mark) as sources:
            return _from_file(detect.table_in(sources))
    if np.ndim(electrodes):
        return None, checks.points("electrodes", electrodes)
    count = int(np.clip(np.nanmax(numbers, initial=1), 1, _MOST_SPACED))
    return None, np.outer(np.arange(count), [checks.positive("electrodes", electrodes), 0])


def _from_file(table: Table) -> tuple[Any, np.ndarray]:
    source, names, values = table.source, table.names, table.values
    axes = coordinate_columns(source, names)
    counted = np.array_equal(np.sort(values[:, 0]), np.arange(len(values)) + 1)
    if are_placeholders(names) and len(names) in (2, 3) and not counted:
        axes = list(range(len(names)))
    others = [i for i in range(len(names)) if i not in axes]
    named = [i for i in others if names[i] and is_a(names[i], "identifier", "well", "electrode")]
    vertical = vertical_of(names[axes[-1]]) if axes else None
    spare = [i for i in others if i not in named and not table.is_text(i)]
    # Whole numbers that all differ may be labels, and matter unless they count the rows.
    shuffled = not named and any(_may_be_labels(values[:, i]) for i in spare)
    if len(axes) < 2 or named[1:] or shuffled or (spare and not vertical):
        raise source.error(
            "it is not clear which columns give the electrodes' labels and positions; name them "
            "label, x and z, or label, x, y and z"
        )
    (points,), _ = Columns(table, AXES).points(axes, unit="m")
    if vertical == "depth":
        points[:, -1] *= -1
    if not named:
        return None, points
    # A label such as "E12" stands for its number.
    words = (re.fullmatch(r"\D*(\d{1,9})", word) for word in table.words(named[0]))
    labels, first = np.unique([int(word[1]) if word else 0 for word in words], return_index=True)
    if len(labels) < len(points) or labels[0] == 0:
        raise source.error(
            f"{names[named[0]]!r} must give each electrode a number of its own, from 1 up, since "
            "0 stands for one at infinity"
        )
    return labels, points[first]


def _may_be_labels(numbers: np.ndarray) -> bool:
    distinct = len(np.unique(numbers)) == len(numbers) and np.all(numbers == numbers.round())
    return bool(distinct and np.any(numbers != np.arange(len(numbers)) + 1))
