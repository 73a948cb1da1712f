"""Run MPSlib's snesim_tree (Hansen, Vu and Bach), from the `benchmark` extra."""

import contextlib
import tempfile

import numpy as np


def load():
    vars(np)["NaN"] = np.nan  # scikit-mps still uses the name that NumPy 2 dropped
    import mpslib

    return mpslib


def snesim(training, shape, n, seed):
    """`n` realizations with a 7×7 template (5×5×5 in 3D), four grids and 49 conditioning cells."""

    def xyz(array):
        return array.T if array.ndim == 3 else array.T[..., None]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        peer = load().mpslib(
            method="mps_snesim_tree",
            n_real=n,
            rseed=seed,
            simulation_grid_size=np.array(xyz(np.empty(shape)).shape),
            template_size=np.array([7, 7, 1] if len(shape) == 2 else [5, 5, 5]),
            n_multiple_grids=3,
            n_cond=49,
            verbose_level=-1,
        )
        peer.ti = xyz(training)
        peer.run()
    return np.array([np.reshape(values.T, shape) for values in peer.sim]).astype(int)
