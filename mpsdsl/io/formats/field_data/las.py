"""Well logs in the Log ASCII Standard (LAS), through lasio."""

import dataclasses
import io
import re
from typing import Any

import numpy as np

from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.names import axis_of
from mpsdsl.io.text.rows import Body, Rows
from mpsdsl.io.text.table import Table

_SECTION = re.compile(r'^[ \t"]*~([VWC])', re.IGNORECASE | re.MULTILINE)
_DATA = re.compile(r"^[ \t]*~(A|Log_Data).*\n?", re.IGNORECASE | re.MULTILINE)
_COMMAS = re.compile(r"DLM\s*\.\s*COMMA", re.IGNORECASE)
_POSITION = (
    ("X", "XCOORD", "XWELL", "XLOC", "X_COORD", "EAST", "EASTING", "UTMX", "UTME"),
    ("Y", "YCOORD", "YWELL", "YLOC", "Y_COORD", "NORTH", "NORTHING", "UTMY", "UTMN"),
)
# The elevation from which depths count: a stated reference, the drill floor, or the ground.
_REFERENCE, _RIG = ("EREF", "ELZ"), ("EKB", "KB", "RKB", "EDF", "DF", "ELEV")
_GROUND = ("EGL", "GL")


def is_las(source: Source) -> bool:
    return len({letter.upper() for letter in _SECTION.findall(source.text[: 2**18])}) > 1


def read(source: Source) -> Table:
    """A column for each curve, and constant ones for the well's name and position if it has any."""
    import lasio

    source = _with_spaces(source)
    start = _DATA.search(source.text)
    body = start and Body(
        source, source.text[start.end() :], source.text.count("\n", 0, start.end()) + 1
    )
    if not body or not body.sample():
        raise source.error("it has no rows under ~A, so it is cut short")
    with source.decoding("a LAS file", logger="lasio"):
        # Given a string, lasio would take it for a path or an address to fetch.
        text = io.StringIO(source.text)
        las = lasio.read(text, engine="normal", ignore_header_errors=True)
        header = {x.original_mnemonic.upper(): x for x in (*las.params, *las.well)}
        null = _number(header.get("NULL"), np.nan)
        curves = [(x.mnemonic, x.unit, x.descr, np.asarray(x.data)) for x in las.curves]
    _check_whole(body, header, curves, wrapped=_is_wrapped(las))
    count = len(curves[0][3])
    curves += [
        (name, unit, "", np.full(count, value))
        for name, unit, value in _constants(header, null, curves)
    ]
    values = np.column_stack([_numbers(data, null) for *_, data in curves])
    texts = {i: x[3].tolist() for i, x in enumerate(curves) if x[3].dtype.kind in "UO"}
    rows = Rows(body, values, texts, max(sum(1 for _ in body.lines()) // count, 1))
    names, units, descriptions, _ = map(list, zip(*curves, strict=True))
    return Table(source, names, rows, [(1, las.other)], units=units, descriptions=descriptions)


def _with_spaces(source: Source) -> Source:
    """LAS 3 may separate its values with commas, which lasio takes for decimal marks."""
    start = _DATA.search(source.text)
    if not start or not _COMMAS.search(source.text, 0, start.start()):
        return source
    lines = source.text[start.end() :].split("\n")
    cells = ([] if notation.is_blank(line) else notation.split(line, ",") for line in lines)
    rows = (
        " ".join(f'"{x}"' if " " in x and x[0] not in "#~" else x or "nan" for x in row)
        for row in cells
    )
    text = _COMMAS.sub("DLM. SPACE", source.text[: start.end()]) + "\n".join(rows)
    return dataclasses.replace(source, data=text.encode())


def _is_wrapped(las: Any) -> bool:
    return "WRAP" in las.version and str(las.version["WRAP"].value).upper() == "YES"


def _number(item: Any, null: float) -> float:
    """The value of a header's item, or NaN if it has none."""
    value = None if item is None else notation.loose_number(str(item.value))
    return np.nan if value is None or value == null else value


def _numbers(data: np.ndarray, null: float) -> np.ndarray:
    if data.dtype.kind in "UO":
        data = np.array([notation.loose_number(str(cell)) for cell in data], float)
    return np.where(data == null, np.nan, data)


def _check_whole(body: Body, header: dict[str, Any], curves: list[Any], *, wrapped: bool) -> None:
    """lasio fills absent columns with NaN and lets short rows run on, so check the rows here."""
    source = body.source
    if not curves or not len(curves[0][3]):
        raise source.error("it has no curves, so it is cut short")
    declared, count = sum(not x[0].startswith("UNKNOWN") for x in curves), len(curves[0][3])
    rows = [line for _, line in body.lines()]
    rows = rows[: next((i for i, line in enumerate(rows) if line.lstrip()[0] == "~"), None)]
    cells = len(re.findall(r'"[^"]*"|\S+', rows[0]))
    if declared != len(curves) or (not wrapped and (len(rows) != count or cells < declared)):
        raise source.error(
            f"its rows do not all have a value for each of the {declared} curves under ~C; mend "
            "them, unless the file is cut short",
            body.line_of(0),
        )
    if axis_of(curves[0][0]) not in ("z", "height"):
        raise source.error(f"its rows follow {curves[0][0]!r}, not depth; export it against depth")
    depths, stop = _numbers(curves[0][3], np.nan), _number(header.get("STOP"), 0)
    step = depths[-1] - depths[-2] if count > 1 else np.nan
    if stop != _number(header.get("NULL"), np.nan) and (stop - depths[-1]) * step > step**2 / 2:
        source.warn(f"it ends at {depths[-1]:g} but STOP is {stop:g}, so it may be cut short")


def _constants(
    header: dict[str, Any], null: float, curves: list[Any]
) -> list[tuple[str, str, Any]]:
    """The name, unit and value of each fact in the header that places the well."""

    def first(keys: tuple[str, ...]) -> Any:
        return next((header[k] for k in keys if not np.isnan(_number(header.get(k), null))), None)

    names = [str(header[key].value).strip() for key in ("WELL", "UWI", "API") if key in header]
    found: list[tuple[str, str, Any]] = [("well", "", name) for name in names if name][:1]
    axes = {axis_of(name) for name, *_ in curves}
    position = [first(keys) for keys in _POSITION]
    # Programs write zeros where nothing was entered.
    if (
        "x" not in axes
        and position[0] is not None
        and any(_number(x, null) for x in position if x is not None)
    ):
        given = [(axis, x) for axis, x in zip("xy", position, strict=True) if x is not None]
        found += [(axis, item.unit, _number(item, null)) for axis, item in given]
    datum = " ".join(str(header[key].value) for key in ("LMF", "DREF") if key in header).upper()
    order = _REFERENCE + (_GROUND + _RIG if re.search(r"\bGL\b|GROUND", datum) else _RIG + _GROUND)
    if (item := first(tuple(k for k in order if _number(header.get(k), null)))) is not None:
        found.append(("collar elevation", item.unit or curves[0][1], _number(item, null)))
    return found
