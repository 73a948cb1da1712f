"""Where results go. Every path is checked first, so that a bad one cannot waste a run."""

import argparse
import dataclasses
import itertools
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import mpsdsl as mps
from mpsdsl.core.atomic import check_writable, replacing
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.io.results import save
from mpsdsl.io.writing import write_image, written_format

SAVED = (".mps", ".npz", ".zip")
_PROPERTIES = ("velocity", "conductivity", "resistivity", "impedance")


def free(path: Path, options: argparse.Namespace) -> Path:
    """The path, if it can be written without replacing a file that the user wants to keep."""
    check_writable(path)
    if path.exists() and not options.force:
        raise InputError(f"{path} exists; choose another name, or pass --force")
    return path


def output_path(options: argparse.Namespace) -> Path:
    """That of --output, or else the command's default name, numbered if it is taken."""
    if options.output is not None:
        return free(options.output, options)
    first = options.default_output
    names = (first.with_stem(first.stem + f"-{n}" * (n > 1)) for n in itertools.count(1))
    return free(next(name for name in names if options.force or not name.exists()), options)


def result_path(options: argparse.Namespace, *, images: bool = True) -> Path:
    """`output_path`, after checking its format and the paths of the figure and the checkpoint."""
    path = output_path(options)
    if path.suffix.lower() not in SAVED:
        if not images:
            raise InputError(f"cannot write {path}: this result can only be saved as .mps")
        try:
            written_format(path)
        except InputError as error:
            raise InputError(f"{error}; or .mps for the whole result") from None
        written_format(path, **format_options(path, options))
    elif images and (options.maps or options.geotiff or options.crs):
        raise InputError(
            f"--maps, --geotiff and --crs are for image files, and {path} holds the whole result"
        )
    others = [getattr(options, name, None) for name in ("figure", "checkpoint")]
    named = [x.resolve() for x in (path, *others) if x]
    if len(set(named)) < len(named):
        raise InputError("--output, --figure and --checkpoint must name different files")
    if others[0]:
        check_figure(free(options.figure, options))
    return path


def rehearse(
    path: Path,
    options: argparse.Namespace,
    grid: Grid,
    categories: tuple[int, ...],
    names: dict[int, str],
    draws: int | None = 2,
) -> None:
    """Write a tiny stand-in for the result, so that what the file cannot hold is refused now.

    Args:
        draws: how many the result will have, or None if it is one best image.
    """
    if path.suffix.lower() in SAVED:
        return
    sides: dict[str, Any] = {
        f"n{x}": min(n, 2) for x, n in zip("xyz", grid.shape[::-1], strict=False)
    }
    small = dataclasses.replace(grid, **sides)
    values = np.full((min(max(draws or 1, 1), 2), *small.shape), categories[0])
    ensemble = Ensemble(values, small, categories, seed=0, names=names)
    if draws and options.maps:  # a property that has a flag will give several maps
        known = [x for x in _PROPERTIES if getattr(options, x, None)]
        maps = ["probability" if x in known else x for x in options.maps]
        options = argparse.Namespace(**vars(options) | {"maps": maps})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            _write_images(Path(folder, path.name), ensemble if draws else ensemble[0], options)
        except InputError as error:
            # The stand-in's size would only confuse.
            cause = re.sub(r"; got \d+ of n[^.]*\.", ".", str(error))
            raise InputError(f"cannot write {path}: {cause}") from None


def check_figure(path: Path) -> Path:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif"):
        raise InputError(f"cannot tell a figure format from {path}; end it in .png, .pdf or .svg")
    return path


def format_options(path: Path, options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `write_image` that shape the file."""
    vertical = getattr(options, "vertical", None) or (
        "depth" if getattr(options, "depth", False) else None
    )
    if path.suffix.lower() != ".grdecl":  # the flags also serve the wells and the figure
        vertical = None
    return {
        "geotiff": options.geotiff,
        "crs": options.crs,
        "vertical": "depth" if vertical == "subsea" else vertical,
    }


def write_result(path: Path, result: Any, options: argparse.Namespace) -> None:
    """Save the result whole, or write its images or --maps, as the suffix says."""
    if path.suffix.lower() in SAVED:
        save(path, result)
    else:
        _write_images(path, result, options)
    print(f"Result: {path}")


def _write_images(path: Path, result: Any, options: argparse.Namespace) -> None:
    maps = options.maps and [int(x) if x.lstrip("-").isdecimal() else x for x in options.maps]
    write_image(path, result, maps=maps, **format_options(path, options))


def draw_result(options: argparse.Namespace, result: Any, plot: str) -> None:
    """Write the --figure, if one is asked for, with the function of `mpsdsl.plot` so named."""
    if getattr(options, "figure", None):
        keywords = {"depth": options.depth} if "depth" in options else {}
        write_figure(options.figure, getattr(mps.plot, plot)(result, **keywords))


def write_figure(path: Path, figure: Any) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=100)
    print(f"Figure: {path}")
