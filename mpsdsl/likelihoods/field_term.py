"""Terms for measurements of real ground, whose unset arguments are found from the data."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.variation import Variation, usual_lengths

from .data_term import DataTerm
from .measurement import Measurement

# The lengths are also tried at these multiples of the usual ones: across, and along the last axis.
_SHAPES = ((1 / 3, 1 / 3), (3, 3), (1, 1 / 3), (3, 1))


class FieldTerm(DataTerm):
    """Its `_options` are arguments by name. One that is None counts as 0 until it is found."""

    _options: dict[str, Any]
    # Whether the property varies down to single cells, as data with a fine resolution need.
    _rough: ClassVar[bool] = False
    # The most that may be found.
    _most_variability: ClassVar[float] = 0.99

    @property
    def _unset(self) -> list[str]:
        return [name for name, value in self._options.items() if value is None]

    def _given(self, found: Mapping[str, Any]) -> Self:
        return self._replaced(_options=self._options | dict(found))

    def _variation(self, grid: Grid) -> Variation:
        given = self._options["variability_length"]
        return Variation.of(
            grid, self._usual_lengths(grid) if given is None else given, self._rough
        )

    def _usual_lengths(self, grid: Grid) -> Any:
        """Of the variation within the facies: one for all axes, or one for each."""
        return usual_lengths(grid)

    def _other_lengths(self, grid: Grid) -> list[Any]:
        """Those to try beside the usual ones."""
        usual = np.resize(self._usual_lengths(grid), grid.ndim)
        return [usual * np.append(np.full(grid.ndim - 1, across), last) for across, last in _SHAPES]

    def _rival(self, measured: Measurement, codes: np.ndarray) -> dict[str, Any]:
        """The options of other physics that is still open, if it would matter in this image."""
        return {}
