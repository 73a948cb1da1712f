import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.core.loops.primitives import compiled, cpu_float64
from mpsdsl.priors.mdmc.rows import contexts
from mpsdsl.priors.mdmc.rows import likelihood as row_likelihood
from mpsdsl.priors.mdmc.rows.contexts import ContextLikelihood
from mpsdsl.priors.mdmc.rows.forward_backward import LOGS, PLAIN
from tests.catalogue import mdmc
from tests.reference import (
    all_images,
    assert_frequencies,
    blobs,
    image_numbers,
    mdmc_probabilities,
)

TINY = {
    "two colours": (mdmc((0, 255), k=2, r=2, d=3), (3, 3)),
    "three colours, mixed": (mdmc((1, 2, 4), k=1, r=1, d=2, mixed=True), (2, 3)),
    "by columns, longer than the row": (mdmc((0, 1), k=3, r=3, d=2, along="columns"), (2, 4)),
    "no memory": (mdmc((0, 1), k=1, r=0, d=2), (2, 3)),
    "extreme": (mdmc((0, 1), scale=150, k=2, r=1, d=3), (2, 3)),
}


def with_theta(model, theta):
    return eqx.tree_at(lambda model: model.theta, model, theta)


@pytest.mark.parametrize("name", TINY)
def test_probabilities_and_draws_match_enumeration(name):
    model, shape = TINY[name]
    wanted = mdmc_probabilities(model, shape)
    found = np.exp(model.log_prob(all_images(shape, model.categories)))
    assert found.sum() == pytest.approx(1, abs=1e-10)
    assert found == pytest.approx(wanted, rel=1e-9)
    draws = model.draw(mps.Grid(nx=shape[1], ny=shape[0]), 0, 5000, border=0).values
    counts = np.bincount(image_numbers(draws, model.categories), minlength=len(wanted))
    assert_frequencies(counts, wanted)


def test_the_motifs_are_the_thesis_s_cliques():
    cliques = [(0,), (0, 1), (0, 2)]
    wanted = [(c, (label,) * len(c), (label,) * len(c)) for c in cliques for label in (3, 7)]
    assert mps.MDMC(k=2, r=1, d=2, categories=(7, 3)).motifs == wanted


@pytest.mark.parametrize(
    ("k", "r", "d", "count"),
    [
        *[(2, 4, 3, 40), (3, 4, 3, 70), (4, 4, 3, 110), (5, 4, 3, 160), (4, 4, 2, 50)],
        *[(4, 4, 4, 150), (4, 4, 5, 160), (4, 2, 5, 96), (4, 3, 5, 128), (4, 5, 5, 192)],
    ],
)
def test_parameter_counts_of_table_2(k, r, d, count):
    model = mps.MDMC(k=k, r=r, d=d, categories=2)
    assert model.theta.size == len(model.motifs) * (r + 1) == count


def with_slope(likelihood, theta):
    both = compiled(jax.value_and_grad(lambda theta, likelihood: likelihood(theta)))
    return jax.device_get(both(theta.ravel(), likelihood))


@pytest.mark.slow
def test_gradient_and_curvature_match_finite_differences():
    model, image = mdmc((1, 2, 4), mixed=True), blobs((9, 11), (1, 2, 4)).astype(float)
    image[3, 4] = np.nan
    gradient = jax.grad(lambda model: model.log_prob(image))
    step = np.random.default_rng(0).normal(0, 1e-5, model.theta.shape)
    up, down = (with_theta(model, model.theta + sign * step) for sign in (1, -1))
    rise = (up.log_prob(image) - down.log_prob(image)) / 2
    # In the user's own precision first.
    assert np.vdot(gradient(model).theta, step) == pytest.approx(rise, rel=1e-3)
    with cpu_float64():
        assert np.vdot(gradient(model).theta, step) == pytest.approx(rise, rel=1e-6)
        fast = ContextLikelihood.of(model._rows(image), model._cliques)
        value, slope = with_slope(fast, model.theta)
        assert value == pytest.approx(model.log_prob(image))
        assert slope == pytest.approx(np.ravel(gradient(model).theta))
        change = (with_slope(fast, -step)[1] - with_slope(fast, step)[1]) / 2
        assert fast.curvature_at_zero() @ step.ravel() == pytest.approx(change, abs=1e-10)


@pytest.mark.parametrize("arithmetic", [PLAIN, LOGS], ids=["plain", "logs"])
def test_the_marginals_are_what_plain_autodiff_gives(arithmetic, monkeypatch):
    model, image = mdmc((1, 2, 4), mixed=True), blobs((12, 7), (1, 2, 4)).astype(float)
    image[3, 4] = np.nan
    likelihood = ContextLikelihood.of(model._rows(image), model._cliques)
    likelihood = dataclasses.replace(likelihood, arithmetic=arithmetic)
    by_marginals = with_slope(likelihood, model.theta)[1]
    monkeypatch.setattr(contexts, "_log_normaliser", contexts._log_normaliser.fun)
    monkeypatch.setattr(contexts, "fused", lambda run: run())
    assert by_marginals == pytest.approx(with_slope(likelihood, model.theta)[1], abs=1e-10)


