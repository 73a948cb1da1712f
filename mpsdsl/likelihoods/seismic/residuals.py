"""What an image's residuals say of the term's assumptions.

A draw from a right posterior leaves residuals like the truth's: once whitened, independent and of
variance 1. Only their part within the wavelet's band bears on the image, and the misfit of all the
samples would dilute a fault there.
"""

from collections.abc import Iterator

import numpy as np

from .recording import Recording, Setting

# A direction is within the band if its singular value is this fraction of the largest.
_IN_BAND = 0.3
# Beyond these many standard errors, the residuals may be off by this factor, and those of
# neighbouring traces may have this correlation.
_CHANCE, _MOST_FACTOR, _MOST_CORRELATION = 4.0, 1.12, 0.15


def faults_of(term: Recording, codes: np.ndarray, setting: Setting) -> Iterator[str]:
    whitened = term.whitened(term.observed - term.predict(codes, setting), setting)
    in_band, count = np.zeros(term.observed.shape), 0
    for kind, own in zip(term.kinds, whitened, strict=True):
        response = kind.response / np.sqrt(setting.variances(kind.variances))[:, None]
        left, sizes, right = np.linalg.svd(response, full_matrices=False)
        strong = sizes > _IN_BAND * sizes.max(initial=0)
        in_band[:, kind.traces] = right[strong].T @ left[:, strong].T @ own
        count += strong.sum() * len(kind.traces)
    if not in_band.any():
        return
    chance, size = _CHANCE / np.sqrt(count), np.sqrt(np.sum(in_band**2) / count)
    if size > _MOST_FACTOR + chance / np.sqrt(2):
        yield (
            f"within the wavelet's band the residuals are {size:.2f} times the noise, so the maps "
            "may be wrong where they look sure. Check the wavelet's polarity, scale and sample "
            "interval, and the impedances. If the noise itself has that band, raise variability=."
        )
    cube = in_band.reshape(term.domain.grid.shape)
    for lines in (np.moveaxis(cube, axis, 0) for axis in range(1, cube.ndim)):
        correlation = np.sum(lines[1:] * lines[:-1]) / np.sum(lines**2)
        if correlation > _MOST_CORRELATION + chance:
            yield (
                f"the residuals of neighbouring traces have a correlation of {correlation:.2f}, "
                "where the term assumes none, so the maps are too sure. If the wavelet and the "
                "impedances are right, set all but every few traces to NaN."
            )
            return
