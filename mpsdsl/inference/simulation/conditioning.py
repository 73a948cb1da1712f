"""What the data ask of each realization: constraints on cells, and the shares of regions.

A smooth map says one thing many times. A rough one, such as that from a noisy image, has new
evidence in every cell, and a body is known far better than any of its cells suggests. With p a
label's probability and x its indicator, let r = var(p) / var(x), and let ρ be the correlation of x
between adjacent cells. Adjacent p then correlate by ρ r if their errors are independent, and by ρ
or more if the errors are shared. The map's own correlation shows where it lies between the two.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.facies import describe
from mpsdsl.core.grids.image import check_labels
from mpsdsl.core.grids.regions import Regions, alike, means_by
from mpsdsl.core.model.model import Model, allowed_codes, sites_of, summed_cell_energies
from mpsdsl.core.model.term import BoundTerm, Term
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.results.findings import warn_of
from mpsdsl.diagnostics.terms import of_model
from mpsdsl.stats.training_statistics import TrainingStatistics

# With fewer pairs of adjacent cells than this, the data are taken as they are.
_LEAST_PAIRS = 100
_LEAST_INDEPENDENCE = 0.05
# Cells whose probabilities or target shares agree to within this form one region.
_PROBABILITY_STEP = 0.1
# Soft data up to this many are points rather than a map.
_FEW = 200
# How far apart, in mean chords, points and the cells of a map may be drawn independently.
_POINT_SPACING, _MAP_SPACING = 0.3, 1.5
# Realizations may miss a soft probability by this much, beyond chance, without a warning.
_MOST_MISS = 0.15
# They may miss by this much the share of a facies that has a trend in the training image.
_MOST_SHARE_MISS = 0.05
# It has one if its share differs by this much between the first third of the image and the last.
_TREND = 0.5
# A rough map's cells are held at their label above a probability that is drawn from this range.
_HELD_ABOVE = 0.7, 0.98
# Shares are drawn up to this many times, until all of them are possible.
_SHARE_TRIES = 10_000


def sharpened(
    cells: np.ndarray, given: np.ndarray, shape: tuple[int, ...], statistics: TrainingStatistics
) -> np.ndarray | None:
    """Each of `cells`' probabilities `[cell, code]`, given those of the cells in line with it.

    None if the cells have nothing to tell each other.
    """
    if len(cells) < _LEAST_PAIRS:
        return None
    maps = _as_maps(cells, given, shape)
    persistence = statistics.correlation[:, 1].clip(0, 0.98)
    if (independence := _independence(maps, given, persistence)) < _LEAST_INDEPENDENCE:
        return None
    shares = statistics.shares.clip(1e-3).astype(np.float32)
    evidence = np.where(np.isnan(maps), 1, (maps.clip(1e-6) / shares) ** independence)
    odds = np.ones_like(maps)
    for axis, kept in enumerate(persistence):
        for way in (1, -1):
            lines, product = (np.moveaxis(x, axis, 0)[::way] for x in (evidence, odds))
            # The forward pass of a Markov chain that keeps its label, or else draws a fresh one.
            ratio = np.ones_like(lines[0])
            for step in range(1, len(lines)):
                ratio *= lines[step - 1]
                ratio = kept * ratio / (ratio @ shares)[..., None] + 1 - kept
                product[step] *= ratio
    combined = given * odds.reshape(-1, len(shares))[cells]
    return combined / combined.sum(axis=1, keepdims=True)


def _as_maps(cells: np.ndarray, given: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`[z, y, x, code]`, with NaN in the other cells."""
    maps = np.full((np.prod(shape), given.shape[1]), np.nan, np.float32)
    maps[cells] = given
    return maps.reshape(*(1, *shape)[-3:], -1)


