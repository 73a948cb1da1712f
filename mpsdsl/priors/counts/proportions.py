"""Target shares of the categories."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.regions import Regions
from mpsdsl.core.loops.primitives import Scalar, Table, Variable, each, load
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Change, Domain, LinearData, State, Tracker


class Proportions(BuiltIn):
    """The energy ½ Σ ((share − target) / tolerance)² over the labels that have a target.

    Args:
        shares: `{label: share of the cells}`, between 0 and 1. Labels may be left out.
        tolerance: the standard deviation of a share about its target.
    """

    shares: dict[checks.Facies, float]
    tolerance: np.ndarray

    _conditions_simulation: ClassVar[bool] = True

    def __init__(self, shares: Mapping[Any, float], *, tolerance: float = 0.01) -> None:
        self.shares = checks.by_label("shares", shares)
        self.tolerance = np.asarray(checks.positive("tolerance", tolerance))
        if min(self.shares.values()) < 0 or sum(self.shares.values()) > 1 + checks.SHARE_ROUNDING:
            raise InputError(
                f"shares must lie between 0 and 1 and sum to 1 at most; got {self.shares}. "
                "Divide percentages by 100"
            )

    def _category_claim(self) -> CategoryClaim:
        return CategoryClaim(tuple(self.shares))

    def _bind(self, domain: Domain) -> Tracker:
        shares = domain.by_label("shares", self.shares)
        listed = np.isin(domain.categories, list(shares))
        total = sum(shares.values())
        if listed.all() and total < 1 - checks.SHARE_ROUNDING:
            raise InputError(
                f"shares covers all the categories {domain.categories} but sums to {total:g}; "
                "make it sum to 1"
            )
        targets = np.array([shares.get(label, 0.0) for label in domain.categories])
        everywhere = Regions.whole(domain.size, targets)
        return _GivenShares(everywhere, listed / (self.tolerance * domain.size) ** 2, shares)

    def __repr__(self) -> str:
        return f"Proportions({self.shares})"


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
    given: dict[int, float]

    def __init__(self, regions: Regions, stiffness: np.ndarray, given: dict[int, float]) -> None:
        super().__init__(regions, stiffness)
        self.given = given

    def target_shares(self) -> dict[int, float]:
        return self.given

    def linear_data(self) -> list[LinearData]:
        counting, codes = (
            sparse.csr_array(np.ones((1, len(self.first_of)))),
            np.eye(len(self.wanted)),
        )
        return [
            LinearData(counting, codes[code], self.wanted[[code]], 1 / self.stiffness[[code]])
            for code in np.flatnonzero(self.stiffness)
        ]
