"""A survey's calibrated probabilities, whose neighbouring cells repeat one another."""

from typing import ClassVar

import numpy as np

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.primitives import Buffer, Scalar, Table
from mpsdsl.core.model.tracker import Change, Domain, LinearData, State, Tracker
from mpsdsl.likelihoods.linear_tracker import track_data

from .map_model import is_map, map_data
from .soft_data import Probabilities, SoftData


class ProbabilityMap(SoftData):
    """A map that is right as often as it says: of the cells that it gives 0.3, three in ten.

    It is read as a blurred image of the facies with correlated noise. The blur and the noise are
    estimated from the map and the prior, so cells that repeat one another count once. A map that
    is the same everywhere says nothing. `simulate` reproduces the probabilities as frequencies,
    and so does a model whose prior has no geology.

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
        if not is_map(cells, fine.shape):
            # Scattered points are independent, and say as much as they differ from the prior.
            cells, given = self._in_cells(domain, counts + 1.0)
            return Probabilities.of(cells, given * counts.sum() / (counts + 1), domain)
        found = map_data(cells, given, fine.shape, examples)
        parts = tuple(track_data(x, domain) for x, _ in found)
        return _Scores(parts, np.array(sum(x for _, x in found)), cells, given)


class _Scores(Tracker):
    """The sum of the misfits of the map's components."""

    parts: tuple[Tracker, ...]
    constant: Table
    cells: Table
    given: Table  # [cell, code]
    has_data: ClassVar[bool] = True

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

    def log_constant(self) -> float:
        return float(self.constant)

    def probabilities(self) -> tuple[np.ndarray, np.ndarray]:
        return self.cells, self.given
