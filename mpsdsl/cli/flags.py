"""The groups of flags that several commands share."""

import argparse
from pathlib import Path
from typing import Any

IMAGES = ".gslib, .vtk, .asc, .grdecl, .tif, .png or .npy"
_RESULT = f"a .mps file for the whole result, or {IMAGES} for its images"


def add_scenarios(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--scenarios",
        action="store_true",
        help="weigh each training file as a concept of its own",
    )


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
    files: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    group.add_argument("--hard", action="append", help="points with known facies", **files)
    group.add_argument("--soft", action="append", help="points with probabilities", **files)
    group.add_argument("--wells", action="extend", nargs="+", help="logs, in any format", **files)
    by_facies: dict[str, Any] = {"action": "extend", "nargs": "+"}
    group.add_argument(
        "--soft-map", metavar="FACIES=FILE", help="a map of a facies' probability", **by_facies
    )
    group.add_argument(
        "--proportions", metavar="FACIES=SHARE", help="a number, or a map's file", **by_facies
    )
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
    """The flags that `geology.geology_from` and `geology.by_plane` read."""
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


def add_travel_times(sub: argparse.ArgumentParser) -> None:
    """The flags that `data.tomography_from` reads."""
    group = sub.add_argument_group("travel times (a range LOW:HIGH makes a number unknown)")
    group.add_argument("--times", action="append", type=Path, metavar="FILE", help="the picks")
    group.add_argument(
        "--velocity", action="extend", nargs="+", metavar="FACIES=V", help="as in 0=1600 1=1.9e3"
    )
    group.add_argument("--sigma", help="the noise's standard deviation (default: the file's)")
    group.add_argument("--time-zero", help="what has been added to every time")
    group.add_argument("--rays", choices=("straight", "bent"), help="(default: straight)")
    group.add_argument("--noise", choices=("gaussian", "student-t"), help="(default: gaussian)")
    group.add_argument("--variability", type=float, help="of velocity in a facies, such as 0.03")
    group.add_argument("--anisotropy", type=float, help="of velocity by direction, such as 0.02")
    group.add_argument("--inactive-velocity", type=float, help="for rays through inactive cells")
    group.add_argument("--delays", type=float, help="the standard deviation of each sensor's delay")


def add_groundwater(sub: argparse.ArgumentParser) -> None:
    """The flags that `groundwater.groundwater_from` reads."""
    group = sub.add_argument_group("groundwater (a range LOW:HIGH makes a number unknown)")
    files: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    group.add_argument("--heads", help="points with steady heads", **files)
    group.add_argument("--head-sigma", metavar="S", help="their noise's standard deviation")
    group.add_argument("--pumping", help="points with rates, negative for pumping", **files)
    group.add_argument("--recharge", metavar="X", help="a length per time, or a map's file")
    group.add_argument("--drawdowns", help="a table of steady pumping tests", **files)
    group.add_argument("--drawdown-error", metavar="E", help="their relative error, such as 0.02")
    group.add_argument(
        "--conductivity", action="extend", nargs="+", metavar="FACIES=K", help="as in 0=1e-6 1=1e-3"
    )
    group.add_argument("--fixed-heads", metavar="FILE", help="a map with gaps in the free cells")
    group.add_argument("--thickness", metavar="X", help="of a 2D aquifer, or a map's file")
    group.add_argument("--conductivity-ratio", type=float, help="along the last axis, over x")
    group.add_argument("--conductivity-spread", type=float, help="of its log within a facies")


def add_resistivity(sub: argparse.ArgumentParser) -> None:
    """The flags that `resistivity.resistivity_from` reads."""
    group = sub.add_argument_group("resistivity (a range LOW:HIGH makes a number unknown)")
    group.add_argument("--readings", type=Path, metavar="FILE", help="BERT, Res2DInv or a table")
    group.add_argument("--reading-error", metavar="E", help="relative (default: the file's)")
    group.add_argument(
        "--resistivity", action="extend", nargs="+", metavar="FACIES=R", help="as in 0=30 1=100:900"
    )
    group.add_argument("--resistivity-spread", type=float, help="of its log within a facies")
    group.add_argument("--topography", action="store_true", default=None, help="the electrodes'")


def add_seismic(sub: argparse.ArgumentParser) -> None:
    """The flags that `seismic.survey_from` reads."""
    group = sub.add_argument_group("seismic (with --sigma and --variability, as for travel times)")
    group.add_argument("--seismic", type=Path, metavar="FILE", help="SEG-Y, which sets the grid")
    group.add_argument("--window", type=float, nargs=2, metavar="MS", help="first and last time")
    group.add_argument(
        "--line-bytes", type=int, nargs=2, metavar="BYTE", help="inline and crossline (189 193)"
    )
    group.add_argument("--wavelet", metavar="HZ|FILE", help="a Ricker wavelet's peak, or a file")
    group.add_argument("--wavelet-scale", help="what multiplies the wavelet (default: 1)")
    group.add_argument(
        "--impedance", action="extend", nargs="+", metavar="FACIES=Z", help="as in 0=7000 1=5600"
    )
    group.add_argument("--variability-length", type=float, help="in samples (default: 1)")


def add_figure(sub: argparse.ArgumentParser) -> None:
    """The flags that `outputs.draw_result` reads."""
    sub.add_argument("--figure", type=Path, metavar="FILE", help="also draw the result")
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
    for name, meaning in meanings.items():
        sub.add_argument(f"--{name.replace('_', '-')}", type=int, metavar="N", help=meaning)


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


def add_training(sub: argparse.ArgumentParser, default: str, output: str = _RESULT) -> None:
    sub.add_argument("training", type=Path, nargs="+", help="one or more training images")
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
