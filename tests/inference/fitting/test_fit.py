import numpy as np
import optax
import pytest
from scipy import stats

import mpsdsl as mps
from tests.catalogue import mdmc
from tests.reference import blobs

IMAGE = blobs((40, 50), (0, 1), scale=0.8)
SMALL = mps.MDMC(k=1, r=1, d=2)


def test_independent_cells_have_the_closed_form():
    fit, n, p = mps.fit(mps.MDMC(k=1, r=0, d=1), IMAGE[:7], ridge=0), 350, IMAGE[:7].mean()
    likelihood = n * (p * np.log(p) + (1 - p) * np.log(1 - p))
    assert fit.converged
    assert fit.parameters == 1
    assert fit.log_likelihood == pytest.approx(likelihood, abs=1e-3)
    assert (fit.aic, fit.bic) == pytest.approx(np.array([2, np.log(n)]) - 2 * likelihood, abs=1e-2)
    # The log odds is split evenly between the two potentials.
    assert fit.standard_errors == pytest.approx((n * p * (1 - p)) ** -0.5 / 2, rel=1e-2)


@pytest.mark.parametrize("labels", [(0, 1), (1, 2, 4)])
@pytest.mark.slow
def test_planted_parameters_are_recovered_within_their_standard_errors(labels):
    options = {"k": 2, "r": 2, "d": 2, "mixed": len(labels) > 2}
    planted = mdmc(labels, scale=0.3, **options)
    images = planted.draw(mps.Grid(nx=20, ny=20), 0, 60, border=0)
    fit = mps.fit(mps.MDMC(categories=labels, **options), images)
    errors = fit.model.theta - fit.identifiable(planted.theta)
    assert fit.converged
    assert np.abs(errors / fit.standard_errors).max() < stats.norm.isf(1e-6 / errors.size)
    # From both sides, so that inflated errors fail too.
    distance = errors.ravel() @ np.linalg.pinv(fit.covariance, 1e-10) @ errors.ravel()
    assert 1e-6 < stats.chi2.cdf(distance, fit.parameters) < 1 - 1e-6
    assert fit.log_likelihood == pytest.approx(fit.model.log_prob(images).sum())


@pytest.mark.slow
def test_images_of_different_sizes_add_their_likelihoods():
    images = [IMAGE[:20, :33], IMAGE[25:]]
    fit = mps.fit(SMALL, images)
    assert fit.log_likelihood == pytest.approx(sum(map(fit.model.log_prob, images)))
    assert fit.cells == sum(image.size for image in images)
    assert len(repr(fit).splitlines()) == 3
    assert "[" not in repr(fit)


@pytest.mark.parametrize("optimizer", [optax.adam(0.1), optax.lbfgs()], ids=["adam", "lbfgs"])
@pytest.mark.slow
def test_any_optimiser_reaches_the_same_maximum(optimizer):
    fit = mps.fit(SMALL, IMAGE, optimizer=optimizer, tolerance=0.05)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(mps.fit(SMALL, IMAGE).log_likelihood, abs=0.1)
    assert fit.trace[0] == pytest.approx(-IMAGE.size * np.log(2))


@pytest.mark.parametrize(
    "options", [{"steps": 1}, {"optimizer": optax.sgd(1e3), "steps": 20}], ids=["short", "wild"]
)
def test_a_fit_that_has_not_converged_says_so(options):
    with pytest.warns(mps.MpsWarning, match="not converged"):
        fit = mps.fit(SMALL, IMAGE, **options)
    assert not fit.converged
    assert "NOT converged" in str(fit)
    assert len(fit.trace) == options["steps"] + 1
    assert np.isfinite(fit.model.theta).all()


@pytest.mark.slow
def test_a_colour_that_never_occurs():
    with pytest.warns(mps.MpsWarning, match="label 2 never occurs"):
        fit = mps.fit(mps.MDMC(k=1, r=1, d=2, categories=3), IMAGE)
    assert fit.converged
    assert np.isfinite(fit.model.theta).all()
    assert not np.isnan(fit.standard_errors).any()
    assert np.isinf(fit.standard_errors[2, 1])  # label 2 below label 2


@pytest.mark.parametrize(
    ("model", "image", "options"),
    [
        (SMALL, np.eye(2), {}),
        (mps.MarkovMesh(), np.eye(2), {"steps": 2}),
        (mps.MarkovMesh(neighbours=4, hidden=2), np.indices((40, 40))[0] // 20, {"steps": 2}),
    ],
    ids=["MDMC", "few cells", "few bodies"],
)
def test_a_training_image_that_is_too_small_gets_a_warning(model, image, options):
    with pytest.warns(mps.MpsWarning, match="training image is too small"):
        fit = mps.fit(model, image, **options)
    assert "too small" in repr(fit)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((SMALL, np.ones((9, 9))), {}, "only one colour"),
        ((SMALL, 255 * IMAGE), {}, "label 255"),
        ((SMALL, blobs((4, 5, 6), (0, 1))), {}, "2D model"),
        ((IMAGE, SMALL), {}, "model must be"),
        ((SMALL, IMAGE), {"optimizer": "adam"}, "Optax"),
        ((SMALL, IMAGE), {"ridge": -1}, "ridge"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(mps.InputError, match=message):
        mps.fit(*arguments, **options)


@pytest.mark.slow
def test_selection_finds_the_planted_model():
    planted = mdmc((0, 1), scale=0.8, k=2, r=1, d=2, along="columns")
    image, other = planted.draw(mps.Grid(nx=60, ny=60), 0, 2).values
    candidates = [mps.MDMC(k=k, r=1, d=2, along=x) for k in (1, 2) for x in ("rows", "columns")]
    for selection in (mps.select(candidates, image), mps.select(candidates, image, other)):
        assert repr(selection.best.model) == repr(planted)
        assert len(str(selection).splitlines()) == 5
    assert selection.held_out[0] == pytest.approx(selection.best.model.log_prob(other) / other.size)


def test_channel_reaches_its_maximum(data):
    channel = mps.read_image(data / "mpslib/ti_strebelle_250_250_1.dat").values[::2, ::2]
    fit = mps.fit(mps.MDMC(k=4, r=4, d=4), channel)
    assert fit.converged
    assert fit.log_likelihood >= -1555


def test_mixed_cliques_suit_dunes_better(data):
    dunes = mps.read_image(data / "gaia/dunes_3facies.SGEMS").values
    candidates = [mps.MDMC(k=2, r=2, d=3, categories=3, mixed=x) for x in (False, True)]
    assert mps.select(candidates, dunes[:, :57], dunes[:, 57:]).best.model.mixed
