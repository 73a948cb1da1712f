import numpy as np
import pytest

import mpsdsl as mps
from tests.catalogue import TERMS
from tests.reference import blobs
from tests.running.runs import TRAINING, run

GRID = mps.Grid(nx=8, ny=6, dx=2, x0=0, y0=0)
SURVEY = TERMS["tomography"](GRID, (0, 1))


@pytest.fixture(scope="module")
def curve():
    model = mps.Model(GRID, mps.Proportions({1: 0.2}), SURVEY)
    return mps.l_curve(model, [0.001, 0.1, 10], seed=0, steps=2000)


def colour_at(figure, x, y):
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())
    column, row = figure.axes[0].transData.transform((x, y)).astype(int)
    return tuple(pixels[-row, column])


@pytest.mark.parametrize("depth", [False, True])
def test_a_cell_is_drawn_at_its_world_coordinates(depth):
    values = np.zeros((3, 4))
    values[0, 3], values[2, 0] = 255, np.nan
    figure = mps.plot.image(mps.Image(values, mps.Grid(nx=4, ny=3, dx=10, y0=100)), depth=depth)
    background, marked, gap = (colour_at(figure, *p) for p in [(5, 100.5), (35, 100.5), (5, 102.5)])
    assert len({background, marked, gap}) == 3
    assert colour_at(figure, 35, 102.5) == background
    assert figure.axes[0].yaxis_inverted() == depth
    assert [label.get_text() for label in figure.axes[1].get_yticklabels()] == ["0", "255"]


def test_a_volume_is_drawn_as_three_sections():
    values = blobs((4, 6, 8), range(12))
    sections = [ax.images[0].get_array() for ax in mps.plot.image(values).axes[:3]]
    for drawn, expected in zip(sections, (values[2], values[:, 3], values[:, :, 4]), strict=True):
        assert np.array_equal(drawn, expected)


def test_estimate_beside_truth_counts_the_wrong_cells(curve):
    truth = curve.best.values.copy()
    truth[0, :6] ^= 1
    assert mps.plot.estimate(curve.best, truth).axes[2].get_title() == "Wrong: 12.5%"


@pytest.mark.parametrize("grid", [GRID, mps.Grid(nx=4, ny=4, nz=4)])
def test_survey_draws_every_ray(grid):
    figure = mps.plot.survey(TERMS["tomography"](grid, (0, 1)))
    figure.canvas.draw()
    assert len(figure.axes[0].collections[0].get_segments()) == 12


def test_charts_show_the_results_own_numbers(curve):
    best = curve.best
    points = mps.plot.residuals(best).axes[0].lines[1]
    assert np.array_equal(points.get_ydata(), best.fits["Tomography"].predicted)
    lines = {line.get_label(): line.get_ydata() for line in mps.plot.trace(best).axes[0].lines}
    assert np.array_equal(lines["total"], lines["Proportions"] + best.trace["Tomography"])
    assert np.array_equal(
        mps.plot.l_curve(curve).axes[0].lines[0].get_ydata(), curve.prior_energies
    )
    same = mps.plot.frequencies(best, best.values, mps.Template.box(nx=2, ny=2))
    assert same.axes[0].get_title().startswith("100.0% of patterns in common")


@pytest.mark.parametrize("shape", [(12, 14), (6, 8, 10)])
def test_ensemble_figures_show_its_maps_and_statistics(shape):
    values = np.array([blobs(shape, (1, 2, 3), seed) for seed in range(4)])
    ensemble = mps.Ensemble(values[1:], mps.Image(values[0]).grid, (1, 2, 3), seed=0)
    drawn = mps.plot.ensemble(ensemble, 2).axes[1].images[0].get_array()
    assert np.array_equal(drawn, ensemble.probability(2)[3 if len(shape) == 3 else ...])
    curve = mps.plot.compare(ensemble, values[0], 2).axes[4].lines[1].get_ydata()
    assert np.array_equal(curve, mps.stats.variogram(values[0], 2, "y", len(curve) - 1))


def test_a_posterior_s_maps_traces_and_calibration():
    posterior = run("sample")
    truth = posterior.values[0, 0]
    shown = [ax.images[0].get_array() for ax in mps.plot.posterior(posterior, truth).axes[:5]]
    assert np.array_equal(shown[0], truth)
    assert np.array_equal(shown[3], posterior.probability(1))
    assert np.array_equal(
        mps.plot.trace(posterior).axes[2].lines[1].get_ydata(), posterior.energy[1]
    )
    assert len(mps.plot.residuals(posterior).axes[0].collections[0].get_segments()) == 9
    brier = np.mean((posterior.probability(1) - truth) ** 2)
    assert f"{brier:.3f}" in mps.plot.calibration(posterior, truth).axes[0].get_title()


def test_a_reconstruction_s_scales_and_models():
    rock = run("reconstruct")
    for ax, scale in zip(mps.plot.scales(rock).axes, rock.scales, strict=True):
        assert np.array_equal(ax.images[0].get_array(), scale.values)
    top, _, bottom = mps.plot.measurement_models(rock).axes
    assert np.array_equal(top.lines[0].get_ydata(), rock.scales[1].measurement.grey)
    assert np.trapezoid(*bottom.lines[-1].get_data()[::-1]) == pytest.approx(1)


def test_a_fit_s_trace_and_properties():
    fit = run("fit")
    assert np.all(np.diff(mps.plot.trace(fit).axes[0].lines[0].get_ydata()[:5]) < 0)
    figure = mps.plot.properties({"a": run("draw"), "b": run("draw")}, TRAINING)
    marked = [ax.lines[0].get_xdata()[0] for ax in figure.axes[9:]]
    assert marked == list(mps.stats.properties(TRAINING).values())
