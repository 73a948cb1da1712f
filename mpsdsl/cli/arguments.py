"""The commands and their options. This imports nothing heavy, so that `--help` is instant."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from mpsdsl import __version__

_IMAGES = ".gslib, .vtk, .asc, .grdecl, .tif, .png or .npy"
_RESULT = f"a .mps file for the whole result, or {_IMAGES} for its images"


class _Once(argparse.Action):
    """Stores a flag's value. argparse's own action would let a second value replace the first."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        seen = vars(namespace).setdefault("_seen", {})
        if seen.setdefault(self.dest, values) != values:
            parser.error(f"{flag} is given twice, and takes one setting; leave one out")
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see {self.prog} --help\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="mpsdsl",
        description="Images that honour a training image and indirect measurements.",
        epilog="example: mpsdsl demo",
    )
    top.add_argument("--version", action="version", version=f"mpsdsl {__version__}")
    commands = top.add_subparsers(dest="command", title="commands")

    def command(name: str, run: str, summary: str, example: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example: mpsdsl {name} {example}",
        )
        sub.set_defaults(run=run)
        sub.add_argument("--traceback", action="store_true", help="show where an error arose")
        return sub

    demo = command("demo", ".demo:demo", "invert a generated crosshole survey", "--seed 1 -o a.png")
    _output(demo, "the figure", "mpsdsl-demo.png")
    demo.add_argument("--seed", type=int, default=0, help="seeds the case and the run (default: 0)")
    _counts(demo, steps="instead, search this long for one best image")

    invert = command(
        "invert",
        ".runs:invert",
        "find the images that honour a training image and data",
        "ti.gslib --times picks.csv --velocity 0=1600 1=2000 --nx 50 --ny 120 --dx 10 --dy 10",
    )
    _training(invert, "mpsdsl-invert.mps")
    _run(invert)
    _checkpoint(invert)
    _counts(
        invert,
        chains="independent runs",
        draws="draws of each run",
        particles="particles of each run",
        keep="images to keep of each run",
        max_calls="the most calls of a simulator",
    )
    _scenarios(invert)
    _travel_times(invert)
    _groundwater(invert)
    _resistivity(invert)
    _seismic(invert)
    _geology(invert)
    add_data(invert)
    add_grid(invert, "the grid (default: the training image's)")

    best = command(
        "map", ".runs:anneal", "find a model's best image", "model.py --seed 0 -o best.mps"
    )
    _model(best, "mpsdsl-map.mps")
    _counts(
        best,
        steps="length of each search",
        restarts="independent searches",
        levels="grids, each twice as fine as the last",
        max_calls="the most calls of a simulator",
    )

    sample = command("sample", ".runs:sample", "sample a model's posterior", "model.py --chains 8")
    _model(sample, "mpsdsl-sample.mps")
    _counts(
        sample,
        chains="independent chains",
        draws="draws of each chain",
        warmup="draws to discard first",
        max_calls="the most calls of a simulator",
        thin="steps between draws",
        keep="images to keep of each chain",
        replicas="copies of each chain, for parallel tempering",
    )

    simulate = command(
        "simulate",
        ".runs:simulate",
        "draw images that look like a training image",
        "ti.gslib --nx 200 --ny 100 -n 10 --hard wells.dat -o out.gslib",
    )
    _training(simulate, "mpsdsl-simulate.mps")
    _run(simulate)
    simulate.add_argument("-n", "--n", type=int, default=1, help="realizations (default: 1)")
    simulate.add_argument("--no-polish", action="store_true", help="faster, and less exact")
    _geology(simulate)
    add_data(simulate)
    add_grid(simulate, "the grid (default: the training image's)")

    fit = command("fit", ".runs:fit", "fit an MDMC to training images", "ti.gslib -k 4 -r 4 -d 4")
    _training(fit, "mpsdsl-fit.mps", "a .mps file")
    for name, meaning in (("k", "order within a row"), ("r", "rows back"), ("d", "largest clique")):
        fit.add_argument(f"-{name}", f"--{name}", type=int, help=f"{meaning} (default: up to 4)")
    fit.add_argument("--along", choices=("rows", "columns"), default="rows")
    fit.add_argument("--mixed", action="store_true", help="add mixed-colour cliques")
    _counts(fit, steps="the most steps to take")
    _checkpoint(fit)

    _concept(command)
    _cross_validate(command)
    _answers(command)

    info = command("info", ".files:info", "say what a file holds", "ti.gslib")
    info.add_argument("file", type=Path, help="an image, points, wells, a survey or a result")
    _reading(info)

    convert = command(
        "convert", ".files:convert", "write images in another format", "ti.png ti.vtk"
    )
    convert.add_argument("file", type=Path, help="an image file or a saved result")
    convert.add_argument("output", type=Path, help=_IMAGES)
    convert.add_argument("--force", action="store_true", help="overwrite the output if it exists")
    _reading(convert)
    add_writing(convert)
    return top


