import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, special, stats

import mpsdsl as mps
from mpsdsl.core.grids.grid import unit_grid
from mpsdsl.core.model.term import bind
from mpsdsl.core.model.tracker import Domain
from mpsdsl.diagnostics import terms
from tests.calibration import table
from tests.catalogue import mesh
from tests.inference.smc import enumeration
from tests.reference import blobs, seismogram, texts

RICKER, LOPSIDED = mps.ricker(25, 4).values, np.array([-0.2, -0.4, 1, 0.3, -0.7])
IMPEDANCE = {0: 7000, 1: 5600, 2: 6500}
LOGS, TWO = np.log([*IMPEDANCE.values()]), {0: 7000, 1: 5600}
BEDS = blobs((80, 40), (0, 1))


def recorded(image=BEDS, sigma=0.02):
    return np.random.default_rng(0).normal(seismogram(LOGS[image], RICKER), sigma)


def covariance(samples, wavelet, sigma, variability, length):
    forward, lags = seismogram(np.eye(samples), wavelet), np.arange(samples)
    within = variability**2 * np.exp(-np.abs(lags[:, None] - lags) / length)
    return forward @ within @ forward.T + sigma**2 * np.eye(samples)


@pytest.mark.parametrize("shape", [(30, 4), (20, 3, 2)])
def test_the_traces_are_those_of_pylops(shape):
    poststack = pytest.importorskip("pylops.avo.poststack")
    image = np.random.default_rng(0).integers(0, 3, shape)
    image[0] = image[1]  # PyLops counts this reflection, and puts all of them a sample higher
    theirs = poststack.PoststackLinearModelling(LOPSIDED / 2, shape[0], shape[1:], kind="forward")
    term = mps.Seismic(np.zeros(shape), LOPSIDED, impedance=IMPEDANCE, sigma=1)
    ours = mps.Model(unit_grid(shape), None, term).predict(image)["Seismic"].reshape(shape)
    np.testing.assert_allclose(ours[1:], (theirs @ LOGS[image]).reshape(shape)[:-1], atol=1e-12)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([(9, 5), (4, 3, 2)]), st.sampled_from([0, 0.04]))
def test_the_density_is_that_of_gaussian_traces_with_gaps(seed, shape, variability):
    rng = np.random.default_rng(seed)
    image, traces = rng.integers(0, 3, shape), rng.normal(0, 0.3, shape)
    traces[rng.random(shape) < 0.2] = traces[..., 0] = np.nan
    options = {"sigma": 0.1, "variability": variability, "variability_length": 2, "margin": False}
    term = mps.Seismic(traces, LOPSIDED, impedance=IMPEDANCE, wavelet_scale=3, **options)
    whole, expected = covariance(len(image), 3 * LOPSIDED, 0.1, variability, 2), 0.0
    for left in (traces - seismogram(LOGS[image], 3 * LOPSIDED)).reshape(len(image), -1).T:
        if (live := ~np.isnan(left)).any():
            expected += stats.multivariate_normal.logpdf(left[live], cov=whole[live][:, live])
    bound = bind(term, Domain(unit_grid(shape), (0, 1, 2)))
    assert bound.tracker.log_constant() - bound.energy(image) == pytest.approx(expected)
    assert bound.measurement.misfit(image) == pytest.approx(bound.energy(image))
    np.testing.assert_array_equal(
        bound.measurement.data_fit(image).observed, traces[~np.isnan(traces)]
    )


def test_large_cells_have_the_energy_of_the_fine_image():
    term = mps.Seismic(recorded()[:11, :7], RICKER, impedance=TWO, sigma=0.02)
    coarse = bind(term, Domain(mps.Grid(nx=7, ny=11), (0, 1), coarsening=2))
    fine = BEDS[:12:2, :8:2].repeat(2, 0).repeat(2, 1)[:11, :7]
    assert coarse.energy(fine[::2, ::2]) == pytest.approx(term.energy(fine))


@pytest.mark.parametrize(("sigma", "variability"), [(0.03, 0.04), (1e-4, 0), (1000, 0)])
def test_the_guides_get_few_short_rows_with_the_same_energy(sigma, variability):
    entries = []
    for samples in (150, 450):
        truth = blobs((samples, 3), (0, 1))
        traces = recorded(truth, sigma)
        traces[40:60, 1] = np.nan
        term = mps.Seismic(traces, RICKER, impedance=TWO, sigma=sigma, variability=variability)
        tracker = bind(term, Domain(unit_grid(truth.shape), (0, 1))).tracker
        (data,) = tracker.linear_data()
        left = data.matrix @ data.values[truth.ravel()] - data.observed
        # Each of the rows is off by about a hundredth of the noise.
        error = 0.05 * np.sqrt(truth.size)
        assert left @ left / 2 + data.rest == pytest.approx(tracker.energy(truth), abs=error)
        entries.append(data.matrix.nnz / truth.size)
    assert sigma < 0.01 or entries[1] <= 1.3 * entries[0]


