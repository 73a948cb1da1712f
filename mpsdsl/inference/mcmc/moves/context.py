"""What the moves may know of the problem."""

import dataclasses
import functools
from typing import Any

import numpy as np

from mpsdsl.core.grids.template import volume_offsets
from mpsdsl.core.loops.layout import Layout, nearby
from mpsdsl.core.model.model import summed_cell_energies
from mpsdsl.core.zones.zones import Zone
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.priors.sequential.lattices import choose_lattices
from mpsdsl.priors.sequential.multigrid import Multigrid
from mpsdsl.stats.training_statistics import TrainingStatistics

# A proposal penalises a label by at most this many nats, since more could underflow.
_MOST_CELL_ENERGY = 12.0
# Fewer patterns than this would save little time.
_LEAST_PATTERNS = 4096
# A grainy image's rare patterns are its common ones with specks, so this many serve a search.
_GRAINY_PATTERNS = 1024
# Across smooth bodies the variogram doubles from the first lag to the second, and across noise it
# stays level. An image in which it grows by less than this along every axis is grainy.
_SMOOTH_GROWTH = 1.5


@dataclasses.dataclass(frozen=True, eq=False)
class ProposalContext:
    """A target, and the training images that its moves draw from. Axes are (z, y, x).

    Attributes:
        training: volumes of codes; empty if no term has a training image.
        offsets: the template with which a cell is simulated from them.
        sampling: whether the chain samples, or else searches for the lowest energy.
    """

    target: Target
    training: tuple[np.ndarray, ...]
    offsets: np.ndarray
    statistics: TrainingStatistics | None
    sampling: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (1, *self.target.domain.shape)[-3:]

    @property
    def ndim(self) -> int:
        return self.target.domain.grid.ndim

    @property
    def categories(self) -> int:
        return len(self.target.domain.categories)

    @property
    def exact(self) -> bool:
        """Whether proposals must give their Hastings ratio."""
        return self.sampling and not self.target.simulated_only

    @property
    def needs_reversible_series(self) -> bool:
        """Whether runs of steps under linearised physics are accepted or refused as a whole."""
        measured = (term.measurement for term in self.target.terms)
        return self.exact and any(x and x.physics.relinearises for x in measured)

    @property
    def most_patterns(self) -> int | None:
        """How many of the commonest patterns the moves simulate from; None for all.

        Simulating a cell takes time in proportion to the patterns. A search is served by twice as
        many as its image has room for, and by far fewer if the training image is grainy. A sampler,
        and a prior that acts through the moves, need them all.
        """
        if self.sampling or self.target.simulated_only:
            return None
        if self.statistics and _is_grainy(self.statistics):
            return _GRAINY_PATTERNS
        return max(2 * self.target.domain.size, _LEAST_PATTERNS)

    @property
    def layout(self) -> Layout:
        return Layout.around(self.shape, np.vstack([self.offsets, nearby(self.shape, 2)]))

    @functools.cached_property
    def simulator(self) -> Multigrid | None:
        if self.statistics is None:
            return None
        lattices = choose_lattices(self.statistics)
        return Multigrid(self.target.domain.shape, [Zone(self.training)], self.statistics, lattices)

    def conditionals(self, kind: type) -> Any:
        """The first conditionals of that `kind` that a term offers, or None."""
        offers = (tracker.conditionals() for tracker in self.target.trackers)
        return next((offer for offer in offers if isinstance(offer, kind)), None)

    def cell_odds(self) -> np.ndarray | None:
        """`[cell, code]`, from the terms on single cells; None if they favour no allowed label."""
        domain = self.target.domain
        cells, summed = summed_cell_energies(self.target.terms, domain)
        energies = np.zeros((domain.size, self.categories))
        energies[cells] = np.nan_to_num(summed, posinf=0)
        energies -= energies.min(axis=1, keepdims=True)
        return np.exp(-energies.clip(max=_MOST_CELL_ENERGY)) if energies.any() else None


def _is_grainy(statistics: TrainingStatistics) -> bool:
    first, second = 1 - statistics.correlation[statistics.extent > 2, 1:3].T
    return bool(np.all(second < _SMOOTH_GROWTH * first))


def proposal_context(target: Target, sampling: bool) -> ProposalContext:
    domain, adjacent = target.domain, nearby(target.domain.shape, 1)
    # A prior that acts only through the moves must be the one that they draw from.
    ranked = sorted(target.terms, key=lambda term: not term.term._simulated_only)
    offers = (term.term._training_patterns() for term in ranked)
    offer = next((x for x in offers if x and x[1].ndim == domain.grid.ndim), None)
    if offer is None:
        return ProposalContext(target, (), adjacent, None, sampling)
    training = offer[0].codes(domain.categories, domain.coarsening)
    offsets = volume_offsets(offer[1])
    statistics = TrainingStatistics(training, len(domain.categories))
    # A strided template omits the adjacent cells, and simulation without them gives noise.
    joined = np.unique(np.vstack([offsets, adjacent]), axis=0)
    if np.all(np.ptp(joined, axis=0) < statistics.extent):
        offsets = joined[np.argsort((joined**2).sum(axis=1), kind="stable")]
    return ProposalContext(target, training, offsets, statistics, sampling)
