"""`mpsdsl invert`, `cross-validate`, `map`, `sample`, `simulate` and `fit`."""

import argparse
import contextlib
import functools
import inspect
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mpsdsl as mps
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Image, categories_of, names_of

from .data import by_plane, geology_from, grid_from, terms_from
from .files import given, images_in
from .flags import TERMS
from .outputs import SAVED, draw_result, rehearse, result_path, write_result
from .terms import tables_from


def invert(options: argparse.Namespace) -> Any:
    path = result_path(options)
    prior, grid, terms, keywords = _site(options, path)
    data = _sum(terms)
    return _deliver(lambda: mps.invert(prior, grid, data, **keywords), path, options, "posterior")


def cross_validate(options: argparse.Namespace) -> Any:
    path = result_path(options, images=False)
    prior, grid, terms, keywords = _site(options, path)
    if options.leave_out:
        kinds = {own[0].name: kind for kind, own in TERMS.items()} | {"wells": "HardData"}
        kind = kinds.get(options.leave_out, options.leave_out)
        if kind not in [type(term).__name__ for term in terms]:
            raise InputError(f"there are no {options.leave_out} to leave out")
        terms.sort(key=lambda term: type(term).__name__ != kind)
    run = functools.partial(mps.cross_validate, prior, grid, _sum(terms), **keywords)
    return _deliver(run, path, options, "cross_validation")


def simulate(options: argparse.Namespace) -> Any:
    path = result_path(options)
    images, grid, terms, keywords = _site(options, path, options.n)
    keywords |= {"n": options.n, "polish": not options.no_polish}
    keywords["data"] = sum(terms) if terms else None
    return _deliver(lambda: mps.simulate(images, grid, **keywords), path, options, "ensemble")


def anneal(options: argparse.Namespace) -> Any:
    path, model = result_path(options), _built(options.model)
    rehearse(path, options, model.grid, model.categories, model.names, None)
    return _deliver(lambda: mps.anneal(model, **_keywords(options)), path, options, "estimate")


def sample(options: argparse.Namespace) -> Any:
    path, model = result_path(options), _built(options.model)
    rehearse(path, options, model.grid, model.categories, model.names)
    return _deliver(lambda: mps.sample(model, **_keywords(options)), path, options, "posterior")


def fit(options: argparse.Namespace) -> Any:
    path, training = result_path(options, images=False), _training(options)
    categories = categories_of(training)
    # With L facies the work grows as L^(k + 1), so more facies get a lower order k.
    k = {2: 4, 3: 3, 4: 2}.get(len(categories), 1) if options.k is None else options.k
    sizes: dict[str, Any] = {"k": k, "r": 4, "d": min(4, k + 1)} | given(options, "r", "d")
    model = mps.MDMC(**sizes, categories=categories, along=options.along, mixed=options.mixed)
    return _deliver(lambda: mps.fit(model, training, **_keywords(options)), path, options, "")


def _keywords(options: argparse.Namespace) -> dict[str, Any]:
    return given(options, "seed", "checkpoint", "progress", *getattr(options, "counts", ()))


def _site(
    options: argparse.Namespace, path: Path, draws: int = 2
) -> tuple[Any, Any, list[Any], dict[str, Any]]:
    """The training images or scenarios, the grid, the data terms and the call's keywords."""
    training, tables = _training(options), tables_from(options)
    traces = next((x.arguments["traces"] for x in tables if "traces" in x.arguments), None)
    grid = grid_from(options, getattr(traces, "grid", training[0].grid if training else None))
    rehearse(path, options, grid, categories_of(training) or (0, 1), names_of(training), draws)
    terms = [table.term(grid, options) for table in tables] + terms_from(options, grid, training)
    keywords = _keywords(options) | geology_from(options, grid, training)
    if given(options, "topography"):
        for survey in (x.arguments["survey"] for x in tables if x.kind == "Resistivity"):
            keywords["active"] = survey.ground(grid) & keywords.get("active", True)
    if getattr(options, "no_adapt", False):
        keywords["adapt"] = False
    if not getattr(options, "scenarios", False):
        return by_plane(options, training) or None, grid, terms, keywords
    if options.planes or options.secondary or len(set(options.training)) < 2:
        raise InputError("--scenarios needs two or more files, and no --planes or --secondary")
    scenarios = {str(path): images_in(path, options) for path in options.training}
    return mps.Scenarios(scenarios), grid, terms, keywords


def _sum(terms: list[Any]) -> Any:
    if not terms:
        files = ", ".join(str(own[0]) for own in TERMS.values())
        raise InputError(f"there are no data; give {files}, --wells, --hard, --soft or --data")
    return sum(terms)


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
