"""A misfit that is a quadratic form in each trace, ½ xᵀ H x − bᵀ x + c, for flips and guides.

A wavelet passes one band of frequencies, so a trace's H has few eigenvalues that matter. Any
rotation of their eigenvectors serves as well, and the one that diagonalises time gives rows that
each see a short stretch. So the entries for each cell do not grow with the trace's length.
"""

from collections.abc import Iterable, Iterator
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from mpsdsl.core.loops.primitives import Scalar, Table, Variable, each, load
from mpsdsl.core.model.tracker import Change, Domain, LinearData, State, Tracker

# What is dropped changes a datum by less than this fraction of its noise, for a whole contrast.
_NEGLIGIBLE = 0.01
# Beyond this ratio of eigenvalues, rounding errors take over.
_MOST_RATIO = 1e12


def compressed(
    kinds: Iterable[tuple[np.ndarray, np.ndarray]], pulls: np.ndarray, contrast: float
) -> tuple[sparse.csr_array, np.ndarray]:
    """A and y, such that ½ |A x − y|² is ½ xᵀ H x − bᵀ x plus a constant.

    Args:
        kinds: some traces and their H.
        pulls: `[trace, sample]`: b.
        contrast: the range of x.
    """
    matrices, observed = [], []
    least = (_NEGLIGIBLE / max(contrast, 1e-100)) ** 2
    for traces, curvature in kinds:
        squares, vectors = np.linalg.eigh(curvature)
        kept = squares > max(least, squares[-1] / _MOST_RATIO)
        sizes, vectors = np.sqrt(squares[kept]), vectors[:, kept]
        turn = np.linalg.eigh(vectors.T * np.arange(len(vectors)) @ vectors)[1]
        rows = _without_tails((vectors * sizes @ turn).T, least)
        chosen = sparse.eye_array(len(pulls), format="csr")[traces]
        matrices.append(sparse.kron(sparse.csr_array(rows), chosen, "csr"))
        observed.append((pulls[traces] @ (vectors / sizes @ turn)).T.ravel())
    if not sum(map(len, observed)):  # the traces say nothing, and the guides need one datum
        return sparse.csr_array((1, pulls.size)), np.zeros(1)
    return sparse.csr_array(sparse.vstack(matrices, "csr")), np.concatenate(observed)


def _without_tails(rows: np.ndarray, least: float) -> np.ndarray:
    """With zeros at either end, as far as the squares there sum to less than `least`."""
    before, after = np.cumsum(rows**2, axis=1), np.cumsum(rows[:, ::-1] ** 2, axis=1)[:, ::-1]
    return np.where(np.minimum(before, after) < least / 10, 0, rows)


class TraceTracker(Tracker):
    """Keeps the gradient H x − b. So a flip costs one look-up, and one row of H if it is kept."""

    curvatures: Table  # [kind · sample, sample]: H
    pulls: Table  # [trace, sample]: b
    constants: Table  # c, and the log of the density's constant
    kinds: Table  # [trace]
    values: Table  # [code]: x
    members: Table  # [cell, member]: the places in `pulls` that a cell covers, and then −1
    has_data: ClassVar[bool] = True

    def _by_kind(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each kind's traces and its H."""
        samples, ends = self.pulls.shape[1], np.cumsum(np.bincount(self.kinds))[:-1]
        traces = np.split(np.argsort(self.kinds, kind="stable"), ends)
        return zip(traces, self.curvatures.reshape(-1, samples, samples), strict=True)

    def _field_and_gradient(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        field = np.zeros(self.pulls.size + 1)  # the last place takes the members that are lacking
        field[self.members] = self.values[codes.reshape(-1, 1)]
        field, gradient = field[:-1].reshape(self.pulls.shape), -self.pulls
        for traces, curvature in self._by_kind():
            gradient[traces] += field[traces] @ curvature
        return field, gradient

    def energy(self, codes: np.ndarray) -> float:
        field, gradient = self._field_and_gradient(codes)
        return float(np.vdot(field, gradient - self.pulls) / 2 + self.constants[0])

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        return {"gradient": self._field_and_gradient(codes)[1].ravel()}

    def log_constant(self) -> float:
        return float(self.constants[1])

    def linear_data(self) -> list[LinearData] | None:
        if self.members.shape[1] > 1:
            return None
        matrix, observed = compressed(self._by_kind(), self.pulls, np.ptp(self.values))
        rest = float(self.constants[0] - observed @ observed / 2)
        return [LinearData(matrix, self.values, observed, np.ones(len(observed)), rest)]

    def cost(self) -> tuple[float, float]:
        return 0.0, self.members.shape[1] * (20.0 + self.pulls.shape[1] / 4)

    def _entry(self, change: Change, number: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """For one member of the changed cells: its place, its row of H, and its rise."""
        (i, member), samples = divmod(number, self.members.shape[1]), self.pulls.shape[1]
        place = load(load(self.members, change.cells[i]), member).astype(int)
        rise = load(self.values, change.new[i]) - load(self.values, change.old[i])
        place, rise = jnp.maximum(place, 0), jnp.where(place < 0, 0, rise)
        return place, load(self.kinds, place // samples) * samples + place % samples, rise

    def _gain(self, state: State, change: Change, number: Scalar) -> Scalar:
        place, row, rise = self._entry(change, number)
        own = load(load(self.curvatures, row), place % self.pulls.shape[1])
        return rise * (state["gradient"][place] + rise * own / 2)

    def _shift(self, state: State, change: Change, number: Scalar, sign: Scalar) -> None:
        (place, row, rise), samples = self._entry(change, number), self.pulls.shape[1]
        gradient, top = state["gradient"], place - place % samples
        gradient.set_run(top, gradient.run(top, samples) + sign * rise * load(self.curvatures, row))

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        """The last cell's shift of the gradient waits until the change is accepted."""
        last, total = change.count.value * self.members.shape[1] - 1, Variable(energy)

        @each(0, last)
        def _(number: Scalar) -> None:
            total.value += self._gain(state, change, number)
            self._shift(state, change, number, 1.0)

        return total.value + jnp.where(last < 0, 0, self._gain(state, change, jnp.maximum(last, 0)))

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        last = change.count.value * self.members.shape[1] - 1

        @each(jnp.where(accepted, jnp.maximum(last, 0), 0), last + accepted)
        def _(number: Scalar) -> None:
            self._shift(state, change, number, jnp.where(accepted, 1.0, -1.0))


def members_of(domain: Domain) -> np.ndarray:
    shape, side = domain.grid.shape, domain.coarsening
    places = np.arange(domain.grid.size, dtype=np.int32).reshape(-1, shape[0]).T.reshape(shape)
    places = np.pad(places, [(0, -n % side) for n in shape], constant_values=-1)
    blocks = np.lib.stride_tricks.sliding_window_view(places, (side,) * len(shape))
    return blocks[(slice(None, None, side),) * len(shape)].reshape(domain.size, -1).copy()
