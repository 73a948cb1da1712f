import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mpsdsl as mps

GRID = mps.Grid(nx=6, ny=5)
TARGET = np.random.default_rng(0).choice([3, 8], GRID.shape)


def anneal(fn, **options):
    return mps.anneal(mps.Model(GRID, mps.Energy(fn), categories=(3, 8)), 0, steps=5000, **options)


def test_the_function_sees_labels_and_may_use_any_of_jax():
    def distance(values):
        error = (values - TARGET).astype(float)
        spectrum = jnp.sum(jnp.abs(jnp.fft.fft2(error)) ** 2)
        blurred = jax.scipy.signal.convolve2d(error, jnp.ones((2, 2)))
        return (
            spectrum + jnp.sort(jnp.abs(error), axis=None)[-1] + jnp.sum(blurred @ blurred.T) / 50
        )

    assert np.array_equal(anneal(distance).values, TARGET)


def test_an_impossible_start_is_left_and_never_entered_again():
    best = anneal(lambda v: jnp.where(v[0, 0] == 3, jnp.inf, v.sum()), start=np.full(GRID.shape, 3))
    assert best.energy == 8 + 29 * 3


def test_a_model_with_no_possible_image_is_reported():
    with pytest.warns(mps.MpsWarning, match="no possible image"):
        assert anneal(lambda v: jnp.inf).energy == np.inf


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda v: jnp.nan, "never NaN"),
        (lambda v: v, "one number"),
        (lambda v: None, "one number"),
        (lambda v: np.asarray(v).sum(), "cannot be compiled: write it with jax.numpy"),
        (3, "must be a function"),
    ],
)
def test_bad_functions(fn, message):
    with pytest.raises(mps.InputError, match=message):
        anneal(fn)
