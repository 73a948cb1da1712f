"""Draws from the posterior of any model: p(image) ∝ exp(−prior energy − likelihood energy)."""

import dataclasses
import warnings
from typing import Any

from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, MpsWarning
from mpsdsl.core.grids.image import Image
from mpsdsl.core.model.model import Model, doubts_about
from mpsdsl.core.model.term import codes_of
from mpsdsl.core.results.estimate import Estimate
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.inference.mcmc.moves.base import Move
from mpsdsl.inference.mcmc.setup import ChainSetup, set_up
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.smc.sampler import ParticleSampler, path_prior
from mpsdsl.running.driver import JOB_BYTES, Driver

from .chains import MarkovChains
from .diagnosis import posterior_of
from .particle_runs import ParticleJobs
from .summary import open_shares

_CHAINS, _DRAWS, _WARMUP = 4, 500, 250
# A run's particles share their coarse cells, so more of them would add little to the maps.
_DRAWS_A_RUN = 8
# A default chain may cost this many default searches. A small grid needs only a few sweeps a draw.
_SEARCHES, _SWEEPS, _LEAST_THIN = 3.0, 4, 200
# By default, the kept images of all chains have at most this many cells.
_KEPT_CELLS = 2**26


def sample(
    model: Model,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    *,
    particles: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    keep: int | None = None,
    moves: Move | None = None,
    replicas: int = 1,
    start: Image | Estimate | ArrayLike | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw images from the model's posterior, and sum them up.

    Under a `MarkovMesh` prior this is sequential Monte Carlo, in which particles look ahead to the
    data. Otherwise Markov chains sample `exp(−energy)` exactly; or, with a `SequentialPrior`, they
    accept moves from the training image on the other terms (extended Metropolis). A result that
    cannot be trusted raises an `MpsWarning`. Ctrl-C returns the draws so far.

    The options from `warmup` to `start`, but for `keep`, are for Markov chains. Giving one of them
    chooses those under a `MarkovMesh` too.

    Args:
        chains: independent chains, by default 4; or runs of particles, by default up to 128.
        draws: of each chain, by default 500; or of each run, by default 8.
        particles: of each run, while they draw the coarsest cells. By default 256 or more.
        warmup: the draws to discard first, by default 250. The likelihood is eased in and the
            moves are tuned then.
        thin: the steps from one draw to the next. By default set from the problem.
        keep: how many of each chain's images to keep in `values`, evenly spread. By default all,
            as far as 256 MB allow. The maps and traces count every draw.
        moves: as for `anneal`. By default picked from the model's terms.
        replicas: above 1, parallel tempering. Each chain then has this many copies that weigh the
            likelihood less and less, and swaps images with them. It takes that many times as long.
        start: the image that all chains start from. By default each draws its own.
        seed, executor, checkpoint, progress: as for `anneal`.

    Examples:
        >>> data = mps.NoisyImage(np.full((2, 2), 0.5), sigma=1)  # favours neither label
        >>> posterior = mps.sample(mps.Model(mps.Grid(nx=2, ny=2), likelihood=data), seed=0)
        >>> posterior.probability(1).round(1).tolist()
        [[0.5, 0.5], [0.5, 0.5]]
    """
    checks.instance("model", model, Model, "Model(grid, prior=..., likelihood=...)")
    driver = Driver(seed, progress, executor, checkpoint)
    counts = {"chains": chains, "draws": draws, "particles": particles, "thin": thin, "keep": keep}
    chains, draws, particles, thin, keep = (
        x if x is None else checks.whole(k, x) for k, x in counts.items()
    )
    target, replicas = target_of(model), checks.whole("replicas", replicas)
    for_chains = replicas > 1 or any(x is not None for x in (warmup, thin, moves, start))
    if path_prior(target) is not None and not for_chains:
        _kept(model, chains or 1, draws := draws or _DRAWS_A_RUN, keep, 1)
        sampler = ParticleSampler(target, draws, particles)
        chains = chains or sampler.default_runs
        runs = ParticleJobs(model, sampler, chains, _kept(model, chains, draws, keep, 1))
        outcome = driver.run(runs, runs.jobs)
        posterior = outcome.deliver(lambda: runs.posterior(outcome, driver.seed))
    elif particles is not None:
        raise InputError(
            "particles= needs a MarkovMesh of weight 1 in the prior, no SequentialPrior, and none "
            "of warmup=, thin=, moves=, replicas= and start=, which are for Markov chains"
        )
    else:
        chains, draws = chains or _CHAINS, draws or _DRAWS
        warmup = _WARMUP if warmup is None else checks.whole("warmup", warmup, 0)
        keep = _kept(model, chains, draws, keep, replicas)
        codes = None if start is None else codes_of(start, model._domain, "start")
        setup, given = (
            set_up(target, moves, sampling=True),
            {"thin": thin, "moves": moves and repr(moves)},
        )
        work = MarkovChains(
            model, setup, draws, warmup, thin or _thin(setup), keep, replicas, codes, given
        )
        outcome = driver.run(work, chains)
        posterior = outcome.deliver(lambda: posterior_of(work, outcome, driver.seed))
    if posterior.advice:
        warnings.warn(" ".join(posterior.advice), MpsWarning, stacklevel=2)
    # Whether these apply depends on how the data were made, so they raise no warning.
    doubts = doubts_about(model, posterior.values[0, -1], posterior.parameters, posterior.fits)
    advice = *posterior.advice, *doubts, *open_shares(model, posterior)
    return dataclasses.replace(posterior, advice=advice)


def _kept(model: Model, chains: int, draws: int, keep: int | None, replicas: int) -> int:
    """How many images each chain keeps. Refuses a run that would not fit in memory."""
    keep = min(keep or max(1, _KEPT_CELLS // (chains * model.grid.size)), draws)
    # Each draw has a number for each term and each share, which the diagnostics copy a few times.
    traces = 32 * chains * draws * (len(model._terms) + len(model.categories) + 1)
    checks.fits_memory(f"draws={draws} in chains={chains}", traces, "lower draws= and raise thin=")
    states = chains * (replicas + len(model.categories)) * (JOB_BYTES + 4 * model.grid.size)
    checks.fits_memory(f"chains={chains} with replicas={replicas}", states, "lower either")
    checks.fits_memory("the kept images", 6 * chains * keep * model.grid.size, "lower keep=")
    return keep


def _thin(setup: ChainSetup) -> int:
    step_cost = setup.moves.early @ setup.budget.move_costs
    affordable = _SEARCHES * setup.budget.search_cost() / step_cost / (_DRAWS + _WARMUP)
    enough = max(_SWEEPS * setup.target.free_cells, _LEAST_THIN)
    return max(1, int(min(affordable, enough if setup.context.exact else enough / 10)))
