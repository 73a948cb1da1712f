import numpy as np
import pytest

import mpsdsl as mps

BINARY, THREE = (0, 1), (0, 1, 2)


@pytest.mark.parametrize(
    ("name", "size", "categories", "share"),
    [
        ("gaia/ti_strebelle.sgems", (250, 250), BINARY, 0.267),
        ("gaia/TI_ellipses.SGEMS", (500, 500), BINARY, 0.355),
        ("gaia/dunes_3facies.SGEMS", (114, 114), THREE, None),
        ("gaia/concrete.gslib", (292, 292), (1, 2, 3, 4), None),
        ("gaia/TI1_3D.SGEMS", (50, 60, 30), BINARY, 0.474),
        ("gaia/A_WLreferenceCAT.sgems", (260, 300), THREE, None),
        ("gaia/C_WLTICAT.sgems", (400, 400), THREE, None),
        ("mpslib/ti_strebelle_250_250_1.dat", (250, 250), BINARY, 0.277),
        ("geone/ti.txt", (300, 250), THREE, None),
        ("geone/A.gslib", (100, 100), BINARY, None),
        ("mgstat/snesim_std.ti", (250, 250), BINARY, 0.277),
        ("g2s/Strebelle.png", (250, 250), (0, 255), 0.267),
        ("porousmediagan/berea.zip", (400, 400, 400), (0, 255), 1 - 0.196),
    ],
)
def test_images(data, name, size, categories, share):
    image = mps.read_image(data / name)
    assert (image.values.shape[::-1], image.categories) == (size, categories)
    if share is not None:
        assert np.mean(image.values == categories[1]) == pytest.approx(share, abs=0.0005)


def test_images_that_need_an_option(data):
    thinned = mps.read_image(data / "sippi/thinnedti.dat", grid=mps.Grid(nx=84, ny=84))
    assert thinned.categories == BINARY
    second = mps.read_image(data / "mpstool/2var.gslib", variable="V1")
    assert second.values.tolist() == [[1, 0, 1], [0, 1, 0], [1, 0, 1]]
    assert second.grid == mps.Grid(nx=3, ny=3, dx=2, dy=2, dz=5, x0=3, y0=1, z0=1)


def test_one_image_in_several_formats(data, strebelle):
    def read(name):
        return mps.read_image(data / name).values

    assert np.array_equal(read("g2s/Strebelle.png"), 255 * strebelle.values)
    stored = np.array([[200, 255, 60], [100, 10, 255], [250, 100, 0]])
    assert np.array_equal(read("mpstool/test_img.pgm"), stored)
    assert np.array_equal(read("mpstool/test_img.vtk"), stored)
    assert np.array_equal(read("mpstool/test_img.png"), np.where(stored == 10, 8, stored))
    # Its author wrote this one with y fastest.
    assert np.array_equal(read("mpstool/test_img.gslib"), stored.T)


@pytest.mark.parametrize(
    ("name", "shape", "labels"),
    [
        ("gaia/B_WLCATsamples.sgems", (100, 3), THREE),
        ("mpslib/mps_2d_hard_data.dat", (12, 3), BINARY),
        ("geone/hd.txt", (7, 2), THREE),
        ("geone/sample_100.gslib", (100, 3), BINARY),
    ],
)
def test_hard_data(data, name, shape, labels):
    wells = mps.read_points(data / name)
    assert (wells.points.shape, tuple(np.unique(wells.values))) == (shape, labels)
    model = mps.Model(mps.Grid(nx=260, ny=300), mps.HardData(wells.points, wells.values))
    assert model.categories == labels


def test_boreholes_without_names(data):
    assert len(set(mps.read_wells(data / "roussillon/hd_petrel_RGF93.csv").wells)) == 52


def test_soft_data(data):
    soft = mps.read_points(data / "mpslib/soft_case2.dat")
    assert (soft.points.shape, soft.values.shape) == ((10, 3), (10, 2))
    model = mps.Model(mps.Grid(nx=30, ny=30), mps.SoftData(soft.points, soft.probabilities()))
    assert model.energy(np.ones((30, 30))) == pytest.approx(-np.log(soft.values[:, 1]).sum())
