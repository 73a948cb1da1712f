"""How well an image explains measurements."""

import dataclasses

import numpy as np

from mpsdsl.core import checks

# Gaussian noise strays this many standard deviations less than once in a million data.
_WILD = 5.0


@dataclasses.dataclass(frozen=True, eq=False)
class DataFit:
    """How well an image explains one term's data.

    Attributes:
        sigma: the standard deviation of each datum's noise.
        misfit: √(rᵀ C⁻¹ r / n), about 1 when the data are fitted to their noise.
        spread: for a posterior, the standard deviation of each prediction over the draws. There
            `predicted` and `misfit` are means over the draws.
    """

    observed: np.ndarray
    predicted: np.ndarray
    sigma: np.ndarray
    misfit: float
    spread: np.ndarray | None = None

    @property
    def residuals(self) -> np.ndarray:
        """Observed minus predicted."""
        return self.observed - self.predicted

    @property
    def _poor(self) -> bool:
        # Noise alone gives a misfit of 1 ± 1/√(2n).
        return bool(self.misfit > 1.4 + 2 / np.sqrt(len(self.observed)))

    def _advice(self, remedy: str) -> list[str]:
        """What is wrong with the fit. `remedy` is the algorithm's own for one that is poor."""
        advice, scaled = [], np.abs(self.residuals) / self.sigma
        # The largest of many data lies near √(2 log n).
        limit = max(_WILD, np.sqrt(2 * np.log(len(scaled))) + 1.2)
        # Against the median too, so that a poor fit of all the data names none of them.
        wild = np.flatnonzero(scaled > limit * max(1, 1.5 * np.median(scaled)))
        if wild.size:
            advice.append(
                f"the data in row {checks.listing(wild[np.argsort(-scaled[wild])])} are wild, up "
                f"to {scaled.max():.0f} times the noise from what the others imply. Check them, "
                'or pass noise="student-t" so that they count for less.'
            )
        if self._poor:
            advice.append(
                f"the residuals are {self.misfit:.3g} times the noise, so the data are not fitted. "
                f"Check sigma, the units and each label's value{remedy}."
            )
        elif self._too_good:
            advice.append(
                f"the residuals are only {self.misfit:.2g} times the noise, so sigma looks too "
                "large, and the data count for less than they could. Check its unit."
            )
        return advice

    @property
    def _too_good(self) -> bool:
        return bool(self.misfit < 0.5 - 2 / np.sqrt(len(self.observed)))

    @property
    def rms(self) -> float:
        """Root mean square of the residuals, in the data's units."""
        return float(np.sqrt(np.mean(self.residuals**2)))
