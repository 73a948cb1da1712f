"""`mpsdsl demo`: the crosshole inversion of Lange et al. (2012) on a generated case."""

import itertools
import os
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .. import datasets, plot
from ..core.errors import InputError
from ..core.model import Model
from ..core.template import Template
from ..inference.anneal import anneal
from ..terms.frequency_matching import FrequencyMatching
from ..terms.tomography import Tomography


def demo(output: Path | None, seed: int, steps: int | None, *, overwrite: bool) -> None:
    figure = Figure(figsize=(10.5, 4.3), layout="constrained")
    path = _writable(output, figure, overwrite)
    began = time.perf_counter()
    case = datasets.crosshole(seed=seed)
    model = Model(
        case.grid,
        prior=0.018 * FrequencyMatching(case.training, Template.box(nx=7, ny=5)),
        likelihood=Tomography(
            case.sources, case.receivers, case.times, velocity=case.velocity, sigma=case.sigma
        ),
    )
    best = anneal(model, seed, steps=steps)
    print(best)
    wrong = np.mean(best.values != case.truth.values)
    print(f"Wrong cells: {wrong:.1%}, after {time.perf_counter() - began:.0f} s")

    training, rays, truth, estimate = figure.subplots(1, 4, width_ratios=[2.4, 1, 1, 1])
    plot.image(case.training, title="Training image", depth=True, legend=False, ax=training)
    plot.survey(case, depth=True, ax=rays)
    plot.image(case.truth, title="Truth", depth=True, legend=False, ax=truth)
    plot.image(best, title="Estimate", depth=True, legend=False, ax=estimate)
    rays.set(xlim=truth.get_xlim(), ylim=truth.get_ylim())
    figure.savefig(path, dpi=100)
    print(f"Figure: {path}")


def _writable(output: Path | None, figure: Figure, overwrite: bool) -> Path:
    """Where the figure goes. Checked before the run, so that the run is not lost."""
    if output is None:
        names = (Path(f"mpsdsl-demo{f'-{n}' * (n > 1)}.png") for n in itertools.count(1))
        output = next(name for name in names if overwrite or not name.exists())
    if output.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"cannot tell a figure format from {output}; end it in .png, .pdf or .svg")
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists; choose another --output, or pass --force")
    if output.is_dir() or not output.parent.is_dir() or not os.access(output.parent, os.W_OK):
        raise InputError(f"cannot write {output}: it must name a file in a writable folder")
    return output
