"""The sizes of the errors that the residuals of some draws show.

If a model is right, the residuals of a draw from its posterior are exactly its noise. So an error
that they show beyond chance is real, and clean data seldom gain one. Maximising their likelihood is
one step of expectation and maximisation (Wei and Tanner 1990).
"""

from collections.abc import Callable, Collection

import numpy as np

from .measurement import Measurement
from .noise import Noise

# The prior favours an error's absence by this many nats.
PRICE = 3.0
# Amplitudes are tried at these multiples of that at which their strongest pattern is the noise.
_MULTIPLES = np.geomspace(0.3, 1e4, 110)
# An unknown sigma is tried at these multiples of its last value.
_SCALES = np.geomspace(0.03, 3, 80)
# Each amplitude is fitted this many times in turn, given the others.
_SWEEPS = 4
_ONE = np.ones(1)


def likeliest(
    term: Measurement, residuals: np.ndarray, names: Collection[str], copies: float
) -> tuple[dict[str, float], float, float]:
    """Return the amplitudes, what multiplies an unknown sigma, and the mean log density.

    Args:
        term: its components with these `names` have the amplitude 1.
        residuals: `[draw, datum]`.
        copies: how many of the data's blocks repeat one another.
    """
    model, rows = max(term.noise.blocks(), key=lambda x: x[1].size)
    columns, count = np.hstack([x[rows] for x in residuals]), len(residuals) * copies
    own, gain = model.own(term.numbers, term.latent.weights), term.gain_at(term.numbers)
    basis = gain * model.basis(term.numbers)
    owners = np.repeat(
        [x.name for x in model.components], [x.basis.shape[1] for x in model.components]
    )
    found, scale = dict.fromkeys(names, 0.0), 1.0

    def shared(without: str = "") -> np.ndarray:
        sizes = np.array([0 if x == without else found.get(x, 1) for x in owners])
        return (basis * sizes)[:, sizes > 0]

    for _ in range(_SWEEPS):
        before = dict(found)
        for name in names:
            others = own.scaled(scale, 1).with_shared(shared(name))
            density, strongest = _profile(others, basis[:, owners == name], columns)
            sizes = _MULTIPLES / np.sqrt(strongest or 1)
            gains = np.array([density(1, x) - density(1, 0) for x in sizes]) / count
            found[name] = float(sizes[gains.argmax()]) if gains.max() > PRICE else 0.0
        density = _profile(own, shared(), columns)[0]
        if term.noise.sigma:
            scale = float(max(_SCALES, key=lambda x: density(x, 1)))
        if found == before:
            break
    return found, scale, density(scale, 1) / count


def _profile(
    noise: Noise, basis: np.ndarray, columns: np.ndarray
) -> tuple[Callable[[float, float], float], float]:
    """The log density for any scales of the two parts, and the strongest pattern's variance."""
    white = Noise(np.ones(len(basis))).with_shared(noise.whiten(basis))
    spectrum = white.spectrum(noise.whiten(columns)[:, :, None])
    return lambda *scales: spectrum.log_density(_ONE, *scales), float(np.max(white.variances))
