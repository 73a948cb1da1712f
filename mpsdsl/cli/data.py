"""The grid and the data of a run, from the flags of `arguments.add_grid` and `add_data`."""

import argparse
import contextlib
import dataclasses
import re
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
from mpsdsl.io.columns.lengths import checked_unit
from mpsdsl.io.detect import identify
from mpsdsl.io.raster import MISSING_CODES

from .files import FOR_WELLS, as_variable, given, survey_in, table_options
from .geology import number_or_map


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
    geometry |= {"unit": checked_unit(options.unit)} if given(options, "unit") else {}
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
    for name, term in kinds.items():
        if words := getattr(options, name, None):
            pairs = by_facies(words)
            if len(pairs) < len(words):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} takes each facies once, as in 1=sand.asc")
            terms.append(term({k: number_or_map(x, grid, options) for k, x in pairs.items()}))
    return terms


def by_facies(words: Sequence[str]) -> dict[int | str, str]:
    """Those of the words that have the form FACIES=TEXT."""
    parts = (word.partition("=") for word in words)
    return {
        int(k) if re.fullmatch("-?[0-9]+", k) else k: text for k, _, text in parts if k and text
    }


def tomography_from(options: argparse.Namespace) -> list[Any]:
    """A `Tomography` for each --times file."""
    keywords = given(
        options, "rays", "noise", "variability", "anisotropy", "delays", "inactive_velocity"
    )
    keywords |= {
        k: number_or_range(k, x, k == "sigma")
        for k, x in given(options, "sigma", "time_zero").items()
    }
    if not options.times:
        if options.heads or options.drawdowns or options.readings:
            keywords.pop("noise", None)
        if keywords or options.velocity:
            flag = next(iter(keywords), "velocity").replace("_", "-")
            raise InputError(f"--{flag} describes the picks of --times, and there are none")
        return []
    velocity = {
        k: number_or_range("velocity", x) for k, x in by_facies(options.velocity or ()).items()
    }
    if not velocity or len(velocity) < len(options.velocity):
        raise InputError("--times needs each facies' velocity once, as in --velocity 0=1600 1=2000")
    if len(options.times) > 1 and any(":" in word for word in options.velocity):
        raise InputError("each --times file would get its own unknown velocities; join the files")
    surveys = [survey_in(path, options) for path in options.times]
    for path, survey in zip(options.times, surveys, strict=True):
        if survey.sigma is None and survey.covariance is None and "sigma" not in keywords:
            raise InputError(f"{path} gives no errors; add --sigma, as a number or as LOW:HIGH")
    return [mps.Tomography(survey, velocity=velocity, **keywords) for survey in surveys]


def number_or_range(name: str, text: str, logarithmic: bool = False) -> Any:
    """A number; or for LOW:HIGH a distribution that is even in it, or in its logarithm."""
    from scipy import stats

    with contextlib.suppress(ValueError):
        if ":" not in text:
            return float(text)
        low, high = map(float, text.split(":"))
        if low < high and (not logarithmic or low > 0):
            return stats.loguniform(low, high) if logarithmic else stats.uniform(low, high - low)
    raise InputError(f"--{name.replace('_', '-')} takes a number or a range LOW:HIGH; got {text}")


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
