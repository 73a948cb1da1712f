"""What `next_well` returns."""

import dataclasses

import numpy as np

from mpsdsl.core.grids.grid import Grid

from .findings import Diagnosed
from .sites import Sites


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WellPlan(Diagnosed):
    """What a vertical well would teach at each place, and the best places. Print it for a summary.

    Attributes:
        gain: the expected fall in `before` from one well: `[y, x]`, or `[x]` along a section. It
            is NaN where no well is allowed.
        before: the Brier score that the maps expect of themselves, or the quantity's variance.
        places: rows of (x, y), or of (x,) along a section, best first. Each is the best given
            those before it. There are fewer than were asked for if no further well would teach.
        gains, errors: what each of those wells adds to the fall, and its Monte Carlo error.
        measure: `"Brier score"` or `"variance"`.
        findings, advice: as for `Posterior`.
    """

    gain: np.ndarray
    before: float
    places: np.ndarray
    gains: np.ndarray
    errors: np.ndarray
    measure: str
    grid: Grid
    sites: Sites | None

    def __repr__(self) -> str:
        view = "a section" if self.gain.ndim == 1 else "a map"
        lines = [f"Vertical wells on {view}, to lower the {self.measure} from {self.before:.4g}"]
        for place, gain, error in zip(self.places, self.gains, self.errors, strict=True):
            where = ", ".join(f"{axis} = {x:.12g}" for axis, x in zip("xy", place, strict=False))
            lines.append(f"  {where}: by {gain:.3g} ± {error:.2g} ({gain / self.before:.1%})")
        return "\n".join(lines + self._advice_lines())