@pytest.mark.parametrize("beyond", ["margin", "inactive cells"])
def test_reflections_from_outside_need_not_be_explained(beyond):
    traces, options = recorded(sigma=0.005), {"impedance": TWO, "sigma": 0.005}
    if beyond == "margin":
        term, truth, active = mps.Seismic(traces[20:60], RICKER, **options), BEDS[20:60], None
        strict = mps.Seismic(traces[20:60], RICKER, margin=False, **options)
        assert strict.energy(truth) > 2 * truth.size
    else:
        active = np.abs(np.arange(80)[:, None] - 30 - np.arange(40) // 4) < 20
        term, truth = mps.Seismic(traces, RICKER, **options), np.where(active, BEDS, np.nan)
        assert "margin=False" in repr(term)
    model, count = mps.Model(unit_grid(truth.shape), None, term, active=active), np.sum(truth >= 0)
    assert len(model.predict(truth)["Seismic"]) == count
    assert 0.6 < 2 * model.energy(truth) / count < 1 + 4 * np.sqrt(2 / count)


@pytest.mark.slow
@pytest.mark.parametrize("unknown", [None, "sigma", "wavelet_scale", "impedance[1]"])
@pytest.mark.filterwarnings("ignore:.*from end to end")  # as bodies do on a grid this small
def test_the_posterior_and_the_evidence_are_those_of_enumeration(unknown):
    traces = np.array([[0.05, -0.06, np.nan], [-0.1, 0.12, 0.02], [0.04, np.nan, -0.09]])
    known = {"sigma": 0.08, "wavelet_scale": 1.0, "impedance[1]": 5600}
    law = stats.lognorm(0.06 if unknown == "impedance[1]" else 0.4, scale=known.get(unknown, 1))
    points, logs = law.ppf((np.arange(200) + 0.5) / 200) if unknown else [0], []
    for point in points:
        sigma, scale, low, *_ = (known | {unknown: point}).values()
        whole = covariance(3, scale * LOPSIDED, sigma, 0.04, 1)
        clean = seismogram(np.log([7000, low])[enumeration.IMAGES.swapaxes(0, 1)], scale * LOPSIDED)
        logs.append(0)
        for left, live in zip((traces[:, None] - clean).T, ~np.isnan(traces.T), strict=True):
            logs[-1] += stats.multivariate_normal.logpdf(left[:, live], cov=whole[live][:, live])
    sigma, scale, low, *_ = (known | {unknown: law}).values()
    options = {"sigma": sigma, "wavelet_scale": scale, "variability": 0.04, "margin": False}
    term = mps.Seismic(traces, LOPSIDED, impedance={0: 7000, 1: low}, **options)
    posterior = mps.invert(mesh(), enumeration.GRID, term, 0, chains=32)
    enumeration.assert_posterior(posterior, special.logsumexp(logs, 0) - np.log(len(points)))
    if unknown:
        weights = special.softmax(logs + enumeration.log_prior()).sum(axis=1)
        spread = np.sqrt(np.cov(points, aweights=weights))
        enumeration.assert_mean(posterior.parameters[unknown], weights @ points, spread)


@pytest.mark.slow
def test_reversed_polarity_is_a_warning():
    prior = table.prior("channels")
    traces = recorded(prior.draw(table.PLANE, 0).values[0], 0.05)
    right, wrong = (mps.Seismic(x * traces, RICKER, impedance=TWO, sigma=0.05) for x in (1, -1))
    assert not any(
        "polarity" in x for x in mps.invert(prior, table.PLANE, right, 0, chains=8).advice
    )
    with pytest.warns(mps.MpsWarning, match="polarity looks reversed"):
        mps.invert(prior, table.PLANE, wrong, 0, chains=8)


@pytest.mark.parametrize(
    ("traces", "wavelet", "message"),
    [
        (recorded(), RICKER, None),
        (recorded(), RICKER[::2], "another sample interval"),
        (recorded(), mps.ricker(25, 2), "another sample interval"),
        (recorded() / 1000, RICKER, "another scale"),
        (recorded() * (np.arange(40) > 2), RICKER, "3 traces are all zeros"),
    ],
)
def test_suspect_traces_are_named_before_the_run(traces, wavelet, message):
    term = mps.Seismic(traces, wavelet, impedance=TWO, sigma=0.02)
    said = texts(terms.of_model(mps.Model(unit_grid(BEDS.shape), None, term)))
    assert message in said if message else not said


@pytest.mark.parametrize(("samples", "warned"), [(3, True), (80, False)])
def test_a_window_that_the_bodies_can_fill_is_named(samples, warned):
    term = mps.Seismic(recorded()[:samples], RICKER, impedance=TWO, sigma=0.02)
    said = texts(terms.of_model(mps.Model(unit_grid((samples, 40)), mesh(), term)))
    assert ("from end to end" in said) == warned


@pytest.mark.parametrize(
    ("blur", "message"), [((0, 0), None), ((1, 0), "within the wavelet's band"), ((0, 2), "neighb")]
)
def test_noise_that_is_not_white_is_named(blur, message):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=BEDS.shape), blur)
    term = mps.Seismic(
        recorded(sigma=0) + 0.02 * noise / noise.std(), RICKER, impedance=TWO, sigma=0.02
    )
    said = texts(
        terms.of_image(mps.Model(unit_grid(BEDS.shape), None, term), BEDS, {}, {"Seismic": None})
    )
    assert message in said if message else not said


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"traces": 1e4 * recorded()}, "another scale"),
        ({"traces": recorded().T}, "transpose"),
        ({"traces": np.zeros((2001, 2))}, "the limits are"),
        ({"traces": np.zeros((1, 40))}, "first axis is time"),
        ({"wavelet": RICKER[1:]}, "odd number"),
        ({"impedance": {0: 7000, 1: -5}}, r"impedance\[1\] must be above zero"),
        ({"variability": 300}, "fraction of the impedance"),
        ({"margin": 20}, "margin must be"),
    ],
)
def test_bad_input_is_refused_with_the_cause(change, message):
    arguments = {"traces": recorded(), "wavelet": RICKER, "impedance": TWO, "sigma": 0.02}
    with pytest.raises(mps.InputError, match=message):
        mps.Model(unit_grid(BEDS.shape), None, mps.Seismic(**arguments | change))
