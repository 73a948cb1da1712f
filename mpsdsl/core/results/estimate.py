"""What `anneal` and `l_curve` return."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from mpsdsl.core.grids import facies, xarray_export
from mpsdsl.core.grids.grid import Grid, size_text

from .calls import Calls
from .data_fit import DataFit, found_lines
from .findings import Diagnosed
from .sites import Sites

if TYPE_CHECKING:
    import xarray


@dataclasses.dataclass(frozen=True, eq=False)
class Trace:
    """The course of a run, with one entry for each stretch of steps at one temperature.

    Attributes:
        step: the steps taken by the end of the stretch.
        acceptance: the share accepted, of the proposals that changed any cell.
        energies: each term's weighted energy at the end of the stretch, by name.
    """

    step: np.ndarray
    temperature: np.ndarray
    acceptance: np.ndarray
    energies: dict[str, np.ndarray]

    @property
    def energy(self) -> np.ndarray:
        return np.sum(list(self.energies.values()), axis=0)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.energies[name]

    def __len__(self) -> int:
        return len(self.step)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate(Diagnosed):
    """The image of lowest energy that `anneal` found. Print it for a summary.

    Attributes:
        values: the labels, indexed `[y, x]` or `[z, y, x]`; NaN in any inactive cells.
        energies: each term's weighted energy, by name.
        fits: a `DataFit` for each term that has data, by name.
        parameters: the value of each unknown that goes with the image, by name.
        findings: what looks wrong and what to try, the likeliest cause first. Each is a `Finding`.
        advice: their texts.
        interrupted: whether Ctrl-C or `max_calls` cut the run short.
        calls, found, scenarios: as for `Posterior`. The image is that of the likeliest scenario.
        seed: repeats the run, also when none was given.
        settings: the call that made it, and its options as they were used.
        names: `{label: name}` for the facies that have a name.
        sites: where the wells and sensors are, for figures; None if there are none.
    """

    values: np.ndarray
    grid: Grid
    categories: tuple[int, ...]
    energies: dict[str, float]
    fits: dict[str, DataFit]
    trace: Trace
    interrupted: bool
    seed: int
    settings: dict[str, Any]
    names: dict[int, str] = dataclasses.field(default_factory=dict, kw_only=True)
    sites: Sites | None = dataclasses.field(default=None, kw_only=True)
    parameters: dict[str, Any] = dataclasses.field(default_factory=dict, kw_only=True)
    found: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict, kw_only=True)
    calls: dict[str, Calls] = dataclasses.field(default_factory=dict, kw_only=True)
    scenarios: dict[str, float] = dataclasses.field(default_factory=dict, kw_only=True)

    @property
    def energy(self) -> float:
        return sum(self.energies.values())

    def to_xarray(self) -> "xarray.DataArray":
        """The labels, with the cells' centres as coordinates. Needs the `xarray` extra."""
        notes = {"energy": self.energy, "seed": self.seed} | self.parameters
        return xarray_export.data_array(
            self.grid, self.values, self.categories, self.names, **notes
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        width = max(map(len, self.energies))
        lines = [f"Estimate on {size_text(self.grid.shape)}: energy {self.energy:.6g}"]
        for name, energy in self.energies.items():
            lines.append(f"  {name:<{width}}  {energy:>10.6g}")
            if fit := self.fits.get(name):
                lines[-1] += f"   RMS residual {fit.rms:.3g}, {fit.misfit:.2f} times the noise"
        lines += [f"  {name} = {x:.5g}" for name, x in self.parameters.items() if np.ndim(x) == 0]
        lines += found_lines(self.found)
        lines += [f"  {name}: {calls}" for name, calls in self.calls.items()]
        lines += [f"  Scenario {name}: {share:.1%}" for name, share in self.scenarios.items()]
        labels = self.values[~np.isnan(self.values)]
        shares = (
            f"{facies.describe(label, self.names)}: {np.mean(labels == label):.3f}"
            for label in self.categories
        )
        lines.append(f"  Shares of the labels: {', '.join(shares)}")
        return "\n".join(lines + self._advice_lines())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LCurve:
    """An estimate for each weight of the prior. Print it for a table.

    Attributes:
        prior_energies: the prior's energy of each estimate, divided by its weight.
        likelihood_energies: the likelihood's energy of each estimate.
        corner: the weight at the curve's corner.
    """

    weights: np.ndarray
    estimates: tuple[Estimate, ...]
    prior_energies: np.ndarray
    likelihood_energies: np.ndarray
    corner: float

    @property
    def best(self) -> Estimate:
        """The estimate at the corner."""
        return self.estimates[list(self.weights).index(self.corner)]

    def __repr__(self) -> str:
        lines = [f"{'weight':>10}  {'prior':>10}  {'likelihood':>10}"]
        for row in zip(self.weights, self.prior_energies, self.likelihood_energies, strict=True):
            mark = "  <- corner" if row[0] == self.corner else ""
            lines.append("  ".join(f"{value:>10.4g}" for value in row) + mark)
        if self.corner in (self.weights.min(), self.weights.max()):
            lines.append("Advice: the corner lies at an end of the range; try weights beyond it.")
        return "\n".join(lines + self.best._advice_lines())
