"""`mpsdsl demo`: the inversion of a generated crosshole survey."""

import argparse
import time
from typing import Any

import numpy as np

import mpsdsl as mps
from mpsdsl.core import checks

from .outputs import check_figure, output_path, write_figure


def demo(options: argparse.Namespace) -> Any:
    path, seed = check_figure(output_path(options)), checks.whole("seed", options.seed, 0)
    began = time.perf_counter()
    result: Any
    if options.steps is None:
        case = mps.datasets.crosshole(seed=seed, rays="bent")
        data = mps.Tomography(case, velocity=case.velocity)
        result = mps.invert(case.training, case.grid, data, seed, progress=options.progress)
        best, figure = result.mode, mps.plot.posterior(result, case.truth, depth=True, draws=2)
    else:
        # The method of Lange et al. (2012).
        case = mps.datasets.crosshole(seed=seed)
        exact: Any = {"rays": "straight", "variability": 0, "anisotropy": 0, "delays": 0}
        data = mps.Tomography(case, velocity=case.velocity, **exact)
        prior = 0.018 * mps.FrequencyMatching(case.training, mps.Template.box(nx=7, ny=5))
        model = mps.Model(case.grid, prior, data)
        result = mps.anneal(model, seed, steps=options.steps, progress=options.progress)
        best, figure = result.values, mps.plot.estimate(result, case.truth, depth=True)
    print(result)
    wrong = np.mean(best != case.truth.values)
    print(f"Wrong cells: {wrong:.1%}, after {time.perf_counter() - began:.0f} s")
    write_figure(path, figure)
    return result
