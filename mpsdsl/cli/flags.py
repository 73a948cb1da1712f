"""The groups of flags that several commands share."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

IMAGES = ".gslib, .vtk, .asc, .grdecl, .tif, .png or .npy"
_RESULT = f"a .mps file for the whole result, or {IMAGES} for its images"


def _number_or_path(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return Path(text)


# The forms of flags, as keywords of `add_argument`.
FILE: dict[str, Any] = {"type": Path, "metavar": "FILE"}
NUMBER = {"metavar": "X"}
NUMBER_OR_FILE = {"type": _number_or_path, "metavar": "X|FILE"}
PAIR: dict[str, Any] = {"nargs": 2, "metavar": "N"}
SWITCH = {"action": "store_true", "default": None}
BY_FACIES: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "FACIES=X"}


class TermFlag(NamedTuple):
    """A flag that stands for an argument of a term."""

    name: str
    argument: str | None  # None if it only says how to read or use the file
    form: dict[str, Any]
    help: str
    needed: str = ""  # an example of its value, if the term cannot do without it

    def __str__(self) -> str:
        return spelled(self.name)


_NOISE = TermFlag("noise", "noise", {"choices": ("gaussian", "student-t")}, "(default: gaussian)")
_SIGMA = TermFlag("sigma", "sigma", NUMBER, "the noise's standard deviation (default: the file's)")
_VARIABILITY = TermFlag("variability", "variability", NUMBER, "within a facies (default: found)")
_AQUIFER = (
    TermFlag("conductivity", "conductivity", BY_FACIES, "of each facies", "0=1e-6 1=1e-3"),
    TermFlag("thickness", "thickness", NUMBER_OR_FILE, "of a 2D aquifer, or a map of it"),
    TermFlag("conductivity_ratio", "anisotropy", NUMBER, "along the last axis, over x"),
    TermFlag("conductivity_spread", "variability", NUMBER, "of its log within a facies"),
    _NOISE,
)
_FIXED_HEADS = TermFlag("fixed_heads", "fixed_heads", NUMBER_OR_FILE, "a map, with gaps where free")
# The shorthand for the commonest terms, each with its file first. --data serves every term.
TERMS = {
    "Tomography": (
        TermFlag("times", "sources", FILE | {"action": "append"}, "picks of travel times"),
        TermFlag("velocity", "velocity", BY_FACIES, "of each facies", "0=1600 1=2000"),
        TermFlag("time_zero", "time_zero", NUMBER, "what has been added to every time"),
        TermFlag("rays", "rays", {"choices": ("straight", "bent")}, "(default: found)"),
        TermFlag("anisotropy", "anisotropy", NUMBER, "of velocity by direction, such as 0.02"),
        TermFlag("inactive_velocity", "inactive_velocity", NUMBER, "that of inactive cells"),
        TermFlag("delays", "delays", NUMBER, "the standard deviation of each sensor's delay"),
        _SIGMA,
        _VARIABILITY,
        _NOISE,
    ),
    "Seismic": (
        TermFlag("seismic", "traces", FILE, "SEG-Y, which sets the grid"),
        TermFlag("wavelet", "wavelet", NUMBER_OR_FILE, "a file, or a Ricker's peak in Hz", "25"),
        TermFlag("impedance", "impedance", BY_FACIES, "of each facies", "0=7000 1=5600"),
        TermFlag("wavelet_scale", "wavelet_scale", NUMBER, "multiplies the wavelet (default: 1)"),
        TermFlag("variability_length", "variability_length", NUMBER, "in samples"),
        TermFlag("coloured_noise", "coloured_noise", NUMBER, "as reflections (default: found)"),
        TermFlag("coherence", "coherence", NUMBER, "traces that count as one (default: found)"),
        TermFlag("window", None, PAIR | {"type": float}, "first and last time, in ms"),
        TermFlag("line_bytes", None, PAIR | {"type": int}, "inline and crossline (189 193)"),
        _SIGMA._replace(needed="0.02"),
        _VARIABILITY,
    ),
    "Heads": (
        TermFlag("heads", "points", FILE, "points with steady heads"),
        TermFlag("head_sigma", "sigma", NUMBER, "their noise's standard deviation", "0.2"),
        TermFlag("pumping", "wells", FILE, "points with rates, negative for pumping"),
        TermFlag("recharge", "recharge", NUMBER_OR_FILE, "a length per time, or a map of it"),
        _FIXED_HEADS._replace(needed="rivers.asc"),
        *_AQUIFER,
    ),
    "Drawdowns": (
        TermFlag("drawdowns", "pumped", FILE, "a table of steady pumping tests"),
        TermFlag("drawdown_error", "error", NUMBER, "their relative error", "0.02"),
        _FIXED_HEADS,
        *_AQUIFER,
    ),
    "Resistivity": (
        TermFlag("readings", "survey", FILE, "BERT, Res2DInv or a table"),
        TermFlag("resistivity", "resistivity", BY_FACIES, "of each facies", "0=30 1=100:900"),
        TermFlag("reading_error", "error", NUMBER, "relative (default: the file's)"),
        TermFlag("resistivity_spread", "variability", NUMBER, "of its log within a facies"),
        TermFlag("buried", "buried", SWITCH, "a line of electrodes lies below the surface"),
        TermFlag("topography", None, SWITCH, "leave out the cells above the electrodes"),
        _NOISE,
    ),
}


def spelled(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_grid(sub: argparse.ArgumentParser, title: str) -> None:
    """The flags that `data.grid_from` reads."""
    group = sub.add_argument_group(title)
    for names, kind, meaning in (
        ("n{}", int, "cells"),
        ("d{}", float, "cell size"),
        ("{}0", float, "corner"),
    ):
        for axis in "xyz":
            group.add_argument(f"--{names.format(axis)}", type=kind, help=f"{meaning} along {axis}")


def add_data(sub: argparse.ArgumentParser) -> None:
    """The flags that `data.terms_from` reads, together with those for reading any file."""
    group = sub.add_argument_group("wells and other data (the flags for files may be repeated)")
    group.add_argument("--data", action="append", help="TOML, with a table for any term", **FILE)
    group.add_argument("--hard", action="append", help="points with known facies", **FILE)
    group.add_argument("--soft", action="append", help="points with probabilities", **FILE)
    group.add_argument("--wells", action="extend", nargs="+", help="logs, in any format", **FILE)
    group.add_argument("--soft-map", help="the file of a map of its probability", **BY_FACIES)
    group.add_argument("--proportions", help="its share, or the file of a map", **BY_FACIES)
    group.add_argument("--facies-column", metavar="NAME", help="of the --hard and --wells files")
    group.add_argument(
        "--section", type=float, nargs=4, metavar=("X", "Y") * 2, help="the line of a 2D grid"
    )
    group.add_argument("--outside", choices=("error", "drop"), help="for data beyond the grid")
    group.add_argument(
        "--conflicts",
        choices=("error", "nearest", "majority"),
        help="for data that disagree in a cell",
    )


def add_geology(sub: argparse.ArgumentParser) -> None:
    """The flags that `data.geology_from` and `data.by_plane` read."""
    group = sub.add_argument_group("changing geology (each X is a number, or a map's file)")
    group.add_argument("--angle", nargs="+", metavar="X", help="degrees; or azimuth, dip, plunge")
    group.add_argument("--scale", nargs="+", metavar="X", help="of the bodies; or one an axis")
    group.add_argument(
        "--secondary",
        action="append",
        nargs="+",
        metavar="X",
        help="a variable over each training image, then over the grid; may be repeated",
    )
    group.add_argument("--active", metavar="FILE", help="a map with 0 or a gap in inactive cells")
    group.add_argument(
        "--planes", nargs="+", choices=("xy", "xz", "yz"), help="of 2D training images, in order"
    )


def add_inversion(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--scenarios", action="store_true", help="weigh each training file as a concept of its own"
    )
    sub.add_argument("--no-adapt", action="store_true", help="take the training image as it is")
    added = set()
    for kind, own in TERMS.items():
        shared = ", ".join(str(flag) for flag in own if flag.name in added)
        title = f"{kind} (a range LOW:HIGH makes a number unknown)"
        group = sub.add_argument_group(title, f"It also takes {shared}." if shared else None)
        for flag in own:
            if flag.name not in added:
                text = f"{flag.help}, as in {flag.needed}" if flag.needed else flag.help
                group.add_argument(str(flag), help=text, **flag.form)
                added.add(flag.name)
    add_site(sub)


def add_site(sub: argparse.ArgumentParser) -> None:
    add_geology(sub)
    add_data(sub)
    add_grid(sub, "the grid (default: the training image's)")


def add_figure(sub: argparse.ArgumentParser) -> None:
    """The flags that `outputs.draw_result` reads."""
    sub.add_argument("--figure", help="also draw the result", **FILE)
    sub.add_argument(
        "--depth", action="store_true", help="the last axis is depth: draw it downwards"
    )


def add_writing(sub: argparse.ArgumentParser) -> None:
    """The flags that `outputs.write_result` reads."""
    group = sub.add_argument_group("writing images")
    group.add_argument(
        "--maps",
        action="extend",
        nargs="+",
        metavar="MAP",
        help="mode, probability, entropy, draws, or a facies for its probability",
    )
    group.add_argument("--geotiff", action="store_true", help="write a .tif north-up, for a GIS")
    group.add_argument("--crs", metavar="EPSG", help="the EPSG code of a GeoTIFF")


def add_counts(sub: argparse.ArgumentParser, **meanings: str) -> None:
    """Whole numbers, which a run passes on as the keywords of the same names."""
    sub.set_defaults(counts=tuple(meanings))
    for name, meaning in meanings.items():
        sub.add_argument(spelled(name), type=int, metavar="N", help=meaning)


def add_output(sub: argparse.ArgumentParser, meaning: str, default: str) -> None:
    sub.set_defaults(default_output=Path(default))
    sub.add_argument(
        "-o", "--output", type=Path, help=f"{meaning} (default: {default}, numbered if taken)"
    )
    sub.add_argument("--force", action="store_true", help="overwrite outputs that exist")
    sub.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar on standard error (default: on a terminal)",
    )


def add_run(sub: argparse.ArgumentParser) -> None:
    """The flags of every command whose result is images."""
    sub.add_argument("--seed", type=int, help="repeats a run (default: a fresh one, printed)")
    add_figure(sub)
    add_writing(sub)


def add_checkpoint(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--checkpoint", type=Path, metavar="FILE", help="record the run, or resume it")


def add_model(sub: argparse.ArgumentParser, default: str) -> None:
    sub.add_argument(
        "model", type=Path, metavar="MODEL.py", help="a file whose build() gives a Model"
    )
    add_output(sub, _RESULT, default)
    add_run(sub)
    add_checkpoint(sub)


def add_training(
    sub: argparse.ArgumentParser, default: str, output: str = _RESULT, needed: bool = True
) -> None:
    text = "one or more training images" if needed else "the training images, if there are any"
    sub.add_argument("training", type=Path, nargs="+" if needed else "*", help=text)
    add_output(sub, output, default)
    add_reading(sub)


def add_reading(sub: Any) -> None:
    group = sub.add_argument_group("reading")
    group.add_argument(
        "--grid", type=int, nargs="+", metavar="N", help="NX NY [NZ], if not in the file"
    )
    group.add_argument("--variable", help="the name or index of a column")
    group.add_argument("--realization", type=int, metavar="N", help="which image, from 0")
    group.add_argument("--threshold", type=float, help="split a continuous image in two")
    group.add_argument(
        "--bins", type=float, action="extend", nargs="+", help="a number of classes, or their edges"
    )
    group.add_argument(
        "--missing", type=float, action="extend", nargs="+", help="the values that stand for a gap"
    )
    group.add_argument(
        "--names", action="extend", nargs="+", metavar="N=NAME", help="as in 0=shale 1=sand"
    )
    group.add_argument("--dtype", help="the type of a raw volume's values, such as uint16")
    group.add_argument("--electrodes", metavar="X", help="their spacing or file, if numbered")
    group.add_argument("--collars", type=Path, metavar="FILE", help="the positions of the wells")
    group.add_argument(
        "--surveys", action="extend", nargs="+", type=Path, metavar="FILE", help="of deviation"
    )
    group.add_argument(
        "--lithologies",
        action="extend",
        nargs="+",
        metavar="WORD=FACIES",
        help="as in 'fine sand=sand' fill=, where the second counts as not logged",
    )
    group.add_argument(
        "--vertical",
        choices=("elevation", "depth", "subsea"),
        help="what z is, for wells and GRDECL",
    )
    group.add_argument(
        "--boreholes",
        type=float,
        nargs="+",
        metavar="X",
        help="of sources and receivers: X X, or X Y X Y",
    )
    group.add_argument("--unit", help="the unit of length of the data, such as m or ft")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    group.add_argument("--columns", nargs="+", help="what each column holds, with - to skip one")
    group.add_argument("--member", help="the file to read in a zip, or a workbook's sheet")
    group.add_argument(
        "--limit", type=int, metavar="N", help="the largest size that a file may claim"
    )
