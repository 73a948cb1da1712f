"""A model's parameters given an image: steps that keep their distribution, and its integral.

Given the image, the data are linear in the facies' values, or nearly so, and slice sampling needs
no further call of the physics. An exact step then accepts the result on the true physics.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from scipy import special

from mpsdsl.core.parameters import NORMAL_RANGE, Numbers, Parameters, slopes_of
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.likelihoods import heavy_tails
from mpsdsl.likelihoods.components import Component
from mpsdsl.likelihoods.measurement import Latent, Measurement

from .target import Target

# The energy of the parameters' standard normal numbers.
OfNormals = Callable[[np.ndarray], float]
# An exact step is tethered to a point within one of these distances, in prior standard deviations.
# The short ones serve physics that is linear over a short range only.
_TETHERS = (1.0, 0.3, 0.1, 0.03)
# The integral is estimated from this many draws, about a mode that these Newton steps have found.
_IMPORTANCE_DRAWS = 48
_NEWTON_STEPS = 3
# The step of finite differences, which spans several entries of a table of quantiles.
_STEP = 0.02


@dataclasses.dataclass(frozen=True, eq=False)
class Measurements:
    """A target's measurements by their index, at one value of the model's parameters."""

    terms: dict[int, Measurement]
    names: dict[int, str]
    weights: np.ndarray  # [term of the target]
    parameters: Parameters

    @classmethod
    def of(cls, target: Target) -> Self:
        bound = {i: x for i, x in enumerate(target.terms) if x.measurement}
        terms = {i: cast(Measurement, x.measurement) for i, x in bound.items()}
        return cls(terms, {i: x.name for i, x in bound.items()}, target.weights, target.parameters)

    @property
    def have_unknowns(self) -> bool:
        return any(x.has_unknowns for x in self)

    @property
    def changing(self) -> dict[int, Measurement]:
        """Those for which a chain must do more than run the tracker."""
        return {i: x for i, x in self.terms.items() if x.changes}

    def __iter__(self) -> Iterator[Measurement]:
        return iter(self.terms.values())

    def places(self, term: int) -> np.ndarray:
        """Where its own unknowns stand in `normal`."""
        return self.parameters.places[self.names[term]]

    def gathered(self, own: Callable[[Measurement], Any]) -> np.ndarray:
        """`[parameter]`, from a number for each of each term's `own` unknowns."""
        found = np.zeros(len(self.parameters.names))
        for i, term in self.terms.items():
            found[self.places(i)] = own(term)
        return found

    @functools.cached_property
    def normal(self) -> np.ndarray:
        return self.gathered(lambda x: x.latent.normal)

    @functools.cached_property
    def guess(self) -> np.ndarray:
        return self.gathered(lambda x: x.normal_of(x.guess))

    @functools.cached_property
    def prior_shares(self) -> np.ndarray:
        """`[term, parameter]`: terms count equal parts of a shared prior in their energies."""
        uses = np.zeros((len(self.weights), len(self.normal)))
        for i in self.terms:
            uses[i, self.places(i)] = 1
        return uses / uses.sum(axis=0).clip(1)

    def with_terms(self, terms: Mapping[int, Measurement]) -> Self:
        return replace(self, terms=self.terms | dict(terms))

    def at(self, normal: np.ndarray) -> Self:
        return self.with_terms({i: x.at(normal[self.places(i)]) for i, x in self.changing.items()})

    def restored(self, latents: Mapping[int, Latent]) -> Self:
        found = self.with_terms({i: self.terms[i].restored(x) for i, x in latents.items()})
        return found.at(found.normal)

    def latents(self) -> dict[int, Latent]:
        return {i: x.latent for i, x in self.changing.items()}

    @functools.cached_property
    def energies(self) -> np.ndarray:
        """`[term]`, unweighted: what the parameters add to each misfit."""
        energies = self.prior_shares @ self.normal**2 / 2
        energies[list(self.terms)] += [x.noise_energy() for x in self]
        return energies

    def fits(self, codes: np.ndarray) -> dict[str, DataFit]:
        return {self.names[i]: x.data_fit(codes) for i, x in self.terms.items()}

    def drawn(self, codes: np.ndarray, rng: np.random.Generator | None) -> dict[str, Any]:
        """The parameters as results report them."""
        return {
            self.parameters.titles[self.names[i]][name]: value
            for i, term in self.terms.items()
            for name, value in term.drawn(codes, rng).items()
        }

    def allowing(self, errors: Mapping[int, np.ndarray]) -> Self:
        """With these covariances added to the noise, such as those of a stand-in's errors."""
        terms = {}
        for i, covariance in errors.items():
            variances, axes = np.linalg.eigh(covariance)
            error = Component("error", 1.0, axes * np.sqrt(variances.clip(0)))
            terms[i] = replace(self.terms[i], noise=self.terms[i].noise.plus(error))
        return self.with_terms(terms)

    def _energy(self, densities: Mapping[int, Any], weights: np.ndarray) -> OfNormals:
        """Minus the log of the prior times the data's `densities`."""
        precisions = weights @ self.prior_shares
        parts = [(weights[i], self.terms[i], self.places(i), x) for i, x in densities.items()]

        def energy(normal: np.ndarray) -> float:
            total = precisions @ normal**2 / 2
            for weight, term, places, density in parts:
                total -= weight * density(term.numbers_at(normal[places]))
            return np.inf if math.isnan(total) else float(total)

        return energy

    def redrawn(
        self,
        codes: np.ndarray,
        rng: np.random.Generator,
        sweeps: int = 2,
        weights: np.ndarray | None = None,
        temperature: float = 1.0,
        exact: bool = False,
    ) -> Self:
        """After steps that keep exp(−energy / temperature), under tangents unless `exact`."""
        weights = self.weights if weights is None else weights
        varying = [i for i, x in self.terms.items() if x.has_unknowns]
        start = anchor = normal = self.normal
        pull = np.zeros(len(start))
        curved = [i for i in varying if exact and _is_curved(self.terms[i])]
        if curved:
            # A tangent at the present values would change with them, and bias the steps. So it is
            # taken at a random point nearby, which joins the state for the length of this update.
            valued = self.gathered(lambda x: [k in x.properties.claims for k in x.unknowns])
            reach = rng.choice(_TETHERS)
            anchor = start + valued * reach * rng.normal(size=len(start))
            pull = valued * temperature / reach**2
        near = self.at(anchor) if curved else self
        given = {i: _GivenImage(near.terms[i], codes) for i in varying}
        energy = self._energy({i: x.log_density for i, x in given.items()}, weights)

        def tethered(normal: np.ndarray) -> float:
            return energy(normal) + pull @ (normal - anchor) ** 2 / 2

        axes = self._principal_axes(given)
        for axis in rng.permutation(sweeps * len(start)) % max(len(start), 1):
            normal = slice_step(tethered, normal, axes[:, axis], temperature, rng)
        if curved:
            true = {i: functools.partial(_true_log_density, self.terms[i], codes) for i in curved}
            truly = self._energy({i: x.log_density for i, x in given.items()} | true, weights)
            was, now = (truly(x) - energy(x) for x in (start, normal))
            normal = normal if now <= was + temperature * rng.exponential() else start
        found, terms = self.at(normal), {}
        for i, term in found.terms.items():
            if term.noise.heavy_tailed:
                left = term.residuals(codes) if i in curved else given[i].residuals(term.numbers)
                terms[i] = _reweighted(term, left, temperature / weights[i], rng)
        return found.with_terms(terms)

    def _principal_axes(self, given: Mapping[int, "_GivenImage"]) -> np.ndarray:
        """The values and the time zero trade off, so they move together. The noise moves alone."""
        curvature = np.zeros((len(self.normal),) * 2)
        for i, term in given.items() if len(curvature) > 1 else ():
            curvature[np.ix_(self.places(i), self.places(i))] += term.curvature()
        tied, axes = np.flatnonzero(np.diag(curvature)), np.eye(len(curvature))
        axes[np.ix_(tied, tied)] = np.linalg.eigh(curvature[np.ix_(tied, tied)])[1]
        return axes

    def log_marginal(
        self, terms: Iterable[int], codes: np.ndarray, rng: np.random.Generator
    ) -> float:
        """The log density of these terms' data, with the parameters integrated out."""
        given = {i: _GivenImage(self.terms[i].entire, codes) for i in terms}
        energy = self._energy({i: x.without_weights(rng) for i, x in given.items()}, self.weights)
        return log_integral(energy, self.normal, rng)


