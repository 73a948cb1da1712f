"""Steady drawdowns of pumping tests: hydraulic tomography."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.results.sites import Sites
from mpsdsl.likelihoods.data_term import RelativeTerm, groups_of_pairs, relative_noise
from mpsdsl.likelihoods.measurement import Measurement

from .aquifer import Aquifer
from .flow_term import UNIT_MISMATCH, FlowTerm, cells_of, wrong_unit


class Drawdowns(FlowTerm, RelativeTerm):
    """The misfit of the natural logs of steady drawdowns, which are also what `fits` then holds.

    There is no drawdown at the grid's sides, and its top and base are closed. A frozen SciPy
    distribution in place of a conductivity, `error` or `variability` makes it unknown.

    Args:
        pumped, observed: for each drawdown, the (x, y) or (x, y, z) of the well that was pumped
            and of the one that was read. Or give what `read_drawdowns` returns, alone.
        drawdowns: how far each head fell.
        rates: the volume pumped per time, one for all or one for each drawdown. Its sign is
            ignored. By default 1, for drawdowns per unit rate.
        conductivity: `{label: hydraulic conductivity}`.
        error: the drawdowns' relative error, such as 0.02 for 2%: one for all or one each. An
            unknown one is the parameter `"sigma"`.
        fixed_heads: a map with NaN in the free cells. The others have no drawdown, and the grid's
            sides are then closed.
        noise, thickness, anisotropy, variability, variability_length: as for `Heads`.
    """

    pumped: np.ndarray
    observed: np.ndarray
    drawdowns: np.ndarray
    rates: np.ndarray
    _by_row = "pumped", "observed", "rates", "drawdowns"

    def __init__(
        self,
        pumped: Any,
        observed: ArrayLike | None = None,
        drawdowns: ArrayLike | None = None,
        *,
        rates: ArrayLike | None = None,
        conductivity: Mapping[Any, Any],
        error: Any,
        fixed_heads: ArrayLike | None = None,
        noise: str = "gaussian",
        thickness: ArrayLike | None = None,
        anisotropy: ArrayLike = 1.0,
        variability: Any = None,
        variability_length: ArrayLike | None = None,
    ) -> None:
        if observed is None and drawdowns is None and hasattr(tests := pumped, "drawdowns"):
            pumped, observed, drawdowns = tests.pumped, tests.observed, tests.drawdowns
            rates = tests.rates if rates is None else rates
        self.pumped = checks.points("pumped", pumped)
        self.observed = checks.points("observed", observed)
        self.drawdowns = checks.vector("drawdowns", drawdowns)
        count = len(self.drawdowns)
        given = np.abs(checks.vector("rates", 1 if rates is None else rates))
        if self.pumped.shape != self.observed.shape or len(self.pumped) != count:
            raise InputError(
                "pumped, observed and drawdowns need one row for each drawdown; got shapes "
                f"{self.pumped.shape}, {self.observed.shape} and {self.drawdowns.shape}"
            )
        if len(given) not in (1, count) or not given.all():
            raise InputError(
                f"rates must be one number or {count}, one for each drawdown, and none may be zero"
            )
        if (bad := np.flatnonzero(self.drawdowns <= 0)).size:
            raise InputError(
                f"drawdowns is zero or negative in row {checks.listing(bad)}. Give how far each "
                "head fell, and leave out those too small to measure"
            )
        self.rates, self._noise = np.resize(given, count), relative_noise(count, error, noise)
        super().__init__(
            conductivity, fixed_heads, thickness, anisotropy, variability, variability_length
        )

    def _groups(self) -> np.ndarray:
        return groups_of_pairs(self.pumped, self.observed)

    def _sites(self, domain: Domain) -> Sites:
        pumps, read = self.pumped[:, : domain.grid.ndim], self.observed[:, : domain.grid.ndim]
        return Sites(pumps=np.unique(pumps, axis=0), piezometers=np.unique(read, axis=0))

    def _flow(self, domain: Domain, *draw: Any) -> tuple[str, np.ndarray]:
        """A title and a map, for the codes and the parameters of a `draw`."""
        aquifer = self._aquifer(domain)
        pumped = cells_of("the pumped wells", self.pumped[:1], domain, aquifer)
        inflows = aquifer.unit_inflows(pumped)
        fallen = aquifer.heads(self._field(domain, *draw), self.rates[0] * inflows)[:, 0]
        fallen = np.where(aquifer.drained, fallen, np.nan)[:-1]
        return "Drawdown of the first test", fallen.reshape(domain.grid.shape)

    def _measurement(self, domain: Domain) -> Measurement:
        aquifer = self._aquifer(domain)
        pumped = cells_of("the pumped wells", self.pumped, domain, aquifer)
        observed = cells_of("the observed wells", self.observed, domain, aquifer)
        model, span = _Model(aquifer, pumped, observed, self.rates), self._range(domain)
        uniform, logs = model.predict(np.zeros(aquifer.size)), np.log(self.drawdowns)
        if (bad := np.flatnonzero(np.isnan(uniform))).size:
            raise InputError(
                f"pumping cannot cause the drawdowns in row {checks.listing(bad)}: one of the two "
                "wells has a fixed head, or fixed heads or inactive cells part them"
            )
        # Far from a well, the geology alone can change a drawdown by any factor.
        near = uniform >= np.quantile(uniform, 0.75)
        implied = np.exp(np.median((uniform - logs)[near]))
        if not span[0] / UNIT_MISMATCH < implied < span[1] * UNIT_MISMATCH:
            finding = f"the drawdowns imply a conductivity near {implied:.3g}, and cannot be fitted"
            raise wrong_unit(finding, span)
        return self._measured(domain, model, logs)

    def __repr__(self) -> str:
        return f"Drawdowns(<{len(self.drawdowns)} drawdowns>, conductivity={self.conductivity})"


@dataclasses.dataclass(frozen=True, eq=False)
class _Model:
    aquifer: Aquifer
    pumped: np.ndarray
    observed: np.ndarray
    rates: np.ndarray

    def _responses(self, field: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """To a unit rate in each of `cells`; the case of each; and each datum's own."""
        wells, cases = np.unique(cells, return_inverse=True)
        responses = self.aquifer.heads(field, self.aquifer.unit_inflows(wells))
        own = responses[self.observed, cases[: len(self.observed)]]
        return responses, cases, np.where(own > 0, own, np.nan)

    def predict(self, field: np.ndarray) -> np.ndarray:
        return np.log(self.rates * self._responses(field, self.pumped)[2])

    def jacobian(self, field: np.ndarray) -> np.ndarray:
        responses, cases, own = self._responses(field, np.r_[self.pumped, self.observed])
        return self.aquifer.sensitivity(field, responses, *cases.reshape(2, -1)) / own[:, None]