def within_bodies(
    cells: np.ndarray, probabilities: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Whether each cell lies in a block of two cells a side that all favour the same label."""
    from scipy import ndimage

    favoured, block = np.full(shape, -1), np.ones(np.minimum(shape, 2), bool)
    favoured.flat[cells] = probabilities.argmax(axis=1)
    bodies = (ndimage.binary_opening(favoured == k, block) for k in range(probabilities.shape[1]))
    return np.any(list(bodies), axis=0).ravel()[cells]


def _independence(maps: np.ndarray, given: np.ndarray, persistence: np.ndarray) -> float:
    """The weight of a neighbour's evidence: 1 if its error is independent, 0 if it is shared."""
    variance, mean = given.var(axis=0).sum(), given.mean(axis=0)
    pairs, shortfall, most = 0, 0.0, 0.0
    if variance < 1e-9:
        return 0.0
    for axis, kept in enumerate(persistence):
        squares = np.sum(np.diff(maps, axis=axis) ** 2, axis=-1)
        if count := int(np.sum(~np.isnan(squares))):
            pairs += count
            shortfall += count * (kept - 1 + np.nanmean(squares) / 2 / variance)
            most += count * kept * (1 - variance / (1 - mean @ mean))
    if pairs < _LEAST_PAIRS or most <= 0:
        return 0.0
    # Errors that correlate by c are worth (1 − c) / (1 + c) of independent ones.
    unshared = float(np.clip(shortfall / most, 0, 1))
    return unshared / (2 - unshared)


class ConditioningData:
    """Hard data as constraints on cells; proportions and soft data as the shares of regions.

    Soft data act in two ways. Cells of like probabilities form a region that must have them as
    its shares. And each realization draws the labels of some well-separated cells beforehand and
    holds them fixed, so that even a lone point is followed in frequency. Of a rough map it holds
    the cells that the map leaves in little doubt.

    `expected[cell, code]` are the shares that secondary variables imply, if there are any.
    """

    def __init__(
        self,
        data: Term | None,
        domain: Domain,
        statistics: TrainingStatistics,
        expected: np.ndarray | None = None,
    ) -> None:
        self.domain, self.statistics = domain, statistics
        self.trends = statistics.trends * (expected is None)
        model = None if data is None else _model(data, domain)
        terms = [term for term in model._terms if term.weight] if model else []
        self.names, self.sites = (model.names, sites_of(model)) if model else (domain.names, None)
        if model:
            warn_of(of_model(model))
        self.cells, self.flags = allowed_codes(terms, domain)
        self.soft_cells, self.given = _pooled_soft_data(terms, domain)
        pooled = sharpened(self.soft_cells, self.given, domain.shape, statistics)
        self.probabilities = self.given if pooled is None else pooled
        self.certainty = np.zeros(len(self.soft_cells))
        if pooled is not None:
            self.certainty = pooled.max(1) * within_bodies(self.soft_cells, pooled, domain.shape)
        targets = [given for term in terms if (given := term.tracker.target_shares())]
        self.tolerances = np.zeros(len(domain.categories))
        for term in terms:
            listed = np.isin(domain.categories, list(term.tracker.target_shares() or ()))
            self.tolerances[listed] = term.tracker.share_tolerance() / term.weight**0.5
        usual = statistics.shares[None] if expected is None else expected
        shares, self.has_targets = _shares(targets, domain, usual), bool(targets)

        # The inactive cells are a region of their own, so that the others alone have the shares.
        region_of = np.broadcast_to(alike(shares, _PROBABILITY_STEP), domain.size).astype(np.int32)
        wanted = [means_by(region_of[: len(shares)], shares), shares.mean(axis=0)[None]]
        if domain.active is not None:
            region_of[~domain.active.ravel()] = len(wanted[0])
        classes = alike(self.probabilities, _PROBABILITY_STEP)
        region_of[self.soft_cells] = len(wanted[0]) + 1 + classes
        table, unsteered = np.vstack([*wanted, means_by(classes, self.probabilities)]), None
        if expected is not None:
            unsteered, means = table.copy(), means_by(region_of, expected)
            unsteered[: len(means)] = means
        self.regions = Regions(region_of, table, unsteered)
        # Each region's weight in the shares that vary. Inactive cells and soft data keep theirs.
        self.varying = self.regions.sizes * (np.arange(len(table)) < len(wanted[0]))

    @property
    def pins_shares(self) -> bool:
        """Whether some share is the same in every realization, for want of a tolerance."""
        mostly_soft = len(self.soft_cells) > self.varying.sum()
        return bool(mostly_soft or np.sum(self.tolerances == 0) > 1)

    def drawn_regions(self, seed: np.random.SeedSequence) -> Regions:
        """The regions of one realization, whose shares stray from the targets as they may."""
        if not (self.tolerances.any() and self.varying.any()):
            return self.regions
        shares, rows = self.regions.shares.copy(), self.varying > 0
        overall = np.average(shares, 0, self.varying)
        overall = _strayed(overall, self.tolerances, np.random.default_rng(seed))
        shares[rows] = _rescaled(shares[rows], overall, self.varying[rows])
        return self.regions._replace(shares=shares)

    def regions_of(self, codes: np.ndarray) -> Regions:
        """The regions for a draft whose shares have strayed by themselves, if they may."""
        if not self.tolerances.any():
            return self.regions
        found = np.eye(len(self.tolerances))[codes.ravel()]
        shares, means = self.regions.shares.copy(), means_by(self.regions.region_of, found)
        shares[: len(means)] = means
        return self.regions._replace(shares=shares)

    def check_shares(self, codes: np.ndarray, regions: Regions) -> None:
        """Refuse a realization that misses the share of a facies because of its trend."""
        wanted, trends = np.average(regions.shares, 0, regions.sizes), self.trends
        found = np.bincount(codes.ravel(), minlength=len(wanted)) / codes.size
        code = np.argmax(np.abs(found - wanted) * (trends.max(axis=0) > _TREND))
        if trends[:, code].max() > _TREND and abs(found - wanted)[code] > _MOST_SHARE_MISS:
            raise InputError(
                f"a realization has a share of {found[code]:.2f}, not {wanted[code]:.2f}, for "
                f"{describe(self.domain.categories[code], self.names)}, because the training image "
                f"has a trend: that share changes by {trends[:, code].max():.2f} along "
                f"{'zyx'[trends[:, code].argmax()]}. Give the trend over both the image and the "
                "grid as secondary=, or crop the image to a part without one"
            )

    def advice(self, ensemble: Ensemble) -> str | None:
        """On soft data that the realizations do not follow."""
        if not len(self.soft_cells):
            return None
        found = ensemble._probabilities.reshape(len(ensemble.categories), -1).T[self.soft_cells]
        classes = alike(self.given, _PROBABILITY_STEP)
        asked, got = (means_by(classes, x) for x in (self.given, found))
        # The cells of one body are worth one sample.
        bodies = np.bincount(classes) / self.statistics.chords.prod()
        samples = len(ensemble) * np.maximum(bodies, 1)
        misses = np.abs(got - asked) - 4 * np.sqrt(asked * (1 - asked) / samples[:, None])
        worst = np.unravel_index(misses.argmax(), misses.shape)
        if misses[worst] <= _MOST_MISS:
            return None
        return (
            f"The soft data are not followed: where they give the label "
            f"{ensemble.categories[worst[1]]} a probability of {asked[worst]:.2f}, the "
            f"realizations have {got[worst]:.2f}. They may ask for bodies that the training image "
            "lacks."
        )

    def constraints(self, seed: np.random.SeedSequence) -> tuple[np.ndarray, np.ndarray]:
        """The cells and flags `[cell, code]` of one realization: hard data, and drawn soft data."""
        generator = np.random.default_rng(seed)
        if self.certainty.any():
            drawn = np.flatnonzero(self.certainty > generator.uniform(*_HELD_ABOVE))
            codes = self.probabilities[drawn].argmax(axis=1)
        else:
            drawn = self._separated(generator)
            marks = generator.random((len(drawn), 1))
            codes = np.sum(np.cumsum(self.probabilities[drawn], axis=1)[:, :-1] <= marks, axis=1)
        others = ~np.isin(self.cells, self.soft_cells[drawn])
        single = np.eye(len(self.domain.categories), dtype=bool)
        cells = np.concatenate([self.cells[others], self.soft_cells[drawn]])
        return cells, np.vstack([self.flags[others], single[codes]])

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
                "data takes HardData, SoftData, ProbabilityMap and Proportions; got "
                f"{type(part.term).__name__}. Put other terms in a Model, and anneal that"
            )
        labels = [x for x in part.term._category_claim().labels if isinstance(x, int)]
        check_labels(type(part.term).__name__, labels, domain.categories)
    known: Any = {"categories": domain.categories, "names": domain.names, "active": domain.active}
    return Model(domain.grid, likelihood=data, **known)


