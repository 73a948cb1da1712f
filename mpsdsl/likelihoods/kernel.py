"""The distribution of a term's unknowns given an image: steps that keep it, and its integral.

Given the image, the data are linear in the facies' values, or nearly so, and slice sampling needs
no further call of the physics. An exact step then accepts the result on the true physics.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from mpsdsl.core.model.data_model import Latent

from .heavy_tails import redrawn_weights, student_log_density
from .measurement import Measurement
from .noise import Density, log_density
from .unknowns import log_integral, slice_step

Residuals = Callable[[np.ndarray], np.ndarray]
Energy = Callable[[np.ndarray], float]
# An exact step is tethered to a point within one of these distances, in prior standard deviations.
# The short ones serve physics that is linear over a short range only.
_TETHERS = (1.0, 0.3, 0.1, 0.03)


def redrawn(
    term: Measurement,
    latent: Latent,
    codes: np.ndarray,
    temperature: float,
    rng: np.random.Generator,
    sweeps: int,
    exact: bool,
) -> Latent:
    """After steps that keep exp(−energy / temperature), under a tangent unless `exact`."""
    start = anchor = latent.normal
    pull = np.zeros(len(start))
    if exact := exact and term.has_unknown_values and not term.physics.linear:
        # A tangent at the present values would change with them, and bias the steps. So it is
        # taken at a random point nearby, which joins the state for the length of this update.
        valued = np.isin(list(term.unknowns), list(term.properties.values))
        reach = rng.choice(_TETHERS)
        anchor = start + valued * reach * rng.normal(size=len(start))
        pull = valued * temperature / reach**2
    residuals = _residuals(term, codes, anchor)
    energy = _energy(term, residuals, latent.weights)

    def tethered(normal: np.ndarray) -> float:
        return energy(normal) + pull @ (normal - anchor) ** 2 / 2

    normal, axes = start, _principal_axes(term, residuals)
    for axis in rng.permutation(sweeps * len(start)) % max(len(start), 1):
        normal = slice_step(tethered, normal, axes[:, axis], temperature, rng)
    if exact:
        residuals = _true_residuals(term, codes)
        true = _energy(term, residuals, latent.weights)
        was, now = (true(x) - energy(x) for x in (start, normal))
        normal = normal if now <= was + temperature * rng.exponential() else start
    if latent.weights is None or np.isnan(left := residuals(normal)).any():
        return replace(latent, normal=normal)
    sigma = term.at(normal).sigma
    weights = redrawn_weights(term.noise, left, sigma, latent.weights, temperature, rng)
    return replace(latent, normal=normal, weights=weights)


def log_marginal(
    term: Measurement, latent: Latent, codes: np.ndarray, rng: np.random.Generator
) -> float:
    """The log density of the data, with the unknowns integrated out by importance sampling."""
    residuals = _residuals(term, codes, latent.normal)
    if latent.weights is None:
        return log_integral(_energy(term, residuals, None), latent.normal, rng)
    if np.isnan(left := residuals(latent.normal)).any():
        return -np.inf
    density = student_log_density(term.noise, left, term.at(latent.normal).sigma, rng)
    return log_integral(_with_prior(term, residuals, density), latent.normal, rng)


def effects(residuals: Residuals, normal: np.ndarray, size: int) -> np.ndarray:
    """`[datum, unknown]`: what one prior standard deviation of each adds to the data."""
    steps = 0.1 * np.eye(len(normal))
    slopes = [(residuals(normal - x) - residuals(normal + x)) / 0.2 for x in steps]
    return np.nan_to_num(np.reshape(slopes, (len(normal), size)).T)


def _true_residuals(term: Measurement, codes: np.ndarray) -> Residuals:
    return lambda normal: term.observed - term.predict(codes, term.at(normal))


def _residuals(term: Measurement, codes: np.ndarray, about: np.ndarray) -> Residuals:
    """As a function of the unknowns, under the tangent at `about`."""
    values, flat = term.at(about).values, term.on_grid(codes)
    if np.isnan(values).any():
        return lambda _: np.full(len(term.observed), np.nan)
    if not term.has_unknown_values:
        left = term.observed - term.physics.predict(values[flat])
        return lambda normal: left - term.at(normal).offset
    tangent = term.physics.by_code(values, flat)

    def residuals(normal: np.ndarray) -> np.ndarray:
        values, offset, _ = term.at(normal)
        return term.observed - offset - tangent.constant - tangent.operator.apply(values)

    return residuals


def _energy(term: Measurement, residuals: Residuals, weights: np.ndarray | None) -> Energy:
    return _with_prior(term, residuals, log_density(term.noise, weights))


def _with_prior(term: Measurement, residuals: Residuals, density: Density) -> Energy:
    """Minus the log of the data's density times the prior."""

    def energy(normal: np.ndarray) -> float:
        sigma = term.noise.sigma and term.noise.sigma.at(normal[-1])
        if sigma is not None and sigma <= 0:
            return np.inf
        total = normal @ normal / 2 - density(residuals(normal), sigma)
        return np.inf if np.isnan(total) else float(total)

    return energy


def _principal_axes(term: Measurement, residuals: Residuals) -> np.ndarray:
    """The values and the time zero trade off, so they move together. Sigma moves alone."""
    medians = np.zeros(len(term.unknowns))
    count = len(medians) - (term.noise.sigma is not None)
    whitened = term.noise.given().whiten(effects(residuals, medians, len(term.observed))[:, :count])
    return linalg.block_diag(np.linalg.eigh(whitened.T @ whitened)[1], np.eye(len(medians) - count))
