import dataclasses

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.core.model.model import sites_of
from tests.catalogue import TERMS
from tests.reference import blobs
from tests.running.runs import TRAINING, run

GRID = mps.Grid(nx=8, ny=6, dx=2, x0=0, y0=0)
SURVEY = TERMS["tomography"](GRID, (0, 1))


@pytest.fixture(scope="module")
def curve():
    model = mps.Model(GRID, mps.Proportions({1: 0.2}), SURVEY)
    return mps.l_curve(model, [0.001, 0.1, 10], seed=0, steps=2000)


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def colour_at(figure, x, y, panel=0):
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())
    column, row = figure.axes[panel].transData.transform((x, y)).astype(int)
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
    assert legend_of(figure) == ["0", "255"]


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


def test_a_result_s_figure_has_its_wells_sensors_names_and_a_realization():
    wells = mps.HardData([(3, 1.5), (9, 4.5)], ["sand", "mud"])
    model = mps.Model(GRID, likelihood=wells + SURVEY, names=["mud", "sand"])
    values = np.array([blobs(GRID.shape, (0, 1), seed) for seed in range(2)])
    ensemble = mps.Ensemble(values, GRID, (0, 1), 0, names=model.names, sites=sites_of(model))
    figure = mps.plot.ensemble(ensemble, "mud", depth=True)
    assert legend_of(figure) == ["0 (mud)", "1 (sand)", "well", "source", "receiver"]
    assert figure.axes[1].get_title() == "Probability of mud"
    assert np.array_equal(figure.axes[3].images[0].get_array(), values[0])
    for ax in figure.axes[:4]:
        drawn = {marks.get_label(): marks for marks in ax.collections}
        assert np.array_equal(drawn["well"].get_offsets(), wells.points)
        assert np.array_equal(drawn["source"].get_offsets(), np.unique(SURVEY.sources, axis=0))
        assert np.array_equal(drawn["well"].get_facecolor(), figure.axes[0].images[0].cmap([1, 0]))
        assert ax.get_ylim() == (6, 0)


def test_a_volume_s_section_shows_the_wells_in_its_own_layer():
    grid, wells = mps.Grid(nx=4, ny=6, nz=8), mps.HardData([(0.5, 3.5, 1), (2.5, 1, 4.5)], [0, 1])
    sites = sites_of(mps.Model(grid, wells))
    figure = mps.plot.ensemble(
        mps.Ensemble(blobs(grid.shape, (0, 1))[None], grid, (0, 1), 0, sites=sites)
    )
    drawn = [ax.collections[-1].get_offsets().tolist() for ax in figure.axes[:12:4]]
    assert drawn == [[[2.5, 1]], [[0.5, 1]], [[1, 4.5]]]


def test_a_facies_keeps_its_colour_where_another_is_absent():
    full, partial = mps.plot.image([[0, 1, 2]]), mps.plot.image([[0, 2, 2]])
    assert colour_at(full, 2.5, 0.5) == colour_at(partial, 2.5, 0.5) != colour_at(full, 1.5, 0.5)
    posterior = dataclasses.replace(
        run("sample"), categories=(30, 50), values=30 + 20 * run("sample").values
    )
    truth = np.where(np.indices(posterior.grid.shape)[0], posterior.mode, 40)
    shown, _, mode = (ax.images[0] for ax in mps.plot.posterior(posterior, truth).axes[:3])
    assert np.array_equal(shown.to_rgba(shown.get_array())[1:], mode.to_rgba(mode.get_array())[1:])


def test_broken_tex_is_drawn_as_text_and_good_tex_as_tex(curve):
    bad, best = "$x^{$", curve.best
    trace = dataclasses.replace(
        best.trace, energies={bad: best.trace.energy, "_a": best.trace.energy}
    )
    best = dataclasses.replace(
        best, fits={bad: best.fits["Tomography"]}, trace=trace, names={1: bad}
    )
    figures = mps.plot.image(best, title=bad), mps.plot.residuals(best), mps.plot.trace(best)
    for figure in figures:
        figure.draw_without_rendering()
    assert figures[0].axes[0].get_title() == r"\$x^{\$"
    assert figures[2].axes[0].get_legend().texts[1].get_text() == "_a"
    assert mps.plot.image(best, title="$x^2$").axes[0].get_title() == "$x^2$"


def test_calibration_against_wells():
    draws = np.array([[[1, 0, 1]], [[1, 0, 0]]])
    ensemble = mps.Ensemble(draws, mps.Grid(nx=3, ny=1), (0, 1), 0, names={0: "clay", 1: "sand"})
    places = np.array([(0.5, 0.5), (2.5, 0.5), (9, 9)])
    wells = mps.PointSet(places, np.array(["sand", "clay", "clay"]), ("facies",))
    assert mps.plot.calibration(ensemble, wells).axes[0].get_title() == "Brier score 0.125"


def test_a_flat_section_is_exaggerated_and_says_so():
    flat = mps.Grid(nx=40, ny=10, dx=50, dy=4, unit="m")
    ax = mps.plot.image(mps.Image(np.eye(10, 40), flat), depth=True).axes[0]
    assert (ax.get_aspect(), ax.get_xlabel()) == (20, "x (m)")
    assert ax.get_ylabel() == "depth (m)\nexaggerated 20×"
    assert mps.plot.image(np.eye(10, 40)).axes[0].get_aspect() == 1
