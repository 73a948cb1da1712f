"""What heads and pumping tests share: an aquifer, and the facies' conductivities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, cell_index, locate
from mpsdsl.core.grids.image import check_shape
from mpsdsl.core.grids.variation import checked_lengths
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.parameters import Numbers
from mpsdsl.likelihoods.components import log_deviation, smooth_variation
from mpsdsl.likelihoods.field_term import FieldTerm
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.physics import blotches
from mpsdsl.likelihoods.properties import Properties, Values, positive_values
from mpsdsl.likelihoods.simulators.jacobian import Jacobian

from .aquifer import Aquifer

# Data this many times beyond what the conductivities allow are in another unit.
UNIT_MISMATCH = 20.0
# The effect of variation within the facies on the data is averaged over this many images.
_VARIED_IMAGES = 8


class FlowTerm(FieldTerm):
    """Its physics takes the natural log of each cell's conductivity."""

    conductivity: Values
    _fixed_heads: np.ndarray | None
    _thickness: np.ndarray | None
    _anisotropy: np.ndarray
    _valued = "conductivity"

    def __init__(
        self,
        conductivity: Mapping[Any, Any],
        fixed_heads: ArrayLike | None,
        thickness: ArrayLike | None,
        anisotropy: ArrayLike,
        variability: Any,
        length: ArrayLike | None,
    ) -> None:
        self.conductivity = positive_values("conductivity", conductivity)
        self._fixed_heads = None if fixed_heads is None else map_of("fixed_heads", fixed_heads)
        self._thickness = None if thickness is None else map_of("thickness", thickness)
        self._anisotropy = ratios = checks.vector("anisotropy", anisotropy)
        if len(ratios) > 3 or ratios.min() <= 0:
            raise InputError(
                "anisotropy must be one ratio above zero, or a factor for each of x, y and z; got "
                f"{ratios.tolist()}"
            )
        self._options = {
            "variability": log_deviation(variability, "conductivity"),
            "variability_length": checked_lengths(length),
        }

    def _usual_lengths(self, grid: Grid) -> float:
        return np.max(super()._usual_lengths(grid))

    def _aquifer(self, domain: Domain) -> Aquifer:
        """Without fixed heads, its sides are open."""
        grid, fixed = domain.grid, np.zeros(domain.grid.shape, bool)
        active = ~fixed if domain.active is None else domain.active
        if self._fixed_heads is not None:
            check_shape("fixed_heads", self._fixed_heads, grid)
            fixed = ~np.isnan(self._fixed_heads) & active
            if not fixed.any():
                raise InputError(
                    "the aquifer has no fixed head, so it has no steady state: fixed_heads is NaN "
                    "in every active cell. Give the head of a river, a lake or an edge"
                )
        elif not _reaches_the_sides(active):
            raise InputError(
                "active= cuts the aquifer off from parts of the grid's sides, so it is unclear "
                "where water can enter. Give fixed_heads=, a map with any number in the cells that "
                "have no drawdown, such as those of an open outline, and NaN in the others"
            )
        thickness = np.array(1.0) if self._thickness is None else self._thickness
        if self._thickness is not None and grid.ndim == 3:
            raise InputError("thickness is for a 2D grid; the cells of a 3D grid have their own")
        if thickness.ndim:
            check_shape("thickness", thickness, grid)
        if not np.all((thickness > 0) | ~active):
            raise InputError("thickness must be above zero in every active cell")
        if len(ratios := self._anisotropy) not in (1, grid.ndim):
            raise InputError(f"anisotropy has {len(ratios)} factors, but the grid is {grid.ndim}D")
        ratios = np.append(np.ones(grid.ndim - len(ratios)), ratios)
        return Aquifer(grid, active, fixed, thickness, ratios, self._fixed_heads is None)

    def _conductivities(self, domain: Domain) -> Properties:
        return Properties.of("conductivity", self.conductivity, domain, np.log)

    def _field(self, domain: Domain, codes: np.ndarray, numbers: Numbers) -> np.ndarray:
        return self._conductivities(domain).at(numbers)[codes.ravel()]

    def _range(self, domain: Domain) -> tuple[float, float]:
        """The lowest and the highest conductivity that a facies may well have."""
        properties = self._conductivities(domain)
        logs = [properties.at_deviation(z) for z in (-2, 0, 2)]
        return np.exp(np.nanmin(logs)), np.exp(np.nanmax(logs))

    def _measured(self, domain: Domain, model: Any, observed: np.ndarray) -> Measurement:
        """`model` has the methods `predict` and `jacobian`."""
        grid, properties, noise = domain.grid, self._conductivities(domain), self._noise
        physics = Jacobian(model.predict, model.jacobian, grid.shape, noise.typical.sigma)
        variation = self._variation(grid)
        if size := self._options["variability"]:
            fields = blotches(grid.shape, properties.at({}), _VARIED_IMAGES)
            noise = noise.plus(smooth_variation(map(physics.tangent, fields), variation, size))
        return Measurement(domain, properties, physics, noise, observed, variation=variation)


def _reaches_the_sides(active: np.ndarray) -> bool:
    plan = np.asarray(active.reshape(-1, *active.shape[-2:]).any(axis=0))
    return bool(plan[[0, -1]].all() and plan[:, [0, -1]].all())


def map_of(name: str, given: Any) -> np.ndarray:
    """A number or an array, in which NaN may stand."""
    values = np.array(checks.floats(name, getattr(given, "values", given)))
    if np.isinf(values).any():
        raise InputError(f"{name} holds infinite entries; mend them")
    return values


def cells_of(name: str, points: np.ndarray, domain: Domain, aquifer: Aquifer) -> np.ndarray:
    """The cell of each point, which must be joined to a fixed head."""
    remedy = "check their coordinates, or enlarge the grid"
    cells = cell_index(domain.grid.shape, locate(domain.grid, points, name, remedy))
    if domain.active is not None and (bad := np.flatnonzero(~domain.active.flat[cells])).size:
        raise InputError(f"{name} lie in inactive cells in row {checks.listing(bad)}")
    if (bad := np.flatnonzero(~aquifer.drained[cells])).size:
        raise InputError(
            f"{name} in row {checks.listing(bad)} lie in a part of the aquifer that has no fixed "
            "head, since inactive cells cut it off; give it one in fixed_heads="
        )
    return cells


def wrong_unit(finding: str, span: tuple[float, float]) -> InputError:
    return InputError(
        f"{finding}, if the conductivity lies between {span[0]:.3g} and {span[1]:.3g}. The likely "
        "cause is a wrong unit, such as m/day against m³/s, which differ 86,400 times. Give the "
        "conductivity, the rates and the coordinates in the same units"
    )
