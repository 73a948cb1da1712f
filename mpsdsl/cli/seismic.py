"""The grid and the term of `--seismic`, from the flags of `arguments._seismic`."""

import argparse
from typing import Any

import mpsdsl as mps
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.io.text.notation import is_number

from .data import by_facies, grid_from, number_or_range, tomography_from
from .files import given

_OWN = "wavelet", "impedance", "wavelet_scale", "variability_length", "window", "line_bytes"
_FOR_PICKS = "times", "velocity", "time_zero", "rays", "noise", "anisotropy", "delays"


def survey_from(options: argparse.Namespace, default: Grid) -> tuple[Grid, list[Any]]:
    """The grid, and the terms of --seismic or else of --times. Traces bring their own grid."""
    if not options.seismic:
        _refuse(options, _OWN, "describes the traces of --seismic, and there are none")
        return grid_from(options, default), tomography_from(options)
    _refuse(options, _FOR_PICKS, "is for travel times, which cannot share the grid of --seismic")
    words = options.impedance or ()
    impedance = {k: number_or_range("impedance", x) for k, x in by_facies(words).items()}
    if not (options.wavelet and options.sigma and impedance) or len(impedance) < len(words):
        raise InputError(
            "--seismic needs a wavelet, the noise and each facies' impedance once, as in "
            "--wavelet 25 --sigma 0.02 --impedance 0=7000 1=5600"
        )
    traces = mps.read_seismic(options.seismic, **given(options, "window", "line_bytes"))
    if is_number(options.wavelet):
        wavelet = mps.ricker(number_or_range("wavelet", options.wavelet), traces.interval or 0)
    else:
        wavelet = mps.read_wavelet(options.wavelet, **given(options, "decimal"))
    keywords = given(options, "variability", "variability_length")
    keywords |= {
        k: number_or_range(k, x, logarithmic=True)
        for k, x in given(options, "sigma", "wavelet_scale").items()
    }
    term = mps.Seismic(traces, wavelet, impedance=impedance, **keywords)
    return grid_from(options, traces.grid), [term]


def _refuse(options: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in given(options, *names):
        raise InputError(f"--{name.replace('_', '-')} {reason}")
