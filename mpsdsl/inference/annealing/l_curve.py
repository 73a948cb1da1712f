"""Choose the prior's weight by the L-curve (Hansen and O'Leary 1993).

For each weight w, anneal finds the image that minimises w · prior + likelihood. On log axes the two
energies of those images trace an L, at whose corner neither can fall without the other soaring.
"""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.model.model import Model, check_single
from mpsdsl.core.model.term import BoundTerm
from mpsdsl.core.results.estimate import Estimate, LCurve
from mpsdsl.inference.mcmc.moves.base import Move
from mpsdsl.inference.mcmc.search import Cooling
from mpsdsl.inference.sampling.settling import likeliest
from mpsdsl.running.driver import Driver

from .anneal import Annealer


def l_curve(
    model: Model,
    weights: ArrayLike,
    seed: int | None = None,
    *,
    steps: int | None = None,
    moves: Move | None = None,
    cooling: Cooling | None = None,
    restarts: int = 1,
    levels: int = 1,
    executor: Any = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> LCurve:
    """Anneal under each weight of the prior, and find the corner between data and prior.

    Each of `weights` replaces the weight of the prior's first term, and any others keep their
    ratio to it. One compiled loop serves all weights. The other arguments are those of `anneal`.

    The corner has the lowest sum of the two energies, each on a log axis scaled from 0 to 1.

    Examples:
        >>> data = mps.NoisyImage(np.eye(6), sigma=0.5)
        >>> model = mps.Model(mps.Grid(nx=6, ny=6), mps.Proportions({1: 0.5}), data)
        >>> len(mps.l_curve(model, [0.001, 0.01, 0.1], seed=0).estimates)
        3
    """
    checks.instance("model", model, Model, "Model(grid, prior=..., likelihood=...)")
    check_single(model, "l_curve")
    alphas = checks.vector("weights", weights)
    if len(set(alphas)) < 3 or alphas.min() <= 0:
        raise InputError(
            "weights must be three or more different numbers above zero, such as "
            f"numpy.geomspace(0.001, 1, 13); got {checks.listing(alphas)}"
        )
    prior = [term for term in model._terms if term.in_prior and term.weight]
    if not prior or not any(term.weight and not term.in_prior for term in model._terms):
        raise InputError("an L-curve weighs prior against likelihood; give the model both")

    def weighted(term: BoundTerm, alpha: float) -> BoundTerm:
        weight = term.weight / prior[0].weight * alpha if term.in_prior else term.weight
        return dataclasses.replace(term, weight=weight)

    driver = Driver(seed, progress, executor, checkpoint)
    model = likeliest(model, driver)[0]
    weightings = [[weighted(term, alpha) for term in model._terms] for alpha in alphas.tolist()]
    annealer = Annealer(model, steps, moves, cooling, restarts, levels, None, weightings)
    outcome = driver.run(annealer, annealer.jobs)
    estimates = outcome.deliver(lambda: annealer.estimates(outcome, driver))

    def part(estimate: Estimate, in_prior: bool) -> float:
        return sum(estimate.energies[t.name] for t in model._terms if t.in_prior == in_prior)

    priors = np.array([part(estimate, True) for estimate in estimates]) / alphas
    misfits = np.array([part(estimate, False) for estimate in estimates])
    corner = float(alphas[find_corner(misfits, priors)])
    return LCurve(alphas, tuple(estimates), priors, misfits, corner)


def find_corner(misfits: np.ndarray, priors: np.ndarray) -> int:
    """The point nearest the ideal of both energies at their lowest, on log axes scaled to 0..1.

    Summing the two coordinates picks the point farthest below the chord of an L. Unlike a
    curvature, that does not amplify the scatter of a stochastic search.
    """
    score = np.zeros(len(misfits))
    for energies in (misfits, priors):
        finite = np.isfinite(energies)
        score[~finite] = np.inf
        axis = energies[finite]
        if axis.size and np.ptp(axis) > 0:
            # An energy that reaches zero or below has no logarithm until it is lifted.
            axis = np.log(axis if axis.min() > 0 else axis - axis.min() + 1e-3 * np.ptp(axis))
            score[finite] += (axis - axis.min()) / np.ptp(axis)
    return int(np.argmin(score))
