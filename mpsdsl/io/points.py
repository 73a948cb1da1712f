"""Read hard and soft data at points."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.point_set import PointSet, compact

from . import detect
from .columns.declared import Columns
from .columns.variables import Vocabulary, default_variables, facies_columns
from .formats import gslib
from .opening import opened
from .raster import MISSING_CODES, with_gaps
from .source import LIMIT
from .text import kinds, units
from .text.headers import check_unnamed
from .text.names import choose_variable
from .text.table import Table

_SUM_TOLERANCE = 0.02  # probabilities are often rounded to two digits
# An unknown word that is not a datum.
_OTHER_UNIT = re.compile(r"(?!am?sl|a?od)[a-z]+")
# A pressure or a rare length, which is a unit even if it merely ends a name.
_NO_HEAD = re.compile(r"(?<![a-z])([hkm]?pa|psi|m?bar|yds?|yards?)(?![a-z])", re.IGNORECASE)
# The names of a water level that counts down from the ground.
_BELOW_GROUND = re.compile(
    r"depth.*water|water.*depth|^dtw|(head|level|wl).*(depth|below|b[gs][ls]|toc)", re.IGNORECASE
)
_VERTICALS: dict[str | None, str] = {
    "depth": "depth",
    "tvd": "depth",
    "tvdss": "subsea",
    "elevation": "elevation",
}


def read_points(
    path: PathLike,
    *,
    variable: str | int | None = None,
    columns: Sequence[str | None] | None = None,
    lithologies: Mapping[Any, int | str | None] | None = None,
    unit: str | None = None,
    missing: Any = None,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> PointSet:
    """Read a GSLIB (Geo-EAS), geone, CSV, .npy or SGeMS binary point set, also zipped.

    Coordinates are found by their names. Unnamed columns are `x y value`, `x y z value`, or
    coordinates followed by probabilities. With one variable, points that lack it are left out
    with a warning. For depths along wells, use `read_wells`.

    Names such as `X`, `XC`, `XCOLLAR` and `Easting (m)` are known. `Depth`, `TVDSS` or `Elevation`
    is z if no column is called so, and with only x and z the points are 2D. Unfamiliar names are
    read as unnamed columns, with a warning. A missing coordinate is an error, and −999 is an
    ordinary one. A row of 999 is an end mark, and a title that is one number counts the rows.
    Columns such as `P(sand)` or `p1` are those facies' probabilities; others stand for 0, 1 and so
    on, unless `.probabilities(labels)` states the order.

    All readers of tables follow these rules:

    - **Encoding.** UTF-8 and UTF-16 are recognised. Anything else is read as Windows-1252, which
      can garble a name but no number.
    - **Lines.** Titles above the header, a row of units below it, and comments after `#`, `%`, `!`
      or `//` are allowed. A last row such as `Total` is left out with a warning.
    - **Cells.** They may be quoted, and are separated by spaces, tabs, commas, semicolons or bars.
    - **Numbers.** They may have decimal commas, thousands as in `1.500,5`, or Fortran's `1.5D+03`.
      `1,250` has decimals among spaces or semicolons, or if other cells have decimal commas;
      otherwise pass `decimal`.
    - **Units.** Feet beside lengths without a unit give a warning, or for wells and `boreholes` an
      error, unless `unit` says what the others are in.
    - **Valid rows.** Those that a column such as `valid`, `use` or `rejected` strikes out are left
      out.
    - **Files cut short.** A cut between the rows of a table that states no count cannot be found.
      One within the last number gives a warning only if other rows end in a longer number that
      starts alike.

    Args:
        variable: the name or index of the one to keep. By default the names of the facies, if a
            column holds them, and otherwise all that hold numbers.
        columns: what each column holds: "x", "y", "z", a name for a variable, or None to skip it.
        lithologies: as for `read_wells`.
        unit: the unit of length of the result, and of every coordinate whose unit is not stated.
            By default the file's own, or metres if its columns differ. Heads, levels and
            thicknesses that state a unit are converted to it too.
        missing: as for `read_image`, but it may also list words.
        decimal, member, limit: as for `read_image`.

    Examples:
        >>> np.savetxt("wells.csv", [[5, 20, 1]], delimiter=",", header="x,y,facies", comments="")
        >>> mps.read_points("wells.csv").points.tolist()
        [[5.0, 20.0]]
    """
    meant, unit = Vocabulary(missing, lithologies), units.checked(unit)
    with opened(path, member, limit, decimal) as sources:
        table = detect.table_in(sources)
        found = Columns(table, kinds.AXES, columns)
        axes, others = _stated_layout(found) if found.stated else _layout(found, variable)
        names = {i: found.names[i] or f"column {i + 1}" for i in others}
        if variable is not None:
            others = [others[choose_variable(table.source, [*names.values()], variable)]]
        kept, marked = found.valid(), facies_columns(table, others) if others[1:] else others
        if meant.lithologies and len(others := marked) != 1:
            raise table.error("choose the column of lithologies with variable=")
        if others[1:]:
            values = np.column_stack([_numbers(table, i, meant)[kept] for i in others])
        else:
            values, kept = meant.translated(table, others[0], kept)
            kept = table.rows_with(values, "value", kept)
            values = values[kept] if values.dtype.kind == "U" else compact(values[kept])
        (points,), unit = found.points(axes, kept=kept, unit=unit)
        if numeric := values.dtype.kind != "U" and not meant.lithologies:
            old = found.known_unit(axes[0], ["m"])
            factors = [_head_factor(found, index, unit, old) for index in others]
            values = values * factors if set(factors) != {1} else values
        labelled = numeric and len(marked) == 1
        vertical = _VERTICALS.get(kinds.vertical_of(table.names[axes[-1]]))
        frame = {"unit of length": unit, "vertical axis": vertical}
        taken = (f"{axis} {table.title(i)}" for axis, i in zip("xyz", axes, strict=False))
        found.used.update(others)
        notes = {"columns": ", ".join(taken), "not used": checks.listing(found.unused(), 20)}
        return PointSet(
            points,
            values,
            tuple(names[index] for index in others),
            facies_names=meant.names(table, marked[0], kept) if labelled else {},
            _facies_column=others.index(marked[0]) if labelled else None,
            _frame={key: value for key, value in frame.items() if value},
            _notes=tuple(note for note in notes.items() if note[1]),
        )


def _head_factor(found: Columns, index: int, unit: str | None, old: str) -> float:
    """What brings a head or a level to the `unit` of the coordinates, which were in `old`."""
    table, title, stated = found.table, found.table.title(index), found.stated_unit(index)
    names, own = (found.names[index], table.names[index]), found.known_unit(index, ["m"])
    head, converted = any(kinds.is_a(x, "head") for x in names), old and old != unit
    if not own:
        other = _OTHER_UNIT.fullmatch(stated) or _NO_HEAD.search(stated or names[1])
        if head and other:
            raise table.error(f"{title} has the unit {other[0][:20]!r}; give it in m or ft")
        # Such as a rate in ft3/d.
        if converted and (head or units.spelled(re.split(r"[\d²³^/]", stated)[0]) == old):
            table.warn(
                f"{title} was not converted, though the coordinates went from {old} to {unit}"
            )
        return 1
    # The m of "EC_mS/m" is no length.
    alike = converted and own == old and "/" not in names[1]
    if not (head or alike or any(kinds.is_a(x, "level") for x in names)):
        return 1
    if unit is None and own != "m":
        unit = own if own in ("ft", "usft") else "m"
        table.warn(
            f"{title} is in {own}, but the coordinates state no unit, so they were taken to be in "
            f"{unit}; name theirs with unit="
        )
    return units.ratio(own, unit or own)


def _numbers(table: Table, index: int, meant: Vocabulary) -> np.ndarray:
    if (values := meant.values(table, index)).dtype.kind == "U":
        raise table.error(
            f"column {index + 1} holds names, which cannot be kept beside other variables; "
            "choose one with variable="
        )
    return values


def _stated_layout(found: Columns) -> tuple[list[int], list[int]]:
    words = [*map(kinds.letters_of, found.names)]
    axes = [i for axis in "xyz" for i, word in enumerate(words) if word == axis]
    others = [i for i, name in enumerate(found.names) if name and i not in axes]
    if "".join(words[i] for i in axes) not in ("xy", "xz", "xyz") or not others:
        raise InputError(
            'columns must name "x", "y" and perhaps "z" once each, and a variable, as in '
            f'("x", "y", None, "facies"); got {found.names!r}'
        )
    return axes, others


def _layout(found: Columns, variable: Any) -> tuple[list[int], list[int]]:
    """The columns of the coordinates, and those of the variables."""
    table, names = found.table, found.names
    if kinds.names_picks(names):
        raise table.error("it names sources and receivers; read_traveltimes reads it")
    axes = kinds.coordinate_columns(
        table.source, ["" if name == variable else name for name in names]
    )
    # With coordinates and variable=, the user has asked for one column at those points.
    if detect.is_log(table) and (variable is None or len(axes) < 2):
        raise table.error(
            "it gives depths along wells; read_wells reads it, or say what each column holds with "
            "columns="
        )
    if len(axes) < 2:
        axes = _by_position(table, named=axes)
    if not (others := [index for index in range(len(names)) if index not in axes]):
        raise table.error(
            f"its columns {', '.join(names)} are all coordinates; if one holds the values, say so "
            'with columns=("x", "y", "value")'
        )
    # A variable that is chosen by its index may be any column, so none is set aside then.
    others = others if isinstance(variable, int) else found.without_validity(others, variable)
    if variable is None:
        _check_depth_found(table, axes, others)
        others = default_variables(table, others)
        if len(others) == 1 and _BELOW_GROUND.search(names[others[0]]):
            raise table.error(
                f"{names[others[0]]!r} counts down from the ground, so it is no head; subtract it "
                "from the ground's elevation, or choose it with variable= to read it as it stands"
            )
    return axes, others


def _check_depth_found(table: Table, axes: list[int], others: list[int]) -> None:
    """Warn if facies would be placed by x and y alone, although a column mentions a depth."""
    names = table.names
    levels = (names[i] for i in others if not table.is_text(i))
    deep = [
        x for x in levels if kinds.is_a(x, "ground") or re.search("depth|elev", x, re.IGNORECASE)
    ]
    if deep and len(axes) == 2 and facies_columns(table, others):
        table.warn(
            f"{deep[0]!r} was not taken for a coordinate; if it is one, say so with columns=, and "
            "if not, choose the facies with variable="
        )


def _by_position(table: Table, named: list[int]) -> list[int]:
    source, names = table.source, table.names
    if table.count_line and gslib.header_grid(source, table):
        raise source.error("its title gives a grid; read_image reads it")
    check_unnamed(table)
    numeric = [index for index in range(len(names)) if not table.is_text(index)]
    values = with_gaps(table.values, MISSING_CODES)[:, numeric]
    if len(numeric) > 4 and _are_shares(values[:, 3:]):
        ndim = 3
    elif len(numeric) > 3 and _are_shares(values[:, 2:]) and np.any(values[:, 2:] % 1 > 0):
        ndim = 2
    else:
        ndim = len(numeric) - 1
    axes = numeric[:ndim]
    if len(numeric) == 2 < len(names) and table.is_text(len(names) - 1):
        ndim, axes = 2, numeric  # x, y and the name of a facies
    identified = any(names[index] and kinds.is_identifier(names[index]) for index in axes)
    # Three numbers and a word may be x, y, z and a facies, or x, y, a facies and a remark.
    worded = len(numeric) == 3 and numeric[-1] < len(names) - 1
    if ndim not in (2, 3) or named or identified or worded:
        called = f" ({checks.listing(map(repr, names))})" if any(names) else ""
        raise table.error(
            f"it is not clear which of its {len(names)} columns{called} are the coordinates; say "
            'what each holds, as in columns=("x", "y", None, "facies")',
            0,
        )
    if not kinds.are_placeholders(names[index] for index in axes):
        source.warn(
            f"the columns {checks.listing(repr(names[i]) for i in axes)} were taken for "
            f"{', '.join('xyz'[:ndim])}; pass columns= to confirm or change that"
        )
    elif ndim == 3 and len(values) > 3 and np.array_equal(values[:, 0], 1 + np.arange(len(values))):
        source.warn(
            "its first column counts the rows, but was taken for x; pass columns= to confirm that, "
            'or columns=(None, "x", "y", "facies") to skip it'
        )
    return axes


def _are_shares(values: np.ndarray) -> bool:
    """Whether every row that has values could be probabilities that sum to 1."""
    given = values[~np.isnan(values).all(axis=1)]
    return bool(np.all(given >= 0) and np.all(np.abs(given.sum(axis=1) - 1) <= _SUM_TOLERANCE))
