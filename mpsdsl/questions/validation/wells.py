"""Score the probabilities at left-out wells. A log counts by its length in each cell."""

from typing import Any

import numpy as np

from mpsdsl.core.grids.grid import cell_centres, cell_sizes
from mpsdsl.core.model.model import Model
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.likelihoods.cells.hard_data import HardData
from mpsdsl.likelihoods.cells.logs import cut
from mpsdsl.likelihoods.cells.points import place

from .baselines import baselines
from .folds import Fold
from .scoring import Entries

_BINS = 5


class WellScorer:
    """A *piece* is the part of one row that lies in one active cell."""

    def __init__(self, term: HardData, model: Model) -> None:
        self.domain = domain = model._domain
        self.observed = term._observed(domain)
        points, intervals, _ = term._on_grid(domain)
        if intervals is None:
            rows, cells = place(points, domain, drop_outside=True)
            lengths, positions = np.zeros(len(rows)), points[rows, : domain.grid.ndim]
        else:
            rows, cells, lengths = cut(intervals, domain, drop_outside=True)
            positions = cell_centres(domain.grid, cells)
        kept = np.full(len(rows), True) if domain.active is None else domain.active.flat[cells]
        self.rows, self.cells, self.positions = rows[kept], cells[kept], positions[kept]
        self.weights = np.where(lengths > 0, lengths, 1)[kept]
        self.truth = np.equal.outer(self.observed[self.rows], domain.categories) * 1.0
        self.scored = np.isin(np.arange(len(self.observed)), self.rows[self.truth.any(axis=1)])

    def predict(self, posterior: Posterior, fold: Fold) -> dict[str, np.ndarray]:
        """The left-out pieces, and each method's probabilities `[piece, code]`."""
        grid, pieces = self.domain.grid, np.flatnonzero(np.isin(self.rows, fold.left_out))
        fitted = np.isin(self.rows, fold.fitted) & self.truth.any(axis=1)
        known, index = np.unique(self.positions[fitted], axis=0, return_inverse=True)
        lengths = np.zeros((len(known), self.truth.shape[1]))
        np.add.at(lengths, index.ravel(), (self.truth * self.weights[:, None])[fitted])
        own = posterior._probabilities.reshape(-1, grid.size)[:, self.cells[pieces]].T
        indicators = lengths / lengths.sum(axis=1, keepdims=True)
        others = baselines(known, indicators, self.positions[pieces], cell_sizes(grid))
        return {"pieces": pieces, "posterior": own} | others

    def summary(self, found: dict[str, np.ndarray], groups: np.ndarray) -> dict[str, Any]:
        """The fields of the result, from all folds' predictions end to end."""
        pieces, own = found.pop("pieces"), found["posterior"]
        rows, truth = self.rows[pieces], self.truth[pieces]
        every = Entries(rows, groups[rows], self.weights[pieces])
        by_row = np.transpose([every.by_row(column, len(groups)) for column in own.T])
        likeliest = np.array(self.domain.categories)[by_row.argmax(axis=1)]
        # A row that allows several facies gets its probabilities, but has no truth to score.
        entries = every._replace(weights=every.weights * truth.any(axis=1))
        squares = {name: np.sum((x - truth) ** 2, axis=1) / 2 for name, x in found.items()}
        right = truth[np.arange(len(own)), own.argmax(axis=1)]

        # With two facies, one's probability fixes the other's.
        given, there = (x.T[int(own.shape[1] == 2) :] for x in (own, truth))
        flat = Entries(*(np.tile(x, len(given)) for x in entries))
        bins = np.minimum(given.ravel() * _BINS, _BINS - 1).astype(int)
        binned = (flat._replace(weights=flat.weights * (bins == k)) for k in range(_BINS))
        return {
            "predicted": np.where(np.isnan(by_row[:, 0]), np.nan, likeliest),
            "_probabilities": by_row,
            "scores": entries.scores(squares, root=False),
            "wrong": entries.rate(1 - own.max(axis=1), 1 - right),
            "calibration": tuple(
                x.rate(given.ravel(), there.ravel()) for x in binned if x.weights.any()
            ),
        }
