"""Simulated annealing towards the image of lowest energy.

A Metropolis chain explores exp(−energy / T) while the temperature T falls towards zero. With the
energy as minus the log of prior times likelihood, the lowest image that it meets estimates the
maximum a posteriori (Lange et al. 2012).
"""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, MpsWarning
from mpsdsl.core.grids.image import Image, decode
from mpsdsl.core.model.model import Model, doubts_about, parameters_of, sites_of
from mpsdsl.core.model.term import BoundTerm, codes_of
from mpsdsl.core.results.estimate import Estimate
from mpsdsl.inference.mcmc.cooling import Cooling, ExponentialCooling
from mpsdsl.inference.mcmc.moves.base import Move
from mpsdsl.inference.mcmc.search import Level, Search, SearchState, trace_of
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.smc.sampler import ParticleSampler, path_prior
from mpsdsl.running.checkpoint import digest, model_identity
from mpsdsl.running.driver import JOB_BYTES, Driver, Outcome
from mpsdsl.running.work import Record, Report, Work, scaled

_MOST_LEVELS = 30
_REMEDY = "; lower the prior's weight (l_curve finds one); or raise steps="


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
    executor: Any = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """Search for the image of lowest energy: the maximum a posteriori (MAP) estimate.

    Ctrl-C ends the search and returns the best image so far. A fit far worse than the noise
    raises an `MpsWarning`, and `Estimate.advice` says what to try.

    Args:
        seed: the same seed gives the same result. By default a fresh one is drawn.
        steps: proposals in each run, at each level. By default set from the problem.
        moves: `Flip()`, `Gibbs()`, `Row()`, `Block()`, `Patch()`, or a mixture such as
            `3 * Patch() + Flip()`. By default they are picked from the model's terms.
        cooling: `ExponentialCooling()`, the default, or `AcceptanceCooling()`.
        restarts: the number of independent runs, of which the best is returned.
        levels: anneal first on cells 2^(levels − 1) times as large, and start each finer level
            from the one before (Lange et al. 2012, section 3.5).
        start: the image to start from, which is refined at a lower temperature. By default a
            simulation from the training image, or noise. Hard data override it.
        executor: a Dask `Client` or a `concurrent.futures.Executor`. By default, all cores.
        checkpoint: a file that records the run. If it exists, the run resumes from it.
        progress: whether to show a bar. By default, on a terminal only.

    Examples:
        >>> data = mps.NoisyImage([[0.9, 0.2], [0.1, 1.3]], sigma=0.5)
        >>> mps.anneal(mps.Model(mps.Grid(nx=2, ny=2), likelihood=data), seed=0).values.tolist()
        [[1, 0], [0, 1]]
    """
    checks.instance("model", model, Model, "Model(grid, prior=...)")
    driver = Driver(seed, progress, executor, checkpoint)
    annealer = Annealer(model, steps, moves, cooling, restarts, levels, start, [model._terms])
    outcome = driver.run(annealer, annealer.jobs)
    estimate = outcome.deliver(lambda: annealer.estimates(outcome, driver)[0])
    if np.isinf(estimate.energy) or any(fit._poor for fit in estimate.fits.values()):
        warnings.warn(" ".join(estimate.advice), MpsWarning, stacklevel=2)
    return estimate


