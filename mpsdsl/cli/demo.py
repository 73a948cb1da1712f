"""`mpsdsl demo`: the crosshole inversion of Lange et al. (2012) on a generated case."""

import argparse
import time

import numpy as np
from matplotlib.figure import Figure

from mpsdsl import datasets, plot
from mpsdsl.core.grids.template import Template
from mpsdsl.core.model.model import Model
from mpsdsl.core.results.estimate import Estimate
from mpsdsl.inference.annealing.anneal import anneal
from mpsdsl.likelihoods.tomography.tomography import Tomography
from mpsdsl.priors.counts.frequency_matching import FrequencyMatching

from .outputs import check_figure, output_path, write_figure


def demo(options: argparse.Namespace) -> Estimate:
    path, seed = check_figure(output_path(options)), options.seed
    began = time.perf_counter()
    case = datasets.crosshole(seed=seed)
    model = Model(
        case.grid,
        prior=0.018 * FrequencyMatching(case.training, Template.box(nx=7, ny=5)),
        likelihood=Tomography(
            case.sources, case.receivers, case.times, velocity=case.velocity, sigma=case.sigma
        ),
    )
    best = anneal(model, seed, steps=options.steps, progress=options.progress)
    print(best)
    wrong = np.mean(best.values != case.truth.values)
    print(f"Wrong cells: {wrong:.1%}, after {time.perf_counter() - began:.0f} s")

    figure = Figure(figsize=(10.5, 4.3), layout="constrained")
    training, rays, truth, estimate = figure.subplots(1, 4, width_ratios=[2.4, 1, 1, 1])
    plot.image(case.training, title="Training image", depth=True, legend=False, ax=training)
    plot.survey(case, depth=True, ax=rays)
    plot.image(case.truth, title="Truth", depth=True, legend=False, ax=truth)
    plot.image(best, title="Estimate", depth=True, legend=False, ax=estimate)
    rays.set(xlim=truth.get_xlim(), ylim=truth.get_ylim())
    write_figure(path, figure)
    return best