class _GivenImage:
    """One term's residuals as a weighted sum of a few vectors, under the tangent at its state."""

    def __init__(self, term: Measurement, codes: np.ndarray) -> None:
        self.term, self.centre = term, term.coefficients_at(term.numbers)
        clean, slopes = np.full(term.size, np.nan), np.zeros((term.size, len(term.values)))
        if not term.has_unknown_values:
            clean = term.physics.predict(term.field(codes))
        elif np.isfinite(term.values).all():
            clean, slopes = term.physics.by_code(term.values, term.on_grid(codes))
        self.parts = np.c_[term.observed - term.added - clean, np.ones(term.size), slopes]
        self._amplitudes = list(term.noise.amplitudes)
        self._spectra: dict[tuple[float, ...], Any] = {}

    def _weights(self, numbers: Numbers) -> np.ndarray:
        return np.concatenate([[1], self.centre - self.term.coefficients_at(numbers)])

    def _scales(self, numbers: Numbers) -> tuple[float, float]:
        return self.term.noise.scale(numbers), self.term.gain_at(numbers)

    def residuals(self, numbers: Numbers) -> np.ndarray:
        return self.parts @ self._weights(numbers)

    def _spectrum(self, numbers: Numbers) -> Any:
        """Only a change in the amplitudes needs a new one."""
        key, term = tuple(numbers[name] for name in self._amplitudes), self.term
        if key not in self._spectra:
            self._spectra = {key: term.noise.spectrum(self.parts, numbers, term.latent.weights)}
        return self._spectra[key]

    def log_density(self, numbers: Numbers) -> float:
        if any(numbers[name] < 0 for name in self._amplitudes):
            return -np.inf
        return self._spectrum(numbers).log_density(self._weights(numbers), *self._scales(numbers))

    def without_weights(self, rng: np.random.Generator) -> Callable[[Numbers], float]:
        """The log density, with the weights of heavy tails summed out."""
        term = self.term
        if not term.noise.heavy_tailed or np.isnan(self.parts).any():
            return self.log_density
        density = heavy_tails.student_log_density(term.noise, self.parts[:, 0], term.numbers, rng)
        return lambda numbers: density(self.residuals(numbers), numbers)

    def curvature(self) -> np.ndarray:
        """Of the misfit in the term's unknowns. It is taken at the guess, so as to be fixed."""
        term = self.term
        numbers = term.numbers_at(guess := term.normal_of(term.guess))
        slopes = slopes_of(lambda x: term.coefficients_at(term.numbers_at(x)), guess)
        precision = self._spectrum(numbers).precision(*self._scales(numbers))
        return np.nan_to_num(slopes.T @ precision[1:, 1:] @ slopes)


