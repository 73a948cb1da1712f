"""The protocol for a data term that is more than one fixed tracker.

Its state in a run may include unknown parameters, and its physics may be too costly for the
compiled loop, which then sees a linear stand-in. Everything here runs on the host.
"""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mpsdsl.core.results.data_fit import DataFit

from .meter import Meter
from .operators import Operator
from .tracker import LinearData, Tracker


@dataclasses.dataclass(frozen=True, eq=False)
class Latent:
    """What a run must store to rebuild a data model.

    Attributes:
        normal: each unknown, as the standard normal number with the same quantile in its prior.
        weights: what divides each datum's variance, for heavy-tailed noise.
        about: the property of each cell, about which the physics is linearised.
    """

    normal: np.ndarray
    weights: np.ndarray | None = None
    about: np.ndarray | None = None


class Linearisation(NamedTuple):
    """`physics(field) ≈ operator.apply(scaled(field)) + constant`, with an error's `covariance`."""

    operator: Operator
    constant: np.ndarray | float = 0.0
    covariance: np.ndarray | None = None
    # A function of each cell's property, in which the physics is more nearly linear.
    scale: Callable[[np.ndarray], np.ndarray] | None = None

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return values if self.scale is None else self.scale(values)


class DataModel(abc.ABC):
    """A data term at one value of its unknowns. It never changes: methods return new ones.

    Images are codes on the term's domain. The term's energy is the misfit plus `parameter_energy`.
    """

    latent: Latent
    values: np.ndarray  # [code]: the property that the physics sees
    # What counts the calls, if the physics is a simulator.
    meter: Meter | None
    # The number of data, and the scalar unknowns' names.
    size: int
    names: tuple[str, ...]
    # Whether `redrawn` changes anything, and whether that includes a facies' value.
    has_unknowns: bool
    has_unknown_values: bool
    # Whether `tracker` only approximates the misfit, and whether `about` then improves it.
    approximate: bool
    relinearises: bool
    # Rough nanoseconds for a call of `misfit`, and of `redrawn` followed by `tracker`.
    cost: float
    update_cost: float = 8e6
    # How many images `linearised` needs, and how many of those should be draws from the prior.
    pilots_needed: int
    prior_draws_needed: int

    @property
    def changes(self) -> bool:
        """Whether a chain must do more than run the `tracker`."""
        return self.has_unknowns or self.approximate

    @abc.abstractmethod
    def tracker(self) -> Tracker:
        """The misfit for the compiled loop. Its arrays have the same shapes in every state."""

    @abc.abstractmethod
    def data_fit(self, codes: np.ndarray) -> DataFit:
        """The observed data against those that the true physics predicts."""

    def whole_fit(self, codes: np.ndarray) -> DataFit:
        """That of the user's own data, where this model has only some combinations of them."""
        return self.data_fit(codes)

    def misfit(self, codes: np.ndarray) -> float:
        """½ rᵀ C⁻¹ r under the true physics; infinite if that has no result."""
        fit = self.whole_fit(codes)
        return float(
            np.nan_to_num(fit.misfit**2 * len(fit.observed) / 2, nan=np.inf, posinf=np.inf)
        )

    @abc.abstractmethod
    def parameter_energy(self) -> float:
        """½ log det C less its value at the unknowns' medians, and minus the log of their prior."""

    @abc.abstractmethod
    def parameters(self, codes: np.ndarray, rng: np.random.Generator | None) -> dict[str, Any]:
        """The unknowns by name. Those in the noise are drawn, or without `rng` estimated."""

    @abc.abstractmethod
    def restored(self, latent: Latent) -> Self:
        """The same term in another state."""

    def at(self, normal: np.ndarray) -> Self:
        """With other values of the scalar unknowns, as standard normal numbers."""
        return self.restored(dataclasses.replace(self.latent, normal=normal))

    @abc.abstractmethod
    def redrawn(
        self,
        codes: np.ndarray,
        temperature: float,
        rng: np.random.Generator,
        sweeps: int = 2,
        exact: bool = False,
    ) -> Self:
        """After `sweeps` over the unknowns that keep exp(−energy / temperature) given the image.

        Unless `exact`, physics that is not linear in the values is replaced by its tangent.
        """

    @abc.abstractmethod
    def about(self, codes: np.ndarray) -> Self:
        """With its tracker linearised about this image."""

    @abc.abstractmethod
    def with_error(self, covariance: np.ndarray) -> Self:
        """With this added to the noise, such as the error of the stand-in that made an image."""

    @abc.abstractmethod
    def tangent(self, codes: np.ndarray) -> Linearisation | None:
        """The physics about this one image, if it `relinearises`."""

    @abc.abstractmethod
    def linearised(self, images: np.ndarray, states: Sequence[Self]) -> tuple[Linearisation, Self]:
        """The physics among images like these, and the typical one of their `states`.

        That state's tracker is cheap enough for the compiled loop.
        """

    @abc.abstractmethod
    def shifts(self) -> np.ndarray:
        """`[unknown, shift]`: orthonormal changes of `latent.normal` that move all data alike."""

    @abc.abstractmethod
    def linear_data(self, physics: Linearisation) -> LinearData:
        """Gaussian data that stand in for the term, with its `shifts` integrated out."""

    @abc.abstractmethod
    def log_marginal(self, codes: np.ndarray, rng: np.random.Generator) -> float:
        """The log density of the data, with the unknowns integrated out by importance sampling."""

    @abc.abstractmethod
    def identity(self) -> list[np.ndarray]:
        """Arrays that a checkpoint must agree with, beyond the tracker's energies."""