@pytest.mark.slow
def test_groups_and_samples_of_rows_give_the_same_likelihood(monkeypatch):
    model, image = mdmc((0, 1)), blobs((400, 30), (0, 1))
    whole, theta = ContextLikelihood.of(model._rows(image), model._cliques), model.theta.ravel()
    sample = ContextLikelihood.of(model._rows(image), model._cliques, 3000)
    assert np.count_nonzero(sample.groups.row_weights) < 200
    assert sample.groups.row_weights.sum() == pytest.approx(400, rel=0.05)
    assert with_slope(sample, theta)[0] == pytest.approx(with_slope(whole, theta)[0], rel=0.05)
    monkeypatch.setattr(contexts, "_MOST_ENTRIES", 1)
    split = ContextLikelihood.of(model._rows(image[:4]), model._cliques)
    assert len(split.groups.row_weights) == 4
    assert with_slope(split, theta)[0] == pytest.approx(model.log_prob(image[:4]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "labels", "length"),
    [(1, (0, 1), 5000), (7, (0, 1), 5000), (5, (0, 1, 2), 50), (2, (0, 1), 1), (1, (0, 1, 2), 2)],
)
def test_rows_and_windows_of_any_size_give_the_same_likelihood(k, labels, length):
    model = mdmc(labels, scale=0.3, k=k, r=1, d=2)
    image = np.random.default_rng(0).choice(labels, (3, length))
    likelihood = ContextLikelihood.of(model._rows(image), model._cliques)
    assert with_slope(likelihood, model.theta)[0] == pytest.approx(model.log_prob(image))


@pytest.mark.slow
def test_traced_images_and_batches_of_rows_change_nothing(monkeypatch):
    model, image = mdmc((2, 5)), blobs((17, 12), (2, 5))
    wanted = model.log_prob(image)
    assert jax.jit(lambda x: model.log_prob(x))(image) == pytest.approx(wanted, rel=1e-5)
    assert model.energy(image) == pytest.approx(-wanted)
    framed = np.pad(image.astype(float), 2, constant_values=np.nan)
    monkeypatch.setattr(row_likelihood, "_BATCH_SCORES", 600)
    assert model.log_prob(framed) == pytest.approx(wanted)


def test_the_border_is_trimmed_and_draws_repeat():
    model, grid = mdmc((0, 1)), mps.Grid(nx=8, ny=5)
    whole = model.draw(mps.Grid(nx=28, ny=25), 3, 4, border=0).values
    assert np.array_equal(model.draw(grid, 3, 2).values, whole[:2, 10:-10, 10:-10])


def test_the_next_row():
    model, before = mdmc((1, 2, 4), k=1, d=2), blobs((4, 3), (1, 2, 4), scale=0.5)
    rows, row = all_images((3,), model.categories), model.next_row(before)
    wanted = np.exp([model.log_prob([*before, x]) - model.log_prob(before) for x in rows])
    marginals = np.einsum("f,fjc->jc", wanted, rows[..., None] == model.categories)
    assert row.marginals == pytest.approx(marginals)
    assert row.mode.tolist() == rows[wanted.argmax()].tolist()
    numbers = image_numbers(row.draw(0, 20_000)[:, None], model.categories)
    assert_frequencies(np.bincount(numbers, minlength=27), wanted)
    noise = mps.MDMC(k=1, r=2, d=2, categories=model.categories).next_row(before)
    assert noise.log_normaliser == pytest.approx(3 * np.log(3))


@pytest.mark.slow
def test_a_high_order_runs_in_the_loop():
    """XLA treats large vector operations differently from small ones."""
    model = mps.Model(mps.Grid(nx=14, ny=3), mdmc((0, 1), k=12, r=1, d=2))
    best = mps.anneal(model, 0, steps=200, restarts=1)
    assert best.trace.energy.min() == pytest.approx(best.energy)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 40}, r"would need about 7\.0e\+7 GB.*lower k"),
        ({"k": 8, "categories": 12}, "would need about .* GB"),
        ({"k": 10**6}, "would need about"),
        ({"k": 0}, "k must"),
        ({"d": 4}, "d=4 is too large"),
        ({"categories": [3]}, "two labels"),
        ({"along": "x"}, "'rows' or 'columns'"),
        ({"theta": np.zeros(3)}, r"shape \(6, 3\)"),
        ({"theta": np.full((6, 3), np.nan)}, "NaN"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(mps.InputError, match=message):
        mps.MDMC(**{"k": 2, "r": 2, "d": 2} | options)
