"""Symmetric, positive definite band matrices, as steady flow and direct current give them."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas

# LAPACK solves for one column at a time, which is faster only if there are at most this many.
_FEW_COLUMNS = 3


class Banded:
    """The factor L of A = L Lᵀ, from the `entries` of A at `rows` ≥ `columns`, each given once.

    Cut into blocks as wide as the band, L has lower triangles on its diagonal and upper ones below
    it. LAPACK's storage holds each as a contiguous square, beside entries that BLAS ignores.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, entries: np.ndarray) -> None:
        offsets, self.size = rows - columns, rows.max() + 1
        self.width = width = max(offsets.max(), 1)
        bands = np.zeros((-(-self.size // width) * width, width + 1))
        bands[self.size :, 0] = 1  # fills the last block
        bands.ravel()[columns * (width + 1) + offsets] = entries
        self.root = linalg.cholesky_banded(bands.T, True, lower=True, check_finite=False)
        blocks = self.root.T.reshape(-1, width + 1, width)
        self.diagonal, self.below = blocks[:, :-1].swapaxes(1, 2), blocks[:, 1:].swapaxes(1, 2)

    def solve(self, sources: np.ndarray) -> np.ndarray:
        """A⁻¹ `sources[row, case]`."""
        if sources.shape[1] <= _FEW_COLUMNS:
            root = self.root[:, : self.size]
            return linalg.cho_solve_banded((root, True), sources, check_finite=False)
        found = np.zeros((self.root.shape[1], sources.shape[1]))
        found[: self.size] = sources
        # Views `[case, row]` in Fortran's order, which BLAS can overwrite.
        blocks = list(found.reshape(-1, self.width, found.shape[1]).swapaxes(1, 2))
        for i, block in enumerate(blocks):
            if i:
                block -= blas.dtrmm(1, self.below[i - 1], blocks[i - 1], side=1, trans_a=1)
            blas.dtrsm(1, self.diagonal[i], block, side=1, lower=1, trans_a=1, overwrite_b=1)
        for i in reversed(range(len(blocks))):
            if i + 1 < len(blocks):
                blocks[i] -= blas.dtrmm(1, self.below[i], blocks[i + 1], side=1)
            blas.dtrsm(1, self.diagonal[i], blocks[i], side=1, lower=1, overwrite_b=1)
        return found[: self.size]

    def between(self, sources: np.ndarray) -> np.ndarray:
        """`sources`ᵀ A⁻¹ `sources`. It is fastest if the cases are in the order of their rows.

        That is the Gram matrix of L⁻¹ `sources`, of which one block at a time is needed.
        """
        count, firsts = sources.shape[1], (sources != 0).argmax(axis=0) // self.width
        begun = np.minimum.accumulate(firsts[::-1])[::-1]
        gram, block = np.zeros((count, count)), np.zeros((self.width, count), order="F")
        for i, cases in enumerate(np.searchsorted(begun, range(len(self.below)), "right")):
            if cases:
                some, own = block[:, :cases], sources[i * self.width : (i + 1) * self.width, :cases]
                some[: len(own)] += own
                blas.dtrsm(1, self.diagonal[i], some, lower=1, overwrite_b=1)
                gram[:cases, :cases] += some.T @ some
                blas.dtrmm(-1, self.below[i], some, overwrite_b=1)
        return gram
