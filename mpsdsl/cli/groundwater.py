"""The terms of `mpsdsl invert --heads` and `--drawdowns`."""

import argparse
from typing import Any

import mpsdsl as mps
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid

from .data import by_facies, number_or_range
from .files import given
from .geology import number_or_map

# The flags that describe each kind of file, and those that describe either.
_OWN = {"heads": ("pumping", "recharge", "head_sigma"), "drawdowns": ("drawdown_error",)}
_SHARED = ("conductivity", "fixed_heads", "thickness", "conductivity_ratio", "conductivity_spread")


def groundwater_from(options: argparse.Namespace, grid: Grid) -> list[Any]:
    files = given(options, *_OWN)
    for kind, flags in (*_OWN.items(), ("heads or --drawdowns", _SHARED * (not files))):
        if kind not in files and (stray := given(options, *flags)):
            flag = next(iter(stray)).replace("_", "-")
            raise InputError(f"--{flag} describes the data of --{kind}, and there are none")
    if not files:
        return []
    aquifer, reading = _aquifer(options, grid), given(options, "decimal", "limit")
    terms: list[Any] = []
    if options.heads:
        if options.head_sigma is None or options.fixed_heads is None:
            raise InputError(
                "--heads needs --head-sigma, and --fixed-heads, since an aquifer with no fixed "
                "head has no steady state"
            )
        lengths = reading | given(options, "unit")
        terms += [
            mps.Heads(
                mps.read_points(options.heads, **lengths),
                wells=options.pumping and mps.read_points(options.pumping, **lengths),
                recharge=options.recharge and number_or_map(options.recharge, grid, options),
                sigma=number_or_range("head_sigma", options.head_sigma, logarithmic=True),
                **aquifer,
            )
        ]
    if options.drawdowns:
        if options.drawdown_error is None:
            raise InputError("--drawdowns needs --drawdown-error, such as 0.02 for 2%")
        error = number_or_range("drawdown_error", options.drawdown_error, logarithmic=True)
        tests = mps.read_drawdowns(options.drawdowns, **reading)
        terms += [mps.Drawdowns(tests, error=error, **aquifer)]
    return terms


def _aquifer(options: argparse.Namespace, grid: Grid) -> dict[str, Any]:
    words = options.conductivity or ()
    if not words or len(texts := by_facies(words)) < len(words):
        raise InputError("give each facies' conductivity once, as in --conductivity 0=1e-6 1=1e-3")
    if options.heads and options.drawdowns and any(":" in word for word in words):
        raise InputError("--heads and --drawdowns would each get their own unknown conductivities")
    values = {k: number_or_range("conductivity", x, logarithmic=True) for k, x in texts.items()}
    maps = given(options, "fixed_heads", "thickness")
    renamed = {"anisotropy": options.conductivity_ratio, "variability": options.conductivity_spread}
    return (
        {"conductivity": values}
        | {name: number_or_map(text, grid, options) for name, text in maps.items()}
        | {name: value for name, value in renamed.items() if value is not None}
        | given(options, "noise")
    )