def _pooled_soft_data(terms: Sequence[BoundTerm], domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The cells of all soft data, and their probabilities, multiplied where several meet."""
    soft = (term for term in terms if term.tracker.yields_to_hard_data)
    unweighted = [dataclasses.replace(term, weight=1.0) for term in soft]
    cells, energies = summed_cell_energies(unweighted, domain)
    odds = np.exp(-energies)
    return cells, odds / odds.sum(axis=1, keepdims=True)


def _shares(targets: list[dict[int, np.ndarray]], domain: Domain, usual: np.ndarray) -> np.ndarray:
    """`[cell or 1, code]`: the targets given. The other categories divide the rest as `usual`."""
    given = {label: share for target in targets for label, share in target.items()}
    if len(given) < sum(map(len, targets)):
        raise InputError("data has two Proportions for one label; give each label one share")
    columns = np.broadcast_arrays(*(given.get(label, np.zeros(1)) for label in domain.categories))
    shares = np.transpose(columns)
    if np.isnan(shares).any():  # cells without a target
        shares = np.where(np.isnan(shares), usual, shares)
    others = usual.clip(1e-9) * ~np.isin(domain.categories, list(given))
    others = others / np.maximum(others.sum(axis=1, keepdims=True), 1e-12)
    if len(shares) < len(usual):
        # Shares for the whole site shift the trend of the secondary variables, and keep its shape.
        overall = shares + np.maximum(1 - shares.sum(), 0) * others.mean(axis=0)
        shares = _rescaled(usual.clip(1e-9), overall) if given else usual.clip(1e-9)
    else:
        shares = shares + np.maximum(1 - shares.sum(axis=1, keepdims=True), 0) * others
    return shares / shares.sum(axis=1, keepdims=True)


def _rescaled(shares: np.ndarray, overall: np.ndarray, weights: Any = None) -> np.ndarray:
    """`shares[part, code]` with the mean `overall`. A trend keeps its shape, and a zero stays."""
    for _ in range(20):
        shares = shares * overall / np.average(shares, 0, weights).clip(1e-12)
        shares /= shares.sum(axis=1, keepdims=True)
    return shares


def _strayed(shares: np.ndarray, sigmas: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """A Gaussian draw about `shares`, given that all stay positive and sum to one.

    The categories with a sigma of zero make up the difference. If none can, all of them do.
    """
    sigmas = np.minimum(sigmas, 1) * (shares > 0)
    absorbing = shares * (sigmas == 0)
    absorbing = absorbing if absorbing.any() else sigmas**2
    steps = sigmas * generator.normal(size=(_SHARE_TRIES, len(shares)))
    drawn = shares + steps - steps.sum(axis=1, keepdims=True) * absorbing / absorbing.sum()
    return next((x for x in drawn if np.array_equal(np.sign(x), np.sign(shares))), shares)
