"""Draws from the posterior of any model: p(image) ∝ exp(−prior energy − likelihood energy)."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids.image import Image
from mpsdsl.core.model.meter import BudgetSpent
from mpsdsl.core.model.model import Model, doubts_about, faults_in, meters_of
from mpsdsl.core.model.term import codes_of
from mpsdsl.core.results.estimate import Estimate
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.inference.mcmc.moves.base import Move
from mpsdsl.inference.mcmc.setup import ChainSetup, set_up
from mpsdsl.inference.mcmc.target import Target, target_of
from mpsdsl.inference.smc.guidance import Pilots
from mpsdsl.inference.smc.planning import make_plan
from mpsdsl.inference.smc.polarity import polarity_advice
from mpsdsl.inference.smc.problem import path_prior
from mpsdsl.running.driver import JOB_BYTES, Driver, Outcome

from .chains import MarkovChains
from .diagnosis import posterior_of
from .particle_runs import ParticleJobs, as_recorded, unprepared
from .prior_check import unlike_the_prior
from .summary import open_shares, rough_evidence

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
    max_calls: int | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw images from the model's posterior, and sum them up.

    Under a `MarkovMesh` prior this is sequential Monte Carlo, in which particles look ahead to the
    data. Otherwise Markov chains converge to `exp(−energy)`; or, with a `SequentialPrior`, they
    accept moves from the training image on the other terms (extended Metropolis). A result that
    cannot be trusted raises an `MpsWarning`. Ctrl-C returns the draws so far.

    The options from `warmup` to `start`, but for `keep`, are for Markov chains. Giving one of them
    chooses those under a `MarkovMesh` too.

    In a chain's warm-up, the likelihood starts at 5% of its weight and has all of it after 60%.
    Beside a `SequentialPrior` the other priors start weak too, so that bodies can join and part
    while the data take hold. Nothing is adjusted afterwards. Terms that cost under a fifth of the
    costliest judge a proposal first (delayed acceptance). The weights of replicas are tuned so that
    30% of their swaps succeed; if the likelihood is all hard data, they weaken the whole energy.

    Args:
        chains: independent chains, by default 4; or runs of particles, by default up to 128.
        draws: of each chain, by default 500; or of each run, by default 8.
        particles: of each run, while they draw the coarsest cells. By default 128 or more.
            More than the default also lengthen any moves that follow.
        warmup: the draws to discard first, by default 250. The likelihood is eased in and the
            moves are tuned then.
        thin: the steps from one draw to the next. By default set from the problem.
        keep: how many of each chain's images to keep in `values`, evenly spread. By default all,
            as far as 256 MB allow. The maps and traces count every draw.
        moves: as for `anneal`. By default picked from the model's terms.
        replicas: above 1, parallel tempering. Each chain then has this many copies that weigh the
            likelihood less and less, and swaps images with them. It takes that many times as long.
        start: the image that all chains start from. By default each draws its own.
        seed, max_calls, executor, checkpoint, progress: as for `anneal`.

    Examples:
        >>> data = mps.NoisyImage(np.full((2, 2), 0.5), sigma=1)  # favours neither label
        >>> posterior = mps.sample(mps.Model(mps.Grid(nx=2, ny=2), likelihood=data), seed=0)
        >>> posterior.probability(1).round(1).tolist()
        [[0.5, 0.5], [0.5, 0.5]]
    """
    checks.instance("model", model, Model, "Model(grid, prior=..., likelihood=...)")
    driver = Driver(seed, progress, executor, checkpoint)
    counts = {"chains": chains, "draws": draws, "particles": particles, "thin": thin, "keep": keep}
    chains, draws, particles, thin, keep, most = checked_counts(counts | {"max_calls": max_calls})
    target, replicas = target_of(model), checks.whole("replicas", replicas)
    for_chains = replicas > 1 or any(x is not None for x in (warmup, thin, moves, start))
    with driver.metering(meters_of(model), most):
        if path_prior(target) is not None and not for_chains:
            return _by_particles(model, target, driver, chains, draws, keep, particles)
        if particles is not None:
            raise InputError(
                "particles= needs a MarkovMesh of weight 1 in the prior, no SequentialPrior, and "
                "none of warmup=, thin=, moves=, replicas= and start=, which are for Markov chains"
            )
        chains = chains or _CHAINS
        warmup = None if warmup is None else checks.whole("warmup", warmup, 0)
        _kept(model, chains, draws or _DRAWS, keep, replicas)
        codes = None if start is None else codes_of(start, model._domain, "start")
        setup = set_up(target, moves, sampling=True)
        given = {"thin": thin, "moves": moves and repr(moves)}
        calls = driver.ledger.left / (chains * replicas)
        draws, warmup, thin = _lengths(setup, draws, warmup, thin, calls)
        keep = _kept(model, chains, draws, keep, replicas)
        work = MarkovChains(model, setup, draws, warmup, thin, keep, replicas, codes, given)
        return _by_chains(model, target, driver, work, chains)


