"""Draws from the posterior of any model: p(image) ∝ exp(−prior energy − likelihood energy)."""

import warnings
from typing import Any

from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import MpsWarning
from mpsdsl.core.grids.image import Image
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import codes_of
from mpsdsl.core.results.estimate import Estimate
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.inference.mcmc.moves.base import Move
from mpsdsl.inference.mcmc.setup import ChainSetup, set_up
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.running.driver import JOB_BYTES, Driver

from .chains import MarkovChains
from .diagnosis import posterior_of

_DRAWS, _WARMUP = 500, 250
# A default chain may cost this many default searches. A small grid needs only a few sweeps a draw.
_SEARCHES, _SWEEPS, _LEAST_THIN = 3.0, 4, 200
# By default, the kept images of all chains have at most this many cells.
_KEPT_CELLS = 2**26


def sample(
    model: Model,
    seed: int | None = None,
    chains: int = 4,
    draws: int = _DRAWS,
    *,
    warmup: int = _WARMUP,
    thin: int | None = None,
    keep: int | None = None,
    moves: Move | None = None,
    replicas: int = 1,
    start: Image | Estimate | ArrayLike | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> Posterior:
    """Run Markov chains on the model, and sum up what they visit.

    With a `SequentialPrior` in the model this is extended Metropolis: moves draw from the training
    image, and are accepted on the other terms. Otherwise it samples `exp(−energy)` exactly. Chains
    that disagree, are frozen or have melted raise an `MpsWarning`. Ctrl-C returns the draws so far.

    Args:
        draws: of each chain.
        warmup: the draws to discard first. The likelihood is eased in and the moves are tuned then.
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
    chains, draws = checks.whole("chains", chains), checks.whole("draws", draws)
    warmup, replicas = checks.whole("warmup", warmup, 0), checks.whole("replicas", replicas)
    thin = None if thin is None else checks.whole("thin", thin)
    keep = max(1, _KEPT_CELLS // (chains * model.grid.size)) if keep is None else keep
    keep = min(checks.whole("keep", keep), draws)
    # Each draw has a number for each term and each share, which the diagnostics copy a few times.
    traces = 32 * chains * draws * (len(model._terms) + len(model.categories) + 1)
    checks.fits_memory(f"draws={draws} in chains={chains}", traces, "lower draws= and raise thin=")
    states = chains * (replicas + len(model.categories)) * (JOB_BYTES + 4 * model.grid.size)
    checks.fits_memory(f"chains={chains} with replicas={replicas}", states, "lower either")
    checks.fits_memory("the kept images", 6 * chains * keep * model.grid.size, "lower keep=")
    codes = None if start is None else codes_of(start, model.grid, model.categories, "start")
    setup = set_up(target_of(model), moves, sampling=True)
    given = {"thin": thin, "moves": moves and repr(moves)}
    sampler = MarkovChains(
        model, setup, draws, warmup, thin or _thin(setup), keep, replicas, codes, given
    )
    outcome = driver.run(sampler, chains)
    posterior = outcome.deliver(lambda: posterior_of(sampler, outcome, driver.seed))
    if posterior.advice:
        warnings.warn(" ".join(posterior.advice), MpsWarning, stacklevel=2)
    return posterior


def _thin(setup: ChainSetup) -> int:
    step_cost = setup.moves.early @ setup.budget.move_costs
    affordable = _SEARCHES * setup.budget.search_cost() / step_cost / (_DRAWS + _WARMUP)
    enough = max(_SWEEPS * setup.target.free_cells, _LEAST_THIN)
    return max(1, int(min(affordable, enough if setup.context.exact else enough / 10)))
