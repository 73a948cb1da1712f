import re

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.core.loops.primitives import cpu_float64
from mpsdsl.inference.mcmc import transition
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of
from tests.catalogue import TERMS


def test_the_loop_copies_nothing_as_large_as_the_grid():
    """Such a copy would make the cost of a step grow with the grid."""
    grid = mps.Grid(nx=300, ny=301)
    names = ["chi-square", "tomography", "tomography, correlated", "hard data", "proportions"]
    setup = set_up(
        target_of(mps.Model(grid, sum(TERMS[name](grid, (0, 1)) for name in names))), None
    )
    codes = np.zeros(grid.shape, np.uint8)
    state = transition.init(
        setup.kernel,
        setup.target.trackers,
        codes,
        transition.first_rng_state(np.random.SeedSequence(0)),
    )
    settings = transition.StepSettings(np.ones(5), setup.moves.early, np.float64(1))
    with cpu_float64():
        text = transition.advance.jitted.lower(setup.kernel, state, settings, 1).compile().as_text()
    copies = re.findall(r"= \w+\[(\d*)[\d,]*\]\S* copy\(", text)
    assert copies, "the pattern no longer matches XLA's text"
    assert max(int(size or 1) for size in copies) < grid.size


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
@pytest.mark.slow
def test_many_correlated_data():
    """XLA treats large vector operations differently from small ones."""
    grid, count = mps.Grid(nx=6, ny=5), 4200
    random = np.random.default_rng(0)
    matrix, truth = random.random((count, grid.size)), random.integers(2, size=grid.shape)
    term = mps.Linear(matrix, matrix @ truth.ravel(), covariance=np.eye(count) + 0.1)
    best = mps.anneal(mps.Model(grid, likelihood=term), 0, steps=100, restarts=1, start=truth * 0)
    assert best.trace.energy.min() == pytest.approx(best.energy, abs=1e-6)
