"""`mpsdsl info` and `mpsdsl convert`, and reading under the command line's options."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from mpsdsl.core import archive
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import Image
from mpsdsl.io.detect import identify
from mpsdsl.io.images import read_image, read_realizations
from mpsdsl.io.points import read_points
from mpsdsl.io.results import load
from mpsdsl.io.traveltimes import read_traveltimes
from mpsdsl.io.writing import written_format

from .outputs import free, write_result

_ANY_FILE = ("decimal", "member", "limit")


def given(options: Any, *names: str) -> dict[str, Any]:
    """The options that were set, so that the library's defaults serve for the others."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def _variable(options: argparse.Namespace) -> dict[str, Any]:
    return {k: int(x) if x.isdecimal() else x for k, x in given(options, "variable").items()}


def images_in(path: Path, options: argparse.Namespace) -> list[Image]:
    keywords = given(options, "threshold", "bins", "missing", *_ANY_FILE) | _variable(options)
    if options.bins and len(options.bins) == 1 and options.bins[0].is_integer():
        keywords["bins"] = int(options.bins[0])
    if options.grid:
        if len(options.grid) not in (2, 3):
            raise InputError(f"--grid takes NX NY or NX NY NZ; got {options.grid}")
        keywords["grid"] = Grid(**dict(zip(("nx", "ny", "nz"), options.grid, strict=False)))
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
    kind, dialect = identify(path, **given(options, "member", "limit"))
    if kind == "image" or options.grid:
        images = images_in(path, options)
        print(f"{path}: {len(images)} image{'s' * (len(images) > 1)}, {dialect}\n{images[0].grid}")
        for label in images[0].categories:
            print(f"label {label}: {np.mean([np.mean(x.values == label) for x in images]):.4f}")
        if gaps := sum(int(np.isnan(image.values).sum()) for image in images):
            print(f"gaps: {gaps} cells")
    elif kind == "points":
        keywords = given(options, "columns", "missing", *_ANY_FILE) | _variable(options)
        points = read_points(path, **keywords)
        print(f"{path}: points, {dialect}\n{points}")
        _spans(dict(zip("xyz", points.points.T, strict=False)))
        _spans(dict(zip(points.names, points.values.reshape(len(points), -1).T, strict=True)))
    else:
        survey = read_traveltimes(path, **given(options, "columns", *_ANY_FILE))
        print(f"{path}: travel times, {dialect}\n{survey}")
        _spans(dict(zip("xyz", np.vstack([survey.sources, survey.receivers]).T, strict=False)))
        _spans(given(survey, "times", "sigma"))


def _spans(columns: dict[str, np.ndarray]) -> None:
    for name, values in columns.items():
        print(f"{name}: {np.fmin.reduce(values):.12g} to {np.fmax.reduce(values):.12g}")


def convert(options: argparse.Namespace) -> None:
    written_format(free(options.output, options))
    if archive.is_archive(options.file):
        content = load(options.file, **given(options, "limit"))
        if not hasattr(content, "values"):
            raise InputError(f"{options.file} holds a {type(content).__name__}, which is no image")
        if options.realization is not None:
            if not 0 <= options.realization < content.values.size // content.grid.size:
                raise InputError(f"{options.file} has no realization {options.realization}")
            content = content[options.realization] if hasattr(content, "mode") else content
    else:
        content = images_in(options.file, options)
    write_result(options.output, content)
