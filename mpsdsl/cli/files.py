"""`mpsdsl info` and `mpsdsl convert`, and reading under the command line's options."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np

from mpsdsl.core import archive
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.facies import describe
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import Image
from mpsdsl.core.grids.point_set import span
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.io.detect import Kind, identify, unnamed_table
from mpsdsl.io.drawdowns import read_drawdowns
from mpsdsl.io.images import read_image, read_realizations
from mpsdsl.io.points import read_points
from mpsdsl.io.resistivity import read_resistivity
from mpsdsl.io.results import load
from mpsdsl.io.seismic import read_seismic
from mpsdsl.io.source import SharedMark
from mpsdsl.io.text.kinds import log_role, names_drawdowns, names_readings
from mpsdsl.io.text.notation import loose_number
from mpsdsl.io.text.table import Table
from mpsdsl.io.traveltimes import Survey, read_traveltimes
from mpsdsl.io.wells.logs import read_wells
from mpsdsl.io.writing import written_format

from .outputs import format_options, free, write_result

_ANY_FILE = ("decimal", "member", "limit")
FOR_WELLS = ("collars", "surveys", "vertical")
# A table of unknown content is described by at most this many of its columns.
_MOST_COLUMNS = 20


def given(options: Any, *names: str) -> dict[str, Any]:
    """The options that were set, so that the library's defaults serve for the others."""
    found = {name: value for name in names if (value := getattr(options, name, None)) is not None}
    if "decimal" in found and getattr(options, "command", None) not in ("info", "convert"):
        found["decimal"] = SharedMark(found["decimal"])
    return found


def table_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords `columns` and `lithologies`, of those that were set."""
    found: dict[str, Any] = {}
    if options.columns:
        found["columns"] = [None if x.lower() in ("-", "none") else x for x in options.columns]
    for entry in options.lithologies or ():
        word, sign, meant = entry.rpartition("=")
        if not sign:
            raise InputError(f"--lithologies takes WORD=FACIES, or WORD= for none; got {entry}")
        facies = int(meant) if re.fullmatch("-?[0-9]+", meant) else meant or None
        found.setdefault("lithologies", {})[word] = facies
    return found


def as_variable(text: str | None) -> str | int | None:
    """A column's name, or its index if the text is a number."""
    return int(text) if text and text.isdecimal() else text


def _names(words: list[str] | None) -> dict[int, str] | list[str] | None:
    """--names as `{label: name}`, or as a list if no word has a label."""
    if words is None or not any("=" in word for word in words):
        return words
    matches = [re.fullmatch(r"(-?[0-9]+)=(.+)", word) for word in words]
    names = {int(match[1]): match[2] for match in matches if match}
    if len(names) < len(words):
        raise InputError(
            f"--names takes each label once, as in 0=shale 1=sand; got {' '.join(words)}"
        )
    return names


def _size(options: argparse.Namespace) -> Grid | None:
    if options.grid and len(options.grid) not in (2, 3):
        raise InputError(f"--grid takes NX NY or NX NY NZ; got {options.grid}")
    return options.grid and Grid(**dict(zip(("nx", "ny", "nz"), options.grid, strict=False)))


def survey_in(path: Path, options: argparse.Namespace) -> Survey:
    """The travel times in a file, under the flags for reading."""
    places = options.boreholes
    if places and len(places) == 4:
        places = [places[:2], places[2:]]
    columns, keywords = table_options(options).get("columns"), given(options, "unit", *_ANY_FILE)
    return read_traveltimes(path, columns=columns, boreholes=places, **keywords)


def readings_in(path: Path, options: argparse.Namespace) -> Any:
    """The resistivity survey in a file, under the flags for reading."""
    places = options.electrodes
    if places is not None:
        places = loose_number(places) or Path(places)
    columns, keywords = table_options(options).get("columns"), given(options, *_ANY_FILE)
    return read_resistivity(path, columns=columns, electrodes=places, **keywords)


def images_in(path: Path, options: argparse.Namespace) -> list[Image]:
    """The images in a file, under the flags for reading."""
    keywords = given(options, "threshold", "bins", "missing", "dtype", *_ANY_FILE)
    keywords |= {"variable": as_variable(options.variable), "names": _names(options.names)}
    keywords["grid"] = _size(options)
    if options.bins and len(options.bins) == 1 and options.bins[0].is_integer():
        keywords["bins"] = int(options.bins[0])
    if options.realization is not None:
        return [read_image(path, realization=options.realization, **keywords)]
    return read_realizations(path, **keywords)


def info(options: argparse.Namespace) -> None:
    path = options.file
    if archive.is_archive(path):
        manifest = archive.manifest(path)
        print(
            f"{path}: {manifest['kind']}, format {manifest['format']}, mpsdsl {manifest['library']}"
        )
        if manifest["kind"] != "checkpoint":
            result = load(path, **given(options, "limit"))
            print(result)
            for name, value in (given(result, "seed") | getattr(result, "settings", {})).items():
                print(f"{name}: {value}")
        return
    kind, dialect = identify(path, grid=_size(options), **given(options, "member", "limit"))
    if options.columns:
        _describe(path, _kind_of(options.columns, kind), dialect, options)
    elif not options.grid and (table := unnamed_table(path, **given(options, *_ANY_FILE))):
        _describe_guess(table, kind, dialect, options)
    else:
        _describe(path, kind, dialect, options)


