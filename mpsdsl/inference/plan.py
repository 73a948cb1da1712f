"""Fit moves, run length and starting image to a model, at one level of coarseness."""

import copy
import dataclasses
import functools
from typing import Self

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.kernel import on_device
from ..core.model import BoundTerm, Model, allowed_codes
from ..core.tracker import Domain
from ..numerics.canvas import Rules, nearby
from ..numerics.layout import Layout
from ..numerics.levels import choose_lattices
from ..numerics.multigrid import Multigrid
from ..numerics.row_draws import draw_image
from ..numerics.sequential import PatternSets
from ..terms.sequential_prior import SequentialPrior
from .chain import Machine
from .moves.base import Move
from .scene import default_moves, scene_of

# Patches and blocks carry the training image's geology. Flips would melt it while the chain is
# hot, so they join a search only for this last share of the run.
_POLISH = 0.12

# A default run is a count of steps, never a time, so that a seed repeats. The count is what the
# terms' and moves' own cost figures fit into this many nanoseconds on a grid of this many cells.
_BUDGET, _BUDGET_CELLS = 7e9, 6000
# A compiled call returns after about this many nanoseconds, so that Ctrl-C is felt.
_CALL_COST = 2e8
# Resuming rebuilds the terms' states. A run may resume after this much work, and this much a cell.
_SAVE_COST, _SAVE_COST_A_CELL = 5e8, 5000
# A sampler first asks the terms that cost less than this share of the costliest.
_CHEAP = 0.2


class Plan:
    """A model made ready to run, on its own grid or on one `coarsening` times as coarse."""

    def __init__(
        self, model: Model, moves: Move | None, coarsening: int = 1, *, sampling: bool = False
    ) -> None:
        self.domain = Domain(model.grid, model.categories, coarsening)
        self.terms = [_rebound(term, self.domain) for term in model._terms if term.weight]
        self.trackers = tuple(term.tracker for term in self.terms)
        self.has_data = any(tracker.has_data for tracker in self.trackers)
        self.cells, self.flags = allowed_codes(self.terms, self.domain)
        # Separate HardData terms may clash within a coarse cell. That level can do without it.
        self.flags[~self.flags.any(axis=1)] = True
        sequential = any(isinstance(term.term, SequentialPrior) for term in self.terms)
        exact = sampling and not sequential
        self.scene = scene_of(self.terms, self.domain, sampling=sampling, exact=exact)

        if moves is None:
            mixture = default_moves(self.scene, sequential)
        else:
            checks.instance("moves", moves, Move, "3 * Patch() + Flip()")
            mixture = [(move, share, share) for move, share in moves._shares()]
        self.moves = [move for move, _, _ in mixture]
        self.proposers = tuple(move._fit(self.scene) for move in self.moves)
        if sampling and sequential and not all(proposer.erases for proposer in self.proposers):
            raise InputError(
                "SequentialPrior acts only through moves that draw from the training image; "
                "use Patch and Block alone"
            )
        shares = np.array([shares for _, *shares in mixture]).T
        self._shares = shares / shares.sum(axis=1, keepdims=True)

        reach = np.vstack([self.scene.offsets, nearby(self.domain.shape, 2)])
        self.layout = Layout.around(self.domain.shape, reach)
        sets = None
        if any(proposer.erases for proposer in self.proposers):
            categories = len(model.categories)
            sets = PatternSets(self.scene.training, [self.scene.offsets], categories, self.layout)
        parts = self.trackers, self.proposers, sets, self._rules(), self.layout, self.scene.exact
        self.machine = on_device(Machine(*parts, self._screen() if sampling else ()))

    def _screen(self) -> tuple[int, ...]:
        """The terms that are far cheaper to update than the costliest."""
        changed = float(np.mean([proposer.effort()[1] for proposer in self.proposers]))
        costs = [a_step + a_cell * changed for a_step, a_cell in (x.cost() for x in self.trackers)]
        cheap = [
            i for i, x in enumerate(self.trackers) if x.scalar and costs[i] < _CHEAP * max(costs)
        ]
        others = [x for i, x in enumerate(self.trackers) if i not in cheap]
        # An exact proposal imitates the prior, so its Hastings ratio must be judged with the prior.
        if self.scene.exact and not all(tracker.has_data for tracker in others):
            return ()
        return tuple(i for i in cheap if costs[i])

    def _rules(self) -> Rules:
        sweeps = any(proposer.heat_bath for proposer in self.proposers)
        return Rules(self.layout, self.cells, self.flags, sweeps)

    @property
    def weights(self) -> np.ndarray:
        return np.array([term.weight for term in self.terms])

    @property
    def free_cells(self) -> int:
        return self.domain.size - int(np.sum(self.flags.sum(axis=1) == 1))

    def shares(self, done: float) -> np.ndarray:
        """Each move's share of the steps, once the share `done` of a search is over."""
        return self._shares[int(done >= 1 - _POLISH)]

    @functools.cached_property
    def move_costs(self) -> np.ndarray:
        """Rough nanoseconds for a step of each move."""
        per_step, per_cell = np.sum([(0, 0), *(x.cost() for x in self.trackers)], axis=0)
        making, changed = np.transpose([proposer.effort() for proposer in self.proposers])
        return making + per_step * np.minimum(changed, 1) + per_cell * changed

    def budget(self) -> float:
        """Nanoseconds for a default search. It grows more slowly than the grid."""
        return _BUDGET * max(0.6, (self.domain.size / _BUDGET_CELLS) ** 0.6)

    def default_steps(self) -> int:
        """A tiny grid does not use the budget up."""
        enough = self.free_cells * (2000 if self.machine.sets is None else 200)
        return max(2000, int(min(self.budget() / (self.shares(0) @ self.move_costs), enough)))

    def steps_a_call(self, shares: np.ndarray) -> int:
        if any(tracker.calls_out for tracker in self.trackers):
            return 10
        return max(1, int(_CALL_COST / (shares @ self.move_costs)))

    def worth_saving(self, steps: int, shares: np.ndarray) -> bool:
        """Whether that many steps since the last point to resume from call for another."""
        enough = _SAVE_COST + _SAVE_COST_A_CELL * self.domain.size
        return bool(steps * (shares @ self.move_costs) >= enough)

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
        plan.machine = dataclasses.replace(self.machine, rules=on_device(plan._rules()))
        return plan

    def first_image(self, seed: np.random.SeedSequence) -> np.ndarray:
        """A draw from the MDMC or the training image if there is one, and noise otherwise."""
        if self.scene.rows is not None:
            return self.honouring_data(draw_image(self.scene.rows, self.domain.shape, seed))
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
