import os
import subprocess
import sys

import numpy as np
import pytest

import mpsdsl as mps

GRID = mps.Grid(nx=4, ny=3)
VALUES = np.array([[0, 1, 1, 0]] * 3)


def matching(labels, ndim=2):
    template = mps.Template.box(nx=2, ny=2, nz=2 if ndim == 3 else None)
    return mps.FrequencyMatching(np.resize(labels, (5,) * ndim), template)


def test_grid_shapes():
    assert GRID.shape == (3, 4)
    assert mps.Grid(nx=np.int64(4), ny=3, nz=1).shape == (1, 3, 4)
    assert repr(mps.Grid(nx=2, ny=3, y0=6225000.25)) == "Grid(nx=2, ny=3, y0=6225000.25)"
    with pytest.raises(TypeError):
        mps.Grid(4, 3)


@pytest.mark.parametrize("bad", [{"nx": 0}, {"ny": 2.5}, {"nz": True}, {"dx": -1}, {"x0": np.nan}])
def test_bad_grid_names_the_argument(bad):
    with pytest.raises(mps.InputError, match=f"^{next(iter(bad))} must"):
        mps.Grid(**({"nx": 2, "ny": 2} | bad))


def test_templates():
    box = mps.Template.box(nx=7, ny=5, stride=2)
    assert (len(box), box.shape, box.offsets[0].tolist()) == (35, (9, 13), [0, 0])
    assert mps.Template([(1, 0), (-1, 0), (1, 0)]) == mps.Template.box(nx=3, ny=1)
    with pytest.raises(mps.InputError, match="whole numbers"):
        mps.Template([(0.5, 0)])


def test_images_keep_labels_and_gaps():
    assert mps.Image([[0.0, 255.0]]).values.dtype.kind == "i"
    assert mps.Image([[True, False]]).categories == (0, 1)
    for gappy in ([[1, np.nan, 4]], np.ma.masked_equal([[1, -9, 4]], -9)):
        image = mps.Image(gappy)
        assert image.categories == (1, 4)
        np.testing.assert_array_equal(image, [[1, np.nan, 4]])
    assert len(mps.Image(np.arange(100).reshape(10, 10), categories=range(100)).categories) == 100


def test_terms_add_scale_and_keep_their_names():
    low, high = mps.Proportions({1: 0.4}), mps.Proportions({1: 0.7})
    prior = 2 * (low + np.float64(3) * high) + (low * 0.5).named("weak")
    model = mps.Model(GRID, prior, mps.HardData([(0, 0)], [0]))
    expected = {"Proportions": 100, "Proportions 2": 1200, "weak": 25, "HardData": 0}
    assert model.energies(VALUES) == pytest.approx(expected)
    assert model.energy(VALUES) == pytest.approx(1325) == prior.energy(VALUES)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mps.Model(GRID), "at least one term"),
        (lambda: mps.Model((3, 4), matching([0, 1])), "grid must be a Grid"),
        (lambda: mps.Model(GRID, [matching([0, 1])]), "prior must be a Term"),
        (lambda: mps.Model(GRID, matching([0, 1]) + matching([0, 2])), "disagree on categories"),
        (lambda: mps.Model(GRID, matching([0, 1, 2]) + matching([0, 1])), "disagree on categories"),
        (lambda: mps.Model(GRID, matching([0, 1]) + mps.Proportions({2: 0.1})), "disagree"),
        (lambda: mps.Model(GRID, matching([0, 1], ndim=3)), "template is 3D but the grid is 2D"),
        (lambda: -1 * matching([0, 1]), "zero or more"),
        (lambda: np.nan * matching([0, 1]), "finite"),
        (lambda: (matching([0, 1]) + matching([0, 1])).named("both"), "single term"),
        (lambda: mps.Model(GRID, matching([0, 1])).energy(VALUES.T), "transpose"),
        (lambda: mps.Model(GRID, matching([0, 1])).energy(VALUES * 7), "label 7"),
        (lambda: mps.Model(GRID, matching([0, 1])).energy(VALUES * np.nan), "missing"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises(ValueError, match=message) as caught:
        build()
    assert isinstance(caught.value, mps.MpsError)


def test_listing_the_categories_reconciles_training_images():
    model = mps.Model(GRID, matching([0, 2]) + matching([0, 1]), categories=(0, 1, 2))
    assert model.energies(VALUES)["FrequencyMatching 2"] == matching([0, 1]).energy(VALUES)


@pytest.mark.slow
def test_the_library_leaves_jax_as_it_was_and_ignores_its_precision():
    script = """
import os, jax
before = dict(os.environ), dict(jax.config.values)
import mpsdsl as mps
for name in mps.__all__:
    getattr(mps, name)
assert not jax.live_arrays()
best = mps.anneal(mps.Model(mps.Grid(nx=9, ny=9), mps.Proportions({1: 0.3})), 0, steps=500)
assert before[0] == dict(os.environ)
assert all(jax.config.values[key] == value for key, value in before[1].items())
print(best.values.tolist(), best.energy)
"""
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"JAX_ENABLE_X64": on}
        )
        for on in "01"
    }
    assert len(outputs) == 1
