"""How long a chain runs by default.

A run is a count of steps and never a time, so that a seed repeats. Times here are nominal
nanoseconds, from the cost figures that the terms and the moves give for themselves.
"""

import numpy as np

from mpsdsl.inference.mcmc.moves.choice import MoveSet

from .target import Target

# A default search takes this long on a grid of this many cells: about 7 s for the 2012 paper's.
_SEARCH_COST, _SEARCH_CELLS = 7e9, 6000
# A compiled call returns after about this long, so that Ctrl-C takes effect promptly.
_CALL_COST = 2e8
# Each point to resume from costs a rebuild of the terms' states. So they lie at least this far
# apart, and at least this far for each cell.
_SAVE_COST, _SAVE_COST_A_CELL = 5e8, 5000
# Even a short run may spend this long on the host, since a small grid needs that.
SPARE_TIME = 5e7


class Budget:
    """Run lengths for a target and its moves. `probabilities` are those of the moves."""

    def __init__(self, target: Target, moves: MoveSet) -> None:
        self.target, self.moves = target, moves
        per_step, per_cell = np.sum([(0, 0), *(x.cost() for x in target.trackers)], axis=0)
        proposing, changed = np.transpose([proposer.cost() for proposer in moves.proposers])
        self.move_costs = proposing + per_step * np.minimum(changed, 1) + per_cell * changed

    def search_cost(self) -> float:
        """The time for a default search. It grows more slowly than the grid."""
        return _SEARCH_COST * max(0.6, (self.target.domain.size / _SEARCH_CELLS) ** 0.6)

    def search_steps(self) -> int:
        """As many as that time allows, or fewer if the grid is too small to need them."""
        enough = self.target.free_cells * (200 if self.moves.erases else 2000)
        return max(
            2000, int(min(self.search_cost() / (self.moves.early @ self.move_costs), enough))
        )

    def calls(self, steps: float) -> float:
        """About how often a stretch of that many steps calls simulators, at most."""
        looping, total = steps * (self.moves.early @ self.move_costs), 0.0
        for term in self.target.terms:
            total += steps * term.tracker.calls_out
            if (model := term.data_model) and model.meter:
                visits = np.ceil(min(steps, max(looping, SPARE_TIME) / (3 * model.cost)))
                each = 2 * model.relinearises + model.has_unknown_values * (len(model.values) + 2)
                total += 1 + visits * each
        return total

    def steps_a_call(self, probabilities: np.ndarray) -> int:
        if any(tracker.calls_out for tracker in self.target.trackers):
            return 10
        return max(1, int(_CALL_COST / (probabilities @ self.move_costs)))

    def worth_saving(self, steps: int, probabilities: np.ndarray) -> bool:
        """Whether that many steps since the last point to resume from call for another."""
        spacing = max(_SAVE_COST, _SAVE_COST_A_CELL * self.target.domain.size)
        return bool(steps * (probabilities @ self.move_costs) >= spacing)
