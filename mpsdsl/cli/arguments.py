"""The commands and their options. This imports nothing heavy, so that `--help` is instant."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from mpsdsl import __version__

_RESULT = "a .mps file for the whole result, or .gslib, .vtk, .tif, .png or .npy for its images"


class _Parser(argparse.ArgumentParser):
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
    demo.add_argument("--seed", type=int, default=0, help="of the case and the search (default: 0)")
    _counts(demo, steps="length of the search")

    best = command(
        "map", ".runs:anneal", "find a model's best image", "model.py --seed 0 -o best.mps"
    )
    _model(best, "mpsdsl-map.mps")
    _counts(best, steps="length of each search", restarts="independent searches", levels="grids")

    sample = command("sample", ".runs:sample", "sample a model's posterior", "model.py --chains 8")
    _model(sample, "mpsdsl-sample.mps")
    _counts(
        sample,
        chains="independent chains",
        draws="draws of each chain",
        warmup="draws to discard first",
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
    _seed(simulate)
    simulate.add_argument("-n", "--n", type=int, default=1, help="realizations (default: 1)")
    simulate.add_argument("--hard", type=Path, metavar="FILE", help="points with known labels")
    simulate.add_argument("--soft", type=Path, metavar="FILE", help="points with probabilities")
    simulate.add_argument("--no-polish", action="store_true", help="faster, and less exact")
    grid = simulate.add_argument_group("the grid (default: the training image's)")
    for names, kind, meaning in (
        ("n{}", int, "cells"),
        ("d{}", float, "cell size"),
        ("{}0", float, "corner"),
    ):
        for axis in "xyz":
            grid.add_argument(f"--{names.format(axis)}", type=kind, help=f"{meaning} along {axis}")

    fit = command("fit", ".runs:fit", "fit an MDMC to training images", "ti.gslib -k 4 -r 4 -d 4")
    _training(fit, "mpsdsl-fit.mps", "a .mps file")
    for name, meaning in (("k", "order within a row"), ("r", "rows back"), ("d", "largest clique")):
        fit.add_argument(f"-{name}", f"--{name}", type=int, help=f"{meaning} (default: up to 4)")
    fit.add_argument("--along", choices=("rows", "columns"), default="rows")
    fit.add_argument("--mixed", action="store_true", help="add mixed-colour cliques")
    _counts(fit, steps="the most steps to take")
    _checkpoint(fit)

    info = command("info", ".files:info", "say what a file holds", "ti.gslib")
    info.add_argument("file", type=Path, help="an image, points, travel times or a saved result")
    _reading(info)

    convert = command(
        "convert", ".files:convert", "write images in another format", "ti.png ti.vtk"
    )
    convert.add_argument("file", type=Path, help="an image file or a saved result")
    convert.add_argument("output", type=Path, help=".gslib, .vtk, .tif, .png or .npy")
    convert.add_argument("--force", action="store_true", help="overwrite the output if it exists")
    _reading(convert)
    return top


def _counts(sub: argparse.ArgumentParser, **meanings: str) -> None:
    for name, meaning in meanings.items():
        sub.add_argument(f"--{name}", type=int, metavar="N", help=meaning)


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


def _seed(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--seed", type=int, help="repeats a run (default: a fresh one, printed)")
    sub.add_argument("--figure", type=Path, metavar="FILE", help="also draw the result")


def _checkpoint(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--checkpoint", type=Path, metavar="FILE", help="record the run, or resume it")


def _model(sub: argparse.ArgumentParser, default: str) -> None:
    sub.add_argument(
        "model", type=Path, metavar="MODEL.py", help="a file whose build() gives a Model"
    )
    _output(sub, _RESULT, default)
    _seed(sub)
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
    group.add_argument("--bins", type=float, nargs="+", help="a number of classes, or their edges")
    group.add_argument("--missing", type=float, nargs="+", help="the values that stand for a gap")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    group.add_argument("--columns", nargs="+", help="what each column of points or times holds")
    group.add_argument("--member", help="the file to read within a zip")
    group.add_argument(
        "--limit", type=int, metavar="N", help="the largest size that a file may claim"
    )
