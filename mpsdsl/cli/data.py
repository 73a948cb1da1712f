"""The grid, the data and the changing geology of a run, from the flags of `flags.add_site`."""

import argparse
import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mpsdsl as mps
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid, cell_sizes, match_dimension
from mpsdsl.core.grids.image import Image, categories_of, names_of
from mpsdsl.core.grids.point_set import PointSet, joined
from mpsdsl.io.detect import identify
from mpsdsl.io.raster import MISSING_CODES
from mpsdsl.io.text import units

from .files import FOR_WELLS, as_variable, given, table_options
from .flags import spelled
from .values import by_facies, number_or_map


def grid_from(options: argparse.Namespace, default: Grid | None = None) -> Grid:
    """The grid that --nx, --dx, --x0 and so on describe. `default` supplies those left out."""
    geometry = given(options, "nx", "ny", "nz", "dx", "dy", "dz", "x0", "y0", "z0")
    if geometry.get("nz") == 1:
        geometry["nz"] = None
    if default is None and not {"nx", "ny"} <= geometry.keys():
        raise InputError("give the grid's size with --nx and --ny; in a section, y is the depth")
    if (
        default is not None
        and default.ndim == 2
        and geometry.get("nz")
        and options.nx
        and not options.ny
    ):
        warn(
            f"--nz makes a volume, with ny={default.ny} from the training image; for a 2D section, "
            "use --ny, --dy and --y0 in place of the flags for z"
        )
    geometry |= {"unit": units.checked(options.unit)} if given(options, "unit") else {}
    if default is None:
        return Grid(**geometry)
    grid = dataclasses.replace(default, **geometry)
    if default.ndim == 3 and options.nx and options.ny and not options.nz:
        _note(
            f"the training image was read as a volume, so the grid has its nz={default.nz}; if its "
            "layers are separate 2D images, choose one with --realization, or else pass --nz"
        )
    sized = np.any(cell_sizes(grid) != 1) and np.all(cell_sizes(default) == 1)
    if sized and not given(options, "scale"):
        _note(
            "the training image states no cell size, so each of its cells stands for one of the "
            "grid; --scale changes that"
        )
    return grid


def _note(text: str) -> None:
    """Say what was assumed, where that is usually what the user meant."""
    print(f"mpsdsl: note: {text}", file=sys.stderr)


def terms_from(options: argparse.Namespace, grid: Grid, training: Sequence[Image]) -> list[Any]:
    """One `HardData` for all --hard and --wells files, and a term for each other kind or file."""
    terms: list[Any] = []
    if hard := _hard_points(options, grid):
        line = options.section and np.reshape(options.section, (2, 2))
        keywords = given(options, "outside", "conflicts")
        terms.append(mps.HardData(joined(hard), section=line, **keywords))
    for path in options.soft or ():
        points = mps.read_points(path, **_reading(options))
        probabilities = points.probabilities(_labels_of_columns(path, points, training))
        terms.append(mps.SoftData(points.points, probabilities, **given(options, "outside")))
    kinds: dict[str, Any] = {"soft_map": mps.ProbabilityMap, "proportions": mps.Proportions}
    for name, words in given(options, *kinds).items():
        texts = by_facies(spelled(name), words).items()
        terms.append(kinds[name]({k: number_or_map(name, x, grid, options) for k, x in texts}))
    return terms


def _reading(options: argparse.Namespace) -> dict[str, Any]:
    """--missing is mainly for the training image, so here it only adds to the usual codes."""
    missing = {"missing": [*MISSING_CODES, *options.missing]} if options.missing else {}
    return given(options, "decimal", "unit", "limit") | missing


def _hard_points(options: argparse.Namespace, grid: Grid) -> list[PointSet]:
    keywords = _reading(options) | table_options(options)
    keywords |= {"variable": as_variable(options.facies_column)}
    logs, sets = list(options.wells or ()), []
    for path in options.hard or ():
        if not options.columns and identify(path, **given(options, "limit")).kind == "wells":
            logs.append(path)
            continue
        points = mps.read_points(path, **keywords)
        if not options.section:
            flat = match_dimension(grid, points.points, f"the points of {path}")
            points = dataclasses.replace(points, points=flat)
        sets.append(points)
    if logs:
        sets.append(mps.read_wells(logs, **keywords, **given(options, *FOR_WELLS)))
    elif flags := given(options, "collars", "surveys"):
        raise InputError(f"--{next(iter(flags))} places the logs of --wells, and there are none")
    return sets


def _labels_of_columns(path: Path, points: PointSet, training: Sequence[Image]) -> list[int]:
    """The facies of each column of probabilities: by its name or number, or else by its order."""
    categories, names = categories_of(training), names_of(training)
    columns = points._facies_of_columns()
    found = [facies.find(x, names) if isinstance(x, str) else x for x in columns]
    if set(found) <= set(categories):
        return [label for label in found if label is not None]
    named = any(isinstance(x, str) and facies.find(x, names) is not None for x in columns)
    if len(columns) == len(categories) and not named:
        _note(f"the columns of {path} were taken for the facies {categories}, in that order")
        return list(categories)
    listed = ", ".join(facies.describe(label, names) for label in categories)
    raise InputError(
        f"the columns {', '.join(points.names)} of {path} do not match the facies {listed}; give "
        "one column for each, or call each column after its facies"
    )


def geology_from(
    options: argparse.Namespace, grid: Grid, training: Sequence[Image]
) -> dict[str, Any]:
    """The arguments `angle`, `scale`, `secondary` and `active`."""
    found: dict[str, Any] = {}
    for name, words in given(options, "angle", "scale").items():
        parts = tuple(number_or_map(name, word, grid, options) for word in words)
        found[name] = parts if parts[1:] else parts[0]
    for words in options.secondary or ():
        grids = [*(image.grid for image in training), grid]
        if len(words) != len(grids):
            raise InputError(
                f"--secondary takes {len(grids)} maps or numbers here: one for each training "
                f"image, then one for the grid; got {len(words)}"
            )
        maps = [number_or_map("secondary", *x, options) for x in zip(words, grids, strict=True)]
        found.setdefault("secondary", []).append((maps[:-1], maps[-1]))
    if options.active:
        found["active"] = np.nan_to_num(number_or_map("active", options.active, grid, options)) != 0
    return found


def by_plane(options: argparse.Namespace, training: Sequence[Image]) -> Any:
    """The training images, as sections if --planes says so."""
    if not options.planes:
        return training
    if len(options.planes) != len(training):
        raise InputError(f"--planes needs a plane for each of the {len(training)} training images")
    pairs = list(zip(options.planes, training, strict=True))
    return {plane: [x for own, x in pairs if own == plane] for plane in options.planes}
