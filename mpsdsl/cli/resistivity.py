"""The term of `mpsdsl invert --readings`."""

import argparse
from typing import Any

import mpsdsl as mps
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid

from .data import by_facies, number_or_range
from .files import given, readings_in

_OWN = "resistivity", "resistivity_spread", "reading_error", "topography", "electrodes"


def resistivity_from(options: argparse.Namespace, grid: Grid) -> tuple[list[Any], Any]:
    """The terms, and with --topography the cells below the surface."""
    if not options.readings:
        for flag in (name.replace("_", "-") for name in given(options, *_OWN)):
            raise InputError(f"--{flag} describes the data of --readings, and there are none")
        return [], None
    words, survey = options.resistivity or (), readings_in(options.readings, options)
    if not words or len(texts := by_facies(words)) < len(words):
        raise InputError("give each facies' resistivity once, as in --resistivity 0=30 1=100:900")
    error = options.reading_error
    term = mps.Resistivity(
        survey,
        resistivity={k: number_or_range("resistivity", x, True) for k, x in texts.items()},
        variability=options.resistivity_spread or 0.0,
        error=error and number_or_range("reading_error", error, True),
        **given(options, "noise"),
    )
    return [term], survey.ground(grid) if options.topography else None