def _describe_guess(table: Table, kind: Kind, dialect: str, options: argparse.Namespace) -> None:
    """A table that proves not to be what its shape suggests is described column by column."""
    path, (rows, width) = options.file, table.values.shape
    print(
        f"{path} does not name its columns, so this is guessing what it holds. To settle that, "
        "pass columns= (here --columns), as in 'x y z facies', 'well from to facies' or "
        "'sx sy rx ry time', with - to skip one; or --grid or --threshold for an image."
    )
    try:
        _describe(path, kind, dialect, options)
    except InputError:
        if given(options, "threshold", "bins", "variable", "realization", "boreholes", "names"):
            raise
        print(f"{path}: a table of {rows} rows and {width} columns, {dialect}")
        for index, values in enumerate(table.values.T[:_MOST_COLUMNS]):
            words = np.array(table.words(index)) if table.is_text(index) else values
            print(span(f"column {index + 1}", words))


def _describe(path: Path, kind: Kind, dialect: str, options: argparse.Namespace) -> None:
    if kind == "image" or options.grid:
        images = images_in(path, options)
        count = f"{len(images)} images" if images[1:] else "1 image"
        print(f"{path}: {count}, {dialect}\n{images[0].grid}")
        for name, value in given(images[0].grid, "crs", "unit").items():
            print(f"{name}: {value}")
        for label in images[0].categories:
            share = np.mean([np.mean(x.values == label) for x in images])
            print(f"label {describe(label, images[0].names)}: {share:.4f}")
        if gaps := sum(int(np.isnan(image.values).sum()) for image in images):
            print(f"gaps: {gaps} cells")
    elif kind == "resistivity":
        readings = readings_in(path, options)
        print(f"{path}: resistivity, {dialect}\n{readings}")
        places = zip("xyz", readings.electrodes.T, strict=False)
        for name, values in (*places, *given(readings, "apparent", "error").items()):
            print(span(name, values))
    elif kind == "seismic":
        traces = read_seismic(path)
        live = np.isfinite(traces.values).any(axis=0)
        print(f"{path}: seismic, {dialect}\n{traces.grid}")
        print(f"{live.sum()} live traces of {live.size}, sampled every {traces.interval:g} ms")
        for name, values in zip("xy", traces.positions.reshape(-1, 2).T, strict=True):
            print(span(name, values))
        print(span("amplitudes", traces.values.ravel()))
    elif kind == "drawdowns":
        columns = table_options(options).get("columns")
        tests = read_drawdowns(path, columns=columns, **given(options, *_ANY_FILE))
        print(f"{path}: drawdowns, {dialect}\n{tests}")
        for name, values in given(tests, "drawdowns", "rates").items():
            print(span(name, values))
    elif kind == "survey":
        survey = survey_in(path, options)
        print(f"{path}: travel times, {dialect}\n{survey}")
        places = zip("xyz", np.vstack([survey.sources, survey.receivers]).T, strict=False)
        for name, values in (*places, *given(survey, "times", "sigma").items()):
            print(span(name, values))
    else:
        keywords = given(options, "missing", "unit", *_ANY_FILE) | table_options(options)
        keywords["variable"] = as_variable(options.variable)
        if kind == "wells":
            points = read_wells(path, **keywords, **given(options, *FOR_WELLS))
        else:
            points = read_points(path, **keywords)
        print(f"{path}: {kind}, {dialect}\n{points}")


def _kind_of(columns: list[str], guess: Kind) -> Kind:
    """What a file holds, given what the user calls its columns."""
    words = set(map(str.lower, columns))
    if names_readings(columns):
        return "resistivity"
    if names_drawdowns(columns):
        return "drawdowns"
    if "time" in words and not words & {"x", "well"}:
        return "survey"
    if "well" in words or "x" not in words or words & {"from", "to", "collar"}:
        return "wells"
    levels = set(map(log_role, words)) & {"md", "tvd", "tvdss", "depth", "elevation"}
    return "wells" if levels and (guess == "wells" or "z" not in words) else "points"


def convert(options: argparse.Namespace) -> None:
    written_format(free(options.output, options), **format_options(options.output, options))
    if archive.is_archive(options.file):
        content = load(options.file, **given(options, "limit"))
        if not hasattr(content, "values"):
            raise InputError(f"{options.file} holds a {type(content).__name__}, which is no image")
        if options.realization is not None:
            if not 0 <= options.realization < content.values.size // content.grid.size:
                raise InputError(f"{options.file} has no realization {options.realization}")
            content = content[options.realization] if hasattr(content, "mode") else content
    else:
        content = images = images_in(options.file, options)
        if options.maps:
            first, values = images[0], np.stack([image.values for image in images])
            content = Ensemble(values, first.grid, first.categories, seed=0, names=first.names)
    write_result(options.output, content, options)
