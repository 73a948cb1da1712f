"""Tell from a file's content what it is. Only a raw volume is told by its name."""

import codecs
import re
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from mpsdsl.core.atomic import PathLike
from mpsdsl.core.grids.grid import Grid

from .formats import (
    ags,
    grdecl,
    gslib,
    headed,
    instruments,
    las,
    npy,
    raw,
    res2dinv,
    rms,
    segy,
    sgems,
    sheet,
    unified,
    vtk,
)
from .opening import opened
from .source import LIMIT, Source
from .text import kinds
from .text.headers import geoeas_header, read_table, with_rows_checked
from .text.table import Table, array_table

Kind = Literal["image", "points", "wells", "survey", "resistivity", "drawdowns", "seismic"]
WELL_SUFFIXES = (".las", ".rmswell", ".ags")
PICTURES = ("PNG", "PGM", "BMP", "GIF", "JPEG", "TIFF")

_TEXT = "delimited text"
# What each binary format holds, unless that may be any table; and how its bytes start.
_BINARY: dict[str, tuple[Kind | None, bytes]] = {
    "NumPy": (None, rb"\x93NUMPY"),
    "TIFF": ("image", rb"II[*+]\0|MM\0[*+]"),
    "PNG": ("image", rb"\x89PNG"),
    "PGM": ("image", rb"P[1-6]\s+(#.*\s+)*\d+\s+(#.*\s+)*\d+\s"),
    "BMP": ("image", rb"(?s)BM.{4}\0\0\0\0"),
    "GIF": ("image", rb"GIF8[79]a"),
    "JPEG": ("image", rb"\xff\xd8\xff"),
    "SGeMS binary points": ("points", rb"(?s)\xb2\x11\x17\x5d.{4}Point_set"),
    "SGeMS binary grid": ("image", rb"\xb2\x11\x17\x5d"),
    "SIPPI MATLAB": ("survey", rb"MATLAB.{0,26}MAT-file"),
}
# The same for the formats of text, each with its test, in the order in which they are tried.
_TEXTS: dict[str, tuple[Kind | None, Callable[[Source], object]]] = {
    "VTK": ("image", lambda source: vtk.has_signature(source.text)),
    "Syscal": ("resistivity", instruments.syscal_names),
    "ABEM": ("resistivity", instruments.abem_names),
    "SuperSting": ("resistivity", instruments.is_supersting),
    "LAS": ("wells", las.is_las),
    "AGS4": ("wells", ags.is_ags),
    "RMS well": ("wells", rms.is_rms),
    "Surfer ASCII": ("image", headed.is_surfer),
    "ESRI ASCII": ("image", headed.is_esri),
    "geone text": ("image", headed.is_geone),
    "GRDECL": ("image", grdecl.is_deck),
    "pyGIMLi": ("survey", unified.is_sgt),
    "BERT": ("resistivity", unified.is_bert),
    "Res2DInv": ("resistivity", res2dinv.is_res2dinv),
    "GslibIO.jl": ("image", headed.julia_lines),
    "GSLIB": (None, geoeas_header),
}
_KINDS: dict[str, Kind] = {name: kind for name, (kind, _) in (_BINARY | _TEXTS).items() if kind}
_KINDS |= {"raw": "image", "SEG-Y": "seismic"}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook; save the sheet as CSV or .xlsx",
    b"\x89HDF": "an HDF5 or NetCDF file; open it with xarray or h5py, and pass the array on",
    b"CDF\x01": "a NetCDF file; open it with xarray, and pass the array on",
    **dict.fromkeys((b"DSBB", b"DSRB"), "a binary Surfer grid; save it as a Surfer text grid"),
    b"LASF": "a LAS point cloud, not a well log; export the points as CSV",
    b"#GEFID": "a GEF file, a format that is not read; export its layers as CSV or AGS4",
    b'"**': "an AGS3 file, a format that is not read; convert it to AGS4",
    b"BZh91AY": "a bzip2 archive; unpack it first",
    b"\xfd7zXZ": "an xz archive; unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file with git lfs pull",
    **dict.fromkeys((b"<!DOCTYPE", b"<!doctype", b"<html"), "a web page; download the raw file"),
    **dict.fromkeys((b"<?xml", b"<VTKFile"), "XML; if it is a .vti file, save it as legacy VTK"),
}


class Identity(NamedTuple):
    kind: Kind
    dialect: str


def identify(
    path: PathLike, *, grid: Grid | None = None, member: str | None = None, limit: int = LIMIT
) -> Identity:
    """Whether a file holds images, points, wells or a survey, and in which dialect.

    A table without a size or telling names is judged by its shape, so the user may know better.
    """
    with opened(path, member, limit, suffix=WELL_SUFFIXES) as sources:
        source, name = sources[0], dialect(sources[0], grid)
        if source.sheet:
            held = [_table_kind(read_table(one)) for one in sources]
            return Identity("wells" if "wells" in held else held[0], "workbook")
        if sources[1:] and _KINDS.get(name) != "wells":
            return Identity("image", f"{name} stack")
        if name in _KINDS:
            return Identity(_KINDS[name], name)
        if name == "NumPy":
            array = npy.read_array(source)
            flat = array.ndim == 2 and array.size
            return Identity(_table_kind(array_table(source, array)) if flat else "image", name)
        header = geoeas_header(source)
        # Named coordinates outweigh the title, whose first numbers may be a date and not a size.
        names = header.names if header else []
        located = any(
            kinds.role_of(x, kinds.AXES) in ("x", "y") or kinds.role_of(x, kinds.PICKS) == "sx"
            for x in names
        )
        if header and not located and gslib.header_grid(source, header):
            return Identity("image", name)
        return Identity(_table_kind(read_table(source)), name)


