"""Slow, plain definitions that share no code with the library."""

import contextlib
import functools
import itertools
from collections import Counter

import jax
import numpy as np
from scipy import ndimage, special


def pattern_counts(images, offsets, periodic=False):
    """`offsets` are rows of (x, y) or (x, y, z). Windows with NaN are left out."""
    counts = Counter()
    for image in images:
        for centre in np.ndindex(image.shape):
            cells = np.array(centre) + np.array(offsets)[:, ::-1]
            if periodic or np.all((cells >= 0) & (cells < image.shape)):
                pattern = image[tuple((cells % image.shape).T)]
                if not np.isnan(pattern).any():
                    counts[tuple(pattern.tolist())] += 1
    return counts


def chi_square(image, training, offsets, periodic=False):
    """Lange et al. (2012), equations 3 to 5."""
    p, q = pattern_counts([image], offsets, periodic), pattern_counts(training, offsets)
    total = 0.0
    for pattern in p | q:
        pooled = (p[pattern] + q[pattern]) / (p.total() + q.total())
        total += sum((c[pattern] - pooled * c.total()) ** 2 / (pooled * c.total()) for c in (p, q))
    return total


def blobs(shape, labels, seed=0, scale=1.5):
    """A smooth random image in which the labels are equally common."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), scale)
    cuts = np.quantile(field, np.linspace(0, 1, len(labels) + 1)[1:-1])
    return np.array(labels)[np.digitize(field, cuts)]


def scan_of(mask, factor):
    split = [x for n in mask.shape for x in (n // factor, factor)]
    return mask.reshape(split).mean(axis=tuple(range(1, len(split), 2)))


def all_images(shape, labels):
    return np.array(list(itertools.product(labels, repeat=np.prod(shape)))).reshape(-1, *shape)


def assert_frequencies(counts, probabilities):
    """Independent draws follow the probabilities, short of a one-in-a-million fluke."""
    from scipy import stats

    counts, expected = np.ravel(counts), np.ravel(probabilities) * np.sum(counts)
    assert not counts[expected == 0].any()
    rare = expected < 5
    counts = np.append(counts[~rare], counts[rare].sum())
    expected = np.append(expected[~rare], expected[rare].sum())
    statistic = np.sum((counts - expected) ** 2 / np.maximum(expected, 5))
    assert statistic < stats.chi2.isf(1e-6, len(counts) - 1)


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each compilation."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(duration)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def mdmc_probabilities(model, shape):
    """Of each of `all_images`, from the definition in Nerhus (2009), by summing over every row."""
    images = all_images(shape, model.categories)
    images = images.swapaxes(1, 2) if model.along == "columns" else images
    n = images.shape[2]
    rows = all_images((n,), model.categories)

    @functools.cache
    def row_distribution(before):
        energies = np.zeros(len(rows))
        for (nodes, now, earlier), theta in zip(model.motifs, model.theta, strict=True):
            for j in range(n - max(nodes)):
                cells = [j + node for node in nodes]
                alike = [tuple(row[c] for c in cells) == earlier for row in before[::-1]]
                energies += theta[[*alike, False].index(False)] * np.all(rows[:, cells] == now, 1)
        return dict(zip(map(tuple, rows.tolist()), special.softmax(-energies), strict=True))

    def probability(image):
        return np.prod(
            [row_distribution(image[max(i - model.r, 0) : i])[row] for i, row in enumerate(image)]
        )

    return np.array([probability(tuple(map(tuple, image))) for image in images.tolist()])


def image_numbers(images, labels):
    """The place of each of `images[..., y, x]` in `all_images`."""
    codes = np.searchsorted(labels, images).reshape(*np.shape(images)[:-2], -1)
    return codes @ len(labels) ** np.arange(codes.shape[-1])[::-1]


def seismogram(log_impedance, wavelet):
    """The traces of an array whose first axis is time, with no reflections from beyond it."""
    rises = np.diff(log_impedance, axis=0, prepend=log_impedance[:1])
    return ndimage.convolve1d(rises / 2, np.asarray(wavelet), axis=0, mode="constant")


def texts(findings):
    return " ".join(x.text for x in findings)
