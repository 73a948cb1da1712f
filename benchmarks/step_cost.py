"""The cost of one step, and memory, as the grid grows."""

import numpy as np
from _common import in_new_process, strebelle, table, timed

import mpsdsl as mps
from mpsdsl.inference.mcmc import transition
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of

STEPS = {"Patch": 5000, "Block": 10_000, "Flip": 200_000}


def measure(side):
    """χ²(7×5), 400 rays and 20 wells. The best of several timings, since the machine is shared."""
    depths = np.linspace(0, side, 20)
    sources, receivers = np.array([[(0, a), (side, b)] for a in depths for b in depths]).swapaxes(
        0, 1
    )
    times = np.linalg.norm(sources - receivers, axis=1) / 1.07
    model = mps.Model(
        mps.Grid(nx=side, ny=side),
        0.018 * mps.FrequencyMatching(strebelle(), mps.Template.box(nx=7, ny=5)),
        mps.Tomography(
            sources,
            receivers,
            times,
            velocity={0: 1, 1: 1.25},
            sigma=0.01 * side,
            rays="straight",
            variability=0,
            anisotropy=0,
            delays=0,
        )
        + mps.HardData(np.c_[depths, depths], 0),
    )
    mps.anneal(model, 0, steps=20_000)  # so that the peak of memory is that of a real call
    setup, seed = set_up(target_of(model), None), np.random.SeedSequence(0)
    state = transition.init(
        setup.kernel,
        setup.target.trackers,
        setup.first_image(seed),
        transition.first_rng_state(seed),
    )
    best = dict.fromkeys(STEPS, np.inf)

    def advance(move, steps):
        nonlocal state
        settings = transition.StepSettings(
            np.array([0.018, 1, 1]), np.eye(3)[move], np.float64(0.01)
        )
        state, stats = transition.advance(setup.kernel, state, settings, steps)
        return np.array(stats.moves)

    for _ in range(12):
        for move, (name, steps) in enumerate(STEPS.items()):
            best[name] = min(best[name], timed(lambda: advance(move, steps))[1] / steps * 1e6)
    return best


if __name__ == "__main__":
    runs = {side: in_new_process(measure, side) for side in (100, 316, 1000)}
    rows = [[f"{side}²", *run.values()] for side, run in runs.items()]
    table(["Grid", *(f"{name} µs" for name in STEPS), "Peak MB"], rows)
