"""The commands and their options. This imports nothing heavy, so that `--help` is instant."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from mpsdsl import __version__

from . import flags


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
    flags.add_output(demo, "the figure", "mpsdsl-demo.png")
    demo.add_argument("--seed", type=int, default=0, help="seeds the case and the run (default: 0)")
    flags.add_counts(demo, steps="instead, search this long for one best image")

    invert = command(
        "invert",
        ".runs:invert",
        "find the images that honour a training image and data",
        "ti.gslib --times picks.csv --velocity 0=1600 1=2000 --nx 50 --ny 120 --dx 10 --dy 10",
    )
    flags.add_training(invert, "mpsdsl-invert.mps", needed=False)
    flags.add_run(invert)
    flags.add_checkpoint(invert)
    flags.add_counts(
        invert,
        chains="independent runs",
        draws="draws of each run",
        particles="particles of each run",
        keep="images to keep of each run",
        max_calls="the most calls of a simulator",
    )
    flags.add_inversion(invert)

    best = command(
        "map", ".runs:anneal", "find a model's best image", "model.py --seed 0 -o best.mps"
    )
    flags.add_model(best, "mpsdsl-map.mps")
    flags.add_counts(
        best,
        steps="length of each search",
        restarts="independent searches",
        levels="grids, each twice as fine as the last",
        max_calls="the most calls of a simulator",
    )

    sample = command("sample", ".runs:sample", "sample a model's posterior", "model.py --chains 8")
    flags.add_model(sample, "mpsdsl-sample.mps")
    flags.add_counts(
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
    flags.add_training(simulate, "mpsdsl-simulate.mps")
    flags.add_run(simulate)
    simulate.add_argument("-n", "--n", type=int, default=1, help="realizations (default: 1)")
    simulate.add_argument("--no-polish", action="store_true", help="faster, and less exact")
    flags.add_site(simulate)

    fit = command("fit", ".runs:fit", "fit an MDMC to training images", "ti.gslib -k 4 -r 4 -d 4")
    flags.add_training(fit, "mpsdsl-fit.mps", "a .mps file")
    for name, meaning in (("k", "order within a row"), ("r", "rows back"), ("d", "largest clique")):
        fit.add_argument(f"-{name}", f"--{name}", type=int, help=f"{meaning} (default: up to 4)")
    fit.add_argument("--along", choices=("rows", "columns"), default="rows")
    fit.add_argument("--mixed", action="store_true", help="add mixed-colour cliques")
    flags.add_counts(fit, steps="the most steps to take")
    flags.add_checkpoint(fit)

    _concept(command)
    _cross_validate(command)
    _answers(command)

    info = command("info", ".files:info", "say what a file holds", "ti.gslib")
    info.add_argument("file", type=Path, help="an image, points, wells, a survey or a result")
    flags.add_reading(info)

    convert = command(
        "convert", ".files:convert", "write images in another format", "ti.png ti.vtk"
    )
    convert.add_argument("file", type=Path, help="an image file or a saved result")
    convert.add_argument("output", type=Path, help=flags.IMAGES)
    convert.add_argument("--force", action="store_true", help="overwrite the output if it exists")
    flags.add_reading(convert)
    flags.add_writing(convert)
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
    sub.add_argument(
        "-o", "--output", type=Path, help=f"{flags.IMAGES} (default: mpsdsl-concept.gslib)"
    )
    sub.add_argument("--force", action="store_true", help="overwrite outputs that exist")
    sub.add_argument("--seed", type=int, help="(default: 0)")
    sub.add_argument("--figure", type=Path, metavar="FILE", help="also draw the image")
    flags.add_grid(sub, "the grid")


def _cross_validate(command: Any) -> None:
    sub = command(
        "cross-validate",
        ".runs:cross_validate",
        "score how well an inversion predicts data that it has not seen",
        "ti.gslib --hard wells.csv --nx 200 --ny 100",
    )
    flags.add_training(sub, "mpsdsl-cross-validate.mps", "a .mps file", needed=False)
    sub.add_argument("--seed", type=int, help="repeats a run (default: a fresh one, printed)")
    sub.add_argument("--figure", type=Path, metavar="FILE", help="also draw the result")
    sub.add_argument(
        "--leave-out",
        metavar="DATA",
        help="times, heads, drawdowns, readings, a term of --data, or wells (default: the first)",
    )
    flags.add_counts(
        sub,
        cv="folds (default: 5)",
        chains="runs of each fold",
        particles="of each run",
        max_calls="the most calls of a simulator in each fold",
    )
    flags.add_checkpoint(sub)
    flags.add_inversion(sub)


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
    flags.add_figure(connected)

    at = question("probability", "give each facies' probability at points", "--at 10 20")
    at.add_argument("--at", action="append", help="X Y [Z]; may be repeated", **point)

    fields = question("fields", "write a property for each draw", "clay=1e-8 sand=1e-4 -o k.vtk")
    fields.add_argument("values", nargs="+", metavar="FACIES=VALUE", help="for every facies")
    fields.add_argument("-o", "--output", type=Path, required=True, help="such as .vtk or .npy")

    scenarios = question("scenarios", "give each scenario's probability", "--figure a.png")
    scenarios.add_argument("--figure", type=Path, metavar="FILE", help="also draw them")

    well = question("next-well", "say where a well would teach most", "--figure wells.png")
    flags.add_counts(well, wells="places to choose (default: 3)")
    well.add_argument("--volume", nargs="+", metavar="FACIES", help="learn this, not the maps")
    well.add_argument("--allowed", metavar="FILE", help="a map with 0 where no well may be")
    well.add_argument("--view", choices=("map", "section"), help="what a 2D grid is")
    well.add_argument("--figure", type=Path, metavar="FILE", help="also draw the gains")
    well.add_argument("-o", "--output", type=Path, help="write the gains, as .tif or .asc")
    well.add_argument("--crs", metavar="EPSG", help="the EPSG code of a GeoTIFF")
