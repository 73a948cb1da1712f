"""What a data term measures: its physics, its noise, its data and its unknowns."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core.model.data_model import Latent
from mpsdsl.core.model.tracker import Domain

from .noise import NoiseModel
from .physics import Physics
from .unknowns import Unknown


class SharedErrors(NamedTuple):
    """Gaussian errors `basis @ z` that many data share. `named` picks the reported ones from z."""

    basis: np.ndarray
    named: dict[str, tuple[slice, float]]  # their columns, and their standard deviation


@dataclasses.dataclass(frozen=True, eq=False)
class Measurement:
    """All that is fixed of a data term on its domain.

    Attributes:
        values: each code's property, or its `reciprocal`, which users know as `value_name`.
        offset: what is added to every datum, or to each.
    """

    domain: Domain
    physics: Physics
    observed: np.ndarray
    noise: NoiseModel
    values: Sequence[float | Unknown]
    value_name: str = "value"
    reciprocal: bool = False
    time_zero: float | Unknown = 0.0
    offset: np.ndarray | float = 0.0
    shared: SharedErrors | None = None

    @functools.cached_property
    def unknowns(self) -> dict[str, Unknown]:
        names = (f"{self.value_name}[{label}]" for label in self.domain.categories)
        given = dict(zip(names, self.values, strict=True))
        given |= {"time_zero": self.time_zero, "sigma": self.noise.sigma}  # type: ignore[dict-item]
        return {name: x for name, x in given.items() if isinstance(x, Unknown)}

    def at(self, normal: np.ndarray) -> tuple[np.ndarray, Any, float | None]:
        """Each code's property, what is added to the data, and sigma if that is unknown."""
        rest = iter(normal)
        *values, zero = (
            x.at(next(rest)) if isinstance(x, Unknown) else x
            for x in (*self.values, self.time_zero)
        )
        if self.reciprocal:
            values = [1 / x if x > 0 else np.nan for x in values]
        return np.array(values, float), self.offset + zero, self.sigma_at(normal)

    def sigma_at(self, normal: np.ndarray) -> float | None:
        sigma = self.noise.sigma
        return sigma.at(normal[-1]) if isinstance(sigma, Unknown) else None

    def on_grid(self, codes: np.ndarray) -> np.ndarray:
        return (
            codes.ravel()
            if self.domain.coarsening == 1
            else codes.ravel()[self.domain.parents()].ravel()
        )

    def first_latent(self) -> Latent:
        weights = np.ones(len(self.observed)) if self.noise.heavy_tailed else None
        return Latent(np.zeros(len(self.unknowns)), weights)
