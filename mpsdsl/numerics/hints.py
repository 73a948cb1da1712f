"""Let wells shape the coarse lattices, whose templates cannot see between their nodes.

The nodes around a well lean towards its category, as much as the training image's correlation
says. One of them on each lattice, drawn at random, follows it outright, so that the well cannot
end up as a speck.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from .layout import FACES
from .levels import Lattice
from .scales import Scales


def well_hints(
    cells: np.ndarray,
    flags: np.ndarray,
    level_of: np.ndarray,
    lattices: Sequence[Lattice],
    scales: Scales,
    generator: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's row in a table of odds on the categories, and the table. Row 0 is even odds.

    `flags[well, code]` is what each of `cells` allows, and `level_of[z, y, x]` the coarsest
    lattice that holds a cell.
    """
    wells = np.arange(len(cells))
    position = np.transpose(np.unravel_index(cells, level_of.shape))
    # Each well is its own cell's nearest, and is followed there.
    found = [(cells, wells, np.full(len(cells), 2.0), np.ones(len(cells), bool))]
    for level, (spacing, _) in enumerate(lattices):
        if level:
            corners = np.array(list(itertools.product(*(range(1 + (s > 1)) for s in spacing))))
            nodes = (position + corners[:, None] * (spacing - 1)) // spacing * spacing
        else:
            nodes = position + FACES[:, None]
        flat = np.ravel_multi_index(tuple(np.moveaxis(nodes, -1, 0)), level_of.shape, mode="clip")
        inside = np.all((nodes >= 0) & (nodes < level_of.shape), axis=-1)
        usable = inside & (level_of.ravel()[flat] == level) & ~np.isin(flat, cells)
        trust = scales.correlation_at(nodes - position)
        # The first to finish a race of exponentials is a draw in proportion to the rates.
        speed = usable * trust**4 / generator.exponential(size=trust.shape)
        followed = (speed == speed.max(axis=0)) & (speed > 0)
        found.append((flat[usable], wells[usable.nonzero()[1]], trust[usable], followed[usable]))
    node, well, trust, followed = map(np.concatenate, zip(*found, strict=True))

    # Each node listens to the well that tells it most.
    order = np.lexsort((~followed, -trust, node))
    kept = order[np.unique(node[order], return_index=True)[1]]
    known = flags[well[kept]] / (flags[well[kept]] @ scales.shares)[:, None]
    # The table's size is rounded up, so that like problems share compiled code.
    hints = np.ones((max(4096, 1 << len(kept).bit_length()), flags.shape[1]))
    hints[1 : 1 + len(kept)] += np.where(followed, 1, trust)[kept, None] * (known - 1)
    hint_of = np.zeros(level_of.size, np.int32)
    hint_of[node[kept]] = np.arange(1, 1 + len(kept))
    return hint_of, hints
