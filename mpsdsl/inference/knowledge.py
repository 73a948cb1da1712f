"""What the `data=` of a simulation says about cells and shares."""

from typing import cast

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.image import check_labels
from ..core.model import BoundTerm, Model, allowed_codes
from ..core.term import Term
from ..core.tracker import Domain
from ..numerics.regions import Regions
from ..numerics.scales import Scales
from ..terms.cells import CellEnergies
from ..terms.hard_data import HardData
from ..terms.proportions import Proportions
from ..terms.soft_data import SoftData

# Cells whose soft probabilities agree to within this form one region.
_PROBABILITY_STEP = 0.1
# Soft data up to this many are points rather than a map.
_FEW = 200
# How far apart, in mean chords, points and the cells of a map may be drawn independently.
_POINT_SPACING, _MAP_SPACING = 0.3, 1.5


class Knowledge:
    """Hard data as constraints on cells; proportions and soft data as the shares of regions.

    Soft data act in two ways. Cells of like probabilities form a region that must have them as
    its shares. And each realization draws the labels of some well-separated cells beforehand and
    holds them fixed, so that even a lone point is followed in frequency.
    """

    def __init__(
        self, data: Term | None, domain: Domain, scales: Scales, active: np.ndarray | None
    ) -> None:
        self.domain, self.scales = domain, scales
        terms = _bind(data, domain)
        self.cells, self.flags = allowed_codes(terms, domain)
        self.soft_cells, self.probabilities = _pool(
            [cast(CellEnergies, t.tracker) for t in terms if isinstance(t.term, SoftData)], domain
        )
        targets = [t.term for t in terms if isinstance(t.term, Proportions)]
        shares, self.has_targets = _shares(targets, domain, scales), bool(targets)

        steps = np.round(self.probabilities / _PROBABILITY_STEP).astype(np.uint8)
        classes = np.unique(steps.view(f"V{steps.shape[1]}").ravel(), return_inverse=True)[1]
        sums = np.transpose([np.bincount(classes, column) for column in self.probabilities.T])
        region_of = np.zeros(domain.size, np.int32)
        region_of[self.soft_cells] = 2 + classes
        if active is not None:
            region_of[~active.ravel()] = 1
        means = sums / sums.sum(axis=1, keepdims=True)
        self.regions = Regions(region_of, np.vstack([shares, shares, means]))

    def constraints(self, seed: np.random.SeedSequence) -> tuple[np.ndarray, np.ndarray]:
        """The cells and flags `[cell, code]` of one realization: hard data, and drawn soft data."""
        generator = np.random.default_rng(seed)
        drawn = self._separated(generator)
        marks = generator.random((len(drawn), 1))
        codes = np.sum(np.cumsum(self.probabilities[drawn], axis=1)[:, :-1] <= marks, axis=1)
        others = ~np.isin(self.cells, self.soft_cells[drawn])
        single = np.eye(len(self.domain.categories), dtype=bool)
        return (
            np.concatenate([self.cells[others], self.soft_cells[drawn]]),
            np.vstack([self.flags[others], single[codes]]),
        )

    def _separated(self, generator: np.random.Generator) -> np.ndarray:
        """A random choice of soft cells, none near another or near a cell that is certain."""
        if not len(self.soft_cells):
            return self.soft_cells
        shape = (1, *self.domain.shape)[-3:]
        spacing = _POINT_SPACING if len(self.soft_cells) <= _FEW else _MAP_SPACING
        reach = np.minimum(spacing * self.scales.chords, shape).astype(int)
        taken = np.zeros(shape, bool)

        def take(cell: int) -> None:
            position = np.array(np.unravel_index(cell, shape))
            taken[tuple(map(slice, np.maximum(position - reach, 0), position + reach + 1))] = True

        certain = self.cells[self.flags.sum(axis=1) == 1]
        for cell in certain[~np.isin(certain, self.soft_cells)]:
            take(cell)
        chosen = []
        candidates = generator.permutation(len(self.soft_cells))[: 20 * _FEW + taken.size // 50]
        for index, cell in zip(candidates, self.soft_cells[candidates].tolist(), strict=True):
            if not taken.flat[cell]:
                chosen.append(index)
                take(cell)
        return np.array(chosen, int)


def _bind(data: Term | None, domain: Domain) -> list[BoundTerm]:
    if data is None:
        return []
    checks.instance("data", data, Term, "HardData(points, labels) + Proportions({1: 0.3})")
    for part in data._parts():
        if not isinstance(part.term, HardData | SoftData | Proportions):
            raise InputError(
                f"data takes HardData, SoftData and Proportions; got {type(part.term).__name__}. "
                "Put other terms in a Model, and anneal that"
            )
        check_labels(type(part.term).__name__, part.term._claim().labels, domain.categories)
    model = Model(domain.grid, likelihood=data, categories=domain.categories)
    return [term for term in model._terms if term.weight]


def _pool(trackers: list[CellEnergies], domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The cells of all soft data, and their probabilities, multiplied where several meet."""
    cells = np.unique(np.concatenate([np.empty(0, int), *(t.cells for t in trackers)]))
    odds = np.ones((len(cells), len(domain.categories)))
    for tracker in trackers:
        odds[np.searchsorted(cells, tracker.cells)] *= np.exp(-tracker.energies())
    return cells, odds / odds.sum(axis=1, keepdims=True)


def _shares(terms: list[Proportions], domain: Domain, scales: Scales) -> np.ndarray:
    """The targets given; the other categories divide the rest as in the training image."""
    given = {label: share for term in terms for label, share in term.shares.items()}
    if len(given) < sum(len(term.shares) for term in terms):
        raise InputError("data has two Proportions for one label; give each label one share")
    shares = np.array([given.get(label, 0.0) for label in domain.categories])
    others = scales.shares * ~np.isin(domain.categories, list(given))
    shares += max(1 - shares.sum(), 0) * others / max(others.sum(), 1e-12)
    return shares / shares.sum()
