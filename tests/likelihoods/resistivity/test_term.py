import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.cli import main
from tests.reference import blobs

from .test_solver import FOUR, LINE, SECTION, centres, predicted

IMAGE, VALUES = centres(SECTION)[1] < -4, {0: 1, 1: 10}


def term(electrodes=LINE, readings=FOUR, apparent=2, **options):
    survey = mps.ResistivitySurvey(electrodes, readings, apparent)
    return mps.Resistivity(survey, **{"resistivity": VALUES} | options)


def test_the_noise_is_relative_and_by_default_the_surveys():
    high = 1.1 * predicted(IMAGE, SECTION, LINE, FOUR)
    stated, image = mps.ResistivitySurvey(LINE, FOUR, high, 0.05), mps.Image(1 * IMAGE, SECTION)
    for data, error in (
        (mps.Resistivity(stated, resistivity=VALUES), 0.05),
        (mps.Resistivity(stated, resistivity=VALUES, error=0.2), 0.2),
        (term(apparent=high), 0.03),
    ):
        assert data.energy(image) == pytest.approx(len(FOUR) * (np.log(1.1) / error) ** 2 / 2)


def test_reciprocal_readings_are_left_out_together():
    groups = term(readings=[(0, 3, 1, 2), (1, 2, 3, 0), (0, 1, 2, 3)])._groups()
    assert groups[0] == groups[1] != groups[2]


def test_variability_predicts_the_scatter_of_ground_that_varies():
    grid, rng = mps.Grid(nx=10, ny=4, y0=-4), np.random.default_rng(0)
    readings = [(0, 3, 1, 2), (2, 5, 3, 4), (0, 5, 2, 3)]
    data = term(LINE, readings, resistivity={0: 1, 1: 1}, variability=0.1, error=1e-3)
    measured = mps.Model(grid, None, data)._terms[0].measurement
    y, x = np.indices(grid.shape).reshape(2, -1, 1)
    covariance = 0.01 * np.exp(-abs(x - x.T) / 1.0 - abs(y - y.T) / 0.4)
    scatter = measured.physics.predict_all(rng.multivariate_normal(np.zeros(40), covariance, 100))
    whitened = np.array([measured.gaussian.whiten(x) for x in scatter])
    assert abs(np.mean(whitened**2) - 1) < 3 * np.sqrt(2 / whitened.size)


@pytest.mark.parametrize(
    ("cause", "options"),
    [
        ("no electrode 16, in row 1", {"readings": [(0, 3, 1, 2), (0, 16, 1, 2)]}),
        ("apparent is zero or negative", {"apparent": -1}),
        ("row 0 have no geometric factor", {"readings": [(0, 1, 1, 2)]}),
        ("row 0 have no geometric factor", {"readings": [(0, 2, 1, -1)]}),
        ("too small for the survey, so enlarge", {"electrodes": 2 * LINE}),
        ("opposite sign", {"electrodes": LINE + np.array([0, 3])}),
        ("from 0 to 1", {"variability": 30}),
        ("3 entries for a 2D grid", {"variability": 0.1, "variability_length": [1, 2, 3]}),
        ("not its logarithm", {"resistivity": {0: -1, 1: 2}}),
    ],
)
def test_bad_input_is_refused_with_its_cause(cause, options):
    with pytest.raises(mps.InputError, match=cause):
        mps.Model(SECTION, None, term(**options))


def test_the_ground_must_hold_the_survey():
    with pytest.raises(mps.InputError, match=r"owes 9.% to the ground below"):
        mps.Model(mps.Grid(nx=34, ny=2, dy=0.2, y0=-0.4), None, term())
    with pytest.raises(mps.InputError, match="lie in the air"):
        mps.Model(SECTION, None, term(), active=IMAGE)
    with pytest.raises(mps.InputError, match=r"survey.ground.*buried=True"):
        mps.Model(SECTION, None, term(LINE - [0, 4]))
    mps.Model(SECTION, None, sunk := term(LINE - [0, 4], buried=True))
    np.testing.assert_array_equal(sunk.survey.ground(SECTION), IMAGE)
    with pytest.raises(mps.InputError, match="wrong unit"):
        mps.Model(SECTION, None, term(apparent=2000 + np.arange(len(FOUR))))


