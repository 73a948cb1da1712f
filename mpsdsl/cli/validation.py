"""`mpsdsl cross-validate`."""

import argparse
from typing import Any

import mpsdsl as mps
from mpsdsl.core.errors import InputError

from .answers import figure_writer
from .files import given
from .outputs import SAVED, output_path, write_result
from .runs import inversion_from


def cross_validate(options: argparse.Namespace) -> Any:
    path, draw = output_path(options), figure_writer(options)
    if path.suffix.lower() not in SAVED:
        raise InputError(f"cannot write {path}: a cross-validation is saved as .mps")
    training, grid, terms, keywords = inversion_from(options)
    if options.leave_out:
        kinds = {"times": mps.Tomography, "heads": mps.Heads, "drawdowns": mps.Drawdowns}
        kinds["readings"] = mps.Resistivity
        kind = kinds.get(options.leave_out, mps.HardData)
        terms.sort(key=lambda term: not isinstance(term, kind))
        if not isinstance(terms[0], kind):
            raise InputError(f"there are no {options.leave_out} to leave out")
    data = sum(terms[1:], terms[0])
    result = mps.cross_validate(training, grid, data, **keywords, **given(options, "cv"))
    print(f"{result}\nSeed: {result.seed}")
    write_result(path, result, options)
    draw(lambda: mps.plot.cross_validation(result))
    return result
