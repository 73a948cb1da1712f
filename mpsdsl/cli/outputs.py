"""Where results go. Every path is checked before the run, so that the run is not lost."""

import argparse
import itertools
from pathlib import Path
from typing import Any

from mpsdsl.core.atomic import check_writable, replacing
from mpsdsl.core.errors import InputError
from mpsdsl.io.results import save
from mpsdsl.io.writing import write_image, written_format

SAVED = (".mps", ".npz", ".zip")


def free(path: Path, options: argparse.Namespace) -> Path:
    check_writable(path)
    if path.exists() and not options.force:
        raise InputError(f"{path} exists; choose another name, or pass --force")
    return path


def output_path(options: argparse.Namespace) -> Path:
    if options.output is not None:
        return free(options.output, options)
    first = options.default_output
    names = (first.with_stem(first.stem + f"-{n}" * (n > 1)) for n in itertools.count(1))
    return free(next(name for name in names if options.force or not name.exists()), options)


def result_path(options: argparse.Namespace, *, images: bool = True) -> Path:
    path = output_path(options)
    if path.suffix.lower() not in SAVED:
        if not images:
            raise InputError(f"cannot write {path}: a fit is saved as .mps")
        try:
            written_format(path)
        except InputError as error:
            raise InputError(f"{error}; or .mps for the whole result") from None
    others = [getattr(options, name, None) for name in ("figure", "checkpoint")]
    named = [x.resolve() for x in (path, *others) if x]
    if len(set(named)) < len(named):
        raise InputError("--output, --figure and --checkpoint must name different files")
    if others[0]:
        check_figure(free(options.figure, options))
    return path


def check_figure(path: Path) -> Path:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif"):
        raise InputError(f"cannot tell a figure format from {path}; end it in .png, .pdf or .svg")
    return path


def write_result(path: Path, result: Any) -> None:
    (save if path.suffix.lower() in SAVED else write_image)(path, result)
    print(f"Result: {path}")


def write_figure(path: Path, figure: Any) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=100)
    print(f"Figure: {path}")
