"""Which columns of a log give the well, its position, the depths and the facies."""

import re
from collections.abc import Sequence

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.io.columns.declared import Columns
from mpsdsl.io.columns.variables import default_variables, facies_columns
from mpsdsl.io.raster import MISSING_CODES, with_gaps
from mpsdsl.io.text.kinds import WELLS, facies_rank, is_a, log_role, vertical_of
from mpsdsl.io.text.names import choose_variable
from mpsdsl.io.text.table import Table

from .collars import datum_columns, may_be_datum
from .names import file_stem, well_names, wells_by_place

_SAMPLES = ("elevation", "z", "tvdss", "tvd", "depth", "md")
_PLAIN = ("well", "x", "y", "collar", "depth", "elevation", "from", "to", "thickness")
_COLLAR = re.compile("collar|head|well|hole|bh|dh", re.IGNORECASE)


class Layout(Columns):
    """The roles in a log. The user's `columns` take the place of the table's own names.

    Attributes:
        variable: the column of the facies.
        head: the columns of x and perhaps y of the well's top, if given beside the `track`.
        track: those of x and perhaps y of each row, which may be `offsets` from the top.
        collar: that of the elevation of the well's top, as a list of one or none.
        levels: for each kind of level, as `vertical_of` calls it or "" if no name says, the
            columns that hold the `ends`.
        ends: "sample"; or "from" and "to", or one of them and perhaps "thickness".
        wells: the name of each row's well.
        spare: the columns that have no role.
    """

    def __init__(
        self, table: Table, columns: Sequence[str | None] | None, variable: str | int | None
    ) -> None:
        if columns is not None and variable is not None and variable not in columns:
            raise InputError("columns= names the variable itself, so leave out variable=")
        super().__init__(table, WELLS, columns)
        self.names = self.names if self.stated else _names(table)
        self.roles = [*map(log_role, self.names)]
        for index, name in enumerate(self.names):
            if name == variable or name.lower() == "collar":
                self.roles[index] = None if name == variable else "collar"
        if (well := self.well()) is not None:
            self.roles[well] = "well"
        others = [self._stated_variable(columns)] if self.stated else self.every(None)
        others = self.without_validity(others, variable)
        # A curve that is null throughout says nothing.
        for index in self.every(*_SAMPLES, "x", "y"):
            if np.isnan(self.lengths([index])[0].values).all():
                self.roles[index] = "empty"
        self.head, self.track, self.offsets = self._places()
        self.wells = self._wells()
        self.collar = self._collar()
        self.levels, self.ends = self._levels()
        if not self.levels or not others:
            raise table.error(
                "a log needs a column of depth, or of from and to, and one of facies; it has "
                f"{table.listing()}. Say what each holds, as in "
                'columns=("well", "from", "to", "facies")'
            )
        self.variable = _variable(table, others, None if self.stated else variable)
        self.spare = [i for i in self.every(None) if i != self.variable]
        if well is None and not self.stated and 0 in self.spare and _may_name_wells(table):
            raise table.error(
                f"it is not clear whether the column {table.title(0)} names several wells; say "
                'what each holds, as in columns=("well", "from", "to", "facies"); None skips one'
            )

    def _stated_variable(self, columns: object) -> int:
        found = [i for i in self.every(None) if self.names[i]]
        # The variable may be called as a level could be, as in "dip" or "height".
        found = found or [i for i, x in enumerate(self.names) if x and x.lower() not in _PLAIN]
        if len(found) != 1:
            raise InputError(
                'columns must name one variable beside the well and its positions, as in ("well", '
                f'"from", "to", "facies"); got {columns!r}'
            )
        self.roles[found[0]] = None
        return found[0]

    def _wells(self) -> np.ndarray:
        """By their column, or else their positions. A LAS file, which has descriptions, is one."""
        table, along = self.table, self.every("md", "from", "to")
        levels = along or self.every("depth", "tvd", "tvdss", "elevation", "z")
        places = [] if self.offsets else self.head or self.track
        if "well" in self or not places or not levels or table.descriptions:
            return well_names(table, self.well())
        *points, level = (self.lengths([i])[0].values for i in (*places, levels[0]))
        return wells_by_place(file_stem(table.source), np.transpose(points), level, bool(along))

    def _collar(self) -> list[int]:
        """It may be a z that stays the same down each well."""
        heights = self.every("z", "elevation")[:1]
        collar = self.one(datum_columns(self, "collar"))
        beds, depths = self.every("from", "to"), self.every("tvd", "depth", "md")
        fixed = heights if beds else heights + self.track
        if not (heights and (beds or depths) and self._are_constant(fixed)):
            return collar
        # With one sample in each well, only a z that is too low for a collar shows what it is.
        if not beds and len(np.unique(self.wells)) == len(self.wells):
            z, depth = self.table.values[:, [heights[0], depths[0]]].T
            if collar or np.all(-z > depth / 2):
                return collar
        self.roles[heights[0]] = "collar"
        return collar or heights

    def _places(self) -> tuple[list[int], list[int], bool]:
        """The head, the track, and whether the track's names suggest offsets."""
        head, track = [], []
        for axis, offset in (("x", "east offset"), ("y", "north offset")):
            columns = self.every(axis)
            own = [i for i in columns if _COLLAR.search(self.names[i])]
            head += self.one(own)
            track += self.one([i for i in columns if i not in own]) or self.every(offset)[:1]
        if len(head) == len(track) == 1 and self.roles[head[0]] != self.roles[track[0]]:
            return sorted(head + track, key=lambda i: str(self.roles[i])), [], False
        if track and self.roles[track[0]] not in ("x", "east offset"):
            track = []
        words = (re.match(r"(east|north)(?!ing)", self.names[i], re.IGNORECASE) for i in track)
        return head, track, bool(track) and (all(words) or self.roles[track[0]] != "x")

    def _levels(self) -> tuple[dict[str, list[int]], tuple[str, ...]]:
        table, names = self.table, self.names
        ends = tuple(role for role in ("from", "to") if self.every(role))
        # Beside depths, a lone "Base" or "End" may be anything.
        ends = () if ends == ("to",) and self.every("depth", "md", "tvd", "tvdss") else ends
        thickness = self.one(self.every("thickness")) if len(ends) < 2 else []
        if not ends:
            if thickness and not self.stated:
                raise table.error(
                    "it has thicknesses, but does not say if its depths are the tops of the beds; "
                    'if so, pass columns= with "from" and "thickness" for them'
                )
            levels = {
                kind: self.one(self.every(kind)) for kind in _SAMPLES[:-1] if self.every(kind)
            }
            if measured := self.every("md")[:1]:
                # Beside "MD", a plain "Depth" is the true one. LAS calls the measured "DEPT".
                if "depth" in levels and names[measured[0]].upper() != "DEPT":
                    levels.setdefault("tvd", levels["depth"])
                levels["depth"] = measured
            return levels, ("sample",)
        if heights := self.every("z", "elevation"):
            raise table.error(
                f"{names[heights[0]]!r} changes along a well, so it is not the collar's elevation; "
                'say what each holds, as in columns=("well", "from", "to", None, "facies")'
            )
        kinds = {i: vertical_of(names[i]) or "" for i in self.every(*ends)}
        if "depth" in kinds.values() and list(kinds.values()).count("") < len(ends):
            kinds = {i: kind or "depth" for i, kind in kinds.items()}
        levels = {
            kind: [
                j for x in ends for j in self.one([i for i in self.every(x) if kinds[i] == kind])
            ]
            for kind in kinds.values()
        }
        if not (levels := {kind: x for kind, x in levels.items() if len(x) == len(ends)}):
            raise table.error(
                f"{checks.listing(repr(names[i]) for i in kinds)} are not measured in the same "
                "way; give both as depths or both as elevations"
            )
        if thickness:
            return {kind: x + thickness for kind, x in levels.items()}, (*ends, "thickness")
        return levels, ends

    def _are_constant(self, columns: list[int]) -> bool:
        """Whether the columns have one value in each well, apart from their gaps."""
        values = with_gaps(self.table.values[:, columns], MISSING_CODES)
        rows = np.c_[np.unique(self.wells, return_inverse=True)[1], values]
        rows = rows[~np.isnan(values).any(axis=1)]
        return len(np.unique(rows, axis=0)) == len(np.unique(rows[:, 0]))

    def possible_datums(self) -> list[int]:
        """The spare columns that have one number in each well, as its top's elevation would."""
        table, telling = self.table, 1 < len(np.unique(self.wells)) < len(self.wells)
        found = [i for i in self.spare if self.names[i] and not table.descriptions]
        found = [i for i in found if telling or is_a(table.names[i], "ground")]
        return [i for i in found if may_be_datum(table, i) and self._are_constant([i])]


