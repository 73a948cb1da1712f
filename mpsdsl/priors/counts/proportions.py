"""Target shares of the categories."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import from_nearest
from mpsdsl.core.grids.regions import Regions, alike, means_by
from mpsdsl.core.loops.primitives import Scalar, Table, Variable, each, load
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Change, Domain, LinearData, State, Tracker

# The cells of a map whose shares agree to within this are counted together.
_SHARE_STEP = 0.05


class Proportions(BuiltIn):
    """The energy ½ Σ ((share − target) / tolerance)² over the labels that have a target.

    Where the targets vary, the sum also runs over the layers, or over the parts of a map that have
    like targets. A part with a quarter of the cells has twice the tolerance.

    Args:
        shares: `{label: share of the cells}`, between 0 and 1. Labels may be left out. A share is
            a number, a list with one for each layer along the arrays' first axis, or a map.
            Where a share is NaN, the cells have no target.
        tolerance: the standard deviation of a share about its target.
    """

    shares: dict[checks.Facies, Any]
    tolerance: np.ndarray

    _conditions_simulation: ClassVar[bool] = True

    def __init__(self, shares: Mapping[Any, Any], *, tolerance: float = 0.01) -> None:
        self.shares = checks.by_label("shares", shares, _number_or_array)
        self.tolerance = np.asarray(checks.positive("tolerance", tolerance))
        given = self.shares.values()
        least = [np.nanmin(x) for x in given]
        if min(least) < 0 or max(sum(least), *map(np.nanmax, given)) > 1 + checks.SHARE_ROUNDING:
            raise self._improper()

    def _improper(self) -> InputError:
        return InputError(
            f"shares must lie between 0 and 1 and sum to 1 at most; got {self._text()}. "
            "Divide percentages by 100"
        )

    def _category_claim(self) -> CategoryClaim:
        return CategoryClaim(tuple(self.shares))

    def _bind(self, domain: Domain) -> Tracker:
        given = domain.by_label("shares", self.shares)
        shares = {label: _in_cells(share, domain) for label, share in given.items()}
        free = np.isnan(sum(shares.values()))
        if free.all():
            raise InputError("shares has NaN for some label in every active cell; fill some in")
        shares = {k: np.where(free, np.nan, x) if free.any() else x for k, x in shares.items()}
        counted = ~free if free.any() else None
        if domain.counted is not None:
            counted = domain.counted.ravel() & ~free
        listed = np.isin(domain.categories, list(shares))
        columns = np.broadcast_arrays(*(shares.get(k, np.zeros(1)) for k in domain.categories))
        targets = np.transpose(columns)
        targets = np.where(free[:, None], targets[np.argmin(free)], targets)
        if targets.sum(axis=1).max() > 1 + checks.SHARE_ROUNDING:
            raise self._improper()
        if listed.all() and (total := targets.sum(axis=1).min()) < 1 - checks.SHARE_ROUNDING:
            raise InputError(
                f"shares covers all the categories {domain.categories} but sums to {total:g}; "
                "make it sum to 1"
            )
        regions = Regions.whole(domain.size, targets[0])
        if len(targets) > 1:
            if max(map(np.ndim, given.values())) > 1:
                parts = alike(targets, _SHARE_STEP)
            else:
                parts = np.arange(domain.size) // (domain.size // domain.shape[0])
            parts = np.where(free, parts.max() + 1, parts)
            regions = Regions(parts.astype(np.int32), means_by(parts, targets))
        if counted is not None:
            # The inactive and the free cells form one more region, which is not held.
            region_of = np.where(counted, regions.region_of, len(regions.shares))
            regions = Regions(region_of, np.pad(regions.shares, ((0, 1), (0, 0))))
        sizes = regions.sizes[: -1 if counted is not None else None, None]
        stiffness = np.zeros(regions.shares.shape)
        stiffness[: len(sizes)] = listed * (sizes > 0) / (sizes.clip(1) * sizes.sum())
        return _GivenShares(regions, stiffness, shares, self.tolerance)

    def _text(self) -> str:
        shown = (
            f"{k!r}: <{np.nanmin(x):.3g} to {np.nanmax(x):.3g}>" if np.ndim(x) else f"{k!r}: {x}"
            for k, x in self.shares.items()
        )
        return f"{{{', '.join(shown)}}}"

    def __repr__(self) -> str:
        return f"Proportions({self._text()})"


def _number_or_array(name: str, value: Any) -> Any:
    array = checks.floats(name, getattr(value, "values", value))
    return array if array.ndim and not np.isnan(array).all() else checks.number(name, value)


def _in_cells(share: Any, domain: Domain) -> np.ndarray:
    """`[cell]`, or `[1]` for a number."""
    shape = domain.grid.shape
    if not np.ndim(share):
        return np.array([share])
    array = share.reshape(-1, *[1] * (len(shape) - 1)) if share.ndim == 1 else share
    if array.ndim > len(shape) or any(
        n not in (1, side) for n, side in zip(array.shape[::-1], shape[::-1], strict=False)
    ):
        raise InputError(
            f"a share must be one number, one for each of the {shape[0]} layers, or a map of shape "
            f"{shape}; got shape {share.shape}"
        )
    array = np.broadcast_to(array, shape)
    if domain.active is not None:
        array = from_nearest(array, domain.active)
    every = (slice(None, None, domain.coarsening),) * len(shape)
    return array[every].ravel()


class Shares(Tracker):
    """The energy ½ Σ stiffness · excess², where excess counts a region's cells of a category."""

    first_of: Table  # [cell]: where its region's entries begin
    wanted: Table  # [(region, category)], in cells
    stiffness: Table  # [(region, category)]

    def __init__(self, regions: Regions, stiffness: np.ndarray) -> None:
        self.first_of = regions.region_of * regions.shares.shape[1]
        self.wanted = (regions.shares * regions.sizes[:, None]).ravel()
        self.stiffness = np.broadcast_to(stiffness, regions.shares.shape).flatten()

    def energy(self, codes: np.ndarray) -> float:
        return float(self.stiffness @ self.start(codes)["excess"] ** 2 / 2)

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        counts = np.bincount(self.first_of + codes.ravel(), minlength=len(self.wanted))
        return {"excess": counts - self.wanted}

    def _recount(self, state: State, change: Change, count: Scalar, sign: int) -> Scalar:
        gain = Variable(0.0)

        @each(0, count)
        def _(i: Scalar) -> None:
            first = load(self.first_of, change.cells[i])
            for entry, step in ((first + change.old[i], -sign), (first + change.new[i], sign)):
                before = state["excess"][entry]
                state["excess"][entry] = before + step
                gain.value += load(self.stiffness, entry) * (step * before + 0.5)

        return gain.value

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        return energy + self._recount(state, change, change.count.value, 1)

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        self._recount(state, change, jnp.where(accepted, 0, change.count.value), -1)


class _GivenShares(Shares):
    given: dict[int, np.ndarray]
    tolerance: Table
    categories: int = eqx.field(static=True)

    def __init__(
        self,
        regions: Regions,
        stiffness: np.ndarray,
        given: dict[int, np.ndarray],
        tolerance: Table,
    ) -> None:
        super().__init__(regions, stiffness / tolerance**2)
        self.given, self.tolerance, self.categories = given, tolerance, regions.shares.shape[1]

    def target_shares(self) -> dict[int, np.ndarray]:
        return self.given

    def share_tolerance(self) -> float:
        return float(self.tolerance)

    def linear_data(self) -> list[LinearData]:
        wanted, stiffness = (
            x.reshape(-1, self.categories).T for x in (self.wanted, self.stiffness)
        )
        cells = np.arange(len(self.first_of))
        entries = np.ones(len(cells)), (self.first_of // self.categories, cells)
        counting = sparse.csr_array(entries, shape=(wanted.shape[1], len(cells)))
        return [
            LinearData(counting[held > 0], values, counts[held > 0], 1 / held[held > 0])
            for values, counts, held in zip(np.eye(len(wanted)), wanted, stiffness, strict=True)
            if held.any()
        ]
