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
from mpsdsl.core.grids.image import Image, categories_of

from .data import grid_from, terms_from, tomography_from
from .files import given, images_in
from .geology import by_plane, geology_from
from .outputs import SAVED, draw_result, result_path, write_result

_SHARED = ("seed", "checkpoint", "progress")


def invert(options: argparse.Namespace) -> Any:
    path, training = result_path(options), _training(options)
    grid = grid_from(options, training[0].grid)
    terms = tomography_from(options) + terms_from(options, grid, training)
    if not terms:
        raise InputError("there are no data to invert; give --times, --wells, --hard or --soft")
    keywords = given(options, "chains", "draws", "particles", "keep", *_SHARED)
    keywords |= geology_from(options, grid, training)
    data, images = sum(terms[1:], terms[0]), by_plane(options, training)
    return _deliver(lambda: mps.invert(images, grid, data, **keywords), path, options, "posterior")


def anneal(options: argparse.Namespace) -> Any:
    path, model = result_path(options), _built(options.model)
    keywords = given(options, "steps", "restarts", "levels", *_SHARED)
    return _deliver(lambda: mps.anneal(model, **keywords), path, options, "estimate")


def sample(options: argparse.Namespace) -> Any:
    path, model = result_path(options), _built(options.model)
    keywords = given(options, "chains", "draws", "warmup", "thin", "keep", "replicas", *_SHARED)
    return _deliver(lambda: mps.sample(model, **keywords), path, options, "posterior")


def simulate(options: argparse.Namespace) -> Any:
    path, training = result_path(options), _training(options)
    grid = grid_from(options, training[0].grid)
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