class Annealer(Work):
    """A job for each restart under each of `weightings`: the model's terms with other weights."""

    title, record_type = "anneal", SearchState

    def __init__(
        self,
        model: Model,
        steps: int | None,
        moves: Move | None,
        cooling: Cooling | None,
        restarts: int,
        levels: int,
        start: Image | Estimate | ArrayLike | None,
        weightings: Sequence[Sequence[BoundTerm]],
    ) -> None:
        self.model, self.weightings = model, weightings
        self.cooling = ExponentialCooling() if cooling is None else cooling
        checks.instance("cooling", self.cooling, Cooling, "AcceptanceCooling(0.15)")
        steps = None if steps is None else checks.whole("steps", steps)
        self.restarts = checks.whole("restarts", restarts)
        self.jobs = self.restarts * len(weightings)
        # Every run's record is kept, with its current image and its best one.
        need = self.jobs * (JOB_BYTES + 2 * model.grid.size)
        checks.fits_memory(f"restarts={restarts}", need, "lower restarts=")
        if checks.whole("levels", levels) > _MOST_LEVELS:
            raise InputError(f"levels is too high: {_MOST_LEVELS} reduce any grid to one cell")
        self.start = None if start is None else codes_of(start, model._domain, "start")
        coarsenings = [2**level for level in reversed(range(levels))]
        setups = [set_up(target_of(model, coarsening), moves) for coarsening in coarsenings]
        self.levels = [Level(setup, steps or setup.budget.search_steps()) for setup in setups]
        # Flips cannot lay out geology, so under a prior with a path the runs start from particles.
        self.particles = None
        if start is None and path_prior(setups[-1].target) is not None:
            self.particles = ParticleSampler(setups[-1].target, draws=1, single=True)
        self.given = {"steps": steps, "moves": moves and repr(moves)}

    def _search(self, index: int) -> Search:
        weights = [term.weight for term in self.weightings[index // self.restarts] if term.weight]
        return Search(self.levels, np.array(weights), self.cooling, self.start)

    def run(self, index: int, seed: np.random.SeedSequence, record: Record) -> Iterator[Report]:
        search = self._search(index)
        if self.particles and record is None:
            runs = yield from scaled(self.particles.job(checks.child(seed, 0), 1), 0, 0, Report)
            search = dataclasses.replace(search, start=runs[0].draws[0].codes)
        elif self.particles:
            search = dataclasses.replace(search, start=record.best)
        yield from search.run(seed, record)

    def identity(self) -> dict[str, Any]:
        return (
            model_identity(self.model)
            | self.given
            | {
                "the weights": [[term.weight for term in terms] for terms in self.weightings],
                "cooling": repr(self.cooling),
                "levels": len(self.levels),
                "start": None if self.start is None else digest(self.start),
            }
        )

    def estimates(self, outcome: Outcome, driver: Driver) -> list[Estimate]:
        """The best for each weighting."""
        best = []
        for number, terms in enumerate(self.weightings):
            jobs = range(number * self.restarts, (number + 1) * self.restarts)
            records = [outcome.records[job] for job in jobs if job in outcome.records]
            if outcome.failed:
                records = [record for record in records if record.energies is not None]
            elif not records:
                records = [self._search(jobs[0]).begin(checks.child(driver.root, jobs[0]))]
            found = [self._estimate(record, terms, outcome, driver.seed) for record in records]
            lowest = min(found, key=lambda estimate: estimate.energy)
            doubts = doubts_about(self.model, lowest.values, lowest.parameters, lowest.fits)
            best.append(dataclasses.replace(lowest, advice=(*lowest.advice, *doubts)))
        return best

    def _estimate(
        self, record: SearchState, terms: Sequence[BoundTerm], outcome: Outcome, seed: int
    ) -> Estimate:
        # An interrupted coarse level honours only one well in each of its cells.
        codes = self.levels[-1].setup.target.honouring_data(record.best)
        active = [term for term in terms if term.weight]
        for i, latent in record.best_joint.latents.items() if record.best_joint else ():
            model = active[i].data_model
            active[i] = dataclasses.replace(active[i], data_model=model and model.restored(latent))
        names = [term.name for term in active]
        energies, fits, parameters = {term.name: 0.0 for term in terms}, {}, {}
        if outcome.failed and record.energies is not None:  # a term that raised may raise again
            energies |= dict(zip(names, record.energies.tolist(), strict=True))
            advice = ["An exception ended the run early; this is the best image so far."]
        else:
            energies |= {term.name: term.weigh(term.energy(codes)) for term in active}
            fits = {term.name: fit for term in active if (fit := term.data_fit(codes))}
            parameters = parameters_of(active, codes, None)
            advice = ["Ctrl-C ended the run early; this is the best image so far."]
            advice *= outcome.interrupted
        for term in active:
            remarks = (
                *(fits[term.name]._advice(_REMEDY) if term.name in fits else ()),
                term.tracker.advice(codes),
                np.isinf(energies[term.name])
                and "no possible image was found. Give one as start=.",
            )
            advice += [f"{term.name}: {remark}" for remark in remarks if remark]
        return Estimate(
            values=decode(self.model._domain.masked(codes), self.model.categories),
            grid=self.model.grid,
            categories=self.model.categories,
            names=self.model.names,
            parameters=parameters,
            sites=sites_of(self.model),
            energies=energies,
            fits=fits,
            trace=trace_of(record, names, list(energies)),
            advice=tuple(advice),
            interrupted=outcome.error is not None,
            seed=seed,
            settings={
                "call": "anneal",
                "model": repr(self.model),
                "weights": {term.name: term.weight for term in terms},
                "steps": [level.steps for level in self.levels],
                "moves": [repr(move) for move in self.levels[-1].setup.moves.moves],
                "cooling": repr(self.cooling),
                "restarts": self.restarts,
            },
        )
