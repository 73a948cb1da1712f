"""What a model offers its moves, and which moves suit it."""

import functools

import numpy as np

from ..core.model import BoundTerm
from ..core.template import volume_offsets
from ..core.tracker import Domain
from ..numerics.canvas import nearby
from ..numerics.scales import Scales
from ..terms.cells import CellEnergies
from ..terms.mdmc_tracker import RowEnergies
from ..terms.sequential_prior import SequentialPrior
from .moves.base import Move, Scene
from .moves.block import Block
from .moves.flip import Flip
from .moves.gibbs import Gibbs
from .moves.patch import Patch
from .moves.row import Row

# A proposal needs no more than this many nats against a label, and more could underflow.
_MOST_CELL_ENERGY = 12.0


def scene_of(terms: list[BoundTerm], domain: Domain, *, sampling: bool, exact: bool) -> Scene:
    shape, categories = (1, *domain.shape)[-3:], len(domain.categories)
    offsets, scales = nearby(shape, 1), None
    training: tuple[np.ndarray, ...] = ()
    # A SequentialPrior is its moves, so its training image comes first.
    ranked = sorted(terms, key=lambda term: not isinstance(term.term, SequentialPrior))
    offers = (term.term._examples() for term in ranked)
    examples = next((x for x in offers if x and x[1].ndim == domain.grid.ndim), None)
    if examples:
        training = examples[0].codes(domain.categories, domain.coarsening)
        scales = Scales(training, categories)
        # A strided template cannot see the cells next door, without which simulation gives noise.
        joined = np.unique(np.vstack([volume_offsets(examples[1]), offsets]), axis=0)
        offsets = volume_offsets(examples[1])
        if np.all(np.ptp(joined, axis=0) < scales.extent):
            offsets = joined[np.argsort((joined**2).sum(axis=1), kind="stable")]
    rows = next((t.tracker.model for t in terms if isinstance(t.tracker, RowEnergies)), None)
    odds = functools.partial(_cell_odds, terms, domain)
    ndim = domain.grid.ndim
    return Scene(shape, ndim, training, offsets, scales, categories, rows, odds, sampling, exact)


def default_moves(scene: Scene, sequential: bool) -> list[tuple[Move, float, float]]:
    """Each move with its share of the steps: at first, and at the end of a search."""
    if sequential:
        return [(Patch(), 0.8, 0.6), (Block(), 0.2, 0.4)]
    moves: list[tuple[Move, float, float]]
    if scene.exact:
        moves = [(Gibbs(), 0.3, 0.3), (Flip(), 0.7, 0.7)]
        moves += [(Block(), 0.01, 0.01)] * bool(scene.training)
    elif scene.training:
        moves = [(Patch(), 0.7, 0.35), (Block(), 0.3, 0.25), (Flip(), 0.0, 0.4)]
    else:
        moves = [(Flip(), 1.0, 1.0)]
    return moves + [(Row(), 0.1, 0.1)] * (scene.rows is not None)


def _cell_odds(terms: list[BoundTerm], domain: Domain) -> np.ndarray | None:
    energies = np.zeros((domain.size, len(domain.categories)))
    for term in terms:
        if isinstance(term.tracker, CellEnergies):
            energies[term.tracker.cells] += term.weight * term.tracker.costs[1:, :, 0]
    energies -= energies.min(axis=1, keepdims=True)
    return np.exp(-energies.clip(max=_MOST_CELL_ENERGY)) if energies.any() else None
