"""A few short, independent data for each trace, which say all that its samples do.

A wavelet passes one band of frequencies, so a trace's H has few eigenvalues that matter. Any
rotation of their eigenvectors serves as well, and the one that diagonalises time gives rows that
each see a short stretch. So the entries for each cell do not grow with the trace's length.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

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
