"""The places at which vertical wells would teach most."""

from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import cell_centres
from mpsdsl.core.results.drilling import WellPlan
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.results.findings import Finding, found, warn_of

from .gains import Tile, between_runs, components, explained, tiles_of

# The work grows as the square of the draws. Every run gives some, up to the second number of runs.
_DRAWS, _MOST_RUNS = 512, 2048
# Arrays are made in parts of about this many numbers.
_PART = 2**22
# The largest of many gains that are due to chance alone is seldom this many times its error.
_BEYOND_CHANCE = 1.5


def next_well(
    posterior: Ensemble,
    quantity: Callable[[Any], float] | ArrayLike | None = None,
    *,
    wells: int = 3,
    allowed: ArrayLike | None = None,
    view: Literal["map", "section"] | None = None,
) -> WellPlan:
    """What a vertical well at each place is expected to teach, and the best few wells together.

    The gain is the expected fall in the Brier score of the maps. For a well that logs many cells
    it counts what is linear in the log, so it is a lower bound.

    Gains are estimated from pairs of different runs, so chance correlations add nothing on average.

    Args:
        quantity: lower the variance of this instead. It is a function as for `apply`, a number for
            each draw such as `posterior.volume("sand")`, or what `posterior.connected` returns.
        wells: how many places to choose. Each is the best given those before it.
        allowed: true where a well may be drilled: `[y, x]`, or `[x]` along a section.
        view: what a 2D grid is. A well is one cell of a `"map"`, and all cells at one x of a
            `"section"`. By default it is a section if the data are rays, seismic, resistivity or
            vertical logs.

    Examples:
        >>> images = mps.simulate(mps.datasets.channels(), mps.Grid(nx=30, ny=20), seed=0, n=64)
        >>> mps.next_well(images, view="section", wells=1).gain.shape
        (30,)
    """
    checks.instance("posterior", posterior, Ensemble, "invert(training, grid, data)")
    wells, grid, section = (
        checks.whole("wells", wells),
        posterior.grid,
        _is_section(posterior, view),
    )
    runs, draws = _thinned(posterior)
    plan = (1, grid.nx) if section else (grid.ny, grid.nx)
    images = posterior._images[draws].reshape(len(draws), -1, *plan)
    free = ~np.isnan(images[0]).all(axis=0) & _allowed(allowed, plan[section:])
    if not free.any():
        raise InputError("allowed leaves no place to drill among the active cells")
    target = None if quantity is None else _quantity(posterior, quantity)[draws]
    survey = _Survey(images, posterior.categories, runs, target)

    gain, errors = np.where(free, survey.gains, np.nan), []
    chosen: list[Any] = []
    gains: list[float] = []
    while len(chosen) < wells and survey.gains[free].max(initial=0) > 1e-9 * survey.before:
        place = np.unravel_index(np.where(free, survey.gains, -1).argmax(), plan)
        chosen.append(np.ravel_multi_index(place, plan))
        gains.append(min(survey.gains[place], survey.before - sum(gains)))
        errors.append(survey.errors[place])
        free[place] = False
        if len(chosen) < wells:
            survey.drill(place)
    warn_of(findings := tuple(_findings(gains, errors, runs)))
    return WellPlan(
        gain=gain.reshape(plan[section:]),
        before=survey.before,
        places=cell_centres(grid, np.array(chosen, int))[:, : 2 - section],
        gains=np.array(gains),
        errors=np.array(errors),
        measure="Brier score" if target is None else "variance",
        grid=grid,
        sites=posterior.sites,
        findings=findings,
    )


