"""One well: its place, its datum and its path, from which every position in it follows."""

from typing import NamedTuple

import numpy as np

from . import beds, datums
from .paths import Path


class Well(NamedTuple):
    """All lengths are in one unit, and the arrays have an entry for each row of the log.

    Attributes:
        places: `[row, axis]`: x and perhaps y of the collar, or of the row if the log has its own.
        datum: the elevation from which depths count, or NaN.
        path: None if the well is vertical.
        sideways: whether the path moves the rows off their places, or only gives their true depth.
    """

    places: np.ndarray
    datum: np.ndarray
    path: Path | None = None
    sideways: bool = False

    def positions(
        self, levels: dict[str, np.ndarray], kind: str, vertical: str | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The row of each piece of the log, and its coordinates `[piece, end, axis]`.

        Args:
            levels: `[row, end]` of the `kind` that gives the `vertical`, and of "depth" for a path.
        """
        true, rows = levels[kind], np.arange(len(self.places))
        offsets = np.zeros((*true.shape, 3))
        if self.path is not None:
            along = levels["depth"]
            if kind == "depth" and along.shape[1] == 2 and self.sideways:
                rows, along = beds.cut_at(along, self.path.bends())
            offsets = self.path.offsets(along)
            true = offsets[..., 2] if kind == "depth" else true
        places = self.places[rows, None] + self.sideways * offsets[..., : self.places.shape[1]]
        last = datums.converted(true, kind, vertical, self.datum[rows, None])
        return rows, np.concatenate([places, last[..., None]], axis=-1)
