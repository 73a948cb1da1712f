"""Data with unknown parameters, or with physics that the compiled loop cannot afford.

    data = physics(value[image]) + time zero + noise

Given the image, the unknowns are updated by slice sampling. For particles, the time zero and a
shift of all values together are integrated out: each adds j jᵀ to the noise's covariance, where j
is what one prior standard deviation of it adds to the data. What linear physics leaves out is added
to that covariance too (Hansen et al. 2014).
"""

import abc
import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from mpsdsl.core.model.data_model import DataModel, Latent, Linearisation
from mpsdsl.core.model.term import BuiltIn
from mpsdsl.core.model.tracker import Domain, LinearData, Tracker
from mpsdsl.core.results.data_fit import DataFit

from .linear_tracker import columns_on, track_linear
from .measurement import Measurement
from .noise import DEGREES_OF_FREEDOM, Noise, log_density
from .unknowns import Unknown, log_integral, slice_step

# The rays of this many images are averaged for a stand-in.
_AVERAGED = 16
# With more data than this the unknowns are well known, and a dense covariance would be too large.
_MOST_INTEGRATED = 3000


class Measured(DataModel):
    def __init__(self, term: Measurement, latent: Latent, columns: Any = None) -> None:
        self.term, self.latent, self._columns = term, latent, columns
        self.size, self.names = len(term.observed), tuple(term.unknowns)
        self.cost = term.physics.cost
        if term.shared:
            self.update_cost += term.shared.basis.size * term.shared.basis.shape[1]
        self.has_unknowns = bool(self.names) or term.noise.heavy_tailed
        self.has_unknown_values = any(isinstance(x, Unknown) for x in term.values)
        self.approximate = self.relinearises = not term.physics.linear
        self.values, self.offset, self.sigma = term.at(latent.normal)

    def _with(self, latent: Latent) -> Self:
        return type(self)(
            self.term, latent, self._columns if latent.about is self.latent.about else None
        )

    def restored(self, latent: Latent) -> Self:
        return self._with(latent)

    def about(self, codes: np.ndarray) -> Self:
        return self._with(replace(self.latent, about=self.values[self.term.on_grid(codes)]))

    def _noise_at(self, sigma: float | None, weights: np.ndarray | None) -> Noise:
        return self.term.noise.given(sigma, weights).with_shared(
            self.term.shared and self.term.shared.basis
        )

    @functools.cached_property
    def noise(self) -> Noise:
        return self._noise_at(self.sigma, self.latent.weights)

    def tracker(self) -> Tracker:
        term = self.term
        if self._columns is None:
            uniform = np.full(term.domain.grid.size, self.values.mean())
            matrix = term.physics.matrix(
                uniform if self.latent.about is None else self.latent.about
            )
            # Bent rays cross other cells each time, so there is room for their greatest number.
            room = None if term.physics.linear else term.physics.most_entries  # type: ignore[attr-defined]
            self._columns = columns_on(matrix, term.domain, room)
        return track_linear(self._columns, self.values, term.observed - self.offset, self.noise)

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        return (
            self.term.physics.predict(self.values[self.term.on_grid(codes)][None])[0] + self.offset
        )

    def data_fit(self, codes: np.ndarray) -> DataFit:
        fit, shared = self.noise.fit(self.term.observed, self._predict(codes)), self.term.shared
        return (
            replace(fit, sigma=np.hypot(fit.sigma, np.linalg.norm(shared.basis, axis=1)))
            if shared
            else fit
        )

    def _weights_energy(self) -> float:
        weights = self.latent.weights
        return (
            0.0
            if weights is None
            else DEGREES_OF_FREEDOM / 2 * float(np.sum(weights - 1 - np.log(weights)))
        )

    def parameter_energy(self) -> float:
        log_determinant = 0.0
        if not self.term.noise.fixed:
            typical = self._noise_at(None, None)
            log_determinant = typical.log_constant() - self.noise.log_constant()
        return (
            log_determinant
            + self._weights_energy()
            + float(self.latent.normal @ self.latent.normal) / 2
        )

    def _shared(
        self, residuals: np.ndarray, rng: np.random.Generator | None, temperature: float = 1
    ) -> np.ndarray:
        """The coefficients z of the shared errors, given the residuals: a draw, or their mean."""
        assert self.term.shared is not None
        basis, own = self.term.shared.basis, self.term.noise.given(self.sigma, self.latent.weights)
        weighted = np.transpose([own.precision_times(column) for column in basis.T])
        root = np.linalg.cholesky(np.eye(basis.shape[1]) + basis.T @ weighted)
        scatter = 0 if rng is None else np.sqrt(temperature) * rng.normal(size=len(root))
        return np.linalg.solve(root.T, np.linalg.solve(root, residuals @ weighted) + scatter)

    def parameters(self, codes: np.ndarray, rng: np.random.Generator | None) -> dict[str, Any]:
        pairs = zip(self.term.unknowns.items(), self.latent.normal, strict=True)
        found: dict[str, Any] = {name: unknown.at(x) for (name, unknown), x in pairs}
        if self.term.shared and self.term.shared.named:
            z = self._shared(self.term.observed - self._predict(codes), rng)
            found |= {
                name: z[columns] * size for name, (columns, size) in self.term.shared.named.items()
            }
        return found

    def _residuals(self, codes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The residuals as a function of the unknowns, for this image.

        A small change of the velocities hardly moves a first arrival's ray (Fermat's principle).
        """
        term, flat = self.term, self.term.on_grid(codes)
        by_code = sparse.csr_array(
            (np.ones(len(flat)), flat, np.arange(len(flat) + 1)), (len(flat), len(self.values))
        )
        lengths = (term.physics.matrix(self.values[flat]) @ by_code).toarray()

        def residuals(normal: np.ndarray) -> np.ndarray:
            values, offset, _ = term.at(normal)
            return term.observed - offset - lengths @ values

        return residuals

    def _energy(
        self, residuals: Callable[[np.ndarray], np.ndarray]
    ) -> Callable[[np.ndarray], float]:
        """Minus the log of the data's density times the prior, as a function of the unknowns."""
        term = self.term
        unit = term.noise.given(None if self.sigma is None else 1.0, self.latent.weights)
        density = log_density(unit, term.shared and term.shared.basis)

        def energy(normal: np.ndarray) -> float:
            sigma = term.sigma_at(normal)
            if sigma is not None and sigma <= 0:
                return np.inf
            total = normal @ normal / 2 - density(residuals(normal), sigma or 1.0)
            return np.inf if np.isnan(total) else float(total)

        return energy

    def _effects(
        self, residuals: Callable[[np.ndarray], np.ndarray], normal: np.ndarray
    ) -> np.ndarray:
        """`[datum, unknown]`: what one prior standard deviation of each adds to the data."""
        steps = 0.1 * np.eye(len(normal))
        slopes = [(residuals(normal - x) - residuals(normal + x)) / 0.2 for x in steps]
        return np.nan_to_num(np.reshape(slopes, (len(normal), len(self.term.observed))).T)

    def redrawn(
        self, codes: np.ndarray, temperature: float, rng: np.random.Generator, sweeps: int = 2
    ) -> Self:
        residuals, normal, weights = self._residuals(codes), self.latent.normal, self.latent.weights
        energy, count = self._energy(residuals), len(normal) - (self.sigma is not None)
        # The velocities and the time zero trade off, so they move along their principal axes.
        effects, typical = (
            self._effects(residuals, 0 * normal)[:, :count],
            self._noise_at(None, None),
        )
        curvature = np.reshape(
            [typical.precision_times(x) @ effects for x in effects.T], (count, count)
        )
        axes = linalg.block_diag(np.linalg.eigh(curvature)[1], np.eye(len(normal) - count))
        for axis in rng.permutation(sweeps * len(normal)) % max(len(normal), 1):
            normal = slice_step(energy, normal, axes[:, axis], temperature, rng)
        if weights is not None:
            moved, left = self.at(normal), residuals(normal)
            if self.term.shared:
                left = left - self.term.shared.basis @ moved._shared(left, rng, temperature)
            squares = (left / self.term.noise.given(moved.sigma, None).sigma) ** 2
            shape = (DEGREES_OF_FREEDOM + 1) / 2 / max(temperature, 1e-9)
            weights = rng.gamma(shape, size=len(left)) / shape * (DEGREES_OF_FREEDOM + 1)
            weights = np.maximum(weights / (DEGREES_OF_FREEDOM + squares), 1e-12)
        return self._with(Latent(normal, weights, self.latent.about))

    def _typical(self, states: Sequence[Self]) -> Self:
        normal = np.mean([state.latent.normal for state in states], axis=0)
        each = [x.latent.weights for x in states if x.latent.weights is not None]
        weights = 1 / np.mean(np.reciprocal(each), axis=0) if each else None  # the mean variance
        return self._with(Latent(normal, weights, self.latent.about))

    def linearised(self, images: np.ndarray, states: Sequence[Self]) -> tuple[Linearisation, Self]:
        physics, typical = self.term.physics, self._typical(states)
        fields = typical.values[images.reshape(len(images), -1)]
        if physics.linear:
            return Linearisation(physics.matrix(fields[0])), typical
        matrices = [physics.matrix(field) for field in fields[:: -(-len(images) // _AVERAGED)]]
        matrix = sum(matrices[1:], matrices[0]) / len(matrices)
        left_out = physics.predict(fields) - fields @ matrix.T
        return Linearisation(matrix, left_out.mean(axis=0), [error_covariance(left_out)]), typical

    def shifts(self) -> np.ndarray:
        term, normal, axes = self.term, self.latent.normal, np.eye(len(self.names))
        if self.size > _MOST_INTEGRATED:
            return axes[:, :0]
        found = [axes[self.names.index("time_zero")]] if "time_zero" in self.names else []
        if all(isinstance(x, Unknown) for x in term.values):
            slopes = term.at(normal + 0.1)[0] - term.at(normal - 0.1)[0]
            if np.all(np.abs(slopes) > 0):
                found.append(axes[: len(slopes)].T @ (1 / slopes) / np.linalg.norm(1 / slopes))
        return np.reshape(found, (len(found), len(axes))).T

    def linear_data(self, physics: Linearisation) -> LinearData:
        term, normal, errors = self.term, self.latent.normal, list(physics.covariances)
        observed = term.observed - self.offset - physics.constant
        if (shifts := self.shifts()).size:
            lengths = physics.matrix.sum(axis=1)

            def residuals(normal: np.ndarray) -> np.ndarray:
                values, offset, _ = term.at(normal)
                return -(lengths * values.mean() + offset)

            effects = self._effects(residuals, normal) @ shifts
            # The prior is centred on zero, not on this state.
            observed += effects @ (normal @ shifts)
            errors.append(effects @ effects.T)
        values = self.values if physics.values is None else physics.values
        return LinearData(physics.matrix, values, observed, plus(self.noise.covariance(), errors))

    def log_marginal(self, codes: np.ndarray, rng: np.random.Generator) -> float:
        energy = self._energy if self.latent.weights is None else self._student_energy
        return log_integral(energy(self._residuals(codes)), self.latent.normal, rng)

    def _student_energy(
        self, residuals: Callable[[np.ndarray], np.ndarray]
    ) -> Callable[[np.ndarray], float]:
        """As `_energy`, with the weights summed out. With shared errors that has no closed form."""
        from scipy import stats

        def energy(normal: np.ndarray) -> float:
            sigma = self.term.noise.given(self.term.at(normal)[2], None).sigma
            logs = stats.t.logpdf(residuals(normal), DEGREES_OF_FREEDOM, scale=sigma)
            return float(np.nan_to_num(normal @ normal / 2 - logs.sum(), nan=np.inf))

        return (lambda _: np.nan) if self.term.shared else energy

    def identity(self) -> list[np.ndarray]:
        kinds = np.array([self.approximate, self.term.noise.heavy_tailed])
        unknowns = self.term.unknowns.values()
        return [kinds, *(np.array([x.at(-2), x.at(0), x.at(2)], np.float32) for x in unknowns)]


def error_covariance(errors: np.ndarray) -> np.ndarray:
    """Of `errors[image, datum]`, shrunk towards its diagonal since there are few images."""
    centred, shrinkage = (
        errors - errors.mean(axis=0),
        errors.shape[1] / (errors.shape[1] + 4 * len(errors)),
    )
    covariance = centred.T @ centred / max(len(errors) - 1, 1)
    return (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))


def plus(covariance: np.ndarray, others: Sequence[np.ndarray]) -> np.ndarray:
    """The sum. `covariance` may be a diagonal, and stays one if there are no `others`."""
    return sum(others, np.diag(covariance) if others and covariance.ndim == 1 else covariance)


class DataTerm(BuiltIn):
    """A term whose data are linear in a property of the cells, or nearly so."""

    @abc.abstractmethod
    def _measurement(self, domain: Domain) -> Measurement:
        """Check the term against the domain, and describe it there."""

    def _data_model(self, domain: Domain) -> DataModel:
        term = self._measurement(domain)
        return Measured(term, term.first_latent())

    def _bind(self, domain: Domain) -> Tracker:
        return self._data_model(domain).tracker()
