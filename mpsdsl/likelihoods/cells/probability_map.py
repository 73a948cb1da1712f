"""A survey's calibrated probabilities, whose neighbouring cells repeat one another."""

from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import numpy as np

from mpsdsl.core.grids.image import GAP, volume
from mpsdsl.core.loops.primitives import Buffer, Scalar, Table
from mpsdsl.core.model.tracker import Change, Domain, LinearData, State, Tracker
from mpsdsl.likelihoods.linear_tracker import track_data
from mpsdsl.stats.training_statistics import TrainingStatistics

from .map_model import FLOORS, is_map, map_data
from .soft_data import Probabilities, SoftData

# The prior's correlation is measured up to this many cells.
_LAGS = 64
# Its mean over a patch is taken from this many pairs of cells.
_PAIRS = 10_000
# A map is sharp if it expects its likeliest labels to be right in this share of the cells.
_SHARP = 0.85


class ProbabilityMap(SoftData):
    """A map that is right as often as it says: of the cells that it gives 0.3, three in ten.

    It is read as a blurred image of the facies with correlated noise. The blur and the noise are
    estimated from the map and the prior, so cells that repeat one another count once. A map that
    is the same over the whole site says nothing, but an even patch counts once for each body in
    it. `simulate` reproduces the probabilities as frequencies, and so does a model whose prior has
    no geology.

    Args:
        points: `{label: a map of its probability}` over the whole grid, with NaN for no datum.
            Or dense points, as for `SoftData`. Labels that are left out share the rest as they
            do in the prior.
        probabilities, outside: as for `SoftData`.
    """

    def _bind(self, domain: Domain) -> Tracker:
        if domain.examples is None:
            return super()._bind(domain)
        examples, categories = domain.examples(), len(domain.categories)
        counts = np.bincount(np.hstack([x.ravel() for x in examples]), minlength=GAP)[:categories]
        fine = Domain(domain.grid, domain.categories, names=domain.names, active=domain.active)
        cells, given = self._in_cells(fine, counts + 1.0)
        shares = (counts + 1) / counts.sum()
        scattered = not is_map(cells, fine.shape)
        if scattered or _is_patch(given, shares, fine):
            # They say as much as they differ from the prior, and the cells of one body count once.
            repeats = 1 if scattered else _cells_a_body(cells, examples, fine)
            cells, given = self._in_cells(domain, counts + 1.0)
            return _Odds.of(cells, (given / shares) ** (1 / repeats), domain)
        found = map_data(cells, given, fine.shape, examples)
        parts = tuple(track_data(x, domain) for x, _ in found)
        return _Scores(parts, np.array(sum(x for _, x in found)), cells, given, fine.size)


def _is_patch(given: np.ndarray, shares: np.ndarray, domain: Domain) -> bool:
    """Whether a map of part of the site says more by its mean than by its variation."""
    site = domain.size if domain.active is None else domain.active.sum()
    departure = np.sum((given.mean(axis=0) - shares) ** 2)
    return bool((1 - len(given) / site) * departure > given.var(axis=0).sum() + 1e-12)


def _cells_a_body(cells: np.ndarray, examples: Sequence[np.ndarray], domain: Domain) -> float:
    """The sum of a typical cell's correlations with all of `cells`."""
    statistics = TrainingStatistics(list(map(volume, examples)), len(domain.categories), _LAGS)
    places = np.transpose(np.unravel_index(cells, (1, *domain.shape)[-3:]))
    one, other = np.random.default_rng(0).choice(places, (2, _PAIRS))
    return max(len(cells) * float(statistics.correlation_at(one - other).mean()), 1)


class _Odds(Probabilities):
    may_repeat: ClassVar[bool] = False


class _Scores(Tracker):
    """The sum of the misfits of the map's components."""

    parts: tuple[Tracker, ...]
    constant: Table
    cells: Table
    given: Table  # [cell, code]
    size: int = eqx.field(static=True)  # of the grid that holds those cells
    has_data: ClassVar[bool] = True
    may_repeat: ClassVar[bool] = False

    def energy(self, codes: np.ndarray) -> float:
        return float(sum(part.energy(codes) for part in self.parts))

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        states = enumerate(part.start(codes) for part in self.parts)
        return {f"{i} {name}": x for i, state in states for name, x in state.items()}

    def _own(self, state: State, number: int) -> dict[str, Buffer]:
        return {k.split()[1]: x for k, x in state.items() if k.split()[0] == str(number)}

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        for number, part in enumerate(self.parts):
            energy = part.propose(self._own(state, number), change, energy)
        return energy

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        for number, part in enumerate(self.parts):
            part.commit_or_undo(self._own(state, number), change, accepted)

    def cost(self) -> tuple[float, float]:
        return 0.0, sum(part.cost()[1] for part in self.parts)

    def linear_data(self) -> list[LinearData]:
        return [data for part in self.parts for data in part.linear_data() or ()]

    def shown(self) -> np.ndarray | None:
        sharp = len(self.cells) == self.size and self.given.max(axis=1).mean() > _SHARP
        return self.given.argmax(axis=1).astype(np.uint8) if sharp else None

    def revised(self) -> float:
        return min(10 * float(np.mean(self.given.min(axis=1) <= FLOORS[1])), 1)

    def log_constant(self) -> float:
        return float(self.constant)

    def probabilities(self) -> tuple[np.ndarray, np.ndarray]:
        return self.cells, self.given
