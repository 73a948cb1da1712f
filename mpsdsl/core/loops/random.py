"""Random numbers for compiled loops, where `jax.random` would cost as much as the work itself."""

import jax.numpy as jnp
import numpy as np

from .primitives import Scalar, Table, Variable, each, load

_U = np.uint64


def first_state(seed: np.random.SeedSequence) -> np.uint64:
    return seed.generate_state(1, np.uint64)[0]


class RandomStream:
    """SplitMix64 (Steele, Lea and Flood 2014), for scalar loops."""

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


def random_bits(key: Scalar, row: Scalar, columns: int) -> Table:
    """One row of an endless table of 32-bit random numbers, which the 32-bit `key` selects."""

    def mixed(x: Table) -> Table:  # the finaliser of MurmurHash3
        x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
        x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
        return x ^ (x >> 16)

    start = mixed(mixed(jnp.asarray(row).astype(np.uint32)) + key)
    return mixed(mixed(jnp.arange(columns, dtype=np.uint32) ^ key) + start)


def random_uniforms(key: Scalar, row: Scalar, columns: int) -> Table:
    """The same as floats in [0, 1)."""
    return (random_bits(key, row, columns) >> 8).astype(np.float32) * np.float32(2.0**-24)


def pick(probabilities: Table, stream: RandomStream) -> Scalar:
    """Draw an index with the given `probabilities`, which sum to 1."""
    left, index = Variable(stream.uniform()), Variable(0)

    @each(0, len(probabilities))
    def _(i: Scalar) -> None:
        probability = load(probabilities, i)
        index.value = jnp.where((left.value >= 0) & (probability > 0), i, index.value)
        left.value -= probability

    return index.value
