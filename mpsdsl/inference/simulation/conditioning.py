"""What the `data=` of a simulation says about cells and shares."""

import dataclasses

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import check_labels
from mpsdsl.core.grids.regions import Regions
from mpsdsl.core.model.model import Model, allowed_codes, sites_of, summed_cell_energies
from mpsdsl.core.model.term import BoundTerm, Term
from mpsdsl.core.model.tracker import Domain
from mpsdsl.stats.training_statistics import TrainingStatistics

# Cells whose soft probabilities agree to within this form one region.
_PROBABILITY_STEP = 0.1
# Soft data up to this many are points rather than a map.
_FEW = 200
# How far apart, in mean chords, points and the cells of a map may be drawn independently.
_POINT_SPACING, _MAP_SPACING = 0.3, 1.5


class ConditioningData:
    """Hard data as constraints on cells; proportions and soft data as the shares of regions.

    Soft data act in two ways. Cells of like probabilities form a region that must have them as
    its shares. And each realization draws the labels of some well-separated cells beforehand and
    holds them fixed, so that even a lone point is followed in frequency.
    """

    def __init__(
        self,
        data: Term | None,
        domain: Domain,
        statistics: TrainingStatistics,
        active: np.ndarray | None,
    ) -> None:
        self.domain, self.statistics = domain, statistics
        model = None if data is None else _model(data, domain)
        terms = [term for term in model._terms if term.weight] if model else []
        self.names, self.sites = (model.names, sites_of(model)) if model else (domain.names, None)
        self.cells, self.flags = allowed_codes(terms, domain)
        self.soft_cells, self.probabilities = _pool(
            [term for term in terms if term.tracker.yields_to_hard_data], domain
        )
        targets = [given for term in terms if (given := term.tracker.target_shares())]
        shares, self.has_targets = _shares(targets, domain, statistics), bool(targets)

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
        reach = np.minimum(spacing * self.statistics.chords, shape).astype(int)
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


def _model(data: Term, domain: Domain) -> Model:
    checks.instance("data", data, Term, "HardData(points, labels) + Proportions({1: 0.3})")
    for part in data._parts():
        if not part.term._conditions_simulation:
            raise InputError(
                f"data takes HardData, SoftData and Proportions; got {type(part.term).__name__}. "
                "Put other terms in a Model, and anneal that"
            )
        labels = [x for x in part.term._category_claim().labels if isinstance(x, int)]
        check_labels(type(part.term).__name__, labels, domain.categories)
    return Model(domain.grid, likelihood=data, categories=domain.categories, names=domain.names)


def _pool(terms: list[BoundTerm], domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The cells of all soft data, and their probabilities, multiplied where several meet."""
    unweighted = [dataclasses.replace(term, weight=1.0) for term in terms]
    cells, energies = summed_cell_energies(unweighted, domain)
    odds = np.exp(-energies)
    return cells, odds / odds.sum(axis=1, keepdims=True)


def _shares(
    targets: list[dict[int, float]], domain: Domain, statistics: TrainingStatistics
) -> np.ndarray:
    """The targets given; the other categories divide the rest as in the training image."""
    given = {label: share for target in targets for label, share in target.items()}
    if len(given) < sum(map(len, targets)):
        raise InputError("data has two Proportions for one label; give each label one share")
    shares = np.array([given.get(label, 0.0) for label in domain.categories])
    others = statistics.shares * ~np.isin(domain.categories, list(given))
    shares += max(1 - shares.sum(), 0) * others / max(others.sum(), 1e-12)
    return shares / shares.sum()