def test_relief_within_a_cell_follows_the_electrodes():
    bumps = LINE - np.outer(np.arange(len(LINE)) % 2, [0, 0.6 * SECTION.dy])
    for buried, depth in ((False, 0), (True, 0.6 * SECTION.dy)):
        terrain = term(bumps, buried=buried)._terrain(mps.Model(SECTION, None, term())._domain)[1]
        assert terrain.electrodes[:, 0].max() == pytest.approx(depth, abs=1e-9)


@pytest.mark.slow
def test_a_steep_survey_lies_on_its_own_ground(data):
    survey = mps.read_resistivity(data / "gimli/slagdump.ohm")
    grid = mps.Grid(nx=76, ny=56, dx=1, dy=0.5, x0=-4, y0=94)
    readings = mps.Resistivity(survey, resistivity={0: 8, 1: 30})
    model = mps.Model(grid, None, readings, active=survey.ground(grid))
    assert readings._terrain(model._domain)[1].electrodes[:, 0].max() < 1e-6


def test_a_well_after_readings_or_traces_is_a_whole_column():
    traces = mps.Seismic(np.zeros(SECTION.shape), [1], impedance=VALUES, sigma=1)
    for data in (term(), traces):
        sites = data._sites(mps.Model(SECTION, None, data)._domain)
        values = np.random.default_rng(0).integers(2, size=(8, 1, 1)).repeat(8, 0) * IMAGE
        draws = mps.Ensemble(values, SECTION, (0, 1), seed=0, sites=sites)
        assert mps.next_well(draws, wells=1).gain.shape == (SECTION.nx,)


def test_a_pseudosection_places_readings_at_their_depth_of_investigation():
    figure = mps.plot.pseudosection(term(), np.full(len(FOUR), 2 / np.e))
    data, _, residuals = (ax.collections[0] for ax in figure.axes[:3])
    # Edwards (1977) gives 0.519 spacings for a Wenner array, and 0.416 for adjacent dipoles.
    np.testing.assert_allclose(data.get_offsets()[[0, 6]], [[3, 1.038], [3, 0.832]], 0.03)
    np.testing.assert_allclose(residuals.get_array(), 100)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are short
def test_the_commands_invert_and_cross_validate_a_profile(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = np.c_[np.add(FOUR, 1), predicted(IMAGE, SECTION, LINE, FOUR)]
    np.savetxt("line.csv", rows, delimiter=",", header="A,B,M,N,Rhoa", comments="")
    np.save("training.npy", blobs((30, 40), (0, 1)))
    assert not main(["info", "line.csv", "--electrodes", "2"])
    assert "15 readings, 15 electrodes" in capsys.readouterr().out
    flags = """training.npy --nx 16 --ny 7 --dx 2 --dy 2 --y0 -12 --seed 0 --chains 2 --topography
        --readings line.csv --electrodes 2 --reading-error 0.1 --resistivity 0=1 1=10
        --max-calls 150"""
    words = flags.split()
    assert not main(["invert", *words, "--resistivity-spread", "0.1", "-o", "a.mps"])
    posterior = mps.load("a.mps")
    assert posterior.fits["Resistivity"].misfit < 1.5
    assert np.isnan(posterior.values[..., -1, :]).all()
    assert posterior.sites.electrodes.shape == (15, 2)
    assert not main(
        ["cross-validate", *words, "--cv", "2", "--leave-out", "readings", "-o", "b.mps"]
    )
    result = mps.load("b.mps")
    np.testing.assert_allclose(result.observed, rows[:, 4])
    assert np.std(np.log(result.predicted / result.observed)) < np.std(np.log(result.observed))
