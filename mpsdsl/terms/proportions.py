"""Target shares of the categories."""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.kernel import Scalar, Table, each
from ..core.term import BuiltIn, Claim
from ..core.tracker import Change, Domain, State, Tracker

# Shares are often typed to two decimals: 0.33, 0.33 and 0.33 are meant to be all there is.
_ROUNDING = 0.0101


class Proportions(BuiltIn):
    """The energy ½ Σ ((share − target) / tolerance)² over the labels that have a target.

    Args:
        shares: `{label: share of the cells}`, between 0 and 1. Labels may be left out.
        tolerance: the standard deviation of a share about its target.
    """

    shares: dict[int, float]
    tolerance: np.ndarray

    def __init__(self, shares: Mapping[int, float], *, tolerance: float = 0.01) -> None:
        self.shares = checks.by_label("shares", shares)
        self.tolerance = np.asarray(checks.positive("tolerance", tolerance))
        if min(self.shares.values()) < 0 or sum(self.shares.values()) > 1 + _ROUNDING:
            raise InputError(
                f"shares must lie between 0 and 1 and sum to 1 at most; got {self.shares}. "
                "Divide percentages by 100"
            )

    def _claim(self) -> Claim:
        return Claim(tuple(self.shares))

    def _bind(self, domain: Domain) -> Tracker:
        listed = np.isin(domain.categories, list(self.shares))
        total = sum(self.shares.values())
        if listed.all() and total < 1 - _ROUNDING:
            raise InputError(
                f"shares covers all the categories {domain.categories} but sums to {total:g}; "
                "make it sum to 1"
            )
        targets = np.array([self.shares.get(label, 0.0) for label in domain.categories])
        return Shares(targets, listed / self.tolerance, domain.size)

    def __repr__(self) -> str:
        return f"Proportions({self.shares})"


class Shares(Tracker):
    """Keeps the number of cells of each category."""

    targets: Table
    stiffness: Table  # 1 / tolerance, or 0 for a category without a target
    size: int = eqx.field(static=True)

    def _energy(self, counts: Table) -> Scalar:
        return (((counts / self.size - self.targets) * self.stiffness) ** 2).sum() / 2

    def energy(self, codes: np.ndarray) -> float:
        return float(self._energy(self.start(codes)["counts"]))

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        return {"counts": np.bincount(codes.ravel(), minlength=len(self.targets))}

    def _recount(self, state: State, change: Change, count: Scalar, sign: int) -> None:
        @each(0, count)
        def _(i: Scalar) -> None:
            state["counts"][change.old[i]] -= sign
            state["counts"][change.new[i]] += sign

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        self._recount(state, change, change.count.value, 1)
        return self._energy(state["counts"].run(0, len(self.targets)))

    def settle(self, state: State, change: Change, accepted: Scalar) -> None:
        self._recount(state, change, jnp.where(accepted, 0, change.count.value), -1)
