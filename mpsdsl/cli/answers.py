"""The commands that question a saved result, such as `mpsdsl volume` and `next-well`."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

import mpsdsl as mps
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.io.writing import written_format

from .files import given
from .outputs import check_figure, free, write_figure
from .values import by_facies, facies_in


def volume(options: argparse.Namespace) -> None:
    ensemble, draw = saved_ensemble(options), figure_writer(options)
    labels, within = facies_in(options.facies), mask_in(options.within, ensemble.grid)
    volumes = ensemble.volume(labels, within=within)
    low, middle, high = np.quantile(volumes, [0.05, 0.5, 0.95])
    print(f"Mean: {volumes.mean():.5g} ± {ensemble.error(volumes):.2g}\nMedian: {middle:.5g}")
    print(f"With 90% probability: {low:.5g} to {high:.5g}")
    draw(lambda: mps.plot.volume(ensemble, labels, within=within))


def connected(options: argparse.Namespace) -> None:
    ensemble, draw = saved_ensemble(options), figure_writer(options)
    question = options.a, options.b, facies_in(options.facies)
    print(f"Probability of a connection: {ensemble.connected(*question)!r}")
    draw(lambda: mps.plot.connected(ensemble, *question, depth=options.depth))


def probability(options: argparse.Namespace) -> None:
    ensemble = saved_ensemble(options)
    if len({len(point) for point in options.at}) > 1:
        raise InputError("every --at needs the same number of coordinates")
    columns = [ensemble.probability(label, at=options.at) for label in ensemble.categories]
    names = (f"P({ensemble.names.get(label, label)})" for label in ensemble.categories)
    print(*"xyz"[: len(options.at[0])], *names, sep="\t")
    for point, *shares in zip(options.at, *columns, strict=True):
        print(*(f"{x:.12g}" for x in point), *(f"{x:.3f}" for x in shares), sep="\t")


def fields(options: argparse.Namespace) -> None:
    written_format(free(options.output, options))
    ensemble = saved_ensemble(options)
    try:
        values = {k: float(text) for k, text in by_facies("fields", options.values).items()}
    except ValueError:
        raise InputError("give each facies a number, as in clay=1e-8 sand=1e-4") from None
    named = {f"field_{k}": field for k, field in enumerate(ensemble.fields(values))}
    mps.write_image(options.output, named, grid=ensemble.grid)
    print(f"Result: {options.output}")


def scenarios(options: argparse.Namespace) -> None:
    posterior: Any = saved_ensemble(options)
    draw = figure_writer(options)
    if not getattr(posterior, "scenarios", None):
        raise InputError(f"{options.file} has no scenarios; make it with invert --scenarios")
    print(*(f"{name}: {share:.1%}" for name, share in posterior.scenarios.items()), sep="\n")
    if adaptation := getattr(posterior, "adaptation", ""):
        print(adaptation)
    print(*(f"Advice: {advice}\n" for advice in posterior.advice), sep="", end="")
    draw(lambda: mps.plot.scenarios(posterior))


def next_well(options: argparse.Namespace) -> None:
    if options.output:
        written_format(free(options.output, options), crs=options.crs)
    ensemble, draw = saved_ensemble(options), figure_writer(options)
    flat = dataclasses.replace(ensemble.grid, nz=None)
    volumes = ensemble.volume(facies_in(options.volume)) if options.volume else None
    allowed = mask_in(options.allowed, flat)
    plan = mps.next_well(ensemble, volumes, allowed=allowed, **given(options, "wells", "view"))
    print(plan)
    if options.output:
        gain = np.broadcast_to(plan.gain, flat.shape)
        mps.write_image(options.output, {"gain": gain}, grid=flat, crs=options.crs)
        print(f"Result: {options.output}")
    draw(lambda: mps.plot.next_well(plan))


def saved_ensemble(options: argparse.Namespace) -> Ensemble:
    result = mps.load(options.file)
    if not isinstance(result, Ensemble):
        raise InputError(
            f"{options.file} holds no ensemble; give a .mps file from invert, sample or simulate"
        )
    return result


def figure_writer(options: argparse.Namespace) -> Callable[[Callable[[], Any]], None]:
    """Check the path of --figure now. The function returned draws and writes it, if it is given."""
    path = options.figure and check_figure(free(options.figure, options))
    return lambda plot: write_figure(path, plot()) if path else None


def mask_in(path: Any, grid: Grid) -> np.ndarray | None:
    """False where a map's file has 0 or a gap."""
    return None if path is None else np.nan_to_num(mps.read_map(path, grid=grid)) != 0
