"""Travel times: the integral of 1 / velocity along each ray."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids.grid import EDGE_TOLERANCE, Grid, bounds, cell_sizes, locate
from mpsdsl.core.grids.image import GAP, as_image
from mpsdsl.core.grids.variation import checked_lengths
from mpsdsl.core.model.term import codes_of, domain_of
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.parameters import Numbers, Unknown, median, number_or_unknown
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.core.results.sites import Sites
from mpsdsl.likelihoods import components
from mpsdsl.likelihoods.data_term import groups_of, groups_of_pairs, predicted
from mpsdsl.likelihoods.field_term import FieldTerm
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.noise import NoiseModel
from mpsdsl.likelihoods.physics import FixedOperator, Physics
from mpsdsl.likelihoods.properties import Properties, Values, positive_values

from .bent_rays import AroundFixedCells, BentRays, FirstArrivals, cost_of
from .straight_rays import in_section, ray_fractions

# Times this many times off what the velocities allow are in another unit, not merely misfitted.
_UNIT_MISMATCH = 100
# By default, velocity within a facies is correlated over this fraction of the median ray's length.
_VARIABILITY_LENGTH = 0.2
# Of that variation, a run keeps this many of the strongest patterns, since each slows every step.
_MOST_PATTERNS = 200
# Inactive cells without a velocity are this many times as slow as the slowest facies, so that no
# first arrival cuts through them.
_BARRIER = 2.0
# Bending matters if it changes the times by this fraction of their noise.
_MATTERS = 1 / 3
# That is checked for at least this many sources.
_FEWEST_CHECKED = 16
# More are checked as long as they have at most this many cells to solve in all.
_CHECKED_CELLS = 1_000_000
# Rays shorter than this many cells would only bend round the cells' corners, and stay straight.
_LEAST_CELLS = 8
# A run solves for thousands of images, so beyond these nanoseconds for one, bending takes hours.
_MOST_COST = 5e8


class Tomography(FieldTerm):
    """The misfit ½ rᵀ C⁻¹ r of travel times.

    Whichever of `rays`, `variability`, `anisotropy` and `delays` you leave unset is found from the
    data, and a result's `found` has it. Outside a run, rays are then straight and the rest are 0.

    Straight rays have exact lengths in the cells, and one along the edge between two cells runs in
    the one with the higher index. A frozen SciPy distribution in place of a velocity, `sigma`,
    `time_zero`, `variability`, `anisotropy` or `delays` makes it unknown, and it is then drawn with
    the image. Terms with the same `wave` share their unknown velocities.

    Bent rays have a constant velocity in each cell. Through a linear gradient and as head waves,
    their times lie within 0.1% of the closed forms, with two exceptions. A level ray stays in one
    step of the gradient, so it is off by up to half a cell's change in velocity. And in the cell
    where the head wave overtakes the direct one, the error is up to 0.5%.

    Of the variability, the 200 patterns that affect the times most are kept. Delays are the
    parameters `"source_delay"` and `"receiver_delay"`. Heavy tails have four degrees of freedom.

    Args:
        sources, receivers: one row of (x, y) or (x, y, z) for each travel time. Or give a `Survey`
            alone, whose own `sigma` or covariance serves unless you give another. For a 2D grid,
            two boreholes in 3D are projected on their plane.
        times: the observed travel times.
        velocity: `{label: velocity}`, in the units of the coordinates and the times.
        sigma: the noise's standard deviation, one for all times or one each.
        covariance: the noise's full covariance C, in place of `sigma`.
        rays: `"straight"`, or `"bent"` for first arrivals, which take the fastest path.
        noise: `"student-t"` for noise with heavy tails, which wild picks then hardly affect.
        variability: how much the velocity varies within a facies, such as 0.03 for 3%.
        variability_length: the distance over which it does so, or one for each axis. Beside a
            given `variability`, it is by default a fifth of a ray.
        anisotropy: how much the velocity varies with a ray's direction, such as 0.02 for 2%.
        time_zero: what has been added to every time.
        delays: the standard deviation of an unknown delay at each source and at each receiver.
        inactive_velocity: that of the model's inactive cells. Without it, no ray may cross them.
        wave: a name such as `"radar"`, if the model also has the times of another kind of wave.
    """

    sources: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    velocity: Values
    _time_zero: float | Unknown
    _inactive_velocity: float | None
    _wave: str = eqx.field(static=True)
    _by_row, _valued = ("sources", "receivers", "times"), "velocity"
    _most_variability = 0.49

    def __init__(
        self,
        sources: Any,
        receivers: ArrayLike | None = None,
        times: ArrayLike | None = None,
        *,
        velocity: Mapping[Any, Any],
        sigma: Any = None,
        covariance: ArrayLike | None = None,
        rays: Literal["straight", "bent"] | None = None,
        noise: Literal["gaussian", "student-t"] = "gaussian",
        variability: Any = None,
        variability_length: ArrayLike | None = None,
        anisotropy: Any = None,
        time_zero: Any = 0.0,
        delays: Any = None,
        inactive_velocity: float | None = None,
        wave: str = "",
    ) -> None:
        if receivers is None and times is None and hasattr(sources, "receivers"):
            survey = sources
            sources, receivers, times = survey.sources, survey.receivers, survey.times
            if sigma is None and covariance is None:
                covariance = getattr(survey, "covariance", None) if noise == "gaussian" else None
                sigma = survey.sigma if covariance is None else None
        self.sources = checks.points("sources", sources)
        self.receivers = checks.points("receivers", receivers)
        self.times = checks.vector("times", times)
        if self.sources.shape != self.receivers.shape or len(self.sources) != len(self.times):
            raise InputError(
                "sources, receivers and times need one row for each ray; got shapes "
                f"{self.sources.shape}, {self.receivers.shape} and {self.times.shape}"
            )
        self.velocity = positive_values("velocity", velocity)
        self._wave = checks.instance("wave", wave, str, '"radar"')
        self._options = {
            "rays": None if rays is None else checks.choice("rays", rays, ("straight", "bent")),
            "variability": _fraction("variability", variability),
            "variability_length": checked_lengths(variability_length),
            "anisotropy": _fraction("anisotropy", anisotropy),
            "delays": components.amplitude_of("delays", delays, np.inf, "above zero"),
        }
        self._noise = NoiseModel(len(self.times), sigma, covariance, noise)
        self._time_zero = number_or_unknown("time_zero", time_zero)
        if inactive_velocity is not None:
            inactive_velocity = checks.positive("inactive_velocity", inactive_velocity)
        self._inactive_velocity = inactive_velocity
        lengths, speeds = self._lengths(), [median(x) for x in self.velocity.values()]
        _check_units(lengths, self.times - median(self._time_zero), speeds)
        if (
            failed := np.flatnonzero(
                (self.times <= min(0, median(self._time_zero))) & (lengths > 0)
            )
        ).size:
            raise InputError(
                f"times is zero or negative in row {checks.listing(failed)}, which usually marks "
                "a failed pick. Leave those rays out, as read_traveltimes does"
            )

    @property
    def rays(self) -> str:
        """`"straight"` or `"bent"`."""
        return self._options["rays"] or "straight"

    @property
    def _unset(self) -> list[str]:
        """Where rays share no sensors, delays would only be more noise."""
        sensors = sum(len(np.unique(x, axis=0)) for x in (self.sources, self.receivers))
        return [x for x in super()._unset if x != "delays" or sensors < len(self.times)]

    def _usual_lengths(self, grid: Grid) -> float:
        lengths = self._lengths()
        return _VARIABILITY_LENGTH * np.median(lengths[lengths > 0])

    def _lengths(self) -> np.ndarray:
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    def _groups(self) -> np.ndarray:
        return groups_of_pairs(self.sources, self.receivers)

    def _sites(self, domain: Domain) -> Sites:
        sources, receivers, _ = in_section(domain.grid, self.sources, self.receivers)
        return Sites(sources=np.unique(sources, axis=0), receivers=np.unique(receivers, axis=0))

    def _ends(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Of each ray, in cells and in the order of the array's axes."""
        sources, receivers, _ = in_section(grid, self.sources, self.receivers)
        remedy = "enlarge the grid or move its corner (x0=, y0=, z0=)"
        starts = locate(grid, sources, "sources", remedy)
        return starts, locate(grid, receivers, "receivers", remedy)

    def _bent(self, grid: Grid) -> BentRays:
        return BentRays(*self._ends(grid), grid.shape, cell_sizes(grid)[::-1])

    def _straight(self, grid: Grid) -> sparse.csr_array:
        """`[ray, cell]`. A ray that was projected on a section keeps its true length."""
        return sparse.diags_array(self._lengths()) @ ray_fractions(*self._ends(grid), grid.shape)

    def _inactive_slowness(self) -> float:
        slowest = min(map(median, self.velocity.values()))
        return 1 / (self._inactive_velocity or slowest / _BARRIER)

    def _physics(self, domain: Domain, typical: float) -> tuple[Physics, sparse.csr_array, Any]:
        """Return the physics, the rays' lengths in active cells, and their time in the others."""
        grid, lengths, bent = domain.grid, self._straight(domain.grid), self.rays == "bent"
        if domain.active is None:
            return FirstArrivals(self._bent(grid)) if bent else FixedOperator(lengths), lengths, 0.0
        outside, slowness = lengths @ ~domain.active.ravel(), self._inactive_slowness()
        crossing = np.flatnonzero(outside > EDGE_TOLERANCE * cell_sizes(grid).max())
        if crossing.size and self._inactive_velocity is None:
            raise InputError(
                f"the rays in row {checks.listing(crossing)} cross inactive cells; leave them out, "
                "or give those cells a velocity with inactive_velocity="
            )
        lengths = lengths @ sparse.diags_array(domain.active.ravel() * 1.0)
        if not bent:
            return FixedOperator(lengths), lengths, outside * slowness
        arrivals = AroundFixedCells(self._bent(grid), domain.active, slowness, typical)
        return arrivals, lengths, arrivals.offset

    def _components(
        self, grid: Grid, lengths: sparse.csr_array, slowness: float, most: int | None
    ) -> Iterator[components.Component]:
        if size := self._options["delays"]:
            yield components.delays(self.sources, size, "source_delay")
            yield components.delays(self.receivers, size, "receiver_delay")
        if size := self._options["variability"]:
            yield components.smooth_variation(
                [slowness * lengths], self._variation(grid), size, most
            )
        if size := self._options["anisotropy"]:
            yield components.anisotropy(self.receivers - self.sources, size, slowness)

    def _properties(self, domain: Domain) -> Properties:
        name = f"{self._wave} velocity".strip()
        return Properties.of(name, self.velocity, domain, np.reciprocal)

    def _measurement(self, domain: Domain, patterns: int | None = _MOST_PATTERNS) -> Measurement:
        grid, properties = domain.grid, self._properties(domain)
        if (off := in_section(grid, self.sources, self.receivers)[2]) > grid.dx / 2:
            warn(f"the sensors lie up to {off:.3g} off the section, on which they were projected")
        slowness = float(properties.at({}).mean())
        physics, lengths, offset = self._physics(domain, slowness)
        noise = self._noise.plus(*self._components(grid, lengths, slowness, patterns))
        parts = domain, properties, physics, noise, self.times, self._time_zero, offset
        return Measurement(*parts, variation=self._variation(grid))

    def _may_bend(self, grid: Grid) -> bool:
        """Whether the data may choose that, where the user has not."""
        ends = self._ends(grid)
        sources = min(len(np.unique(x, axis=0)) for x in ends)
        cells = np.median(np.linalg.norm(ends[1] - ends[0], axis=1))
        return bool(cells >= _LEAST_CELLS and cost_of(sources, grid.shape) <= _MOST_COST)

    def _rival(self, measured: Measurement, codes: np.ndarray) -> dict[str, Any]:
        if "rays" not in self._unset or not self._may_bend(measured.domain.grid):
            return {}
        return {"rays": "bent"} if self._bending(measured, codes) > _MATTERS else {}

    def _bending(self, measured: Measurement, codes: np.ndarray) -> float:
        """The root mean square of what it would do to the times, in units of their own noise."""
        domain, numbers = measured.domain, measured.numbers
        grid, slowness = domain.grid, self._slowness(domain, codes, numbers)
        starts, ends = self._ends(grid)
        source_of, most = groups_of(starts), max(_FEWEST_CHECKED, _CHECKED_CELLS // grid.size)
        some = np.flatnonzero(source_of % (1 + source_of.max() // most) == 0)
        rays = BentRays(starts[some], ends[some], grid.shape, cell_sizes(grid)[::-1])
        stretch = self._lengths()[some] / np.maximum(rays.lengths * rays.unit, 1e-300)
        straight = self._straight(grid)[some] @ slowness.ravel()
        bending = straight - rays.times(slowness[None])[0] * stretch
        return np.sqrt(np.mean((bending / measured.noise.own(numbers).sigma[some]) ** 2))

    def _as_found_in(self, result: Any) -> "Tomography":
        """With what a run found for its only travel times."""
        found = [x for x in getattr(result, "found", {}).values() if x.keys() <= {*self._unset}]
        return self._given(found[0]) if len(found) == 1 else self

    def _slowness(self, domain: Domain, codes: np.ndarray, numbers: Numbers) -> np.ndarray:
        by_code = self._properties(domain).at(numbers)
        return np.where(domain.masked(codes) == GAP, self._inactive_slowness(), by_code[codes])

    def paths(self, image: Any) -> list[np.ndarray]:
        """Each ray through an `Image` or an `Estimate`, as rows of (x, y) or (x, y, z)."""
        found = as_image(image)
        grid, domain = found.grid, domain_of(found)
        points = np.stack(self._ends(grid), axis=1)
        if self._as_found_in(image).rays == "bent":
            codes, numbers = codes_of(found, domain), getattr(image, "parameters", {})
            points = self._bent(grid).paths(self._slowness(domain, codes, numbers))
        rays = points[..., ::-1] * cell_sizes(grid) + bounds(grid)[0]
        return [ray[np.append(True, np.diff(ray, axis=0).any(axis=1))] for ray in rays]

    def predict(self, posterior: Posterior, sources: ArrayLike, receivers: ArrayLike) -> np.ndarray:
        """The mean travel times of other rays, given a `posterior` that this term was part of.

        They include the time zero, and what the picks say of delays, variability and anisotropy.
        """
        checks.instance("posterior", posterior, Posterior, "invert(training, grid, times)")
        new = checks.points("sources", sources), checks.points("receivers", receivers)
        if new[0].shape != new[1].shape or new[0].shape[1] != self.sources.shape[1]:
            raise InputError(
                f"sources and receivers need one row of {self.sources.shape[1]} coordinates for "
                f"each ray; got shapes {new[0].shape} and {new[1].shape}"
            )
        both = self._as_found_in(posterior)._replaced(
            sources=np.r_[self.sources, new[0]], receivers=np.r_[self.receivers, new[1]]
        )
        term, count = both._measurement(domain_of(posterior[0]), None), len(self.times)
        if missing := term.unknowns.keys() - posterior.parameters.keys():
            raise InputError(
                f"the posterior has no draws of {', '.join(sorted(missing))}; it must come from a "
                "model in which this term alone has those unknowns"
            )
        last, found = posterior._kept_draws()[-1], []
        for chain, values in enumerate(posterior.values[:, -1]):
            own = {name: x[chain, last] for name, x in posterior.parameters.items()}
            found.append(predicted(term, np.arange(count), codes_of(values, term.domain), own))
        return np.mean(found, axis=0)[count:]

    def __repr__(self) -> str:
        bent = ', rays="bent"' if self.rays == "bent" else ""
        return f"Tomography(<{len(self.times)} rays>, velocity={self.velocity}{bent})"


def _fraction(name: str, value: Any) -> float | Unknown | None:
    return components.amplitude_of(name, value, 0.4999, "a fraction below 0.5, such as 0.03")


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
