"""The one class of observation: data = gain · physics(properties[image]) + offset + noise.

Every public term with measurements only constructs one. Everything here runs on the host.
"""

import dataclasses
import functools
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mpsdsl.core import parameters
from mpsdsl.core.grids.variation import Variation
from mpsdsl.core.model.meter import Meter
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.parameters import Claim, Numbers, Unknown
from mpsdsl.core.results.data_fit import DataFit

from .heavy_tails import weights_energy
from .linear_tracker import columns_on, track_linear
from .noise import Noise, NoiseModel
from .physics import Physics, blotches
from .properties import Properties


@dataclasses.dataclass(frozen=True, eq=False)
class Latent:
    """What a run must store to rebuild a measurement.

    Attributes:
        normal: each unknown, as the standard normal number with the same quantile in its prior.
        weights: what divides each datum's variance, for heavy-tailed noise.
        about: the property of each cell, about which the physics is linearised.
    """

    normal: np.ndarray
    weights: np.ndarray | None = None
    about: np.ndarray | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Measurement:
    """A data term on its domain, at one value of its unknowns. Methods return new ones.

    Attributes:
        offset: what is added to every datum or to each, beside `time_zero`.
        rows: which of the term's rows these data are, where inactive cells leave some out.
        gain: a wavelet's scale. It multiplies linear physics and the noise's components.
        guess: values of vague unknowns that the data suggest, from which particles start.
        state: by default, the unknowns are at their medians.
        stand_in: the tracker for every state, where the physics is too costly for the loop.
        whole: the user's own data, if these are only some combinations of them.
        variation: the shape of the property's variation within the facies, if it may have any.
    """

    domain: Domain
    properties: Properties
    physics: Physics
    noise: NoiseModel
    observed: np.ndarray
    time_zero: float | Unknown = 0.0
    offset: np.ndarray | float = 0.0
    rows: Any = Ellipsis
    gain: float | Unknown | None = None
    guess: Numbers = dataclasses.field(default_factory=dict)
    state: Latent | None = None
    stand_in: Tracker | None = None
    whole: "Measurement | None" = None
    variation: Variation | None = None
    # The tangent's arrays, which the states with one `about` share.
    _tangent: list[Any] = dataclasses.field(default_factory=list)

    @functools.cached_property
    def claims(self) -> dict[str, Claim]:
        given = {"time_zero": self.time_zero, "wavelet_scale": self.gain}
        own = {name: Claim(x) for name, x in given.items() if isinstance(x, Unknown)}
        return self.properties.claims | own | self.noise.claims

    @functools.cached_property
    def unknowns(self) -> dict[str, Unknown]:
        """In the order of `latent.normal`."""
        return {name: x.unknown for name, x in self.claims.items() if x.unknown}

    @functools.cached_property
    def latent(self) -> Latent:
        weights = np.ones(self.size) if self.noise.heavy_tailed else None
        return self.state or Latent(np.zeros(len(self.unknowns)), weights)

    @property
    def size(self) -> int:
        return len(self.observed)

    @property
    def meter(self) -> Meter | None:
        return self.physics.meter

    @property
    def has_unknowns(self) -> bool:
        return bool(self.unknowns) or self.noise.heavy_tailed

    @property
    def has_unknown_values(self) -> bool:
        return bool(self.properties.claims) or isinstance(self.gain, Unknown)

    @property
    def approximate(self) -> bool:
        """Whether the `tracker` only comes close to the misfit."""
        return self.physics.relinearises or self.stand_in is not None

    @property
    def changes(self) -> bool:
        """Whether a chain must do more than run the `tracker`."""
        return self.has_unknowns or self.approximate

    @property
    def calls_an_update(self) -> int:
        """Of a simulator: for its Jacobian, and for the slopes in the facies' unknown values."""
        return self.physics.relinearises + (len(self.values) + 1 if self.has_unknown_values else 0)

    def numbers_at(self, normal: np.ndarray) -> dict[str, float]:
        return {k: x.at(z) for (k, x), z in zip(self.unknowns.items(), normal, strict=True)}

    def normal_of(self, numbers: Numbers) -> np.ndarray:
        unknowns = self.unknowns.items()
        return np.array([x.normal(numbers[k]) if k in numbers else 0.0 for k, x in unknowns])

    def gain_at(self, numbers: Numbers) -> float:
        gain = parameters.value_of("wavelet_scale", self.gain or 1.0, numbers)
        return parameters.positive_or_nan(gain)

    def coefficients_at(self, numbers: Numbers) -> np.ndarray:
        """The time zero, and each code's value times the gain. The data are linear in them."""
        zero = parameters.value_of("time_zero", self.time_zero, numbers)
        return np.array([zero, *(self.gain_at(numbers) * self.properties.at(numbers)).tolist()])

    @functools.cached_property
    def numbers(self) -> dict[str, float]:
        return self.numbers_at(self.latent.normal)

    @functools.cached_property
    def values(self) -> np.ndarray:
        """`[code]`: the property that the physics sees."""
        return self.coefficients_at(self.numbers)[1:]

    @functools.cached_property
    def added(self) -> np.ndarray | float:
        return self.offset + self.coefficients_at(self.numbers)[0]

    @functools.cached_property
    def gaussian(self) -> Noise:
        return self.noise.given(self.numbers, self.latent.weights, self.gain_at(self.numbers))

    def restored(self, latent: Latent) -> Self:
        tangent = self._tangent if latent.about is self.latent.about else []
        return replace(self, state=latent, _tangent=tangent)

    def at(self, normal: np.ndarray) -> Self:
        return self.restored(replace(self.latent, normal=normal))

    def about(self, codes: np.ndarray) -> Self:
        """With its tracker linearised about this image."""
        return self.restored(replace(self.latent, about=self.field(codes)))

    @functools.cached_property
    def entire(self) -> "Measurement":
        """With all of the user's data."""
        return self.whole.at(self.latent.normal) if self.whole else self

    def on_grid(self, codes: np.ndarray) -> np.ndarray:
        """Flat codes of the grid's cells, from those of the domain's."""
        flat = codes.ravel()
        return flat if self.domain.coarsening == 1 else flat[self.domain.parents()].ravel()

    def field(self, codes: np.ndarray) -> np.ndarray:
        return self.values[self.on_grid(codes)]

    def predict(self, codes: np.ndarray) -> np.ndarray:
        return self.physics.predict(self.field(codes)) + self.added

    def residuals(self, codes: np.ndarray) -> np.ndarray:
        return self.observed - self.predict(codes)

    def data_fit(self, codes: np.ndarray) -> DataFit:
        return self.entire.gaussian.fit(self.entire.observed, self.entire.predict(codes))

    def misfit(self, codes: np.ndarray) -> float:
        """½ rᵀ C⁻¹ r under the true physics; infinite if that has no result."""
        energy = self.entire.gaussian.energy(self.entire.residuals(codes))
        return np.inf if np.isnan(energy) else energy

    def noise_energy(self) -> float:
        """½ log det C less its value at the medians, and minus the log prior of the weights."""
        if self.noise.fixed and not isinstance(self.gain, Unknown):
            return 0.0
        usual = self.noise.given({}, None, self.gain_at({}))
        wider = self.gaussian.log_determinant() - usual.log_determinant()
        return wider / 2 + weights_energy(self.latent.weights)

    def drawn(self, codes: np.ndarray, rng: np.random.Generator | None) -> dict[str, Any]:
        """All that it `claims`. The components' parts are drawn, or without `rng` estimated."""
        if len(self.claims) == len(self.unknowns):
            return self.numbers
        z = self.noise.coefficients(self.residuals(codes), self.numbers, self.latent.weights, rng)
        return self.numbers | self.noise.reported(z, self.numbers)

    def tracker(self) -> Tracker:
        """The misfit for the compiled loop. Its arrays have the same shapes in every state."""
        domain, values, about = self.domain, self.values, self.latent.about
        observed = self.observed - self.added
        if self.stand_in:
            return self.stand_in
        if about is None and (own := self.physics.tracker(domain, values, observed, self.gaussian)):
            return own
        if not self._tangent:
            field = np.full(domain.grid.size, values.mean()) if about is None else about
            tangent = self.physics.linearise(field[None])
            columns = columns_on(tangent.matrix, domain, self.physics.most_entries)
            self._tangent[:] = tangent.constant, tangent.scaled, columns
        constant, scaled, columns = self._tangent
        return track_linear(columns, scaled(values), observed - constant, self.gaussian)

    def identity(self) -> list[np.ndarray]:
        """Arrays that a checkpoint must agree with, beyond the tracker's energies."""
        found = [np.array([x.at(-2), x.at(0), x.at(2)], np.float32) for x in self.unknowns.values()]
        if self.gain is None:  # the format has no such entry for seismic traces
            found.insert(0, np.array([self.approximate, self.noise.heavy_tailed]))
        if self.meter and self.approximate:  # its first tracker knows nothing of the simulator
            probe = blotches(self.domain.grid.shape, self.values, 1)[0]
            found.append(self.physics.predict(probe).astype(np.float32))
        return found
