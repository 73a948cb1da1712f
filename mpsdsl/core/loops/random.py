"""Random numbers for loops that cannot know beforehand how many they will need."""

import jax.numpy as jnp
import numpy as np

from .primitives import Scalar, Table, Variable, each, load

_U = np.uint64


def first_state(seed: np.random.SeedSequence) -> np.uint64:
    return seed.generate_state(1, np.uint64)[0]


class RandomStream:
    """SplitMix64 (Steele, Lea and Flood 2014).

    It takes a few instructions a draw, where a draw from `jax.random` costs as much as a step.
    """

    def __init__(self, state: Scalar) -> None:
        self.state = Variable(state)

    def _bits(self) -> Scalar:
        z = self.state.value + _U(0x9E3779B97F4A7C15)
        self.state.value = z
        z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
        return z ^ (z >> _U(31))

    def uniform(self) -> Scalar:
        """A float in [0, 1)."""
        return (self._bits() >> _U(11)).astype(int) * 2.0**-53

    def below(self, bound: Scalar) -> Scalar:
        """An integer in [0, bound)."""
        return (self.uniform() * bound).astype(int)


def pick(probabilities: Table, stream: RandomStream) -> Scalar:
    """Draw an index with the given `probabilities`, which sum to 1."""
    left, index = Variable(stream.uniform()), Variable(0)

    @each(0, len(probabilities))
    def _(i: Scalar) -> None:
        probability = load(probabilities, i)
        index.value = jnp.where((left.value >= 0) & (probability > 0), i, index.value)
        left.value -= probability

    return index.value
