import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.core.model.learner import FitOptions
from mpsdsl.inference.fitting.fit import fit_of, learner_for
from tests.catalogue import mesh
from tests.reference import all_images, assert_frequencies, blobs, image_numbers

SMALL = {"neighbours": 8, "hidden": 8}


@settings(max_examples=8)
@given(st.integers(1, 3), st.integers(1, 3))
def test_probabilities_sum_to_one(ny, nx):
    assert np.exp(mesh().log_prob(all_images((ny, nx), (0, 1)))).sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "labels"), [((2, 2, 2), (0, 1)), ((2, 3), (1, 2, 4)), ((1, 3), tuple(range(8)))]
)
def test_probabilities_sum_to_one_in_3d_and_for_more_labels(shape, labels):
    logs = mesh(len(shape), labels).log_prob(all_images(shape, labels))
    assert np.exp(logs).sum() == pytest.approx(1)


@pytest.mark.slow
def test_draws_follow_the_probabilities():
    draws = mesh().draw(mps.Grid(nx=3, ny=2), seed=0, n=3000).values
    counts = np.bincount(image_numbers(draws, (0, 1)), minlength=64)
    assert_frequencies(counts, np.exp(mesh().log_prob(all_images((2, 3), (0, 1)))))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 5), (1, 2, 5)])
def test_a_sweep_along_the_last_axis_is_exact_too(shape):
    channels = mps.datasets.channels(nx=80, ny=60, width=2).values
    image = channels if len(shape) == 2 else np.stack([channels, channels[::-1]] * 4)
    learner = learner_for(mps.MarkovMesh(**SMALL), image, FitOptions(steps=10, sweeps=True))
    swept = fit_of(learner, False).model
    assert swept._networks.offsets[0, :, -1].max() == 0 < swept._networks.offsets[0, :, -2].max()
    images = all_images(shape, (0, 1))
    exact = np.exp(swept.log_prob(images))
    assert exact.sum() == pytest.approx(1)
    draws = swept.draw(mps.Image(images[0]).grid, seed=0, n=3000).values
    numbers = image_numbers(draws.reshape(-1, 2, 5), (0, 1))
    assert_frequencies(np.bincount(numbers, minlength=len(exact)), exact)


def test_between_wells_the_channels_of_strebelle_s_image_stay_joined(strebelle):
    well = mps.HardData([(125.5, 125.5)], [0])
    draws = mps.invert(strebelle.values, mps.Grid(nx=250, ny=250), well, 0, adapt=False, chains=64)
    bodies = [mps.stats.bodies(x, 1) for x in draws.values[:, 0]]
    # Lines that run along the channels leave 8.4.
    assert np.mean(bodies) + 4 * np.std(bodies) / 8 < 8.4


def test_the_fit_prefers_unseen_images_of_its_kind():
    image = blobs((30, 40), (0, 1), seed=5, scale=1)
    shuffled = np.random.default_rng(0).permutation(image.ravel()).reshape(image.shape)
    assert mesh().log_prob(image) > image.size * np.log(0.5) > mesh().log_prob(shuffled)


@pytest.mark.slow
def test_several_images_with_gaps_are_fitted_and_saved(tmp_path):
    images = [blobs((30, 40), (3, 7), seed).astype(float) for seed in (0, 1)]
    images[0][5:12, 8:30] = np.nan
    fitted = mps.fit(mps.MarkovMesh(**SMALL, names={3: "mud", 7: "sand"}), images, steps=60)
    assert fitted.cells == 2 * 1200 - 7 * 22
    assert fitted.held_out > np.log(0.5) + 0.2
    mps.save(tmp_path / "fit.mps", fitted)
    again = mps.load(tmp_path / "fit.mps").model
    assert again.names == {3: "mud", 7: "sand"}
    assert again.log_prob(images[1]) == fitted.model.log_prob(images[1])


@pytest.mark.slow
def test_select_ranks_it_beside_an_mdmc():
    candidates = [mps.MDMC(k=1, r=0, d=2), mps.MarkovMesh(**SMALL)]
    best = mps.select(candidates, blobs((60, 60), (0, 1), scale=2), folds=2).best
    assert isinstance(best.model, mps.MarkovMesh)


def test_mistakes_are_named():
    with pytest.raises(mps.InputError, match="has not learned"):
        mps.Model(mps.Grid(nx=3, ny=3), mps.MarkovMesh())
    with pytest.raises(mps.InputError, match="dimensions must agree"):
        mps.Model(mps.Grid(nx=3, ny=3, nz=3), mesh())
    with pytest.raises(mps.InputError, match="label"):
        mps.fit(mps.MarkovMesh(), np.ones((20, 20)))
