"""Which columns of a log give the well, its position, the depths and the facies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.io.columns.rows import stated_roles, validity_column
from mpsdsl.io.columns.variables import default_variables, facies_columns
from mpsdsl.io.text.names import (
    choose_variable,
    facies_rank,
    is_remark,
    log_role,
    vertical_of,
    well_column,
)
from mpsdsl.io.text.table import Table

_STATED = ("well", "x", "y", "collar", "depth", "elevation", "from", "to", "thickness")


class Layout(NamedTuple):
    """Indices of columns.

    Attributes:
        places: x, and perhaps y, if the log has them.
        collar: the elevation of the well's top.
        levels: the depth of a sample; or the top of an interval, and any base or thickness.
        kind: "depth" below the collar, "elevation", or None for a z that is taken as it stands.
    """

    well: int | None
    places: list[int]
    collar: int | None
    levels: list[int]
    intervals: bool
    thickness: bool
    kind: str | None
    variable: int
    valid: int | None


def layout_of(
    table: Table, columns: Sequence[str | None] | None, variable: str | int | None
) -> Layout:
    names, valid = table.names, None
    if columns is None:
        roles: list[str | None] = [log_role(name) for name in names]
        if (well := well_column(names)) is not None:
            roles[well] = "well"
        others = [i for i, role in enumerate(roles) if role is None]
        valid = validity_column(table, others, variable)
        others = [i for i in others if i != valid]
    else:
        stated = [role and role.lower() for role in stated_roles(table, columns)]
        roles = [role if role in _STATED else None for role in stated]
        others = [i for i, role in enumerate(stated) if role and not roles[i]]
        if len(others) != 1:
            raise InputError(
                f'columns must name one variable beside {", ".join(_STATED)}, as in ("well", '
                f'"from", "to", "facies"); got {columns!r}'
            )

    def found(*wanted: str) -> list[int]:
        """The column for each of the roles that the table has."""
        for role in wanted:
            if roles.count(role) > 1:
                same = (repr(name) for name, x in zip(names, roles, strict=True) if x == role)
                raise table.source.error(
                    f"the columns {checks.listing(same)} mean the same; say what each holds with "
                    "columns="
                )
        return [roles.index(role) for role in wanted if role in roles]

    well, collar = (next(iter(found(role)), None) for role in ("well", "collar"))
    heights, depths = found("z", "elevation"), found("tvd", "depth", "md")
    intervals = "from" in roles
    if heights and (intervals or depths) and _is_constant(table, heights[0], well):
        collar, heights = heights[0] if collar is None else collar, heights[1:]
    if intervals and heights:
        raise table.source.error(
            f"{names[heights[0]]!r} changes along a well, so it is not the collar's elevation; "
            'say what each column holds, as in columns=("well", "from", "to", None, "facies")'
        )
    thickness = "thickness" in roles and "to" not in roles
    if thickness and not intervals and columns is None:
        raise table.source.error(
            "it has thicknesses, but does not say if its depths are the tops of the beds; if so, "
            'pass columns= with "from" and "thickness" for them'
        )
    levels = (
        found("from", "thickness" if thickness else "to")
        if intervals
        else (heights + depths + found("tvdss"))[:1]
    )
    if not levels or not others:
        raise table.source.error(
            "a log needs a column of depth, or of from and to, and one of facies; it has "
            f"{checks.listing(map(repr, names), 12)}. Say what each holds, as in "
            'columns=("well", "from", "to", "facies")'
        )
    kind: str | None = "elevation" if roles[levels[0]] == "elevation" else "depth"
    if columns is None and roles[levels[0]] in ("from", "z", "tvdss"):
        kinds = {_kind(names[i]) for i in levels[: 2 - thickness]}
        if len(kinds) > 1:
            raise table.source.error(
                f"{names[levels[0]]!r} and {names[levels[1]]!r} are not measured in the same way; "
                "give both as depths or both as elevations"
            )
        kind = kinds.pop()
    chosen = _variable(table, others, variable if columns is None else None)
    if well is None and columns is None and 0 in set(others) - {chosen} and _may_name_wells(table):
        raise table.source.error(
            f"it is not clear whether the column {names[0]!r} names several wells; say what each "
            'column holds, as in columns=("well", "from", "to", "facies"), with None to skip one'
        )
    return Layout(
        well,
        found("x", "y"),
        collar,
        levels,
        intervals,
        thickness and intervals,
        kind,
        chosen,
        valid,
    )


def _may_name_wells(table: Table) -> bool:
    """Whether the first column has several words, and a name that does not explain them."""
    explained = facies_rank(table.names[0]) or is_remark(table.names[0])
    return table.rows.is_text(0) and len(set(table.rows.words(0)) - {""}) > 1 and not explained


def _kind(name: str) -> str | None:
    """A bare "From" or "Top" is a depth."""
    return {None: "depth", "z": None, "tvdss": None}.get(vertical_of(name), vertical_of(name))


def _is_constant(table: Table, column: int, well: int | None) -> bool:
    """Whether the column has one value in each well."""
    values = np.nan_to_num(table.rows.values[:, column]).tolist()
    wells = [""] * len(values) if well is None else table.rows.words(well)
    return len(set(zip(wells, values, strict=True))) == len(set(wells))


def _variable(table: Table, others: list[int], variable: str | int | None) -> int:
    names = [table.names[i] for i in others]
    if variable is not None or len(others) == 1:
        return others[choose_variable(table.source, names, variable)]
    usual = default_variables(table, others)
    chosen = facies_columns(table, usual) or usual
    return chosen[0] if len(chosen) == 1 else others[choose_variable(table.source, names, None)]
