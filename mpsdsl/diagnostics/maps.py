"""Whether probabilities of the facies are what they are taken for."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.results.findings import Finding, found

# Values repeat one another if their differences have less than this fraction of the least variance
# that independent ones have.
_LEAST_INDEPENDENCE = 0.7
# It takes this many points to tell.
_LEAST_POINTS = 30
# Standard errors by which probabilities may covary negatively with the wells.
_BEYOND_CHANCE = 2.0


def repetition(tracker: Any, domain: Domain) -> Iterator[Finding]:
    cells, given = tracker.probabilities()
    if tracker.may_repeat and domain.examples and _repeat(cells, given, domain.shape):
        yield found(
            "repeated-soft-data",
            "its neighbouring values repeat one another, as in a smooth map, but each counts as "
            "independent evidence, which makes a posterior too sure. Give a survey's map as "
            "ProbabilityMap, and a trend as Proportions or secondary=.",
        )


def of_map(tracker: Any, domain: Domain, wells: np.ndarray, flags: np.ndarray) -> Iterator[Finding]:
    """`flags[well, code]` are what the cells with hard data allow."""
    yield from repetition(tracker, domain)
    (cells, given), single = tracker.probabilities(), flags.sum(axis=1) == 1
    _, own, others = np.intersect1d(cells, wells[single], return_indices=True)
    said, there = given[own], flags[single][others]
    if not len(own):
        return
    products = np.sum((said - said.mean(axis=0)) * (there - there.mean(axis=0)), axis=1)
    if products.sum() < -_BEYOND_CHANCE * np.linalg.norm(products) - 1e-9:
        yield found(
            "contradicts-wells",
            f"it contradicts {np.sum(said.argmax(axis=1) != there.argmax(axis=1))} of the "
            f"{len(own)} cells with wells, more than chance would. Its labels may be swapped; "
            "check which column or map belongs to which facies.",
        )


def _repeat(cells: np.ndarray, given: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether nearest neighbours agree more than independent evidence on one facies would.

    That correlates by at most the fraction of the facies' variance that the probabilities explain.
    """
    from scipy import spatial

    if len(cells) < _LEAST_POINTS or np.ptp(given) < 0.01:
        return False
    points = np.transpose(np.unravel_index(cells, shape))
    nearest = spatial.KDTree(points).query(points, [2])[1][:, 0]
    variance, mean = given.var(axis=0).sum(), given.mean(axis=0)
    unlike = np.sum((given - given[nearest]) ** 2, axis=1).mean() / 2 / (variance + 1e-12)
    unexplained = 1 - variance / (1 - mean @ mean + 1e-12)
    return bool(unlike < (_LEAST_INDEPENDENCE - 2 / np.sqrt(len(cells))) * unexplained - 0.01)