def _concept(command: Any) -> None:
    sub = command(
        "concept",
        ".concept:concept",
        "draw a training image from a concept of the ground",
        "valleys.toml --nx 300 --ny 200 --dx 50 --dy 50 -o ti.gslib",
    )
    sub.set_defaults(default_output=Path("mpsdsl-concept.gslib"))
    sub.add_argument("file", type=Path, help="a TOML file of the background and the bodies")
    sub.add_argument("-o", "--output", type=Path, help=f"{_IMAGES} (default: mpsdsl-concept.gslib)")
    sub.add_argument("--force", action="store_true", help="overwrite outputs that exist")
    sub.add_argument("--seed", type=int, help="(default: 0)")
    sub.add_argument("--figure", type=Path, metavar="FILE", help="also draw the image")
    add_grid(sub, "the grid")


def _scenarios(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--scenarios",
        action="store_true",
        help="weigh each training file as a concept of its own",
    )


def _cross_validate(command: Any) -> None:
    sub = command(
        "cross-validate",
        ".validation:cross_validate",
        "score how well an inversion predicts data that it has not seen",
        "ti.gslib --hard wells.csv --nx 200 --ny 100",
    )
    _training(sub, "mpsdsl-cross-validate.mps", "a .mps file")
    sub.add_argument("--seed", type=int, help="repeats a run (default: a fresh one, printed)")
    sub.add_argument("--figure", type=Path, metavar="FILE", help="also draw the result")
    sub.add_argument(
        "--leave-out",
        choices=("times", "heads", "drawdowns", "readings", "wells"),
        help="(default: the first of these that is given)",
    )
    _counts(sub, cv="folds (default: 5)", chains="runs of each fold", particles="of each run")
    _counts(sub, max_calls="the most calls of a simulator in each fold")
    _scenarios(sub)
    _travel_times(sub)
    _groundwater(sub)
    _resistivity(sub)
    _seismic(sub)
    _geology(sub)
    add_data(sub)
    add_grid(sub, "the grid (default: the training image's)")


