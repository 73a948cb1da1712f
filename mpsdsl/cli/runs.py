"""`mpsdsl invert`, `map`, `sample`, `simulate` and `fit`."""

import argparse
import contextlib
import inspect
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mpsdsl as mps
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Image, categories_of, names_of

from .data import grid_from, terms_from
from .files import given, images_in
from .geology import by_plane, geology_from
from .groundwater import groundwater_from
from .outputs import SAVED, draw_result, rehearse, result_path, write_result
from .resistivity import resistivity_from
from .seismic import survey_from

_SHARED = ("seed", "checkpoint", "progress")


def invert(options: argparse.Namespace) -> Any:
    path = result_path(options)
    images, grid, terms, keywords = inversion_from(options, path)
    data = sum(terms[1:], terms[0])
    return _deliver(lambda: mps.invert(images, grid, data, **keywords), path, options, "posterior")


def inversion_from(
    options: argparse.Namespace, path: Path | None = None
) -> tuple[Any, Any, list[Any], dict[str, Any]]:
    """The training images, the grid, the data terms and the keywords of `invert`.

    `path` is where the images will go, if there will be any.
    """
    training = _training(options)
    grid, terms = survey_from(options, training[0].grid)
    if path is not None:
        rehearse(path, options, grid, categories_of(training), names_of(training))
    terms += groundwater_from(options, grid)
    readings, ground = resistivity_from(options, grid)
    terms += readings + terms_from(options, grid, training)
    if not terms:
        raise InputError(
            "there are no data to invert; give --times, --wells, --hard or --soft, or for "
            "groundwater --heads or --drawdowns, for resistivity --readings, or for traces "
            "--seismic"
        )
    keywords = given(options, "chains", "draws", "particles", "keep", "max_calls", *_SHARED)
    keywords |= geology_from(options, grid, training)
    if ground is not None:
        keywords["active"] = ground & keywords.get("active", True)
    if not options.scenarios:
        return by_plane(options, training), grid, terms, keywords
    if options.planes or options.secondary or len(set(options.training)) < 2:
        raise InputError("--scenarios needs two or more files, and no --planes or --secondary")
    scenarios = {str(path): images_in(path, options) for path in options.training}
    return mps.Scenarios(scenarios), grid, terms, keywords


def anneal(options: argparse.Namespace) -> Any:
    path, model = result_path(options), _built(options.model)
    rehearse(path, options, model.grid, model.categories, model.names, None)
    keywords = given(options, "steps", "restarts", "levels", "max_calls", *_SHARED)
    return _deliver(lambda: mps.anneal(model, **keywords), path, options, "estimate")


def sample(options: argparse.Namespace) -> Any:
    path, model = result_path(options), _built(options.model)
    rehearse(path, options, model.grid, model.categories, model.names)
    keywords = given(
        options, "chains", "draws", "warmup", "thin", "keep", "replicas", "max_calls", *_SHARED
    )
    return _deliver(lambda: mps.sample(model, **keywords), path, options, "posterior")


def simulate(options: argparse.Namespace) -> Any:
    path, training = result_path(options), _training(options)
    grid = grid_from(options, training[0].grid)
    rehearse(path, options, grid, categories_of(training), names_of(training), options.n)
    terms = terms_from(options, grid, training)
    keywords = given(options, "n", *_SHARED) | geology_from(options, grid, training)
    images = by_plane(options, training)
    keywords |= {"polish": not options.no_polish, "data": sum(terms) if terms else None}
    return _deliver(lambda: mps.simulate(images, grid, **keywords), path, options, "ensemble")


def fit(options: argparse.Namespace) -> Any:
    path, training = result_path(options, images=False), _training(options)
    categories = categories_of(training)
    # With L facies the work grows as L^(k + 1), so more facies get a lower order k.
    k = {2: 4, 3: 3, 4: 2}.get(len(categories), 1) if options.k is None else options.k
    sizes: dict[str, Any] = {"k": k, "r": 4, "d": min(4, k + 1)} | given(options, "r", "d")
    model = mps.MDMC(**sizes, categories=categories, along=options.along, mixed=options.mixed)
    keywords = given(options, "steps", *_SHARED)
    return _deliver(lambda: mps.fit(model, training, **keywords), path, options, "")


def _training(options: argparse.Namespace) -> list[Image]:
    return [image for path in options.training for image in images_in(path, options)]


def _built(path: Path) -> Any:
    """Run the file as Python would, so that it can import its neighbours, and call `build`."""
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    sys.path.insert(0, str(path.resolve().parent))
    module = sys.modules["mpsdsl_model"] = types.ModuleType("mpsdsl_model")
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    build = getattr(module, "build", None)
    try:
        inspect.signature(build).bind()  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(f"{path} must define build(), which needs no arguments") from None
    model = module.build()
    if not isinstance(model, mps.Model):
        raise InputError(f"build() in {path} must return a Model; got {type(model).__name__}")
    return model


def _deliver(run: Callable[[], Any], path: Path, options: argparse.Namespace, plot: str) -> Any:
    """Run, then print, write and draw the result. If the run fails, save what it had reached."""
    try:
        result = run()
    except Exception as error:
        partial, rescue = getattr(error, "partial", None), path.with_suffix(".partial.mps")
        if partial is not None and not rescue.exists():
            write_result(rescue, partial, options)
        raise
    print(result)
    if hasattr(result, "seed"):
        print(f"Seed: {result.seed}")
    try:
        write_result(path, result, options)
    except InputError as error:
        # The format may be unable to hold this result, so it is saved whole before the error.
        rescue = path.with_suffix(".mps")
        if path.suffix.lower() not in SAVED and not rescue.exists():
            with contextlib.suppress(InputError):
                write_result(rescue, result, options)
        raise error from None
    draw_result(options, result, plot)
    return result