class _Survey:
    """The gain of one more well at each place of `images[draw, depth, y, x]`, and its error."""

    def __init__(
        self, images: np.ndarray, categories: tuple[int, ...], runs: int, target: np.ndarray | None
    ) -> None:
        self.images, self.categories, self.runs, self.target = images, categories, runs, target
        self.cells, plan = np.count_nonzero(~np.isnan(images[0])), images.shape[2:]
        if target is None:
            shares = np.array([np.mean(images == label, axis=0) for label in categories])
            self.before = float(np.sum(shares * (1 - shares)) / 2 / self.cells)
            self.tiles = tiles_of(images, categories, runs)
        else:
            whole = tuple(slice(0, n) for n in plan)
            self.before, self.tiles = float(target.var()), [Tile(whole, whole)]
        self.drilled: list[tuple[Any, ...]] = []
        self.gains, self.errors = np.zeros((2, *plan))
        for tile in self.tiles:
            self._assess(tile)

    def drill(self, place: tuple[Any, ...]) -> None:
        self.drilled.append(place)
        for tile in self.tiles:
            if tile.feels(place):
                self._assess(tile)

    def _assess(self, tile: Tile) -> None:
        count, depth = self.images.shape[:2]
        known = np.zeros((count, 0))
        for place in filter(tile.feels, self.drilled):
            known = np.c_[
                known, components(self.images[..., *place, None], self.categories, known)[0]
            ]
        # Centre the targets, and take out what the wells so far would tell of them.
        rest = np.c_[np.full(count, count**-0.5), known]
        products = self._products(tile)
        for _ in range(2):
            products = (products - rest @ (rest.T @ products)).T
        products = between_runs(products, self.runs)
        logs = self.images[:, :, *tile.places].reshape(count, depth, -1)
        parts = min(logs.shape[2], 1 + logs.size * len(self.categories) // _PART)
        found = [
            explained(products, components(some, self.categories, known), self.runs)
            for some in np.array_split(logs, parts, axis=2)
        ]
        gains, errors = np.concatenate(found, axis=1).reshape(2, *self.gains[tile.places].shape)
        self.gains[tile.places], self.errors[tile.places] = gains.clip(max=self.before), errors

    def _products(self, tile: Tile) -> np.ndarray:
        """`[draw, draw]`: summed over the targets."""
        if self.target is not None:
            return np.outer(self.target, self.target)
        cells = self.images[:, :, *tile.cells].reshape(len(self.images), -1)
        total = np.zeros((len(cells), len(cells)))
        for some in np.array_split(cells, 1 + cells.size // _PART, axis=1):
            for label in self.categories:
                marks = (some == label).astype(np.float32)
                total += marks @ marks.T
        return total / 2 / self.cells


def _thinned(ensemble: Ensemble) -> tuple[int, np.ndarray]:
    """The number of runs to use, and the indices of equally many draws from each."""
    runs, each = min(ensemble._runs, _MOST_RUNS), len(ensemble) // ensemble._runs
    if runs < 4:
        raise InputError(
            f"next_well needs at least 4 independent runs or realizations, and is reliable from "
            f"about 100; got {runs}, so raise chains= or n="
        )
    taken = min(each, -(-_DRAWS // runs))
    return runs, np.ravel(each * np.arange(runs)[:, None] + np.arange(taken) * each // taken)


def _is_section(ensemble: Ensemble, view: str | None) -> bool:
    if view is not None:
        section = checks.choice("view", view, ("map", "section")) == "section"
        if section and ensemble.grid.ndim == 3:
            raise InputError('view="section" is for a 2D grid; in 3D, wells run along z')
        return section
    if ensemble.grid.ndim == 3 or (sites := ensemble.sites) is None:
        return False
    sensed = any(x is not None for x in (sites.sources, sites.electrodes, sites.traces))
    if sensed or sites.wells is None:
        return sensed
    # In a log, most cells lie directly above another, and few beside one.
    ordered = sites.wells[np.lexsort(sites.wells.T[::-1])]
    across, up = np.diff(ordered, axis=0).T
    stacked = (across < ensemble.grid.dx / 2) & (np.abs(up) < 1.5 * ensemble.grid.dy)
    return bool(stacked.sum() > len(ordered) / 2)


def _allowed(allowed: ArrayLike | None, shape: tuple[int, ...]) -> Any:
    if allowed is None:
        return True
    mask = checks.floats("allowed", getattr(allowed, "values", allowed))
    if mask.shape != shape or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"allowed must be true or false at each place, in the shape {shape}; got {mask.shape}"
        )
    return mask == 1


def _quantity(ensemble: Ensemble, quantity: Any) -> np.ndarray:
    given = ensemble.apply(quantity) if callable(quantity) else getattr(quantity, "draws", quantity)
    numbers = checks.finite("quantity", given)
    if numbers.shape != (len(ensemble),):
        raise InputError(
            f"quantity must give one number for each of the {len(ensemble)} draws; got the shape "
            f"{numbers.shape}"
        )
    return numbers - np.median(numbers)


def _findings(gains: list[float], errors: list[float], runs: int) -> Iterator[Finding]:
    if not gains:
        text = "No well would teach anything: the draws agree, or differ by chance alone."
        yield found("nothing-to-learn", text)
    elif gains[0] < _BEYOND_CHANCE * errors[0]:
        yield found(
            "too-few-runs",
            f"Among {runs} runs, chance alone could give the best place its gain, so it may be no "
            "better than any other. Raise chains= or n=.",
        )
