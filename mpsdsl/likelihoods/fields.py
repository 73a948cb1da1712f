"""Each draw's variation within the facies, which fits the data through the true physics.

A draw from the variation's prior is moved as little as it takes to fit the data, to which fresh
noise has been added (Oliver et al. 1996). That is an exact draw if the physics is linear. The steps
are those of Gauss and Newton, and a Jacobian serves for as long as they converge, across draws too.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mpsdsl.core.grids.variation import field_of, patterns_in, responses
from mpsdsl.core.parameters import value_of

from .heavy_tails import robust_weights
from .measurement import Measurement
from .noise import Noise
from .seismic.convolution import TraceNoise

_MOST_STEPS = 40
# The steps end when the next would change the data by this fraction of their noise's variance.
_CONVERGED = 0.01
# A Jacobian is renewed after a step that leaves more than this fraction of that change.
_SLOW = 0.5
# No step is cut to less than this.
_SHORTEST = 0.03
# A pattern is left out if its effect has less than this fraction of the strongest one's variance.
_WEAKEST = 1e-8

# A draw's codes, and the terms at its own unknowns.
State = tuple[np.ndarray, Sequence[Measurement]]


def variations(states: Iterable[State], rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield the flat field that each draw adds to the natural log of the terms' one property.

    Its prior is that of the first term.
    """
    tangent, roots = None, None
    for codes, terms in states:
        first = terms[0]
        if isinstance(first.noise, TraceNoise):
            gain = first.gain_at(first.numbers)
            yield first.noise.variation_given(first.residuals(codes), first.numbers, gain, rng)
            continue
        assert first.variation is not None
        roots = roots or first.variation.roots()
        field, tangent = _Fitting(codes, terms, roots, rng).solved(tangent)
        yield field


class _Tangent(NamedTuple):
    """The data's slopes in the patterns are `effects @ directions`, for an amplitude of 1."""

    effects: np.ndarray  # [datum, combination]
    directions: np.ndarray  # [combination, pattern], orthonormal


class _Fitting:
    """For one draw. Its unknowns z are a standard normal number for each pattern."""

    def __init__(
        self,
        codes: np.ndarray,
        terms: Sequence[Measurement],
        roots: list[np.ndarray],
        rng: np.random.Generator,
    ) -> None:
        self.codes, self.terms, self.roots = codes.ravel(), terms, roots
        own = next(x for x in terms[0].noise.components if x.name == "variability")
        self.amplitude = value_of(own.name, own.amplitude, terms[0].numbers)
        self.noises = [self._noise(x) for x in terms]
        self.start = rng.normal(size=patterns_in(roots))
        self.scatter = rng.normal(size=sum(x.size for x in terms))

    def _noise(self, term: Measurement) -> Noise:
        weights = None
        if term.noise.heavy_tailed:
            weights = robust_weights(term.noise, term.residuals(self.codes), term.numbers)
        return term.noise.without("variability").given(term.numbers, weights)

    def _whitened(self, rows: np.ndarray) -> np.ndarray:
        parts = np.split(rows, np.cumsum([x.size for x in self.terms])[:-1])
        return np.concatenate([x.whiten(y) for x, y in zip(self.noises, parts, strict=True)])

    def _seen(self, term: Measurement, logs: np.ndarray) -> np.ndarray:
        """What its physics takes, if these `logs` are added to those of the facies' values."""
        assert term.properties.transform is not None
        return term.properties.transform(
            term.properties.given(term.numbers)[self.codes] * np.exp(logs)
        )

    def _logs(self, z: np.ndarray) -> np.ndarray:
        return self.amplitude * field_of(z, self.roots)

    def _residuals(self, z: np.ndarray) -> np.ndarray:
        logs = self._logs(z)
        left = [x.observed - x.added - x.physics.predict(self._seen(x, logs)) for x in self.terms]
        return self._whitened(np.concatenate(left)) + self.scatter

    def _tangent(self, z: np.ndarray) -> _Tangent:
        logs, rows = self._logs(z), []
        for term in self.terms:
            field = self._seen(term, logs)
            rise = (self._seen(term, logs + 1e-6) - field) / 1e-6
            rows.append(responses(term.physics.tangent(field) * rise, self.roots))
        slopes = np.nan_to_num(np.vstack(rows))
        white = self._whitened(slopes)
        variances, axes = np.linalg.eigh(white @ white.T)
        kept = variances > _WEAKEST * variances[-1]
        directions = (axes[:, kept] / np.sqrt(variances[kept])).T @ white
        return _Tangent(slopes @ directions.T, directions)

    def solved(self, tangent: _Tangent | None) -> tuple[np.ndarray, _Tangent]:
        """Return the field, and the last tangent. One that is given comes from another draw."""
        z, fresh, residuals = self.start, False, self._residuals(self.start)
        steps = _Steps(self, tangent) if tangent else None
        length = 1.0
        for _ in range(_MOST_STEPS):
            if steps is None:
                steps, fresh = _Steps(self, tangent := self._tangent(z)), True
            step, change = steps.towards(z, residuals)
            if change < _CONVERGED * len(residuals) or length < _SHORTEST:
                break
            tried = self._residuals(moved := z + length * step)
            remaining = steps.towards(moved, tried)[1]
            if remaining < _SLOW * change or self._energy(moved, tried) < self._energy(
                z, residuals
            ):
                z, residuals, fresh, length = moved, tried, False, min(2 * length, 1)
                steps = steps if remaining < _SLOW * change else None
            elif fresh:
                length /= 3
            else:
                steps = None
        assert tangent is not None
        return self._logs(z), tangent

    def _energy(self, z: np.ndarray, residuals: np.ndarray) -> float:
        return residuals @ residuals + np.sum((z - self.start) ** 2)


class _Steps:
    def __init__(self, fitting: _Fitting, tangent: _Tangent) -> None:
        self.start, self.directions = fitting.start, tangent.directions
        self.effects = fitting._whitened(fitting.amplitude * tangent.effects)
        curvature = self.effects.T @ self.effects + np.eye(len(self.directions))
        self.factor = linalg.cho_factor(curvature)

    def towards(self, z: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, float]:
        """The step to the tangent's minimum, and the squared change in the data that it expects."""
        now = self.directions @ (z - self.start)
        pull = (residuals + self.effects @ now) @ self.effects
        best = linalg.cho_solve(self.factor, pull, check_finite=False)
        change = self.effects @ (best - now)
        return self.start + best @ self.directions - z, change @ change
