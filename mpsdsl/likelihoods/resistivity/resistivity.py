"""Apparent resistivities of four-electrode readings."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import spatial

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import locate, match_dimension
from mpsdsl.core.grids.variation import checked_lengths
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.results.sites import Sites
from mpsdsl.likelihoods.components import log_deviation, rough_variation
from mpsdsl.likelihoods.data_term import RelativeTerm, groups_of_pairs, relative_noise
from mpsdsl.likelihoods.field_term import FieldTerm
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.physics import blotches
from mpsdsl.likelihoods.properties import Properties, Values, positive_values
from mpsdsl.likelihoods.simulators.condensed import Redundant

from .mesh import Mesh, Terrain
from .survey import ResistivitySurvey, half_space, share_below

_USUAL_ERROR = 0.03
# Currents matter to this many times the survey's length. A potential against infinity feels the
# current that a conductive cover carries far away.
_REACH, _POLE_REACH = 10, 600
# The effect of variation within the facies on the data is averaged over this many images.
_VARIED_IMAGES = 4
# Below this fraction of the lowest resistivity, a prediction's logarithm is continued through zero.
_FLOOR = 0.05
# A grid is refused if the typical reading owes more than this share to the ground below it.
_MOST_BELOW = 0.75
# Readings this many times beyond the facies' resistivities are in another unit.
_UNIT_MISMATCH = 10.0


class Resistivity(FieldTerm, RelativeTerm):
    """The misfit of the natural logs of apparent resistivities, which are also what `fits` holds.

    A 2D grid is a section, through ground that does not change across it. The last axis is
    elevation. The surface is the top of the active cells, and the ground continues beyond the other
    edges. A frozen SciPy distribution in place of a resistivity, `error` or `variability` makes it
    unknown.

    Args:
        survey: what `read_resistivity` returns, or a `ResistivitySurvey`.
        resistivity: `{label: resistivity}`.
        variability: the standard deviation of the resistivity's natural log within a facies. By
            default it is found from the data.
        variability_length: the distance over which it varies, or one for each axis. Beside a given
            `variability`, it is by default a tenth of each side of the grid.
        error: the readings' relative error, one for all or one each. By default it is the
            survey's, or else 0.03. An unknown one is the parameter `"sigma"`.
        noise: `"student-t"` for noise with heavy tails.
        buried: True if a line of electrodes lies below the surface, as in a trench or a tunnel.
            Those in boreholes need no such option.
    """

    survey: ResistivitySurvey
    resistivity: Values
    _assumed: bool
    _buried: bool
    _valued, _rough = "resistivity", True
    _vertical = "readings in elevation"

    def __init__(
        self,
        survey: ResistivitySurvey,
        *,
        resistivity: Mapping[Any, Any],
        variability: Any = None,
        variability_length: ArrayLike | None = None,
        error: Any = None,
        noise: str = "gaussian",
        buried: bool = False,
    ) -> None:
        checks.instance("survey", survey, ResistivitySurvey, 'read_resistivity("profile.dat")')
        # Electrodes in use, each once, and in order along x, as the solver likes them.
        used = survey.readings >= 0
        points, numbers = np.unique(survey.electrodes[survey.readings[used]], False, True, axis=0)
        readings = np.full(used.shape, -1)
        readings[used] = numbers.ravel()
        self.survey = dataclasses.replace(survey, electrodes=points, readings=readings)
        self.resistivity = positive_values("resistivity", resistivity)
        self._options = {
            "variability": log_deviation(variability, "resistivity"),
            "variability_length": checked_lengths(variability_length),
        }
        error = survey.error if error is None else error
        self._assumed, self._buried = error is None, checks.instance("buried", buried, bool, "True")
        self._noise = relative_noise(len(readings), _USUAL_ERROR if error is None else error, noise)

    def _subset(self, rows: np.ndarray) -> Self:
        return self._replaced(survey=self.survey._of_rows(rows), _noise=self._noise.of_rows(rows))

    def _groups(self) -> np.ndarray:
        return groups_of_pairs(*(np.sort(x) for x in np.hsplit(self.survey.readings, 2)))

    def _observed(self, domain: Domain) -> np.ndarray:
        return self.survey.apparent

    def _as_predicted(self, fitted: np.ndarray) -> np.ndarray:
        return np.exp(fitted)

    def _sites(self, domain: Domain) -> Sites:
        return Sites(electrodes=self.survey.electrodes[:, : domain.grid.ndim])

    def _terrain(self, domain: Domain) -> tuple[np.ndarray, Terrain]:
        points = match_dimension(domain.grid, self.survey.electrodes, "the electrodes")
        remedy = "the grid is too small for the survey, so enlarge or move it"
        locate(domain.grid, points, "the electrodes", remedy)
        return points, Terrain(domain.grid, domain.active, points, self._buried)

    def _shares_below(self, points: np.ndarray, terrain: Terrain) -> np.ndarray:
        """What each reading owes to the ground below the grid. 0 for those in boreholes."""
        readings, size = self.survey.readings, terrain.sizes[0]
        buried = np.append(terrain.electrodes[:, 0] > size, False)[readings].any(axis=1)
        return np.where(buried, 0, share_below(points, readings, size * len(terrain.cells)))

    def _model(self, domain: Domain, lowest: float) -> "_Model":
        (points, terrain), readings = self._terrain(domain), self.survey.readings
        depths, places = terrain.electrodes[:, 0], terrain.electrodes[:, 1:]
        uniform = half_space(points, depths, readings)
        if (bad := np.flatnonzero(np.isnan(uniform))).size:
            raise InputError(
                f"the readings in row {checks.listing(bad)} have no geometric factor, since an "
                "electrode serves twice or uniform ground gives no voltage; leave them out"
            )
        if (share := np.median(self._shares_below(points, terrain))) > _MOST_BELOW:
            raise InputError(
                f"the grid is too small for the survey: a typical reading owes {share:.0%} to the "
                "ground below it. Make it at least a fifth as deep as the longest reading"
            )
        spacing = np.quantile(spatial.KDTree(points).query(points, 2)[0][:, 1], 0.25)
        poles = np.any((readings[:, :2].min(axis=1) < 0) & (readings[:, 2:].min(axis=1) < 0))
        reach = np.hypot(np.linalg.norm(np.ptp(points, axis=0)), depths.max())
        reach *= _POLE_REACH if poles else _REACH
        mesh, level = Mesh(terrain, spacing, reach), Mesh(terrain, spacing, reach, relief=False)
        # Most of the elements' error is the same in any ground, and is known for a half-space.
        exact = half_space(np.c_[depths, places], depths, readings)
        correction = exact / level.resistances(np.ones(domain.grid.size), readings)
        factors = 1 / uniform if self.survey.factors is None else self.survey.factors
        if (bad := np.flatnonzero(~(np.abs(correction - 1) < 0.5))).size:
            raise InputError(
                f"the cells are too large for the readings in row {checks.listing(bad)}, or those "
                "are nearly null; use smaller cells, or leave them out"
            )
        floor = _FLOOR * np.minimum(lowest * np.abs(factors * uniform), self.survey.apparent)
        return _Model(mesh, readings, factors * correction, floor)

    def _measurement(self, domain: Domain) -> Measurement:
        properties = Properties.of("resistivity", self.resistivity, domain, np.log)
        values, observed, noise = properties.at({}), np.log(self.survey.apparent), self._noise
        model = self._model(domain, np.exp(values.min()))
        _check_units(observed, properties)
        physics = Redundant(model.predict, model.jacobian, domain.grid.shape, noise.typical.sigma)
        grid, variation = domain.grid, self._variation(domain.grid)
        if size := self._options["variability"]:
            # Its effect depends on the geology, so it is taken in the prior's images, if any.
            fields: Any = [values[x.ravel()] for x in domain.prior_draws()[:_VARIED_IMAGES]]
            slopes = map(physics.tangent, fields or blotches(grid.shape, values, _VARIED_IMAGES))
            noise = noise.plus(rough_variation(slopes, variation, size, noise.typical.sigma))
        return Measurement(domain, properties, physics, noise, observed, variation=variation)

    def __repr__(self) -> str:
        return (
            f"Resistivity(<{len(self.survey.readings)} readings>, resistivity={self.resistivity})"
        )


def _check_units(logs: np.ndarray, properties: Properties) -> None:
    """Readings that are all the same only hold the place for `Model.predict`."""
    span = np.exp([properties.at_deviation(z) for z in (-2, 0, 2)])
    low, high, typical = np.nanmin(span), np.nanmax(span), np.exp(np.median(logs))
    if np.ptp(logs) and not low / _UNIT_MISMATCH < typical < high * _UNIT_MISMATCH:
        raise InputError(
            f"the apparent resistivities are about {typical:.3g}, but resistivity= spans {low:.3g} "
            f"to {high:.3g}. The likely cause is a wrong unit, such as kΩm or a conductivity; give "
            "both in the same one"
        )


@dataclasses.dataclass(frozen=True, eq=False)
class _Model:
    """From log resistivities to log apparent ones.

    Between boreholes, a poor image can turn a reading negative. That must count as a large misfit,
    and not as a failure, so the logarithm is continued below `floor`.
    """

    mesh: Mesh
    readings: np.ndarray
    factors: np.ndarray
    floor: np.ndarray

    def predict(self, field: np.ndarray) -> np.ndarray:
        if not np.isfinite(field).all():
            return np.full(len(self.readings), np.nan)
        apparent = self.factors * self.mesh.resistances(np.exp(-field), self.readings)
        lacking = np.minimum(apparent / self.floor - 1, 0)
        return np.log(np.maximum(apparent, self.floor)) + np.arcsinh(lacking)

    def jacobian(self, field: np.ndarray) -> np.ndarray:
        slopes = self.mesh.sensitivity(np.exp(-field), self.readings)
        # A reading is proportional to all resistivities together.
        apparent, floor = self.factors * slopes.sum(axis=1), self.floor
        scale = np.where(apparent > floor, apparent, np.hypot(floor, apparent - floor))
        slopes *= (self.factors / scale)[:, None]
        return slopes
