"""Tell from a file's content what it is. Only a raw volume is told by its name."""

import codecs
from typing import Literal, NamedTuple

import numpy as np

from mpsdsl.core.atomic import PathLike
from mpsdsl.core.grids.grid import Grid
from mpsdsl.io.formats.binary_grids import npy, raw, sgems, vtk
from mpsdsl.io.formats.field_data import ags, instruments, las, matlab, res2dinv, rms, segy, unified
from mpsdsl.io.formats.pictures import pillow, tiff
from mpsdsl.io.formats.text_grids import deck, gslib, headed, sheet
from mpsdsl.io.opening import opened
from mpsdsl.io.text.headers import geoeas_header, read_table, with_rows_checked
from mpsdsl.io.text.kinds import (
    AXES,
    PICKS,
    are_placeholders,
    coordinate_columns,
    facies_rank,
    log_role,
    names_drawdowns,
    names_picks,
    names_readings,
    role_of,
)
from mpsdsl.io.text.table import Table, array_table

from .source import LIMIT, Source

Kind = Literal["image", "points", "wells", "survey", "resistivity", "drawdowns", "seismic"]
WELL_SUFFIXES = (".las", ".rmswell", ".ags")
PICTURES = ("PNG", "PGM", "BMP", "GIF", "JPEG", "TIFF")

_TEXT = "delimited text"
_BINARY = (*PICTURES, "NumPy", "SGeMS binary grid", "SGeMS binary points", "SIPPI MATLAB", "raw")
_READERS = {
    "image": "read_image",
    "points": "read_points",
    "wells": "read_wells",
    "survey": "read_traveltimes",
    "resistivity": "read_resistivity",
    "seismic": "read_seismic",
}
_KINDS: dict[str, Kind] = {
    **dict.fromkeys((*PICTURES, "SGeMS binary grid", "VTK", "ESRI ASCII", "geone text"), "image"),
    **dict.fromkeys(("Surfer ASCII", "GRDECL", "GslibIO.jl", "raw"), "image"),
    "SGeMS binary points": "points",
    "SIPPI MATLAB": "survey",
    "pyGIMLi": "survey",
    **dict.fromkeys(("BERT", "Res2DInv", *instruments.DIALECTS), "resistivity"),
    "SEG-Y": "seismic",
    **dict.fromkeys(("LAS", "RMS well", "AGS4"), "wells"),
}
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
            kinds = [_table_kind(read_table(one)) for one in sources]
            return Identity("wells" if "wells" in kinds else kinds[0], "workbook")
        if _KINDS.get(name) == "wells":
            return Identity("wells", name)
        if len(sources) > 1:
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
        located = any(role_of(x, AXES) in ("x", "y") or role_of(x, PICKS) == "sx" for x in names)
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
        named = any(x(table.names) for x in (names_picks, names_readings, names_drawdowns))
        named |= len(coordinate_columns(table.source, table.names)) >= 2 or is_log(table)
        return None if named or len(table.names) < 3 else table


def dialect(source: Source, grid: Grid | None = None) -> str:
    """The name of the file's format. With the `grid` that it should fill, it may be raw."""
    data = source.data
    if data.startswith(npy.MAGIC):
        return "NumPy"
    if data.startswith(tiff.MAGIC):
        return "TIFF"
    if data.startswith(sgems.MAGIC):
        return "SGeMS binary points" if sgems.is_point_set(source) else "SGeMS binary grid"
    if matlab.is_matlab(data):
        return "SIPPI MATLAB"
    if picture := pillow.dialect(data):
        return picture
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
    if vtk.has_signature(source.text):
        return "VTK"
    if instrument := instruments.dialect(source):
        return instrument
    for name, matches in (
        ("LAS", las.is_las),
        ("AGS4", ags.is_ags),
        ("RMS well", rms.is_rms),
        ("Surfer ASCII", headed.is_surfer),
        ("ESRI ASCII", headed.is_esri),
        ("geone text", headed.is_geone),
        ("GRDECL", deck.is_deck),
        ("pyGIMLi", unified.is_sgt),
        ("BERT", unified.is_bert),
        ("Res2DInv", res2dinv.is_res2dinv),
        ("GslibIO.jl", headed.is_julia),
        ("GSLIB", geoeas_header),
    ):
        if matches(source):
            return name
    return _TEXT


def expect(sources: list[Source], kind: Kind, grid: Grid | None = None) -> str:
    """The file's dialect. It is an error if that dialect cannot hold this `kind` of content."""
    name = dialect(sources[0], grid)
    if (found := _KINDS.get(name, kind)) != kind:
        raise sources[0].error(f"its format is {name}, which {_READERS[found]} reads")
    if len(sources) > 1 and name not in PICTURES:
        raise sources[0].error("it is no picture, so it cannot be a slice of a stack")
    if name in _BINARY:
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
    roles = [log_role(name) for name in table.names]
    deep, facies = {"depth", "md", "tvd", "tvdss"} & set(roles), any(map(facies_rank, table.names))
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
    if names_picks(table.names):
        return "survey"
    if names_readings(table.names):
        return "resistivity"
    if names_drawdowns(table.names):
        return "drawdowns"
    if is_log(table):
        return "wells"
    values, width = table.values, len(table.names)
    axes = coordinate_columns(table.source, table.names)
    if len(axes) >= 2:
        points = values[:, axes]
        areal = np.all(np.abs(points) < 1e21) and sum(np.ptp(points, axis=0) > 0) >= 2
        return "image" if areal and len(points) > 16 and sheet.lattice(table, points) else "points"
    unnamed = are_placeholders(table.names)
    if width < 3 or width > 8 or (not unnamed and sheet.is_matrix(table)):
        return "image"
    # All columns of an image hold the same few labels, whereas coordinates take many values.
    with np.errstate(invalid="ignore"):
        labelled = np.all((values == np.round(values)) | np.isnan(values))
    if labelled and len(np.unique(values)) <= min(values.size // 3, max(len(values) // 2, 4), 10):
        return "image"
    shares = np.all((values[:, 3:] >= 0) & (values[:, 3:] <= 1))
    return "points" if width < 5 or shares else "survey"
