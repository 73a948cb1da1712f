import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from mpsdsl.core.loops.primitives import cpu_float64
from mpsdsl.priors.mdmc.rows import forward_backward as fb
from tests.reference import all_images, assert_frequencies


@pytest.fixture(autouse=True, scope="module")
def _in_64_bits():
    with cpu_float64():
        yield


def enumerate_field(scores, colours, k):
    n = len(scores)
    fields = all_images((n,), range(colours))
    padded = np.pad(fields, ((0, 0), (0, k)))
    powers = colours ** np.arange(k, -1, -1)
    return fields, sum(scores[j, padded[:, j : j + k + 1] @ powers] for j in range(n))


@settings(max_examples=25)
@given(
    st.sampled_from([(2, 1, 5), (2, 3, 2), (3, 2, 4)]),
    st.sampled_from([1.0, 1e4]),
    st.sampled_from([0.0, 0.2]),
    st.integers(0, 10**6),
)
def test_every_result_equals_enumeration(size, scale, forbidden, seed):
    (colours, k, n), random = size, np.random.default_rng(seed)
    scores = random.normal(0, scale, (n, colours ** (k + 1)))
    scores[:, 1:][random.random(scores[:, 1:].shape) < forbidden] = -np.inf
    fields, totals = enumerate_field(scores, colours, k)
    wanted = np.einsum("f,fjc->jc", special.softmax(totals), np.eye(colours)[fields])

    def solve(function):
        return np.array(jax.jit(function, static_argnums=1)(scores, colours))

    assert solve(fb.log_normaliser) == pytest.approx(special.logsumexp(totals), rel=1e-12)
    assert solve(fb.marginals) == pytest.approx(wanted, abs=1e-10)
    assert solve(fb.most_probable).tolist() == fields[totals.argmax()].tolist()


def test_draws_match_enumeration_and_avoid_forbidden_windows():
    random = np.random.default_rng(0)
    scores = np.where(random.random((4, 27)) < 0.1, -np.inf, random.normal(size=(4, 27)))
    draws = jax.vmap(lambda u: fb.sample(scores, 3, u))(random.random((50_000, 4)))
    counts = np.bincount(np.array(draws) @ 3 ** np.arange(3, -1, -1), minlength=81)
    probabilities = special.softmax(enumerate_field(scores, 3, 2)[1])
    assert np.any(probabilities == 0)
    assert_frequencies(counts, probabilities)


def test_a_long_ising_chain_has_its_closed_form():
    n, coupling = 100_000, 400.0
    scores = np.tile([coupling, -coupling, -coupling, coupling], (n, 1))
    scores[-1] = 0
    wanted = np.log(2) + (n - 1) * np.logaddexp(coupling, -coupling)
    assert fb.log_normaliser(scores, 2) == pytest.approx(wanted, rel=1e-12)
    assert np.array(fb.marginals(scores, 2)) == pytest.approx(0.5)


def test_an_impossible_field_has_minus_infinity_and_no_nan():
    scores = np.zeros((3, 4))
    scores[1] = -np.inf
    value, slope = jax.value_and_grad(fb.log_normaliser)(scores, 2)
    assert value == -np.inf
    assert np.isfinite(slope).all()