def _answers(command: Any) -> None:
    """The commands that question a saved result."""

    def question(name: str, summary: str, example: str) -> argparse.ArgumentParser:
        sub = command(name, f".answers:{name.replace('-', '_')}", summary, f"result.mps {example}")
        sub.add_argument("file", type=Path, help="a saved posterior or ensemble")
        sub.add_argument("--force", action="store_true", help="overwrite outputs that exist")
        return sub

    point: dict[str, Any] = {"type": float, "nargs": "+", "metavar": "X", "required": True}
    volume = question("volume", "say how much of a facies there is", "sand --figure sand.png")
    volume.add_argument("facies", nargs="+", help="labels or names, which count together")
    volume.add_argument("--within", metavar="FILE", help="a map with 0 in the cells to leave out")
    volume.add_argument("--figure", type=Path, metavar="FILE", help="also draw a histogram")

    connected = question(
        "connected", "say whether a facies joins two points", "sand -a 10 20 -b 300 40"
    )
    connected.add_argument("facies", nargs="+", help="labels or names, which count together")
    connected.add_argument("-a", help="one point: X Y [Z]", **point)
    connected.add_argument("-b", help="the other point", **point)
    add_figure(connected)

    at = question("probability", "give each facies' probability at points", "--at 10 20")
    at.add_argument("--at", action="append", help="X Y [Z]; may be repeated", **point)

    fields = question("fields", "write a property for each draw", "clay=1e-8 sand=1e-4 -o k.vtk")
    fields.add_argument("values", nargs="+", metavar="FACIES=VALUE", help="for every facies")
    fields.add_argument("-o", "--output", type=Path, required=True, help="such as .vtk or .npy")

    scenarios = question("scenarios", "give each scenario's probability", "--figure a.png")
    scenarios.add_argument("--figure", type=Path, metavar="FILE", help="also draw them")

    well = question("next-well", "say where a well would teach most", "--figure wells.png")
    _counts(well, wells="places to choose (default: 3)")
    well.add_argument("--volume", nargs="+", metavar="FACIES", help="learn this, not the maps")
    well.add_argument("--allowed", metavar="FILE", help="a map with 0 where no well may be")
    well.add_argument("--view", choices=("map", "section"), help="what a 2D grid is")
    well.add_argument("--figure", type=Path, metavar="FILE", help="also draw the gains")
    well.add_argument("-o", "--output", type=Path, help="write the gains, as .tif or .asc")
    well.add_argument("--crs", metavar="EPSG", help="the EPSG code of a GeoTIFF")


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


def _geology(sub: argparse.ArgumentParser) -> None:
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


def _travel_times(sub: argparse.ArgumentParser) -> None:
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


def _groundwater(sub: argparse.ArgumentParser) -> None:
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


def _resistivity(sub: argparse.ArgumentParser) -> None:
    """The flags that `resistivity.resistivity_from` reads."""
    group = sub.add_argument_group("resistivity (a range LOW:HIGH makes a number unknown)")
    group.add_argument("--readings", type=Path, metavar="FILE", help="BERT, Res2DInv or a table")
    group.add_argument("--reading-error", metavar="E", help="relative (default: the file's)")
    group.add_argument(
        "--resistivity", action="extend", nargs="+", metavar="FACIES=R", help="as in 0=30 1=100:900"
    )
    group.add_argument("--resistivity-spread", type=float, help="of its log within a facies")
    group.add_argument("--topography", action="store_true", default=None, help="the electrodes'")


def _seismic(sub: argparse.ArgumentParser) -> None:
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


def _counts(sub: argparse.ArgumentParser, **meanings: str) -> None:
    for name, meaning in meanings.items():
        sub.add_argument(f"--{name.replace('_', '-')}", type=int, metavar="N", help=meaning)


def _output(sub: argparse.ArgumentParser, meaning: str, default: str) -> None:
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


def _run(sub: argparse.ArgumentParser) -> None:
    """The flags of every command whose result is images."""
    sub.add_argument("--seed", type=int, help="repeats a run (default: a fresh one, printed)")
    add_figure(sub)
    add_writing(sub)


def _checkpoint(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--checkpoint", type=Path, metavar="FILE", help="record the run, or resume it")


def _model(sub: argparse.ArgumentParser, default: str) -> None:
    sub.add_argument(
        "model", type=Path, metavar="MODEL.py", help="a file whose build() gives a Model"
    )
    _output(sub, _RESULT, default)
    _run(sub)
    _checkpoint(sub)


def _training(sub: argparse.ArgumentParser, default: str, output: str = _RESULT) -> None:
    sub.add_argument("training", type=Path, nargs="+", help="one or more training images")
    _output(sub, output, default)
    _reading(sub)


def _reading(sub: Any) -> None:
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