def unnamed_table(
    path: PathLike, *, member: str | None = None, limit: int = LIMIT, decimal: str | None = None
) -> Table | None:
    """The file's table, if `identify` has only its shape to go by."""
    with opened(path, member, limit, decimal, WELL_SUFFIXES) as sources:
        if sources[1:] or dialect(sources[0]) not in (_TEXT, "GSLIB"):
            return None
        header = geoeas_header(sources[0])
        if header and gslib.header_grid(sources[0], header):
            return None
        table = read_table(sources[0])
        named = any(
            x(table.names) for x in (kinds.names_picks, kinds.names_readings, kinds.names_drawdowns)
        )
        named |= len(kinds.coordinate_columns(table.source, table.names)) >= 2 or is_log(table)
        return None if named or len(table.names) < 3 else table


def dialect(source: Source, grid: Grid | None = None) -> str:
    """The name of the file's format. With the `grid` that it should fill, it may be raw."""
    data = source.data
    for name, (_, signature) in _BINARY.items():
        if re.match(signature, data[:4096]):
            return name
    for start, description in _FOREIGN.items():
        if data[:100].removeprefix(codecs.BOM_UTF8).lstrip().startswith(start):
            raise source.error(f"it is {description}")
    if data[257:262] == b"ustar":
        raise source.error("it is a tar archive; unpack it first")
    if vtk.has_signature(data[:1000].decode("latin-1")):
        return "VTK"
    named_raw = source.name.lower().endswith(raw.SUFFIXES)
    if data and source.is_binary and (named_raw or (grid is not None and raw.fits(source, grid))):
        return "raw"
    # A text needs a separator after each value, so it has more than one byte for each cell.
    if named_raw and grid is not None and len(data) == grid.size:
        return "raw"
    if segy.is_segy(data):
        return "SEG-Y"
    return next((name for name, (_, matches) in _TEXTS.items() if matches(source)), _TEXT)


def expect(sources: list[Source], kind: Kind, grid: Grid | None = None) -> str:
    """The file's dialect. It is an error if that dialect cannot hold this `kind` of content."""
    name = dialect(sources[0], grid)
    if (found := _KINDS.get(name, kind)) != kind:
        reader = "traveltimes" if found == "survey" else found
        raise sources[0].error(f"its format is {name}, which read_{reader} reads")
    if len(sources) > 1 and name not in PICTURES:
        raise sources[0].error("it is no picture, so it cannot be a slice of a stack")
    if name in (*_BINARY, "raw"):
        sources[0].refuse_decimal()
    return name


def table_in(sources: list[Source], kind: Kind = "points") -> Table:
    """The columns of a file that is to hold this kind of table."""
    source, name = sources[0], expect(sources, kind)
    if name == "NumPy":
        return with_rows_checked(array_table(source, npy.read_array(source)))
    read = sgems.read_point_set if name == "SGeMS binary points" else read_table
    return with_rows_checked(read(source))


def well_tables(source: Source, variable: object = None) -> list[Table]:
    """The logs, collars and deviation surveys in a file."""
    name = expect([source], "wells")
    if name == "LAS":
        return las.read(source, variable)
    if name == "AGS4":
        return ags.read(source)
    if name == "RMS well":
        return [rms.read(source)]
    return [table_in([source], "wells") if name == "NumPy" else read_table(source, of_wells=True)]


def is_log(table: Table) -> bool:
    """Whether the rows lie along wells, in a way that the named coordinates alone do not place."""
    roles = [kinds.log_role(name) for name in table.names]
    deep, facies = (
        {"depth", "md", "tvd", "tvdss"} & set(roles),
        any(map(kinds.facies_rank, table.names)),
    )
    if "x" not in roles:
        beds = {"from", "to"} & set(roles)
        return bool(deep or len(beds) == 2 or (beds and facies)) and "y" not in roles
    if facies and ({"from", "to"} & set(roles) or (deep - {"tvdss"} and "collar" in roles)):
        return True
    if not (facies and deep and {"z", "elevation"} & set(roles)):
        return False
    # If the rows of a well share one z while their depth changes, z belongs to the collar.
    place = table.values[:, [role in ("x", "y", "z", "elevation") for role in roles]]
    return len(np.unique(place, axis=0)) < len(place)


def _table_kind(table: Table) -> Kind:
    if kinds.names_picks(table.names):
        return "survey"
    if kinds.names_readings(table.names):
        return "resistivity"
    if kinds.names_drawdowns(table.names):
        return "drawdowns"
    if is_log(table):
        return "wells"
    values, width = table.values, len(table.names)
    axes = kinds.coordinate_columns(table.source, table.names)
    if len(axes) >= 2:
        points = values[:, axes]
        areal = np.all(np.abs(points) < 1e21) and sum(np.ptp(points, axis=0) > 0) >= 2
        return "image" if areal and len(points) > 16 and sheet.lattice(table, points) else "points"
    unnamed = kinds.are_placeholders(table.names)
    if width < 3 or width > 8 or (not unnamed and sheet.is_matrix(table)):
        return "image"
    # All columns of an image hold the same few labels, whereas coordinates take many values.
    with np.errstate(invalid="ignore"):
        labelled = np.all((values == np.round(values)) | np.isnan(values))
    if labelled and len(np.unique(values)) <= min(values.size // 3, max(len(values) // 2, 4), 10):
        return "image"
    shares = np.all((values[:, 3:] >= 0) & (values[:, 3:] <= 1))
    return "points" if width < 5 or shares else "survey"