def _is_curved(term: Measurement) -> bool:
    return term.has_unknown_values and not term.physics.linear


def _true_log_density(term: Measurement, codes: np.ndarray, numbers: Numbers) -> float:
    there = term.at(term.normal_of(numbers))
    return there.gaussian.log_constant() - there.gaussian.energy(there.residuals(codes))


def _reweighted(
    term: Measurement, residuals: np.ndarray, temperature: float, rng: np.random.Generator
) -> Measurement:
    if np.isnan(residuals).any():
        return term
    state = term.numbers, term.latent.weights, temperature, rng
    weights = heavy_tails.redrawn_weights(term.noise, residuals, *state)
    return term.restored(replace(term.latent, weights=weights))


def slice_step(
    energy: Callable[[np.ndarray], float],
    normal: np.ndarray,
    direction: np.ndarray,
    temperature: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """One step of slice sampling (Neal 2003) on the line through `normal`. It needs no tuning."""
    level, moving = energy(normal) + temperature * rng.exponential(), direction != 0
    ends = (np.array([[-NORMAL_RANGE], [NORMAL_RANGE]]) - normal[moving]) / direction[moving]
    low, high = ends.min(axis=0).max(), ends.max(axis=0).min()
    for _ in range(40):
        length = rng.uniform(low, high)
        if energy(tried := normal + length * direction) <= level:
            return tried
        low, high = (length, high) if length < 0 else (low, length)
    return normal


def log_integral(
    energy: Callable[[np.ndarray], float], start: np.ndarray, rng: np.random.Generator
) -> float:
    """log ∫ exp(−energy) / √(2π)ⁿ, by importance sampling about the mode nearest to `start`."""
    from scipy import stats

    if not len(start) or not np.isfinite(energy(start)):
        return -energy(start)
    mode, steps = start, _STEP * np.eye(len(start))

    def gradient(at: np.ndarray) -> np.ndarray:
        slopes = [(energy(at + x) - energy(at - x)) / (2 * _STEP) for x in steps]
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    for _ in range(_NEWTON_STEPS):
        slope = gradient(mode)
        curvatures, axes = np.linalg.eigh([(gradient(mode + x) - slope) / _STEP for x in steps])
        spread = axes / curvatures.clip(1) @ axes.T  # no wider than the prior
        mode = min((mode - x * spread @ slope for x in (0, 0.3, 1)), key=energy)
    proposal = stats.multivariate_t(mode, spread, df=4, allow_singular=True, seed=rng)
    drawn = proposal.rvs(_IMPORTANCE_DRAWS).reshape(_IMPORTANCE_DRAWS, -1)
    logs = -np.array([energy(x) for x in drawn]) - proposal.logpdf(drawn)
    return float(special.logsumexp(logs) - np.log(len(logs)) - len(mode) / 2 * np.log(2 * np.pi))