def _by_particles(
    model: Model,
    target: Target,
    driver: Driver,
    chains: int | None,
    draws: int | None,
    keep: int | None,
    particles: int | None,
) -> Posterior:
    _kept(model, chains or 1, draws := draws or _DRAWS_A_RUN, keep, 1)
    latest: list[np.ndarray] = []
    try:
        with driver.preparing("sample", model):
            plan = make_plan(target, draws, particles, None, chains, driver.ledger, latest)
    except Exception as error:
        if not latest or isinstance(error, BudgetSpent | InputError):
            raise
        Outcome({}, set(), error).deliver(lambda: unprepared(model, latest, driver.seed))
    plan = as_recorded(plan, driver.checkpoint, particles)
    chains = chains or plan.default_runs
    runs = ParticleJobs(model, plan, chains, _kept(model, chains, draws, keep, 1))
    reversals, remarks = polarity_advice(plan)
    outcome = driver.run(runs, runs.jobs)
    posterior = outcome.deliver(lambda: runs.posterior(outcome, driver.seed))
    return _advised(model, posterior, driver, plan.problem.pilots.draws, reversals, remarks)


def _by_chains(
    model: Model, target: Target, driver: Driver, work: MarkovChains, chains: int
) -> Posterior:
    outcome, prior = driver.run(work, chains), path_prior(target)
    posterior = outcome.deliver(lambda: posterior_of(work, outcome, driver.seed))
    drawable = None if prior is None else target.trackers[prior].path_prior()
    return _advised(model, posterior, driver, Pilots(drawable).draws if drawable else np.empty(0))


def _advised(
    model: Model,
    posterior: Posterior,
    driver: Driver,
    pilots: np.ndarray,
    reversals: Sequence[str] = (),
    remarks: Sequence[str] = (),
) -> Posterior:
    """With the checks that any sampler's result gets. `pilots` are the prior's draws, if any."""
    last = posterior._kept_draws()[-1]
    unknowns = {name: x[0, last] for name, x in posterior.parameters.items()}
    warned = [*reversals, *posterior.advice, *model._cautions, *driver.ledger.failures()]
    warned += faults_in(model, posterior.values[0, -1], unknowns)
    warned += unlike_the_prior(model, posterior, pilots) if len(pilots) else []
    if warned:
        warn(" ".join(warned))
    # Whether these apply depends on how the data were made, so they raise no warning.
    doubts = doubts_about(model, posterior.values[0, -1], posterior.parameters, posterior.fits)
    advice = *warned, *remarks, *doubts, *open_shares(model, posterior), *rough_evidence(posterior)
    return dataclasses.replace(posterior, advice=advice, calls=driver.ledger.calls())


def checked_counts(options: dict[str, Any]) -> list[int | None]:
    """`chains`, `draws`, `particles`, `thin`, `keep` and `max_calls` from among `options`."""
    names = "chains", "draws", "particles", "thin", "keep", "max_calls"
    return [None if options.get(x) is None else checks.whole(x, options[x]) for x in names]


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


def _lengths(
    setup: ChainSetup, draws: int | None, warmup: int | None, thin: int | None, calls: float
) -> tuple[int, int, int]:
    """Those three, with defaults that keep a chain within that many `calls` of its simulators."""
    share, usual = 1.0, _thin(setup)
    while True:
        found = (
            draws or math.ceil(share * _DRAWS),
            math.ceil(share * _WARMUP) if warmup is None else warmup,
            thin or math.ceil(share * usual),
        )
        if (found[0] + found[1]) * setup.budget.calls(found[2]) <= calls or share * _DRAWS < 8:
            return found
        share *= 0.9


def _thin(setup: ChainSetup) -> int:
    step_cost = setup.moves.early @ setup.budget.move_costs
    affordable = _SEARCHES * setup.budget.search_cost() / step_cost / (_DRAWS + _WARMUP)
    enough = max(_SWEEPS * setup.target.free_cells, _LEAST_THIN)
    return max(1, int(min(affordable, enough if setup.context.exact else enough / 10)))
