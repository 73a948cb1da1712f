"""How well an image explains measurements."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np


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
    def rms(self) -> float:
        """Root mean square of the residuals, in the data's units."""
        return float(np.sqrt(np.mean(self.residuals**2)))


def found_lines(found: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """For a summary, as the arguments that would fix them."""
    listed = {term: ", ".join(f"{k}={x!r}" for k, x in own.items()) for term, own in found.items()}
    return [f"  {term}, found from the data: {x}" for term, x in listed.items() if x]
