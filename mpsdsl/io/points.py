"""Read hard and soft data at points."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.io.text.names import (
    choose_variable,
    coordinate_columns,
    is_identifier,
    is_placeholder,
    survey_role,
)
from mpsdsl.io.text.table import Table

from . import detect
from .columns.rows import check_rows, check_unnamed, coordinates, rows_with, stated_roles
from .formats.text_grids import gslib
from .opening import opened
from .raster import MISSING_CODES, with_gaps
from .source import LIMIT

_SUM_TOLERANCE = 0.02  # probabilities are often rounded to two digits


def read_points(
    path: PathLike,
    *,
    variable: str | int | None = None,
    columns: Sequence[str | None] | None = None,
    missing: ArrayLike | None = None,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> PointSet:
    """Read a GSLIB (Geo-EAS), geone, CSV, .npy or SGeMS binary point set, also zipped.

    Coordinates are found by their names. Unnamed columns are `x y value`, `x y z value`, or
    coordinates followed by probabilities. With one variable, points that lack it are left out
    with a warning.

    Args:
        variable: the name or index of the one to keep. By default all that hold numbers.
        columns: what each column holds: "x", "y", "z", a name for a variable, or None to skip it.
        missing, decimal, member, limit: as for `read_image`.

    Examples:
        >>> np.savetxt("wells.csv", [[5, 20, 1]], delimiter=",", header="x,y,facies", comments="")
        >>> mps.read_points("wells.csv").points.tolist()
        [[5.0, 20.0]]
    """
    codes = MISSING_CODES if missing is None else checks.floats("missing", missing).ravel().tolist()
    with opened(path, member, limit, decimal) as sources:
        table = detect.any_table(sources[0], detect.expect(sources, "points"))
        check_rows(table)
        if columns is None:
            axes, variables = _layout(table, every=variable is not None)
        else:
            axes, variables = _stated_layout(table, columns)
        if variable is not None:
            chosen = list(variables)[choose_variable(table.source, [*variables.values()], variable)]
            variables = {chosen: variables[chosen]}
        values = with_gaps(np.column_stack([table.rows.column(i) for i in variables]), codes)
        kept = np.ones(len(values), bool)
        if len(variables) == 1:
            kept = rows_with(table, values[:, 0], "value")
            values = values[kept, 0]
            if np.all((values == np.round(values)) & (np.abs(values) < 2**31)):
                values = values.astype(np.int32)
        return PointSet(coordinates(table, axes, kept), values, tuple(variables.values()))


def _stated_layout(table: Table, columns: Sequence[str | None]) -> tuple[list[int], dict[int, str]]:
    roles = stated_roles(table, columns)
    axes = [i for axis in "xyz" for i, role in enumerate(roles) if role and role.lower() == axis]
    variables = {i: role for i, role in enumerate(roles) if role and i not in axes}
    if "".join(str(roles[i]).lower() for i in axes) not in ("xy", "xz", "xyz") or not variables:
        raise InputError(
            'columns must name "x", "y" and perhaps "z" once each, and a variable, as in '
            f'("x", "y", None, "facies"); got {columns!r}'
        )
    return axes, variables


def _layout(table: Table, *, every: bool) -> tuple[list[int], dict[int, str]]:
    """The columns of the coordinates, and the others with their names."""
    source, names = table.source, table.names
    if {"sx", "rx"} <= set(map(survey_role, names)):
        raise source.error("it names sources and receivers; read_traveltimes reads it")
    axes = coordinate_columns(source, names)
    if len(axes) < 2:
        axes = _by_position(table, named=axes)
    others = [index for index in range(len(names)) if index not in axes]
    if not others:
        raise source.error(
            f"its columns {', '.join(names)} are all coordinates; if one holds the values, say so "
            'with columns=("x", "y", "value")'
        )
    if not every:
        telling = [i for i in others if not (any(names) and is_identifier(names[i]))] or others
        others = [i for i in telling if not table.rows.is_text(i)] or telling
    return axes, {index: names[index] or f"column {index + 1}" for index in others}


def _by_position(table: Table, named: list[int]) -> list[int]:
    source, names = table.source, table.names
    if table.count_line and gslib.header_grid(source, table):
        raise source.error("its title gives a grid; read_image reads it")
    check_unnamed(table)
    numeric = [index for index in range(len(names)) if not table.rows.is_text(index)]
    values = with_gaps(table.rows.values, MISSING_CODES)[:, numeric]
    if len(numeric) > 4 and _are_shares(values[:, 3:]):
        ndim = 3
    elif len(numeric) > 3 and _are_shares(values[:, 2:]) and np.any(values[:, 2:] % 1 > 0):
        ndim = 2
    else:
        ndim = len(numeric) - 1
    axes = numeric[:ndim]
    identified = any(names[index] and is_identifier(names[index]) for index in axes)
    # Three numbers and a word may be x, y, z and the name of a facies.
    worded = len(numeric) == 3 and numeric[-1] < len(names) - 1
    if ndim not in (2, 3) or named or identified or worded:
        called = f" ({checks.listing(map(repr, names))})" if any(names) else ""
        raise source.error(
            f"it is not clear which of its {len(names)} columns{called} are the coordinates; say "
            'what each holds, as in columns=("x", "y", None, "facies")',
            table.rows.line_of(0),
        )
    if not all(is_placeholder(names[index]) for index in axes):
        source.warn(
            f"the columns {checks.listing(repr(names[i]) for i in axes)} were taken for "
            f"{', '.join('xyz'[:ndim])}; pass columns= to confirm or change that"
        )
    return axes


def _are_shares(values: np.ndarray) -> bool:
    given = values[~np.isnan(values).all(axis=1)]
    return bool(np.all(given >= 0) and np.all(np.abs(given.sum(axis=1) - 1) <= _SUM_TOLERANCE))
