"""Hydraulic heads in steady, confined flow."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.results.sites import Sites
from mpsdsl.likelihoods.data_term import groups_of
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.noise import NoiseModel

from .aquifer import Aquifer
from .flow_term import UNIT_MISMATCH, FlowTerm, cells_of, map_of, wrong_unit

# Wells and recharge that change no head by this fraction of the heads' range are in another unit.
_LEAST_EFFECT = 1e-3


class Heads(FlowTerm):
    """The misfit ½ rᵀ C⁻¹ r of the heads in the cells that hold `points`.

    No water crosses the grid's edges or enters an inactive cell. All lengths and times must be in
    the same units. A frozen SciPy distribution in place of a conductivity, `sigma` or
    `variability` makes it unknown.

    Args:
        points: rows of (x, y) or (x, y, z); or what `read_points` returns, whose values are then
            the heads.
        heads: the head at each point.
        conductivity: `{label: hydraulic conductivity}`.
        fixed_heads: a map of the grid's shape, with NaN in the cells whose head is free.
        wells: rows of a point and a rate, which is negative for pumping; or a `PointSet` of rates.
        recharge: a length per time, one number or a map `[y, x]`. In 3D it enters the active cell
            with the highest z; a volume gives each cell its own.
        sigma: the noise's standard deviation, one for all heads or one each.
        covariance: the noise's full covariance C, in place of `sigma`.
        noise: `"student-t"` for noise with heavy tails.
        thickness: of a 2D aquifer, one number or a map. By default 1.
        anisotropy: the conductivity along the last axis, y or z, over that along x; or a factor
            for each axis.
        variability: the standard deviation of the conductivity's natural log within a facies. By
            default it is found from the data.
        variability_length: the distance over which it varies, or one for each axis. Beside a given
            `variability`, it is by default a tenth of the grid.
    """

    points: np.ndarray
    heads: np.ndarray
    _wells: np.ndarray | None
    _recharge: np.ndarray
    _by_row = "points", "heads"

    def __init__(
        self,
        points: ArrayLike | PointSet,
        heads: ArrayLike | None = None,
        *,
        conductivity: Mapping[Any, Any],
        fixed_heads: ArrayLike | None = None,
        wells: ArrayLike | PointSet | None = None,
        recharge: ArrayLike | None = None,
        sigma: Any = None,
        covariance: ArrayLike | None = None,
        noise: str = "gaussian",
        thickness: ArrayLike | None = None,
        anisotropy: ArrayLike = 1.0,
        variability: Any = None,
        variability_length: ArrayLike | None = None,
    ) -> None:
        if isinstance(points, PointSet):
            heads = _only_values("points", points) if heads is None else heads
            points = points.points
        elif heads is None:
            raise InputError("heads is missing; give one for each point")
        self.points, self.heads = checks.points("points", points), checks.vector("heads", heads)
        if len(self.points) != len(self.heads):
            raise InputError(
                f"heads needs one entry for each of the {len(self.points)} points; got "
                f"{len(self.heads)}"
            )
        if fixed_heads is None:
            raise InputError(
                "the aquifer has no fixed head, so it has no steady state; give fixed_heads=, a "
                "map with the head of a river, a lake or an edge, and NaN in the other cells"
            )
        super().__init__(
            conductivity, fixed_heads, thickness, anisotropy, variability, variability_length
        )
        self._wells = _well_rows(wells)
        self._recharge = np.nan_to_num(map_of("recharge", 0 if recharge is None else recharge))
        self._noise = NoiseModel(len(self.heads), sigma, covariance, noise)

    def _groups(self) -> np.ndarray:
        return groups_of(self.points[:, :2])

    def _sites(self, domain: Domain) -> Sites:
        ndim = domain.grid.ndim
        pumps = None if self._wells is None else self._wells[:, :ndim]
        return Sites(pumps=pumps, piezometers=self.points[:, :ndim])

    def _inflows(self, domain: Domain, aquifer: Aquifer) -> np.ndarray:
        grid, recharge = domain.grid, self._recharge
        active = np.ones(grid.shape, bool) if domain.active is None else domain.active
        if recharge.shape not in ((), grid.shape[-2:], grid.shape):
            raise InputError(
                f"recharge must be one number or a map of shape {grid.shape[-2:]}; got shape "
                f"{recharge.shape}"
            )
        if recharge.ndim < grid.ndim == 3:
            active = active & (np.cumsum(active[::-1], axis=0)[::-1] == 1)
        inflows = np.append(recharge * active * grid.dx * grid.dy, 0)
        if self._wells is not None:
            cells = cells_of("wells", self._wells[:, :-1], domain, aquifer)
            np.add.at(inflows, cells, self._wells[:, -1])
        return inflows

    def _model(self, domain: Domain) -> "_Model":
        assert self._fixed_heads is not None
        aquifer, fixed = self._aquifer(domain), np.append(self._fixed_heads, np.nan)
        # Heads are solved for above this level, so that a high datum costs no digits.
        level = np.nanmean(fixed[aquifer.drained])
        cells = cells_of("points", self.points, domain, aquifer)
        if (held := np.sum(~np.isnan(fixed[cells]))) > len(cells) / 2:
            raise InputError(
                f"{held} of the {len(cells)} points lie in cells whose head is fixed, so they say "
                "nothing of the ground. fixed_heads must be NaN, and not 0, where the head is free"
            )
        inflows = self._inflows(domain, aquifer)
        return _Model(aquifer, cells, inflows, np.nan_to_num(fixed - level), level)

    def _flow(self, domain: Domain, *draw: Any) -> tuple[str, np.ndarray]:
        """A title and a map, for the codes and the parameters of a `draw`."""
        heads = self._model(domain).everywhere(self._field(domain, *draw))
        return "Head", heads.reshape(domain.grid.shape)

    def _measurement(self, domain: Domain) -> Measurement:
        model = self._model(domain)
        self._check_units(model, self._range(domain))
        return self._measured(domain, model, self.heads)

    def _check_units(self, model: "_Model", span: tuple[float, float]) -> None:
        """In uniform ground, wells and recharge shift the heads in inverse proportion to K."""
        aquifer = model.aquifer
        shift = np.abs(aquifer.heads(np.zeros(aquifer.size), model.inflows[:, None])[:, 0])
        if not shift.any():
            return
        held = model.fixed[aquifer.drained & (aquifer.place < 0)][:-1] + model.level
        spread, noise = np.ptp(np.r_[held, self.heads]), self._noise.typical.sigma.max()
        if (least := shift[model.cells].max() / span[1]) > UNIT_MISMATCH * (spread + noise):
            finding = f"would shift the heads by {least:.3g} or more, but those span {spread:.3g}"
            raise wrong_unit(f"the wells and the recharge {finding}", span)
        beyond = np.median(np.abs(self.heads - self.heads.clip(held.min(), held.max())))
        most = shift.max() / span[0]
        if most < _LEAST_EFFECT * (spread - 6 * noise) or UNIT_MISMATCH * most < beyond - 3 * noise:
            finding = f"would shift no head by more than {most:.3g}, but those span {spread:.3g}"
            raise wrong_unit(f"the wells and the recharge {finding}", span)

    def __repr__(self) -> str:
        return f"Heads(<{len(self.heads)} points>, conductivity={self.conductivity})"


@dataclasses.dataclass(frozen=True, eq=False)
class _Model:
    aquifer: Aquifer
    cells: np.ndarray
    inflows: np.ndarray
    fixed: np.ndarray
    level: float

    def everywhere(self, field: np.ndarray) -> np.ndarray:
        heads = self.aquifer.heads(field, self.inflows[:, None], self.fixed)[:, 0]
        return np.where(self.aquifer.drained, heads + self.level, np.nan)[:-1]

    def predict(self, field: np.ndarray) -> np.ndarray:
        return self.everywhere(field)[self.cells]

    def jacobian(self, field: np.ndarray) -> np.ndarray:
        inflows = np.c_[self.inflows, self.aquifer.unit_inflows(self.cells)]
        heads = self.aquifer.heads(field, inflows, self.fixed)
        return self.aquifer.sensitivity(field, heads, [0], slice(1, None))


def _only_values(name: str, given: PointSet) -> np.ndarray:
    if given.values.size != len(given.points):
        raise InputError(
            f"{name} has the variables {checks.listing(given.names)}, but needs one; choose it "
            "with read_points(variable=)"
        )
    return given.values.ravel()


def _well_rows(wells: Any) -> np.ndarray | None:
    if isinstance(wells, PointSet):
        wells = np.c_[wells.points, _only_values("wells", wells)]
    if wells is None or not (rows := np.atleast_2d(checks.floats("wells", wells))).size:
        return None
    if rows.ndim != 2 or rows.shape[1] not in (3, 4):
        raise InputError(
            f"wells needs rows of (x, y, rate) or (x, y, z, rate); got shape {rows.shape}"
        )
    return checks.finite("wells", rows)
