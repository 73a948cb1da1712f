import functools

import numpy as np
import pytest
from scipy import ndimage, stats

import mpsdsl as mps
from mpsdsl.cli import main
from tests.calibration import table

GRID = mps.Grid(nx=52, ny=52)
IMAGE = mps.datasets.channels().values
SKETCH = ndimage.rotate(
    ndimage.zoom(IMAGE[:150, :150] * 1.0, 2, order=1), 40, order=1, cval=np.nan
).round()
WELL = mps.HardData([(20.5, 20.5)], [1])


def truth():
    return mps.datasets.channels(seed=3).values[100:152, 100:152]


def rays():
    return table.rays(0.004)(
        table.Survey(truth(), table.prior("channels"), np.random.default_rng(0), {})
    )


def brier(posterior):
    return np.mean((posterior.probability(1) - truth()) ** 2)


@functools.cache
def corrected():
    return mps.invert(
        SKETCH,
        GRID,
        table.wells(300)(table.Survey(truth(), None, np.random.default_rng(0), {})),
        0,
        chains=32,
    )


@functools.cache
def open_choice():
    return mps.sample(mps.Model(GRID, mps.Scenarios.around(IMAGE), WELL), 0, chains=40)


def test_the_data_undo_a_wrong_size_and_direction_and_say_so():
    posterior = corrected()
    assert posterior.scenarios.get("as given", 0) < 0.1 and not posterior.findings
    assert posterior.adaptation in repr(posterior)
    assert "0." in posterior.adaptation and "turned by" in posterior.adaptation


def test_a_fixed_prior_says_that_the_data_prefer_a_variant():
    wells = table.wells(300)(table.Survey(truth(), None, np.random.default_rng(0), {}))
    with pytest.warns(mps.MpsWarning):
        fixed = mps.invert(SKETCH, GRID, wells, 0, chains=32, adapt=False)
    assert "misjudged-image" in [x.code for x in fixed.findings] and not fixed.scenarios
    assert brier(corrected()) < 0.8 * brier(fixed)
    assert not mps.invert(table.prior("channels"), GRID, wells, 0, chains=16).findings


def test_weak_data_leave_the_members_their_own_probabilities():
    posterior = open_choice()
    before = {"as given": 0.4, "reshaped": 0.25, "roughened": 0.25, "no image": 0.1}
    assert posterior.scenarios == pytest.approx(before, abs=0.08)
    assert posterior.values.shape[0] == 40 and np.all(posterior.values[..., 20, 20] == 1)
    assert "open" in posterior.adaptation and not posterior.findings
    # The chance of meeting a channel.
    assert np.exp(posterior.log_evidence) == pytest.approx(IMAGE.mean(), abs=0.1)


def test_what_the_data_made_of_the_image_is_saved_and_drawn(tmp_path):
    mps.save(tmp_path / "a.mps", open_choice())
    again = mps.load(tmp_path / "a.mps")
    assert repr(again) == repr(open_choice())
    titles = [ax.get_title() for ax in mps.plot.scenarios(again).axes]
    assert titles == [f"{name}: {share:.0%}" for name, share in again.scenarios.items()]


def test_a_checkpoint_resumes_a_mixture_and_finishes_a_run_under_the_image_as_given(tmp_path):
    run = functools.partial(mps.invert, IMAGE, GRID, WELL, 0, chains=40)
    assert np.array_equal(run(checkpoint=tmp_path / "a").values, open_choice().values)
    with pytest.raises(mps.InputError, match="differ in"):
        run(checkpoint=tmp_path / "a", adapt=False)
    assert np.array_equal(run(checkpoint=tmp_path / "a").values, open_choice().values)
    fixed = run(checkpoint=tmp_path / "b", adapt=False)
    assert np.array_equal(run(checkpoint=tmp_path / "b").values, fixed.values)


@pytest.mark.slow
def test_the_rows_left_out_do_not_help_to_choose():
    points = np.random.default_rng(0).choice(GRID.size, 60, replace=False)
    labels, fold = truth().flat[points], [(np.arange(30), np.arange(30, 60))]
    centres = np.transpose(np.unravel_index(points, GRID.shape))[:, ::-1] + 0.5
    first, second = (
        mps.cross_validate(
            SKETCH, GRID, mps.HardData(centres, np.r_[labels[:30], x]), fold, 0, chains=16
        )
        for x in (labels[30:], 1 - labels[30:])
    )
    assert np.array_equal(first.predicted, second.predicted, equal_nan=True)


