"""A seeded part of the calibration table. `benchmarks/calibration.py` runs all of it."""

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.inference.smc import observations
from tests.calibration import table
from tests.catalogue import mesh

# Each kind of guide, stand-in and move, and each term.
PART = [
    "NoisyImage, useless",
    "NoisyImage, weak",
    "NoisyImage, heavy tails",
    "SoftData, weak",
    "ProbabilityMap, fair",
    "ProbabilityMap, sharp, thin channels",
    "HardData, 100 points",
    "HardData, four facies",
    "LowResolution, weak",
    "Tomography, fair",
    "Proportions",
    "wells and an image, inactive cells",
]
# Chance passes it once in 16,000 scores.
LIMIT = 4
# They describe geology or labels alone, and have no data that a truth could give.
PRIORS = {"MarkovMesh", "MDMC", "FrequencyMatching", "HistogramEnergy", "SequentialPrior"}


def test_every_data_term_has_a_row():
    exported = {name: getattr(mps, name) for name in mps.__all__}
    terms = {k for k, x in exported.items() if isinstance(x, type) and mps.Term in x.__mro__[1:]}
    truth = mesh().draw(table.PLANE, 0).values[0]
    survey = table.Survey(truth, mesh(), np.random.default_rng(0), {})
    firsts = {name.split(",")[0]: row for name, row in reversed(table.ROWS.items())}
    assert terms - PRIORS <= {type(row.data[0](survey)).__name__ for row in firsts.values()}


@pytest.mark.slow
@pytest.mark.parametrize("name", PART)
def test_the_truth_is_one_more_draw(name):
    found = table.result(name, truths=3, runs=12)
    assert found.worst < LIMIT
    assert len(found.warnings) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("name", table.ROUTES)
def test_each_route_is_calibrated_and_would_fail_if_it_were_a_fifth_too_sure(name):
    trials = table.trials_of_route(name)
    assert table.judged(trials).worst < LIMIT
    assert table.judged([table.too_sure(x) for x in trials]).z_cells > LIMIT


@pytest.mark.slow
def test_scattered_wells_leave_as_much_doubt_as_rejection_sampling_does():
    prior, grid, gaps = table.prior("channels"), mps.Grid(nx=20, ny=20), []
    draws = prior.draw(grid, 0, 8000).values
    for seed, truth in enumerate(draws[:24]):
        wells = table.wells(15)(table.Survey(truth, prior, np.random.default_rng(seed), {}))
        x, y = wells.points.T.astype(int)
        kept = draws[np.all(draws[:, y, x] == truth[y, x], axis=1)]
        if len(kept) >= 40 and len(gaps) < 10:
            runs = mps.invert(prior, grid, wells, seed).values[:, 0]
            gaps.append(np.log(runs.var(0, ddof=1).mean() / kept.var(0, ddof=1).mean()))
    error = np.std(gaps, ddof=1) / np.sqrt(len(gaps))
    assert abs(np.mean(gaps)) < LIMIT * error < np.log(1.25)


@pytest.mark.slow
@pytest.mark.parametrize("name", table.MISJUDGED)
def test_a_misjudged_image_leaves_the_maps_calibrated(name):
    assert abs(table.result(name, truths=2, runs=16).z_cells) < LIMIT


@pytest.mark.slow
def test_errors_that_are_left_unset_leave_the_maps_calibrated_and_the_fields_of_rays_too():
    rays = table.result("rays, varying and delayed", truths=2, runs=12)
    assert rays.z_cells < LIMIT and rays.z_unknown < LIMIT
    assert table.result("traces, varying and coherent", truths=2, runs=12).z_cells < LIMIT


def test_every_score_can_pass_the_limit_with_three_truths_and_is_standard_normal():
    draws = np.random.default_rng(0).normal(size=(4000, 9))
    scores = [table.normal_score(own, others) for own, *others in draws]
    assert abs(np.std(scores) - 1) < 4 / np.sqrt(2 * len(draws))
    assert np.sqrt(3) * np.mean([table.normal_score(x + 4, y) for x, *y in draws]) > LIMIT


@pytest.mark.slow
def test_the_table_catches_a_guide_that_makes_weak_data_strong(monkeypatch):
    gaussians = observations._gaussians

    def too_precise(*arguments):
        roots, data = gaussians(*arguments)
        return np.full_like(roots, 0.3), data * roots[:, None] / 0.3

    monkeypatch.setattr(observations, "_gaussians", too_precise)
    assert table.result("SoftData, useless", truths=2, runs=12).z_cells > LIMIT
