"""Every prior with every likelihood, under both algorithms."""

import numpy as np
import pytest

import mpsdsl as mps
from tests.catalogue import PLANAR, TERMS

PRIORS = [
    "chi-square",
    "histogram",
    "mdmc",
    "sequential",
    "class frequencies",
    "proportions",
    "mesh",
]
# All at once, since each pair on its own would compile for seconds. A term's energy is checked by
# name, so a pair that disturbed each other would show.
LIKELIHOODS = [
    "tomography",
    "seismic",
    "linear, sparse",
    "low resolution",
    "hard data",
    "soft data",
    "probability map",
    "noisy image",
    "forward",
    "forward, in Python",
    "heads",
    "drawdowns",
    "resistivity",
    "energy",
]
PLANE, SPACE = mps.Grid(nx=12, ny=10), mps.Grid(nx=6, ny=6, nz=4)


def test_no_kind_of_term_is_left_out():
    exported = {getattr(x, name) for x in (mps, mps.patterns) for name in x.__all__}
    kinds = {x for x in exported if isinstance(x, type) and issubclass(x, mps.Term)} - {mps.Term}
    assert kinds <= {type(TERMS[name](PLANE, (0, 1))) for name in PRIORS + LIKELIHOODS}


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are far too short to converge
@pytest.mark.parametrize(
    ("prior", "grid"), [*((name, PLANE) for name in PRIORS), ("histogram", SPACE)], ids=str
)
@pytest.mark.slow
def test_a_prior_with_every_likelihood(prior, grid):
    likelihood = sum(TERMS[name](grid, (2, 5)) for name in LIKELIHOODS)
    model = mps.Model(grid, TERMS[prior](grid, (2, 5)), likelihood)
    best = mps.anneal(model, 0, steps=100, restarts=1)
    # The default start may stay the best image, and the trace omits it.
    assert best.energy <= best.trace.energy.min() + 1e-6
    # Stretches of ten steps end where a call-out is checked, so the trace holds the best image.
    best = mps.anneal(model, 0, steps=100, restarts=1, start=np.full(grid.shape, 2))
    assert best.trace.energy.min() == pytest.approx(best.energy)
    assert best.energy < best.trace.energy[0]
    # Options for Markov chains would keep a mesh from using particles.
    posterior = mps.sample(model, 0, 1, 4, **({} if prior == "mesh" else {"warmup": 2, "thin": 30}))
    assert (posterior.kind == "sequential Monte Carlo") == (prior == "mesh")
    assert np.ptp(posterior.energy) > 0
    last = {name: trace[0, -1] for name, trace in posterior.energies.items()}
    assert last == pytest.approx(model.energies(posterior.values[0, -1]), abs=1e-6)
    assert last["HardData"] == 0


def test_mdmc_in_3d_is_refused_with_the_reason():
    with pytest.raises(mps.InputError, match=r"MDMC is a 2D model.*row by row"):
        mps.Model(SPACE, PLANAR["mdmc"](SPACE, (0, 1)), TERMS["tomography"](SPACE, (0, 1)))
