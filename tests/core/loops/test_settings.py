"""What else runs in the user's process must not change a result."""

import ctypes
import platform
import sys

import jax
import numpy as np
import pytest

import mpsdsl as mps
from tests.catalogue import mdmc, mesh
from tests.running import mesh_runs
from tests.running.runs import GRID, RUNS, TRAINING, assert_same

UNUSUAL = {
    "jax_enable_x64": True,
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_default_matmul_precision": "BF16_BF16_F32",
    "jax_default_prng_impl": "rbg",
    "jax_threefry_partitionable": False,
    "jax_debug_nans": True,
    "jax_debug_infs": True,
    "jax_disable_jit": True,
}
QUICK = {name: RUNS[name] for name in ("fit", "mesh", "draw", "classify")} | {
    "mesh's draw": lambda: mesh().draw(GRID, 3, 2),
    "next row": lambda: mdmc((0, 1)).next_row(TRAINING).draw(3),
    "log_prob": lambda: mdmc((0, 1)).log_prob(TRAINING),
}
SLOW = {name: RUNS[name] for name in ("anneal", "sample", "reconstruct", "simulate", "closure")} | {
    "particles": mesh_runs.RUNS["particles-velocity"],
    "invert": lambda: mps.invert(mesh(), GRID, mesh_runs.WELL, 3, chains=2),
}


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are short
@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(x, marks=pytest.mark.slow) for x in SLOW)])
def test_the_settings_of_jax_change_no_result(name):
    call = (QUICK | SLOW)[name]
    usual, before = call(), {key: jax.config.values[key] for key in UNUSUAL}
    try:
        # Unlike JAX's context managers, this reaches every thread, as its variables do.
        for key, value in UNUSUAL.items():
            jax.config.update(key, value)
        found = call()
        assert {key: jax.config.values[key] for key in UNUSUAL} == UNUSUAL
    finally:
        for key, value in before.items():
            jax.config.update(key, value)
    assert_same(found, usual)


def test_a_gradient_of_log_prob_keeps_the_users_precision_alone():
    def log_prob(theta):
        return mps.MDMC(k=1, r=1, d=2, theta=theta).log_prob(TRAINING[:6, :6])

    theta = np.zeros(mps.MDMC(k=1, r=1, d=2).theta.shape, np.float32)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert jax.grad(log_prob)(theta).dtype == np.float32


@pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="needs x87")
def test_a_fit_ignores_the_precision_that_another_library_left_behind():
    libm = ctypes.CDLL("libm.so.6")
    mask = 0x300  # the bits of the x87 unit's control word that set its precision

    def fit_under(precision):
        before, changed, after = ((ctypes.c_uint16 * 16)() for _ in range(3))
        libm.fegetenv(before)
        changed[:] = [before[0] & ~mask | precision, *before[1:]]
        libm.fesetenv(changed)
        try:
            return RUNS["fit"]()
        finally:
            libm.fegetenv(after)
            libm.fesetenv(before)
            assert after[0] & mask == precision

    # A process starts with 64 bits, and pyGIMLi's mesher leaves it with 53.
    assert_same(fit_under(0x300), fit_under(0x200))
