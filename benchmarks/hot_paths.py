"""The unit of work of each hot path on one core, and what `anneal` spends on compiling."""

import warnings

import jax
import numpy as np
from _common import in_new_process, strebelle, table, timed
from mdmc import channel

import mpsdsl as mps
from models import lange_2012
from mpsdsl.core.loops.primitives import compiled
from mpsdsl.inference.mcmc import transition
from mpsdsl.inference.mcmc.chain import Chain
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.priors.mdmc.rows.contexts import ContextLikelihood


def best_of(call, units):
    """The machine is shared, so the best of several timings."""
    return min(timed(call)[1] for _ in range(12)) / units * 1e6


def step(prior, move, steps, temperature):
    setup, seed = (
        set_up(target_of(mps.Model(mps.Grid(nx=100, ny=100), prior)), move),
        np.random.SeedSequence(0),
    )
    image = np.ascontiguousarray(strebelle().values[:100, :100], np.uint8)
    chain = Chain(setup, image, transition.first_rng_state(seed))
    settings = transition.StepSettings(setup.target.weights, np.ones(1), np.float64(temperature))
    return best_of(lambda: list(chain.run(settings, steps)), steps)


def units():
    training, small, large = (
        strebelle(),
        *(mps.Template.box(nx=x, ny=y) for x, y in ((3, 3), (7, 5))),
    )
    model = mps.fit(mps.MDMC(k=4, r=4, d=4), channel()).model
    likelihood = ContextLikelihood.of(model._rows(channel()), model._cliques)
    gradient = compiled(jax.grad(ContextLikelihood.__call__, argnums=1))
    slope = best_of(lambda: np.array(gradient(likelihood, model.theta.ravel())), 125**2)
    # A block's corner is anywhere, so on average this share of its side lies within the grid.
    inside = np.mean([min(c + 8, 100) - max(c - 7, 0) for c in range(100)])
    blocks = step(mps.SequentialPrior(training, large), mps.Block(nx=15, ny=15), 500, 1)
    return {
        "χ² flip, 3×3": step(mps.FrequencyMatching(training, small), mps.Gibbs(), 200_000, 1),
        "χ² flip, 7×5": step(mps.FrequencyMatching(training, large), mps.Gibbs(), 100_000, 1),
        "cell conditional, 7×5": blocks / inside**2,
        "histogram sweep, a cell": step(
            mps.HistogramEnergy(training, small), mps.Gibbs(), 200_000, 0.1
        ),
        "MDMC gradient, a cell": slope,
        "MDMC Gibbs step": step(model, mps.Gibbs(), 20_000, 1),
    }


def compilation():
    warnings.simplefilter("ignore", mps.MpsWarning)
    model, spent = lange_2012.build(), []

    def listen(event, duration, **_):
        spent.append(duration * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    options = {"steps": 10, "restarts": 1}
    cold, warm = (timed(lambda: mps.anneal(model, 0, **options))[1] for _ in range(2))
    return {"all": cold - warm, "xla": sum(spent)}


if __name__ == "__main__":
    found = in_new_process(units, cores=1)
    del found["peak_mb"]
    table([f"JAX {jax.__version__}", "µs"], found.items())
    spent = min((in_new_process(compilation) for _ in range(3)), key=lambda run: run["all"])
    table(
        ["", "Tracing and compiling s", "Of which XLA s"],
        [["`anneal` under χ²", spent["all"], spent["xla"]]],
    )
