"""Which columns of a log give the well, its position, the depths and the facies."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.io.columns.lengths import with_missing
from mpsdsl.io.columns.rows import stated_roles, validity_column
from mpsdsl.io.columns.variables import default_variables, facies_columns
from mpsdsl.io.raster import MISSING_CODES, with_gaps
from mpsdsl.io.text.names import (
    choose_variable,
    datum_columns,
    facies_rank,
    is_ground,
    is_remark,
    log_role,
    vertical_of,
    well_column,
)
from mpsdsl.io.text.table import Table

from .collars import may_be_datum
from .names import file_stem, well_names, wells_by_place

_SAMPLES = ("elevation", "z", "tvdss", "tvd", "depth", "md")
_PLAIN = ("well", "x", "y", "collar", "depth", "elevation", "from", "to", "thickness")
_COLLAR = re.compile("collar|head|well|hole|bh|dh", re.IGNORECASE)


class Layout(NamedTuple):
    """Indices of columns.

    Attributes:
        names: of all columns, from the file or the user, so that `log_role` tells their roles.
        head: x and perhaps y of the well's top, if they are given beside those of the `track`.
        track: x and perhaps y of each row, which may be `offsets` from the top.
        collar: the elevation of the well's top.
        levels: for each kind of level, as `vertical_of` calls it or "" if no name says, the
            columns that hold the `ends`.
        ends: "sample"; or "from" and "to", or one of them and perhaps "thickness".
        wells: the name of each row's well.
        unused: the columns that have no role.
    """

    names: list[str]
    well: int | None
    head: list[int]
    track: list[int]
    offsets: bool
    collar: int | None
    levels: dict[str, list[int]]
    ends: tuple[str, ...]
    variable: int
    valid: int | None
    wells: np.ndarray
    unused: list[int]


class _Roles(NamedTuple):
    table: Table
    names: list[str]
    roles: list[str | None]

    def every(self, *wanted: str) -> list[int]:
        return [index for index, role in enumerate(self.roles) if role in wanted]

    def one(self, columns: list[int]) -> list[int]:
        """The columns, of which there must not be several."""
        if columns[1:]:
            raise self.table.source.error(
                f"the columns {checks.listing(repr(self.names[i]) for i in columns)} mean the "
                "same; say what each holds with columns="
            )
        return columns


def layout_of(
    table: Table, columns: Sequence[str | None] | None, variable: str | int | None
) -> Layout:
    """The user's `columns` take the place of the table's own names."""
    if columns is not None and variable is not None and variable not in columns:
        raise InputError("columns= names the variable itself, so leave out variable=")
    names = _names(table) if columns is None else [x or "" for x in stated_roles(table, columns)]
    roles = ["collar" if name.lower() == "collar" else log_role(name) for name in names]
    roles = [None if name == variable else role for name, role in zip(names, roles, strict=True)]
    stated = [name.lower() if name.lower() == "well" else "" for name in names]
    if (well := well_column(names if columns is None else stated)) is not None:
        roles[well] = "well"
    others = [i for i, role in enumerate(roles) if role is None and (columns is None or names[i])]
    if columns is not None and not others:
        # The variable may be called as a level could be, as in "dip" or "height".
        others = [i for i, name in enumerate(names) if name and name.lower() not in _PLAIN]
        for index in others:
            names[index], roles[index] = "", None
    if columns is not None and len(others) != 1:
        raise InputError(
            'columns must name one variable beside the well and its positions, as in ("well", '
            f'"from", "to", "facies"); got {columns!r}'
        )
    valid = validity_column(table, others, variable)
    others = [i for i in others if i != valid]
    # A curve that is null throughout says nothing.
    for index, role in enumerate(roles):
        if role in (*_SAMPLES, "x", "y") and np.isnan(with_missing(table, [index])[0].values).all():
            roles[index] = "empty"
    found = _Roles(table, names, roles)
    head, track, offsets = _places(found)
    wells = _wells(found, well, [] if offsets else head or track)
    collar = _collar(found, track, wells)
    levels, ends = _levels(found, stated=columns is not None)
    if not levels or not others:
        raise table.source.error(
            "a log needs a column of depth, or of from and to, and one of facies; it has "
            f"{checks.listing(map(repr, table.names), 12)}. Say what each holds, as in "
            'columns=("well", "from", "to", "facies")'
        )
    chosen = _variable(table, others, variable if columns is None else None)
    if well is None and columns is None and 0 in set(others) - {chosen} and _may_name_wells(table):
        raise table.source.error(
            f"it is not clear whether the column {names[0]!r} names several wells; say what each "
            'column holds, as in columns=("well", "from", "to", "facies"), with None to skip one'
        )
    top = collar[0] if collar else None
    unused = [i for i, role in enumerate(roles) if role is None and i not in (chosen, valid)]
    return Layout(
        names, well, head, track, offsets, top, levels, ends, chosen, valid, wells, unused
    )


def _wells(found: _Roles, well: int | None, places: list[int]) -> np.ndarray:
    """By their column, or else by their positions. A LAS file, which has descriptions, is one."""
    table, along = found.table, found.every("md", "from", "to")
    levels = along or found.every("depth", "tvd", "tvdss", "elevation", "z")
    if well is not None or not places or not levels or table.descriptions:
        return well_names(table, well)
    *points, level = (with_missing(table, [i])[0].values for i in (*places, levels[0]))
    return wells_by_place(file_stem(table.source), np.transpose(points), level, bool(along))


def _names(table: Table) -> list[str]:
    """The names, with those of levels spelled out where a unit or a description says more."""
    names = list(table.names)
    for index, role in enumerate(map(log_role, table.names)):
        if role not in ("depth", "md", "z", "from", "to"):
            continue
        kind = vertical_of(table.units[index]) if table.units else None
        described = table.description(index)
        if not kind and not re.search(r"measured|\bmd\b", described, re.IGNORECASE):
            kind = {"tvd": "tvd", "tvdss": "tvdss"}.get(str(vertical_of(described)))
        if kind in ("tvd", "tvdss", "elevation"):
            names[index] = f"{role} {kind}" if role in ("from", "to") else str(kind)
        elif role == "depth" and index == 0 and table.descriptions:
            names[index] = "DEPT"  # the rows of a LAS file follow the measured depth
    return names


def _collar(found: _Roles, track: list[int], names: np.ndarray) -> list[int]:
    """The column of the collar's elevation, which may be a z that stays the same down each well."""
    table, heights = found.table, found.every("z", "elevation")[:1]
    collar = found.one(datum_columns(found.names, found.every("collar")))
    beds, depths = found.every("from", "to"), found.every("tvd", "depth", "md")
    if not heights or not (beds or depths):
        return collar
    wells = np.unique(names, return_inverse=True)[1]
    if not _is_constant(table, heights if beds else heights + track, wells):
        return collar
    # With one sample in each well, only a z that is too low for a collar shows what it is.
    if not beds and wells.max() + 1 == len(wells):
        z, depth = table.rows.values[:, [heights[0], depths[0]]].T
        if collar or np.all(-z > depth / 2):
            return collar
    found.roles[heights[0]] = "collar"
    return collar or heights


