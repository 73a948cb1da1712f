import sys

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.core.results.estimate import Trace

from .samples import PLANE, SHEET, SPACE, VOLUME


def test_cells_are_found_by_their_centres():
    array = mps.Image(VOLUME, SPACE).to_xarray()
    assert array.dims == ("z", "y", "x")
    assert array.sel(x=6, y=1000.5, z=13) == VOLUME[1, 0, 4]
    assert array.attrs["categories"] == list(range(30))


def test_an_ensemble_brings_its_maps_and_fits_netcdf(tmp_path):
    ensemble = mps.Ensemble(255 * np.stack([PLANE > 3, PLANE > 8]), SHEET, (0, 255), 2**100)
    dataset = ensemble.to_xarray()
    assert dataset["facies"].dims == ("realization", "y", "x")
    assert np.array_equal(dataset["probability"].sel(category=255), ensemble.probability(255))
    assert int(dataset.attrs["seed"]) == 2**100
    dataset.to_netcdf(tmp_path / "a.nc", engine="scipy")


def test_an_estimate_converts_and_writes(tmp_path):
    trace = Trace(*np.zeros((3, 1)), {})
    best = mps.Estimate(PLANE % 2, SHEET, (0, 1), {"prior": 2.5}, {}, trace, False, 7, {})
    array = best.to_xarray()
    assert (array.sel(x=0.75, y=1001.5), array.attrs["energy"]) == (1, 2.5)
    mps.write_image(tmp_path / "best.vtk", best)
    assert mps.read_image(tmp_path / "best.vtk").to_xarray().equals(array)


def test_without_xarray_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(mps.MpsError, match=r"mpsdsl\[xarray\]"):
        mps.Image(PLANE).to_xarray()
