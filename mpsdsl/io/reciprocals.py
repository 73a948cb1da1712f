"""Errors from readings that were repeated with the current and potential electrodes swapped."""

import numpy as np

from mpsdsl.likelihoods.resistivity.survey import ResistivitySurvey

from .source import Source

# The model of the errors is fitted to at most this many groups of pairs, of similar resistance.
_MOST_GROUPS = 10
# Each of several groups has at least this many pairs.
_GROUP_SIZE = 10
# The median size of the difference of two normal errors, in their standard deviations.
_MEDIAN_DIFFERENCE = 0.954


def merged(source: Source, survey: ResistivitySurvey, factors: np.ndarray) -> ResistivitySurvey:
    """The mean of each set of repeated and reciprocal readings, with errors from their differences.

    The relative error is `a + b / resistance`, or half of a pair's own difference if that is more.
    """
    from scipy.optimize import nnls

    dipoles = np.sort(survey.readings.reshape(-1, 2, 2), axis=2) @ [len(survey.electrodes) + 1, 1]
    _, first, group = np.unique(np.sort(dipoles), axis=0, return_index=True, return_inverse=True)
    group, resistances = group.ravel(), np.abs(survey.apparent / factors)
    side = 1 * (dipoles[:, 0] > dipoles[:, 1])
    counts, sums = np.zeros((2, len(first), 2))
    np.add.at(counts, (group, side), 1)
    np.add.at(sums, (group, side), resistances)
    paired, sides = counts.all(axis=1), sums / counts.clip(1)
    means = sides.sum(axis=1) / np.count_nonzero(counts, axis=1)
    differences = np.where(paired, np.ptp(sides, axis=1) / means, 0)
    if not paired.any() or not np.median(differences[paired]):
        raise source.error(
            "it has no reciprocal readings that differ, so they give no errors; leave out "
            "reciprocals="
        )
    pairs = np.flatnonzero(paired)[np.argsort(means[paired])]
    parts = np.array_split(pairs, np.clip(len(pairs) // _GROUP_SIZE, 1, _MOST_GROUPS))
    sizes, spreads = np.array([(np.median(means[x]), np.median(differences[x])) for x in parts]).T
    if len(parts) > 1:
        relative, absolute = nnls(np.c_[np.ones(len(parts)), 1 / sizes], spreads)[0]
    else:
        relative, absolute = spreads[0], 0
    error = np.maximum((relative + absolute / means) / _MEDIAN_DIFFERENCE, differences / 2)
    order = np.argsort(first)
    rows = first[order]
    return ResistivitySurvey(
        survey.electrodes,
        survey.readings[rows],
        means[order] * np.abs(factors[rows]),
        error[order],
        None if survey.factors is None else factors[rows],
        survey.unused,
    )