def _places(found: _Roles) -> tuple[list[int], list[int], bool]:
    """The columns of the head and of the track, and whether the track's names suggest offsets."""
    head, track = [], []
    for axis, offset in (("x", "east offset"), ("y", "north offset")):
        columns = found.every(axis)
        own = [i for i in columns if _COLLAR.search(found.names[i])]
        head += found.one(own)
        track += found.one([i for i in columns if i not in own]) or found.every(offset)[:1]
    if len(head) == len(track) == 1 and found.roles[head[0]] != found.roles[track[0]]:
        return sorted(head + track, key=lambda i: str(found.roles[i])), [], False
    if track and found.roles[track[0]] not in ("x", "east offset"):
        track = []
    words = (re.match(r"(east|north)(?!ing)", found.names[i], re.IGNORECASE) for i in track)
    return head, track, bool(track) and (all(words) or found.roles[track[0]] != "x")


def _levels(found: _Roles, *, stated: bool) -> tuple[dict[str, list[int]], tuple[str, ...]]:
    source, names = found.table.source, found.names
    ends = tuple(role for role in ("from", "to") if found.every(role))
    # Beside depths, a lone "Base" or "End" may be anything.
    ends = () if ends == ("to",) and found.every("depth", "md", "tvd", "tvdss") else ends
    thickness = found.one(found.every("thickness")) if len(ends) < 2 else []
    if not ends:
        if thickness and not stated:
            raise source.error(
                "it has thicknesses, but does not say if its depths are the tops of the beds; if "
                'so, pass columns= with "from" and "thickness" for them'
            )
        levels = {kind: found.one(found.every(kind)) for kind in _SAMPLES[:-1] if found.every(kind)}
        if measured := found.every("md")[:1]:
            # Beside "MD", a plain "Depth" is the true one. LAS calls the measured one "DEPT".
            if "depth" in levels and names[measured[0]].upper() != "DEPT":
                levels.setdefault("tvd", levels["depth"])
            levels["depth"] = measured
        return levels, ("sample",)
    if heights := found.every("z", "elevation"):
        raise source.error(
            f"{names[heights[0]]!r} changes along a well, so it is not the collar's elevation; "
            'say what each column holds, as in columns=("well", "from", "to", None, "facies")'
        )
    kinds = {i: vertical_of(names[i]) or "" for i in found.every(*ends)}
    if "depth" in kinds.values() and list(kinds.values()).count("") < len(ends):
        kinds = {i: kind or "depth" for i, kind in kinds.items()}
    levels = {
        kind: [
            j for end in ends for j in found.one([i for i in found.every(end) if kinds[i] == kind])
        ]
        for kind in kinds.values()
    }
    if not (levels := {kind: x for kind, x in levels.items() if len(x) == len(ends)}):
        raise source.error(
            f"{checks.listing(repr(names[i]) for i in kinds)} are not measured in the same way; "
            "give both as depths or both as elevations"
        )
    if thickness:
        return {kind: x + thickness for kind, x in levels.items()}, (*ends, "thickness")
    return levels, ends


