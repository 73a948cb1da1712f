"""Which moves a chain makes, and how often."""

import dataclasses

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.priors.mdmc.rows.transfers import RowModel

from .base import Move, Proposer
from .cell import Flip, Gibbs
from .context import ProposalContext
from .patch import Block, Patch
from .row import Row

# Flips would turn the image to noise while a search is hot. So they join only for this last
# fraction of it, once patches and blocks have laid out the geology.
_LATE = 0.12


@dataclasses.dataclass(frozen=True, eq=False)
class MoveSet:
    """Moves with their proposers, and their probabilities `early` and `late` in a search."""

    moves: tuple[Move, ...]
    proposers: tuple[Proposer, ...]
    early: np.ndarray
    late: np.ndarray

    @property
    def erases(self) -> bool:
        return any(proposer.erases for proposer in self.proposers)

    def probabilities(self, done: float) -> np.ndarray:
        """Of each move, once the fraction `done` of a search is over."""
        return self.late if done >= 1 - _LATE else self.early


def choose_moves(given: Move | None, context: ProposalContext) -> MoveSet:
    if given is None:
        mixture = _default_moves(context)
    else:
        checks.instance("moves", given, Move, "3 * Patch() + Flip()")
        mixture = [(move, weight, weight) for move, weight in given._weighted()]
    moves = tuple(move for move, _, _ in mixture)
    proposers = tuple(move._proposer(context) for move in moves)
    if context.sampling and not context.exact and not all(x.erases for x in proposers):
        raise InputError(
            "SequentialPrior acts only through moves that draw from the training image; "
            "use Patch and Block alone"
        )
    if context.needs_reversible_series and any(isinstance(move, Gibbs) for move in moves):
        raise InputError("Gibbs() sweeps in one direction, which would bias bent rays; use Flip()")
    early, late = np.transpose([weights for _, *weights in mixture])
    return MoveSet(moves, proposers, early / early.sum(), late / late.sum())


def _default_moves(context: ProposalContext) -> list[tuple[Move, float, float]]:
    """Each move with its early and its late weight."""
    if context.target.simulated_only:
        return [(Patch(), 0.8, 0.6), (Block(), 0.2, 0.4)]
    moves: list[tuple[Move, float, float]]
    if context.exact:
        moves = [(Flip(), 0.7, 0.7)]
        if not context.needs_reversible_series:
            moves.insert(0, (Gibbs(), 0.3, 0.3))
        if context.training:
            moves.append((Block(), 0.01, 0.01))
    elif context.training:
        moves = [(Patch(), 0.7, 0.35), (Block(), 0.3, 0.25), (Flip(), 0.0, 0.4)]
    else:
        moves = [(Flip(), 1.0, 1.0)]
    if context.conditionals(RowModel) is not None:
        moves.append((Row(), 0.1, 0.1))
    return moves
