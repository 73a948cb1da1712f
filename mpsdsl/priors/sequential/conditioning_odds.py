"""Let wells shape the coarse lattices, whose templates cannot see between their nodes.

A node at lag h from a well has its odds on the well's category multiplied by 1 + ρ(h) (1/p − 1),
where ρ is the training image's correlation and p the category's share. On each lattice one node,
drawn at random, takes the well's category outright, so that the well cannot end up as a speck.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from mpsdsl.core.loops.layout import FACES
from mpsdsl.stats.training_statistics import TrainingStatistics

from .lattices import Lattice


def conditioning_odds(
    cells: np.ndarray,
    flags: np.ndarray,
    level_of: np.ndarray,
    lattices: Sequence[Lattice],
    statistics: TrainingStatistics,
    generator: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's row in a table of odds on the categories, and the table. Row 0 is even odds.

    `flags[well, code]` is what each of `cells` allows, and `level_of[z, y, x]` the coarsest
    lattice that holds a cell.
    """
    wells = np.arange(len(cells))
    position = np.transpose(np.unravel_index(cells, level_of.shape))
    # A well's own cell always follows it: its correlation of 2 outranks that of any other well.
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
        correlation = statistics.correlation_at(nodes - position)
        # The largest of weight / exponential noise is a draw in proportion to the weights.
        speed = usable * correlation**4 / generator.exponential(size=correlation.shape)
        followed = (speed == speed.max(axis=0)) & (speed > 0)
        found.append(
            (flat[usable], wells[usable.nonzero()[1]], correlation[usable], followed[usable])
        )
    node, well, correlation, followed = map(np.concatenate, zip(*found, strict=True))

    # A node near several wells takes the odds of the one that it correlates with most.
    order = np.lexsort((~followed, -correlation, node))
    kept = order[np.unique(node[order], return_index=True)[1]]
    known = flags[well[kept]] / (flags[well[kept]] @ statistics.shares)[:, None]
    # The table's size is rounded up, so that similar problems share compiled code.
    well_odds = np.ones((max(4096, 1 << len(kept).bit_length()), flags.shape[1]))
    well_odds[1 : 1 + len(kept)] += np.where(followed, 1, correlation)[kept, None] * (known - 1)
    odds_row_of = np.zeros(level_of.size, np.int32)
    odds_row_of[node[kept]] = np.arange(1, 1 + len(kept))
    return odds_row_of, well_odds