@pytest.mark.slow
def test_with_no_image_the_draws_fit_the_data_and_beat_the_shares():
    posterior = mps.invert(None, GRID, rays(), 0, chains=32)
    assert set(posterior.scenarios) <= {"smooth", "rough"}
    assert posterior.fits["Tomography"].misfit < 1.3 and brier(posterior) < 0.6 * truth().var()


@pytest.mark.slow
def test_data_that_no_member_explains_get_one_finding():
    sound = rays()
    times = sound.times * np.random.default_rng(0).uniform(0.9, 1.1, len(sound.times))
    data = mps.Tomography(
        sound.sources,
        sound.receivers,
        times,
        velocity={0: 1, 1: 1.25},
        sigma=0.5,
        rays="straight",
        variability=0,
        anisotropy=0,
        delays=0,
    )
    with pytest.warns(mps.MpsWarning, match="No member of Scenarios.around explains"):
        codes = [x.code for x in mps.invert(IMAGE, GRID, data, 0, chains=8).findings]
    assert sum(x in ("unlike-the-prior", "not-fitted", "unlikely-data") for x in codes) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
@pytest.mark.parametrize("first", [0, 2])
def test_wells_that_are_all_dry_or_meet_a_new_facies_are_honoured(first):
    points = np.random.default_rng(0).permutation(np.argwhere(np.ones((24, 20))) + 0.5)[:50]
    data, prior = mps.HardData(points, [first] + [0] * 49), mps.Scenarios.around(IMAGE)
    model = mps.Model(mps.Grid(nx=24, ny=20), prior, data, categories=range(max(first, 1) + 1))
    posterior = mps.sample(model, 0, chains=8)
    assert (
        posterior.probability(first, at=points[:1]) == 1 and posterior.probability(0).mean() > 0.8
    )
    assert sum(posterior.scenarios.values()) == pytest.approx(1)


@pytest.mark.slow
def test_a_search_and_markov_chains_take_the_likeliest_member():
    model = mps.Model(GRID, mps.Scenarios.around(SKETCH, scale=0.5), rays())
    best = mps.anneal(model, 0, steps=2000)
    assert (
        sum(best.scenarios.values()) == pytest.approx(1) and np.mean(best.values != truth()) < 0.2
    )


@pytest.mark.slow
def test_it_composes_with_maps_and_proportions():
    upper = np.indices(GRID.shape)[0] >= 26
    layers = np.vstack([IMAGE[:100], 0 * IMAGE[:60]]), np.indices((160, IMAGE.shape[1]))[0] >= 100
    prior = mps.Scenarios.around(layers[0], secondary=(layers[1], upper))
    posterior = mps.invert(
        prior,
        GRID,
        WELL + mps.Proportions({1: 0.2}, tolerance=0.01),
        0,
        angle=np.where(upper, 0, 90),
        chains=32,
    )
    assert posterior.proportions[1].mean() == pytest.approx(0.2, abs=0.02)
    lower = posterior.values[:, 0, :26]
    assert np.abs(np.diff(lower, axis=2)).sum() > 1.3 * np.abs(np.diff(lower, axis=1)).sum()
    assert posterior.probability(1)[upper].mean() < 0.5 * posterior.probability(1)[~upper].mean()


@pytest.mark.slow
def test_the_command_needs_no_training_image(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wells.csv").write_text("x,y,facies\n3.5,4.5,2\n9.5,4.5,5\n6.5,8.5,7\n")
    command = "invert --hard wells.csv --nx 14 --ny 12 --seed 0 --chains 8 -o a.mps"
    assert main(command.split()) == 0
    assert mps.load("a.mps").categories == (2, 5, 7) and "Gaussian field" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mps.invert(None, GRID, mps.HardData([(2, 2)], [5])), "at least two"),
        (lambda: mps.invert(None, GRID, WELL, adapt=False), "without a training image"),
        (lambda: mps.invert(None, GRID, WELL, angle=stats.norm(0, 9)), "without a training image"),
        (lambda: mps.Scenarios.around(None, secondary=(IMAGE, 0)), "without a training image"),
        (lambda: mps.Scenarios.around(mps.MarkovMesh()), "the training images themselves"),
        (lambda: mps.invert(mps.Scenarios.around(IMAGE, angle=5), GRID, WELL, angle=9), "twice"),
        (lambda: mps.invert(mps.Scenarios.around(IMAGE), GRID, WELL, adapt=False), "adapt=False"),
        (lambda: mps.invert(IMAGE, GRID, WELL, adapt="no"), "adapt"),
    ],
)
def test_what_makes_no_sense_is_refused(call, words):
    with pytest.raises(mps.InputError, match=words):
        call()
