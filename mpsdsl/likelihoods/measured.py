"""The data model of a `Measurement`: its parts, at one value of its unknowns.

For particles, the time zero and a shift of all values together are integrated out: each adds j jᵀ
to the noise's covariance, where j is what one prior standard deviation of it adds to the data. What
linear physics leaves out is added to that covariance too (Hansen et al. 2014).
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from mpsdsl.core.model.data_model import DataModel, Latent, Linearisation
from mpsdsl.core.model.tracker import LinearData, Tracker
from mpsdsl.core.results.data_fit import DataFit

from . import kernel
from .heavy_tails import weights_energy
from .linear_tracker import columns_on, track_linear
from .measurement import Measurement
from .noise import Noise, plus
from .simulated import blotches

# With more data than this the unknowns are well known, and a dense covariance would be too large.
_MOST_INTEGRATED = 3000


class Measured(DataModel):
    """Its tracker is `stand_in` in every state, or else has the physics linearised `about`."""

    def __init__(
        self, term: Measurement, latent: Latent | None = None, stand_in: Tracker | None = None
    ) -> None:
        physics, noise, self.size = term.physics, term.noise, len(term.observed)
        weights = np.ones(self.size) if noise.heavy_tailed else None
        self.latent = latent or Latent(np.zeros(len(term.unknowns)), weights)
        self.term, self.names, self.stand_in = term, tuple(term.unknowns), stand_in
        self.setting = term.at(self.latent.normal)
        self._tangent: list[
            Any
        ] = []  # made on first use, and shared by the states with one `about`
        self.has_unknowns = bool(self.names) or noise.heavy_tailed
        self.has_unknown_values = term.has_unknown_values
        self.relinearises, self.meter = physics.relinearises, physics.meter
        self.values = self.setting.values
        self.approximate = physics.relinearises or stand_in is not None
        self.pilots_needed = physics.pilots_needed
        self.prior_draws_needed, self.cost = physics.prior_draws_needed, physics.cost
        if noise.shared is not None:
            self.update_cost += noise.shared.size * noise.shared.shape[1]

    def restored(self, latent: Latent) -> Self:
        other = type(self)(self.term, latent, self.stand_in)
        if latent.about is self.latent.about:
            other._tangent = self._tangent
        return other

    def about(self, codes: np.ndarray) -> Self:
        field = self.values[self.term.on_grid(codes)]
        return type(self)(self.term, replace(self.latent, about=field))

    def with_error(self, covariance: np.ndarray) -> Self:
        variances, axes = np.linalg.eigh(covariance)
        noise, basis = self.term.noise, axes * np.sqrt(variances.clip(0))
        wider = noise.sharing([basis] if noise.shared is None else [noise.shared, basis])
        return type(self)(replace(self.term, noise=wider), self.latent)

    def tangent(self, codes: np.ndarray) -> Linearisation | None:
        field = self.values[self.term.on_grid(codes)]
        return self.term.physics.linearise(field[None]) if self.relinearises else None

    @functools.cached_property
    def noise(self) -> Noise:
        return self.term.noise.given(self.setting.sigma, self.latent.weights)

    def tracker(self) -> Tracker:
        term, (values, offset, _), about = self.term, self.setting, self.latent.about
        observed = term.observed - offset
        if self.stand_in:
            return self.stand_in
        if about is None and (
            own := term.physics.tracker(term.domain, values, observed, self.noise)
        ):
            return own
        if not self._tangent:
            field = np.full(term.domain.grid.size, values.mean()) if about is None else about
            physics = term.physics.linearise(field[None])
            columns = columns_on(physics.operator.columns(), term.domain, term.physics.most_entries)
            self._tangent[:] = physics.constant, physics.scaled, columns
        constant, scaled, columns = self._tangent
        return track_linear(columns, scaled(values), observed - constant, self.noise)

    def data_fit(self, codes: np.ndarray) -> DataFit:
        fit = self.noise.fit(self.term.observed, self.term.predict(codes, self.setting))
        if (shared := self.term.noise.shared) is None:
            return fit
        return replace(fit, sigma=np.hypot(fit.sigma, np.linalg.norm(shared, axis=1)))

    def parameter_energy(self) -> float:
        model, normal = self.term.noise, self.latent.normal
        wider = 0 if model.fixed else self.noise.log_determinant() - model.given().log_determinant()
        return float(wider + normal @ normal) / 2 + weights_energy(self.latent.weights)

    def parameters(self, codes: np.ndarray, rng: np.random.Generator | None) -> dict[str, Any]:
        pairs = zip(self.term.unknowns.items(), self.latent.normal, strict=True)
        found: dict[str, Any] = {name: unknown.at(x) for (name, unknown), x in pairs}
        if (model := self.term.noise).named:
            residuals = self.term.observed - self.term.predict(codes, self.setting)
            z = model.coefficients(residuals, self.setting.sigma, self.latent.weights, rng)
            found |= {name: z[columns] * size for name, (columns, size) in model.named.items()}
        return found

    def redrawn(
        self,
        codes: np.ndarray,
        temperature: float,
        rng: np.random.Generator,
        sweeps: int = 2,
        exact: bool = False,
    ) -> Self:
        return self.restored(
            kernel.redrawn(self.term, self.latent, codes, temperature, rng, sweeps, exact)
        )

    def log_marginal(self, codes: np.ndarray, rng: np.random.Generator) -> float:
        return kernel.log_marginal(self.term, self.latent, codes, rng)

    def linearised(self, images: np.ndarray, states: Sequence[Self]) -> tuple[Linearisation, Self]:
        normal = np.mean([state.latent.normal for state in states], axis=0)
        each = [x.latent.weights for x in states if x.latent.weights is not None]
        weights = 1 / np.mean(np.reciprocal(each), axis=0) if each else None  # the mean variance
        term, typical = self.term, self.restored(Latent(normal, weights, self.latent.about))
        physics = term.physics.linearise(typical.values[images.reshape(len(images), -1)])
        if term.physics.linear or self.relinearises:
            return physics, typical
        data = typical.linear_data(physics)
        noise, columns = Noise.of(plus(data.covariance, [0])), columns_on(data.matrix, term.domain)
        stand_in = track_linear(columns, data.values, data.observed, noise)
        return physics, type(self)(term, typical.latent, stand_in)

    def shifts(self) -> np.ndarray:
        properties, normal, axes = self.term.properties, self.latent.normal, np.eye(len(self.names))
        if self.size > _MOST_INTEGRATED:
            return axes[:, :0]
        found = [axes[self.names.index("time_zero")]] if "time_zero" in self.names else []
        slopes = properties.at(normal + 0.1) - properties.at(normal - 0.1)
        if np.all(np.abs(slopes) > 0):
            found.append(axes[: len(slopes)].T @ (1 / slopes) / np.linalg.norm(1 / slopes))
        return np.reshape(found, (len(found), len(axes))).T

    def linear_data(self, physics: Linearisation) -> LinearData:
        term, normal, operator = self.term, self.latent.normal, physics.operator
        observed = term.observed - self.setting.offset - physics.constant
        errors = [] if physics.covariance is None else [physics.covariance]
        if (shifts := self.shifts()).size:
            totals = operator.apply(np.ones(operator.shape[1]))

            def residuals(normal: np.ndarray) -> np.ndarray:
                values, offset, _ = term.at(normal)
                return -(totals * physics.scaled(values).mean() + offset)

            effects = kernel.effects(residuals, normal, self.size) @ shifts
            # The prior is centred on zero, not on this state.
            observed += effects @ (normal @ shifts)
            errors.append(effects @ effects.T)
        matrix, values = sparse.csr_array(operator.columns()), physics.scaled(self.values)
        return LinearData(matrix, values, observed, plus(self.noise.covariance(), errors))

    def identity(self) -> list[np.ndarray]:
        kinds = np.array([self.approximate, self.term.noise.heavy_tailed])
        unknowns = self.term.unknowns.values()
        found = [kinds, *(np.array([x.at(-2), x.at(0), x.at(2)], np.float32) for x in unknowns)]
        if self.meter and self.relinearises:  # its first tracker knows nothing of the simulator
            probe = blotches(self.term.domain.grid.shape, self.values, 1)[0]
            found.append(self.term.physics.predict(probe).astype(np.float32))
        return found