def _may_name_wells(table: Table) -> bool:
    """Whether the first column has several words, and a name that does not explain them."""
    explained = facies_rank(table.names[0]) or is_remark(table.names[0])
    return table.rows.is_text(0) and len(set(table.rows.words(0)) - {""}) > 1 and not explained


def _is_constant(table: Table, columns: list[int], wells: np.ndarray) -> bool:
    """Whether the columns have one value in each well, apart from their gaps."""
    values = with_gaps(table.rows.values[:, columns], MISSING_CODES)
    rows = np.c_[wells, values][~np.isnan(values).any(axis=1)]
    return len(np.unique(rows, axis=0)) == len(np.unique(rows[:, 0]))


def possible_datums(table: Table, layout: Layout) -> list[int]:
    """The unused columns that have one number in each well, as the elevation of its top would."""
    wells = np.unique(layout.wells, return_inverse=True)[1]
    telling = 1 < wells.max() + 1 < len(wells)
    found = [i for i in layout.unused if layout.names[i] and not table.descriptions]
    found = [i for i in found if may_be_datum(table, i) and (telling or is_ground(table.names[i]))]
    return [i for i in found if _is_constant(table, [i], wells)]


def _variable(table: Table, others: list[int], variable: str | int | None) -> int:
    names = [table.names[i] for i in others]
    if variable is not None or len(others) == 1:
        return others[choose_variable(table.source, names, variable)]
    usual = default_variables(table, others)
    chosen = facies_columns(table, usual) or usual
    return chosen[0] if len(chosen) == 1 else others[choose_variable(table.source, names, None)]
