"""Travel times along straight rays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids.grid import locate, match_dimension
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.results.sites import Sites
from mpsdsl.likelihoods.linear import values_by_code
from mpsdsl.likelihoods.linear_tracker import track_linear
from mpsdsl.likelihoods.noise import Noise

from .straight_rays import ray_fractions

# Times this many times off what the velocities allow are in another unit, not merely misfitted.
_UNIT_MISMATCH = 100


class Tomography(BuiltIn):
    """The misfit ½ rᵀ C⁻¹ r of travel times, each the sum of length / velocity along a ray.

    Ray lengths are exact. A ray along the edge between two cells runs in the one with the
    higher index.

    Args:
        sources, receivers: one row of (x, y) or (x, y, z) for each travel time.
        times: the observed travel times.
        velocity: `{label: velocity}`, in the units of the coordinates and the times.
        sigma: the noise's standard deviation, one for all times or one each.
        covariance: the noise's full covariance C, in place of `sigma`.
    """

    sources: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    velocity: dict[checks.Facies, float]
    _noise: Noise

    def __init__(
        self,
        sources: ArrayLike,
        receivers: ArrayLike,
        times: ArrayLike,
        *,
        velocity: Mapping[Any, float],
        sigma: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
    ) -> None:
        self.sources = checks.points("sources", sources)
        self.receivers = checks.points("receivers", receivers)
        self.times = checks.vector("times", times)
        if self.sources.shape != self.receivers.shape or len(self.sources) != len(self.times):
            raise InputError(
                "sources, receivers and times need one row for each ray; got shapes "
                f"{self.sources.shape}, {self.receivers.shape} and {self.times.shape}"
            )
        self.velocity = checks.by_label("velocity", velocity)
        for label, speed in self.velocity.items():
            checks.positive(f"velocity[{label}]", speed)
        self._noise = Noise(len(self.times), sigma, covariance)
        _check_units(self._lengths(), self.times, list(self.velocity.values()))
        if (failed := np.flatnonzero((self.times <= 0) & (self._lengths() > 0))).size:
            warn(
                f"times is zero or negative in row {checks.listing(failed)}, which usually marks "
                "a failed pick. These rays count as data; leave them out, as read_traveltimes does"
            )

    def _lengths(self) -> np.ndarray:
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    def _category_claim(self) -> CategoryClaim:
        return CategoryClaim(tuple(self.velocity), complete=True, valued=True)

    def _sites(self, domain: Domain) -> Sites:
        sources, receivers = (
            np.unique(match_dimension(domain.grid, ends, "sensors"), axis=0)
            for ends in (self.sources, self.receivers)
        )
        return Sites(sources=sources, receivers=receivers)

    def _bind(self, domain: Domain) -> Tracker:
        remedy = "enlarge the grid or move its corner (x0=, y0=, z0=)"
        starts = locate(domain.grid, self.sources, "sources", remedy)
        ends = locate(domain.grid, self.receivers, "receivers", remedy)
        lengths = sparse.diags_array(self._lengths()) @ ray_fractions(
            starts, ends, domain.grid.shape
        )
        slowness = 1 / values_by_code("velocity", self.velocity, domain)
        return track_linear(lengths, slowness, self.times, self._noise, domain)

    def __repr__(self) -> str:
        return f"Tomography(<{len(self.times)} rays>, velocity={self.velocity})"


def _check_units(lengths: np.ndarray, times: np.ndarray, speeds: list[float]) -> None:
    usable = (lengths > 0) & (times > 0)
    if not usable.any():
        raise InputError("no ray has both a length and a time above zero; check the columns")
    apparent = float(np.median(lengths[usable] / times[usable]))
    ratio = np.clip(apparent, min(speeds), max(speeds)) / apparent
    if max(ratio, 1 / ratio) < _UNIT_MISMATCH:
        return
    power = round(np.log10(ratio) / 3) * 3
    likely = {
        3: "times in milliseconds (ms) against velocities per second",
        6: "times in microseconds (µs) against velocities per second",
        9: "times in nanoseconds (ns) against velocities per second",
        -3: "velocities in km/s against coordinates in metres",
        -9: "times in seconds against velocities in m/ns",
    }.get(power, "a mismatch of units")
    raise InputError(
        f"times imply a velocity near {apparent:.3g}, but velocity= spans {min(speeds):g} to "
        f"{max(speeds):g}: the likely cause is {likely}. Give times, sigma and velocity in the "
        "same units"
    )
