"""What every term must do: its local updates equal a full recomputation."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.core.grids.image import decode
from mpsdsl.core.loops.layout import Layout
from mpsdsl.inference.mcmc import transition
from mpsdsl.inference.mcmc.moves.base import Proposer
from mpsdsl.inference.mcmc.moves.proposal import CellConstraints, each_in_box
from tests.catalogue import PLANAR, TERMS
from tests.reference import blobs

# More cells than a byte can count, so that an index of too narrow a type shows.
PLANE, SPACE = mps.Grid(nx=21, ny=14, dx=2, dy=0.5), mps.Grid(nx=8, ny=7, nz=6, dz=3)
CASES = {
    "2D, two labels": (PLANE, (0, 255)),
    "2D, three labels": (PLANE, (1, 2, 4)),
    "2D, five labels": (PLANE, (-1, 2, 3, 7, 9)),
    "3D, two labels": (SPACE, (0, 1)),
    "3D, three labels": (SPACE, (1, 2, 4)),
}

# These share their running sums with a term that takes the million steps.
VARIANTS = {
    "mdmc, mixed, by columns",
    "mdmc, extreme",
    "forward",
    "forward, with a Jacobian",
    "heads",
    "drawdowns",
    "resistivity",
}


class Scribble(Proposer):
    """Replaces a window of up to `side` cells a side, edges included, with a blot or with noise."""

    side: int = eqx.field(static=True)
    erases: ClassVar[bool] = False

    def propose(self, proposal):
        stream = proposal.stream
        corner, size = proposal.random_box([1 + stream.below(self.side) for _ in range(3)])
        blot, noisy = stream.below(proposal.categories), stream.uniform() < 0.2

        @each_in_box(size)
        def _(*offset):
            code = jnp.where(noisy, stream.below(proposal.categories), blot).astype(np.uint8)
            proposal.paint(proposal.layout.site_at(*corner) + proposal.layout.step(*offset), code)

    def most_cells(self):
        return self.side**3

    def cost(self):
        return 0, 0


def test_no_exported_term_is_left_out():
    exported = {getattr(x, name) for x in (mps, mps.patterns) for name in x.__all__}
    terms = {kind for kind in exported if isinstance(kind, type) and issubclass(kind, mps.Term)}
    assert terms - {type(make(PLANE, (0, 1))) for make in TERMS.values()} == {mps.Term}


def is_quick(name, case):
    """Each case compiles for seconds, so the quick run has one for each term."""
    return case == ("2D, two labels" if name in PLANAR else "3D, three labels")


@pytest.mark.parametrize(
    ("name", "case"),
    [
        pytest.param(name, case, marks=[] if is_quick(name, case) else pytest.mark.slow)
        for name in TERMS
        for case in CASES
        if name in PLANAR or case != "2D, three labels"
    ],
)
def test_local_updates_equal_recomputation(name, case):
    grid, labels = CASES[case]
    if name in PLANAR and grid.ndim == 3:
        with pytest.raises(mps.InputError, match="2D"):
            mps.Model(grid, TERMS[name](grid, labels))
        return
    model = mps.Model(grid, TERMS[name](grid, labels), categories=labels)
    bound, codes = model._terms[0], blobs(grid.shape, range(len(labels)), seed=1).astype(np.uint8)
    # The loop sees costly physics through its tangent at the first image.
    if tangent := bound.measurement and bound.measurement.physics.relinearises:
        bound = bound.given(bound.measurement.about(codes))
        assert bound.tracker.energy(codes) == pytest.approx(bound.energy(codes))
    trackers = (bound.tracker,)
    layout = Layout.around(grid.shape, np.ones((1, 3), int))
    # No constraints, so that the moves run into the hard data too.
    constraints = CellConstraints(layout, np.empty(0, int), np.empty((0, len(labels))))
    # Some trackers have a faster way for moves that change one cell at most.
    kernel = transition.TransitionKernel(
        trackers, (Scribble(1 if case == "3D, two labels" else 3),), None, constraints, layout
    )
    state = transition.init(
        kernel, trackers, codes, transition.first_rng_state(np.random.SeedSequence(0))
    )

    peak = 0.0

    def advance(steps, temperature):
        nonlocal state, peak
        settings = transition.StepSettings(np.ones(1), np.ones(1), np.float64(temperature))
        state, stats = transition.advance(kernel, state, settings, steps)
        kept = layout.crop(np.array(state.kept)).reshape(grid.shape)
        energy = bound.tracker.energy(kept) if tangent else model.energy(decode(kept, labels))
        peak = max(peak, abs(energy) if np.isfinite(energy) else 0)  # which sets the rounding
        assert np.array(state.energies)[0] == pytest.approx(energy, abs=1e-7 + 1e-10 * peak)
        return np.array(stats.moves)[0, :2]

    counts = [advance(1, temperature) for temperature in [0.0] * 60 + [np.inf] * 30]
    # A million steps, with acceptances and rejections, leave no drift.
    steps = 250_000 if case.startswith("2D, two") and name not in VARIANTS else 5000
    steps = 300 if "Python" in name else steps  # it has no running sum that could drift
    counts += [advance(steps, temperature) for temperature in (np.inf, 30.0, 1.0, 0.1)]
    proposed, accepted = sum(counts)
    assert 0 < accepted < proposed + (name == "sequential")


@pytest.mark.parametrize("name", TERMS)
def test_a_term_alone_gives_the_energy_that_a_model_gives(name):
    term, image = TERMS[name](PLANE, (1, 2, 4)), mps.Image(blobs(PLANE.shape, (1, 2, 4)), PLANE)
    alone = term.energy(image.values if name == "subclass" else image)
    assert mps.Model(PLANE, term, categories=(1, 2, 4)).energy(image) == pytest.approx(
        float(alone), 1e-6
    )
