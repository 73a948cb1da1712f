"""Names stand wherever labels do, and reach every result."""

import jax
import numpy as np
import pytest

import mpsdsl as mps
from tests.reference import blobs
from tests.running.runs import GRID, TRAINING, assert_same

# Alphabetical order is not that of the labels, so that sorting by the wrong one shows.
NAMES = {2: "shale", 5: "fine sand", 7: "gravel"}
SMALL = mps.Grid(nx=4, ny=4)
IMAGE = mps.Image(blobs(SMALL.shape, (2, 5, 7)), categories=NAMES, names=NAMES)
TERMS = {
    "hard": lambda a, b, c: mps.HardData([(0.5, 0.5), (2.5, 1.5)], [{a, b, c}, {b, c}]),
    "soft": lambda a, b, c: mps.SoftData(
        [(0.5, 0.5), (3, 3)], {c: 0.1, a: [0.2, 0.6], b: [0.7, 0.3]}
    ),
    "shares": lambda a, b, c: mps.Proportions({c: 0.1, a: 0.6}),
    "noisy": lambda a, b, c: mps.NoisyImage(np.eye(4), value={a: 0, b: 1, c: 3}, sigma=1),
    "linear": lambda a, b, c: mps.Linear(np.ones((1, 16)), [9], value={a: 0, b: 1, c: 3}, sigma=1),
    "scan": lambda a, b, c: mps.LowResolution(np.eye(2) / 3, factor=2, phase=b),
    "rays": lambda a, b, c: mps.Tomography(
        [(0, 0)], [(4, 3)], [3], velocity={a: 1, b: 2, c: 4}, sigma=1
    ),
}


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("given", [("shale", "Fine  Sand", "GRAVEL"), ("shale", 5, "gravel")])
def test_a_term_gives_the_same_energy_by_name_as_by_label(term, given):
    by_label, by_name = TERMS[term](2, 5, 7), TERMS[term](*given)
    jax.tree.leaves(by_name)
    for values in (IMAGE.values, np.full((4, 4), 2), np.full((4, 4), 7)):
        wanted = mps.Model(SMALL, by_label, categories=NAMES).energy(values)
        assert mps.Model(SMALL, by_name, names=NAMES).energy(values) == wanted
    assert by_name.energy(IMAGE) == by_label.energy(IMAGE)


@pytest.mark.parametrize("names", [NAMES, list(NAMES.values()), {v: k for k, v in NAMES.items()}])
def test_the_ways_to_give_names(names):
    placed = mps.Image(IMAGE.values, mps.Grid(nx=4, ny=4, x0=9), categories=NAMES)
    named = mps.Image(placed, names=names)
    assert (named.names, named.grid) == (NAMES, placed.grid)
    prior = mps.FrequencyMatching(placed, mps.Template.box(nx=2, ny=1))
    assert mps.Model(SMALL, prior, names=names).names == NAMES


def test_an_image_of_words():
    words = [["sand", "Clay"], ["", "clay"]]
    np.testing.assert_array_equal(mps.Image(words).values, [[1, 0], [np.nan, 0]])
    assert mps.Image(words).names == {0: "Clay", 1: "sand"}
    assert mps.Image(words, names={4: "sand", 9: "clay"}).values[0].tolist() == [4, 9]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mps.Model(SMALL, mps.HardData([(1, 1)], "sand")), "no names yet.*names="),
        (lambda: mps.Proportions({"silt": 0.1}).energy(IMAGE), r"'silt'.*'shale' \(2\)"),
        (lambda: mps.Proportions({"shale": 0.1, 2: 0.1}).energy(IMAGE), "one facies twice"),
        (lambda: mps.Image([[0, 255]], names={0: "a", 1: "b"}), "255 would have no name"),
        (lambda: mps.Image([[0, 1]], names=["a", "A"]), "each name once"),
        (lambda: mps.Image([[0, 1]], names=["a"]), "for each of the categories"),
        (lambda: mps.Image([[0, 1]], names={0: 1}), "with words"),
        (
            lambda: mps.SequentialPrior([mps.Image([["a", "c"]]), mps.Image([["b", "c"]])]),
            "disagree",
        ),
        (lambda: mps.Model(SMALL, mps.SequentialPrior(IMAGE), names={5: "shale"}), "disagree"),
        (lambda: mps.Grid(nx=4, nz=5), "use ny="),
    ],
)
def test_mistakes_name_their_remedy(make, message):
    with pytest.raises(mps.InputError, match=message):
        make()


def test_names_and_wells_reach_a_simulation_and_its_saved_file(tmp_path):
    training = mps.Image(TRAINING, names=["mud", "coarse sand"])
    data = mps.HardData([(2.25, 3.5), (7.5, 3.5)], ["coarse sand", "mud"])
    images = mps.simulate(training, GRID, 0, 2, data, polish=False)
    assert images.probability("coarse sand")[3, [2, 7]].tolist() == [1, 0]
    assert (images.sites.wells.tolist(), images.sites.labels.tolist()) == (
        data.points.tolist(),
        [1, 0],
    )
    assert "1 (coarse sand): " in repr(images)
    dataset = images.to_xarray()
    assert dataset["name"].sel(category=1) == "coarse sand"
    assert dataset["mode"].flag_meanings == images[0].to_xarray().flag_meanings == "mud coarse_sand"
    dataset.to_netcdf(tmp_path / "a.nc", engine="scipy")
    for result in (images, images[0], mps.MDMC(k=1, r=1, d=1, names=training.names)):
        mps.save(tmp_path / "a.mps", result)
        assert_same(mps.load(tmp_path / "a.mps"), result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
def test_names_reach_every_other_result():
    training, names = mps.Image(TRAINING, names=["mud", "sand"]), {0: "mud", 1: "sand"}
    prior = mps.fit(mps.MDMC(k=1, r=1, d=2), training, steps=5).model
    rays = mps.Tomography([(0, 1)], [(5, 2)], [4], velocity={"mud": 1, "sand": 2}, sigma=1)
    model = mps.Model(GRID, prior, rays)
    best, posterior = mps.anneal(model, 0, steps=50, levels=2), mps.sample(model, 0, 2, 8, warmup=1)
    for result in (best, posterior):
        assert "1 (sand)" in repr(result)
        assert result.sites.receivers.tolist() == [[5, 2]]
    rock = mps.reconstruct(training, factor=2, phase="mud", seed=0, sweeps=1)
    assert rock.settings["phase"] == 0
    assert best.names == posterior.names == rock.names == prior.draw(GRID, 0).names == names


def test_labels_that_are_whole_but_for_rounding():
    assert mps.Image([[1.0000001, 1.9999999, 1, -1e-9]]).values.tolist() == [[1, 2, 1, 0]]
    model = mps.Model(mps.Grid(nx=2, ny=1), mps.HardData([(0, 0), (1, 0)], [1.0000001, 1.9999999]))
    assert (model.categories, model.energy([[0.9999999, 2]])) == ((1, 2), 0)
    for continuous in ([[1e-12, 3e-9]], [[1.01, 2]]):
        with pytest.raises(mps.InputError, match="continuous"):
            mps.Image(continuous)


def test_an_accent_may_be_stored_apart_from_its_letter():
    image = mps.Image([[0, 1, 1]], names=["argile", "gre\u0300s"])
    assert mps.stats.chord_lengths(image, "grès").tolist() == [2]
