"""What the residuals of travel times say of errors that the term does not allow for."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.core.results.findings import Finding, found
from mpsdsl.likelihoods import components
from mpsdsl.likelihoods.heavy_tails import robust_weights
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.noise import Noise
from mpsdsl.likelihoods.tomography.tomography import Tomography

# A pattern in the residuals is reported if chance would make it less often than this.
_CHANCE = 1e-4
# Variation may shift the mean slowness by this fraction of the facies' range.
_MOST_OFFSET = 0.2


def of_rays(
    term: Tomography,
    measured: Measurement,
    codes: np.ndarray,
    fit: DataFit,
    tested: Mapping[str, Any],
) -> Iterator[Finding]:
    """The options that the run has `tested` are not in doubt."""
    lacking = {name for name, x in term._options.items() if not np.any(x) and name not in tested}
    chosen = "rays" in tested and term._may_bend(measured.domain.grid)
    if term.rays == "straight" and not chosen and (size := term._bending(measured, codes)) > 1:
        yield found(
            "rays-bend",
            f"through this result, bending would change the times by {size:.1f} times the noise. "
            'If they are first arrivals, pass rays="bent".',
        )
    residuals, numbers, lengths = fit.residuals, measured.numbers, term._lengths()[:, None]
    if not np.isfinite(residuals).all():
        return
    # Variation has no mean, so it should not be what makes all the times longer or shorter.
    offset, logs = residuals.sum() / fit.predicted.sum(), np.log(measured.values)
    if tested.get("variability") and abs(offset) > _MOST_OFFSET * np.ptp(logs):
        yield found(
            "large-variation",
            f"the times are {abs(offset):.0%} {'longer' if offset > 0 else 'shorter'} than the "
            "facies' velocities give, and only the variation that was found makes up for that. The "
            "maps may be wrong. Check time_zero and each velocity, and that no two are swapped.",
        )
    noise = measured.noise.given(numbers, robust_weights(measured.noise, residuals, numbers))
    sensors = np.hstack([components.delays(x, 1, "").basis for x in (term.sources, term.receivers)])
    angles = components.anisotropy(term.receivers - term.sources, 1, 1).basis
    said = "the residuals depend on the {}, and the image may be distorted to explain that. {}."
    # A wrong velocity could imitate either pattern, and the angles some of the sensors'.
    if "delays" in lacking and _depend_on(sensors, np.c_[lengths, angles], residuals, noise):
        yield found("shared-errors", said.format("sensor", "Allow for it with delays="))
    if "anisotropy" in lacking and _depend_on(angles, lengths, residuals, noise):
        remedy = "Allow for it with anisotropy=, and check time_zero="
        yield found("shared-errors", said.format("ray's angle", remedy))


def _depend_on(basis: np.ndarray, besides: np.ndarray, residuals: np.ndarray, noise: Noise) -> bool:
    """Whether `basis` explains more of the residuals than `besides` does alone: an F test."""
    scaled, left, ranks = noise.whiten(residuals), [], []
    for columns in map(noise.whiten, (besides, np.c_[besides, basis])):
        fitted, _, rank, _ = np.linalg.lstsq(columns, scaled, rcond=1e-9)
        left.append(np.sum((scaled - columns @ fitted) ** 2))
        ranks.append(rank)
    gained, free = ranks[1] - ranks[0], len(scaled) - ranks[1]
    if not gained or not free:
        return False
    # The data may be fitted more closely than their noise, and a pattern far below it is harmless.
    ratio = (left[0] - left[1]) / gained / max(left[1] / free, 0.25)
    return bool(special.fdtrc(gained, free, ratio) < _CHANCE)
