"""The speed of a step rests on experimental hints to XLA. These tests notice if they lapse."""

import re

import jax
import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.core.loops import xla_hints
from mpsdsl.core.loops.primitives import Buffer, compiled, cpu_float64, each, fused
from mpsdsl.inference.mcmc import transition
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of
from tests.running.runs import TRAINING


def running_sums():
    """A new function each time, so that JAX traces it again."""

    def run(values):
        buffer = Buffer(values)

        def loop():
            @each(1, len(values))
            def _(i):
                buffer[i] = buffer[i] + buffer[i - 1]

            return buffer[len(values) - 1]

        return fused(loop)

    return compiled(run)


@pytest.fixture
def _unwarned():
    xla_hints.warn_if_untested.cache_clear()
    yield
    xla_hints.warn_if_untested.cache_clear()


def test_the_markov_chain_loop_is_one_kernel():
    prior = mps.FrequencyMatching(TRAINING, mps.Template.box(nx=3, ny=3))
    setup = set_up(target_of(mps.Model(mps.Grid(nx=300, ny=301), prior)), mps.Flip())
    codes, seed = np.zeros((301, 300), np.uint8), np.random.SeedSequence(0)
    state = transition.init(
        setup.kernel, setup.target.trackers, codes, transition.first_rng_state(seed)
    )
    settings = transition.StepSettings(np.ones(1), setup.moves.early, np.float64(1))
    with cpu_float64():
        text = transition.advance.jitted.lower(setup.kernel, state, settings, 1).compile().as_text()
    # XLA's runtime launches each operation of the entry, and each pass of a loop there, apart.
    entry = text.partition("\nENTRY ")[2]
    assert len(re.findall(r' call\(.*xla_cpu_small_call="true"', entry)) == 1
    assert " while(" in text and " while(" not in entry


@pytest.mark.usefixtures("_unwarned")
def test_without_the_hints_the_result_is_the_same_and_the_user_is_told(monkeypatch):
    monkeypatch.setattr(xla_hints, "_set_xla_metadata", None)
    with pytest.warns(mps.MpsWarning, match="many times slower"):
        assert running_sums()(np.ones(50)) == 50


@pytest.mark.usefixtures("_unwarned")
def test_an_untested_jax_is_warned_of(monkeypatch):
    monkeypatch.setattr(jax, "__version_info__", (0, 99, 0))
    with pytest.warns(mps.MpsWarning, match="newer than any"):
        running_sums()(np.ones(50))
