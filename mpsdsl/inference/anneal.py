"""Simulated annealing towards the image of lowest energy."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.errors import MpsWarning
from ..core.image import Image, decode
from ..core.model import BoundTerm, Model
from ..core.results import DataFit, Estimate
from ..core.term import codes_of
from .cooling import Cooling, ExponentialCooling
from .moves.base import Move
from .plan import Plan
from .search import Level, Search
from .workers import run_jobs


def anneal(
    model: Model,
    seed: int | None = None,
    *,
    steps: int | None = None,
    moves: Move | None = None,
    cooling: Cooling | None = None,
    restarts: int = 2,
    levels: int = 1,
    start: Image | Estimate | ArrayLike | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Search for the image of lowest energy: the maximum a posteriori (MAP) estimate.

    Ctrl-C ends the search and returns the best image so far. A fit far worse than the noise
    raises an `MpsWarning`, and `Estimate.advice` says what to try.

    Args:
        seed: the same seed gives the same result. By default a fresh one is drawn.
        steps: proposals in each run, at each level. By default set from the problem.
        moves: `Flip()`, `Block()`, `Patch()`, or a mixture such as `3 * Patch() + Flip()`. By
            default all three if the model has a training image, and flips otherwise.
        cooling: `ExponentialCooling()`, the default, or `AcceptanceCooling()`.
        restarts: the number of independent runs, of which the best is returned. They share the
            processor's cores.
        levels: anneal first on cells 2^(levels − 1) times as large, and start each finer level
            from the one before (Lange et al. 2012, section 3.5).
        start: the image to start from, which is refined at a lower temperature. By default a
            simulation from the training image, or noise. Hard data override it.
        progress: whether to show a bar. By default, on a terminal only.
    """
    annealer = Annealer(model, steps, moves, cooling, restarts, levels, start)
    [estimate] = annealer.run([model._terms], checks.seeds(seed), progress)
    if np.isinf(estimate.energy) or any(map(_fits_poorly, estimate.fits.values())):
        warnings.warn(" ".join(estimate.advice), MpsWarning, stacklevel=2)
    return estimate


class Annealer:
    """The checked arguments of `anneal`, ready to run under any weights without compiling again."""

    def __init__(
        self,
        model: Model,
        steps: int | None,
        moves: Move | None,
        cooling: Cooling | None,
        restarts: int,
        levels: int,
        start: Image | Estimate | ArrayLike | None,
    ) -> None:
        self.model = checks.instance("model", model, Model, "Model(grid, prior=...)")
        self.cooling = ExponentialCooling() if cooling is None else cooling
        checks.instance("cooling", self.cooling, Cooling, "AcceptanceCooling(0.15)")
        if moves is not None:
            checks.instance("moves", moves, Move, "3 * Patch() + Flip()")
        steps = None if steps is None else checks.whole("steps", steps)
        self.restarts = checks.whole("restarts", restarts)
        self.start = (
            None if start is None else codes_of(start, model.grid, model.categories, "start")
        )
        coarsenings = [2**level for level in reversed(range(checks.whole("levels", levels)))]
        plans = [Plan(model, moves, coarsening) for coarsening in coarsenings]
        self.levels = [Level(plan, steps or plan.default_steps()) for plan in plans]

    def run(
        self,
        weightings: Sequence[Sequence[BoundTerm]],
        seed: np.random.SeedSequence,
        progress: bool | None,
    ) -> list[Estimate]:
        """An estimate for each version of the model's terms."""
        groups = [
            [
                Search(self.levels, _active_weights(terms), self.cooling, self.start, child)
                for child in seed.spawn(self.restarts)
            ]
            for terms in weightings
        ]
        jobs = [search.run for group in groups for search in group]
        total = len(jobs) * sum(level.steps for level in self.levels)
        interrupted = run_jobs(jobs, total, "anneal", "step", progress)
        return [
            min(
                (self._estimate(search, terms, interrupted, seed) for search in group),
                key=lambda estimate: estimate.energy,
            )
            for group, terms in zip(groups, weightings, strict=True)
        ]

    def _estimate(
        self,
        search: Search,
        terms: Sequence[BoundTerm],
        interrupted: bool,
        seed: np.random.SeedSequence,
    ) -> Estimate:
        # An interrupted coarse level honours only one well in each of its cells.
        codes = self.levels[-1].plan.honouring_data(search.best)
        energies = {term.name: term.weigh(term.tracker.energy(codes)) for term in terms}
        active = [term for term in terms if term.weight]
        fits = {term.name: fit for term in active if (fit := term.tracker.data_fit(codes))}
        advice = ["Ctrl-C ended the run early; this is the best image so far."] * interrupted
        for term in active:
            remarks = (
                _fit_advice(fits.get(term.name)),
                term.tracker.advice(codes),
                np.isinf(energies[term.name])
                and "no possible image was found. Give one as start=.",
            )
            advice += [f"{term.name}: {remark}" for remark in remarks if remark]
        return Estimate(
            values=decode(codes, self.model.categories),
            grid=self.model.grid,
            categories=self.model.categories,
            energies=energies,
            fits=fits,
            trace=search.trace(list(energies)),
            advice=tuple(advice),
            interrupted=interrupted,
            seed=checks.seed_of(seed),
        )


def _active_weights(terms: Sequence[BoundTerm]) -> np.ndarray:
    return np.array([term.weight for term in terms if term.weight])


def _fits_poorly(fit: DataFit) -> bool:
    # Noise alone gives a misfit of 1 ± 1/√(2n).
    return fit.misfit > 1.4 + 2 / np.sqrt(len(fit.observed))


def _fit_advice(fit: DataFit | None) -> str | None:
    if fit is None or not _fits_poorly(fit):
        return None
    return (
        f"the residuals are {fit.misfit:.3g} times the noise, so the data are not fitted. Check "
        "sigma, the units and each label's value; lower the prior's weight (l_curve finds one); "
        "or raise steps=."
    )
