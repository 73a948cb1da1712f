"""What a posterior says of data that were not measured.

Each draw gives the physics' prediction. The errors B z that the data share are then estimated from
its residuals r, as z = (I + Bᵀ D⁻¹ B)⁻¹ Bᵀ D⁻¹ r, and carried to the new data.
"""

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.model.term import codes_of
from mpsdsl.core.results.posterior import Posterior

from .measurement import Measurement
from .noise import DEGREES_OF_FREEDOM

# Under heavy tails, the data are weighted by their residuals this many times.
_REWEIGHTINGS = 5


def further_data(term: Measurement, posterior: Posterior) -> np.ndarray:
    """The mean of the physics' data beyond the `observed` ones, over each chain's last image."""
    if missing := term.unknowns.keys() - posterior.parameters.keys():
        raise InputError(
            f"the posterior has no draws of {', '.join(sorted(missing))}; it must come from a "
            "model in which this term alone has those unknowns"
        )
    count, found = len(term.observed), []
    for chain, values in enumerate(posterior.values[:, -1]):
        draw = chain, posterior._kept_draws()[-1]
        normal = [x.normal(posterior.parameters[name][draw]) for name, x in term.unknowns.items()]
        properties, offset, sigma = term.at(np.array(normal))
        field = properties[codes_of(values, term.domain).ravel()]
        predicted = term.physics.predict(field[None])[0] + offset
        if term.shared:
            residuals, basis = term.observed - predicted[:count], term.shared.basis
            predicted = predicted + basis @ _shared(term, basis[:count], residuals, sigma)
        found.append(predicted[count:])
    return np.mean(found, axis=0)


def _shared(
    term: Measurement, basis: np.ndarray, residuals: np.ndarray, sigma: float | None
) -> np.ndarray:
    noise = plain = term.noise.given(sigma, None)
    for _ in range(1 + _REWEIGHTINGS * term.noise.heavy_tailed):
        z = basis.T @ noise.with_shared(basis).precision_times(residuals)
        squares = ((residuals - basis @ z) / plain.sigma) ** 2
        noise = term.noise.given(sigma, (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + squares))
    return z
