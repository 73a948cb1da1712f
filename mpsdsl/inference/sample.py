"""Draws from the posterior of any model."""

import warnings
from typing import Any

from numpy.typing import ArrayLike

from ..core import checks
from ..core.errors import MpsWarning
from ..core.image import Image
from ..core.model import Model
from ..core.posterior import Posterior
from ..core.results import Estimate
from ..core.term import codes_of
from ..running.driver import Driver
from .diagnosis import posterior_of
from .moves.base import Move
from .plan import Plan
from .sampler import Sampler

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
        warmup: the draws to discard first. The data are eased in and the moves tuned during these.
        thin: the steps from one draw to the next. By default set from the problem.
        keep: how many of each chain's images to keep in `values`, evenly spread. By default all,
            as far as 256 MB allow. The maps and traces count every draw.
        moves: as for `anneal`. By default picked from the model's terms.
        replicas: above 1, parallel tempering. Each chain then has this many copies that feel the
            data less and less, and swaps images with them. It takes that many times as long.
        start: the image that all chains start from. By default each draws its own.
        seed, executor, checkpoint, progress: as for `anneal`.
    """
    checks.instance("model", model, Model, "Model(grid, prior=..., likelihood=...)")
    driver = Driver(seed, progress, executor, checkpoint)
    chains, draws = checks.whole("chains", chains), checks.whole("draws", draws)
    warmup, replicas = checks.whole("warmup", warmup, 0), checks.whole("replicas", replicas)
    thin = None if thin is None else checks.whole("thin", thin)
    keep = max(1, _KEPT_CELLS // (chains * model.grid.size)) if keep is None else keep
    keep = min(checks.whole("keep", keep), draws)
    checks.fits_memory("the kept images", 6 * chains * keep * model.grid.size, "lower keep=")
    codes = None if start is None else codes_of(start, model.grid, model.categories, "start")
    plan = Plan(model, moves, sampling=True)
    given = {"thin": thin, "moves": moves and repr(moves)}
    sampler = Sampler(model, plan, draws, warmup, thin or _thin(plan), keep, replicas, codes, given)
    outcome = driver.run(sampler, chains)
    posterior = outcome.deliver(lambda: posterior_of(sampler, outcome, driver.seed))
    if posterior.advice:
        warnings.warn(" ".join(posterior.advice), MpsWarning, stacklevel=2)
    return posterior


def _thin(plan: Plan) -> int:
    affordable = _SEARCHES * plan.budget() / (plan.shares(0) @ plan.move_costs) / (_DRAWS + _WARMUP)
    enough = max(_SWEEPS * plan.free_cells, _LEAST_THIN)
    return max(1, int(min(affordable, enough if plan.scene.exact else enough / 10)))
