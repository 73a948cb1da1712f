"""Fit moves, run length and starting image to a model, at one level of coarseness."""

import copy
import dataclasses
import functools
from typing import Self

import numpy as np

from ..core.errors import InputError
from ..core.kernel import on_device
from ..core.model import BoundTerm, Model, allowed_codes
from ..core.template import volume_offsets
from ..core.tracker import Domain
from ..numerics.canvas import Rules, nearby
from ..numerics.layout import Layout
from ..numerics.levels import choose_lattices
from ..numerics.multigrid import Multigrid
from ..numerics.scales import Scales
from ..numerics.sequential import PatternSets
from .chain import Machine
from .moves.base import Move, Scene
from .moves.block import Block
from .moves.flip import Flip
from .moves.patch import Patch

# Patches and blocks carry the training image's geology. Flips would melt it while the chain is
# hot, so they join only for this last share of the run.
_POLISH = 0.12
_SEARCH_SHARES, _POLISH_SHARES = (0.7, 0.3, 0.0), (0.35, 0.25, 0.4)

# A default run is a count of steps, never a time, so that a seed repeats. The count is what the
# terms' and moves' own cost figures fit into this many nanoseconds on a grid of this many cells.
_BUDGET, _BUDGET_CELLS = 7e9, 6000


class Plan:
    """A model made ready to run, on its own grid or on one `coarsening` times as coarse."""

    def __init__(self, model: Model, moves: Move | None, coarsening: int = 1) -> None:
        self.domain = Domain(model.grid, model.categories, coarsening)
        self.terms = [_rebound(term, self.domain) for term in model._terms if term.weight]
        self.trackers = tuple(term.tracker for term in self.terms)
        self.cells, self.flags = allowed_codes(self.terms, self.domain)
        # Separate HardData terms may clash within a coarse cell. That level can do without it.
        self.flags[~self.flags.any(axis=1)] = True
        self.scene = _scene(self.terms, self.domain)

        if moves is None and self.scene.training:
            mixture: tuple[Move, ...] = (Patch(), Block(), Flip())
            self._shares = np.array([_SEARCH_SHARES, _POLISH_SHARES])
        else:
            mixture, shares = zip(*(moves or Flip())._shares(), strict=True)
            self._shares = np.array([shares, shares]) / sum(shares)
        self.proposers = tuple(move._fit(self.scene) for move in mixture)

        reach = np.vstack([self.scene.offsets, nearby(self.domain.shape, 2)])
        self.layout = Layout.around(self.domain.shape, reach)
        sets = None
        if any(proposer.erases for proposer in self.proposers):
            categories = len(model.categories)
            sets = PatternSets(self.scene.training, [self.scene.offsets], categories, self.layout)
        rules = Rules(self.layout, self.cells, self.flags)
        self.machine = on_device(Machine(self.trackers, self.proposers, sets, rules, self.layout))

    def shares(self, done: float) -> np.ndarray:
        """Each move's share of the steps, once the share `done` of the run is over."""
        return self._shares[int(done >= 1 - _POLISH)]

    def step_cost(self) -> float:
        """Rough nanoseconds a step."""
        per_step, per_cell = np.sum(
            [tracker.cost() for tracker in self.trackers] + [(0, 0)], axis=0
        )
        making, changed = np.transpose([proposer.effort() for proposer in self.proposers])
        return float(self._shares[0] @ (making + per_step + per_cell * changed))

    def default_steps(self) -> int:
        """The budget grows more slowly than the grid, and a tiny grid does not use it up."""
        cells = self.domain.size
        budget = _BUDGET * max(0.6, (cells / _BUDGET_CELLS) ** 0.6)
        enough = cells * (2000 if self.machine.sets is None else 200)
        return max(2000, int(min(budget / self.step_cost(), enough)))

    @functools.cached_property
    def _simulator(self) -> Multigrid | None:
        training, scales = self.scene.training, self.scene.scales
        if scales is None:
            return None
        return Multigrid(self.domain.shape, training, scales, choose_lattices(scales))

    def constrained(self, cells: np.ndarray, flags: np.ndarray) -> Self:
        """The same plan, in which each of `cells` may take only the codes that `flags` allows."""
        plan = copy.copy(self)
        plan.cells, plan.flags = cells, flags
        rules = on_device(Rules(self.layout, cells, flags))
        plan.machine = dataclasses.replace(self.machine, rules=rules)
        return plan

    def first_image(self, seed: np.random.SeedSequence) -> np.ndarray:
        """A simulation from the training image if there is one, and noise otherwise."""
        if self._simulator:
            return self._simulator.draw(seed, self.cells, self.flags)
        generator = np.random.default_rng(seed)
        codes = generator.integers(len(self.domain.categories), size=self.domain.shape)
        return self.honouring_data(codes)

    def honouring_data(self, codes: np.ndarray) -> np.ndarray:
        """The image with each forbidden code replaced by an allowed one."""
        flat = codes.astype(np.uint8).ravel()
        wrong = ~self.flags[np.arange(len(self.cells)), flat[self.cells]]
        flat[self.cells[wrong]] = self.flags[wrong].argmax(axis=1)
        return flat.reshape(self.domain.shape)


def _rebound(term: BoundTerm, domain: Domain) -> BoundTerm:
    if domain.coarsening == 1:
        return term
    try:
        return dataclasses.replace(term, tracker=term.term._bind(domain))
    except InputError as error:
        raise InputError(
            f"levels is too high: on cells {domain.coarsening} times as large, {error}"
        ) from None


def _scene(terms: list[BoundTerm], domain: Domain) -> Scene:
    shape, ndim = (1, *domain.shape)[-3:], domain.grid.ndim
    neighbours = nearby(shape, 1)
    examples = next(filter(None, (term.term._examples() for term in terms)), None)
    if examples is None:
        return Scene(shape, ndim, (), neighbours, None)
    training = examples[0].codes(domain.categories, domain.coarsening)
    scales = Scales(training, len(domain.categories))
    # A strided template cannot see the cells next door, without which simulation gives noise.
    offsets = volume_offsets(examples[1])
    joined = np.unique(np.vstack([offsets, neighbours]), axis=0)
    if np.all(np.ptp(joined, axis=0) < scales.extent):
        offsets = joined[np.argsort((joined**2).sum(axis=1), kind="stable")]
    return Scene(shape, ndim, training, offsets, scales)
