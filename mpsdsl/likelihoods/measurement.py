"""What a data term measures: data = physics(properties[image]) + offset + noise."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core.model.tracker import Domain

from .noise import NoiseModel
from .physics import Physics
from .properties import Properties
from .unknowns import Unknown


class Setting(NamedTuple):
    """A measurement's numbers, at one value of its unknowns."""

    values: np.ndarray  # [code]
    offset: Any
    sigma: float | None  # None unless it is unknown


@dataclasses.dataclass(frozen=True, eq=False)
class Measurement:
    """All that is fixed of a data term on its domain.

    Attributes:
        offset: what is added to every datum or to each, beside `time_zero`.
        rows: which of the term's rows these data are, where inactive cells leave some out.
    """

    domain: Domain
    properties: Properties
    physics: Physics
    noise: NoiseModel
    observed: np.ndarray
    time_zero: float | Unknown = 0.0
    offset: np.ndarray | float = 0.0
    rows: Any = Ellipsis

    @functools.cached_property
    def unknowns(self) -> dict[str, Unknown]:
        """In the order of their standard normal numbers: values, time zero, sigma."""
        given = {**self.properties.values, "time_zero": self.time_zero, "sigma": self.noise.sigma}
        return {name: x for name, x in given.items() if isinstance(x, Unknown)}

    @property
    def has_unknown_values(self) -> bool:
        return not self.unknowns.keys().isdisjoint(self.properties.values)

    def at(self, normal: np.ndarray) -> Setting:
        zero, sigma = self.time_zero, self.noise.sigma and self.noise.sigma.at(normal[-1])
        if isinstance(zero, Unknown):
            zero = zero.at(normal[-1 - (sigma is not None)])
        return Setting(self.properties.at(normal), self.offset + zero, sigma)

    def on_grid(self, codes: np.ndarray) -> np.ndarray:
        """Flat codes of the grid's cells, from those of the domain's."""
        flat = codes.ravel()
        return flat if self.domain.coarsening == 1 else flat[self.domain.parents()].ravel()

    def predict(self, codes: np.ndarray, setting: Setting) -> np.ndarray:
        return self.physics.predict(setting.values[self.on_grid(codes)]) + setting.offset