def _names(table: Table) -> list[str]:
    """The names, with those of levels spelled out where a unit or a description says more."""
    names = list(table.names)
    for index, role in enumerate(map(log_role, table.names)):
        if role not in ("depth", "md", "z", "from", "to"):
            continue
        kind = vertical_of(table.unit_below(index))
        described = table.description(index)
        if not kind and not re.search(r"measured|\bmd\b", described, re.IGNORECASE):
            kind = {"tvd": "tvd", "tvdss": "tvdss"}.get(str(vertical_of(described)))
        if kind in ("tvd", "tvdss", "elevation"):
            names[index] = f"{role} {kind}" if role in ("from", "to") else str(kind)
        elif role == "depth" and index == 0 and table.descriptions:
            names[index] = "DEPT"  # the rows of a LAS file follow the measured depth
    return names


def _may_name_wells(table: Table) -> bool:
    """Whether the first column has several words, and a name that does not explain them."""
    explained = facies_rank(table.names[0]) or is_a(table.names[0], "remark")
    return table.is_text(0) and len(set(table.words(0)) - {""}) > 1 and not explained


def _variable(table: Table, others: list[int], variable: str | int | None) -> int:
    names = [table.names[i] for i in others]
    if variable is not None or len(others) == 1:
        return others[choose_variable(table.source, names, variable)]
    usual = default_variables(table, others)
    chosen = facies_columns(table, usual) or usual
    return chosen[0] if len(chosen) == 1 else others[choose_variable(table.source, names, None)]
