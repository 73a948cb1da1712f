"""Mixtures of priors, against enumeration."""

import dataclasses

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import mpsdsl as mps
from mpsdsl.cli import main
from mpsdsl.core.results.calls import Calls
from mpsdsl.core.results.findings import found as finding
from mpsdsl.inference.fitting.priors import variants_of
from mpsdsl.inference.sampling import mixture
from tests.catalogue import mesh
from tests.inference.smc.enumeration import (
    GRID,
    IMAGES,
    RECEIVERS,
    SOURCES,
    TIMES,
    assert_posterior,
    log_prior,
    straight_times,
)

DATA = mps.Tomography(SOURCES, RECEIVERS, TIMES, velocity={0: 1, 1: 2}, sigma=0.6)
LOG_LIKELIHOOD = stats.norm.logpdf(TIMES, straight_times(2), 0.6).sum(axis=1)


def shifted(amount):
    """The catalogue's mesh, with other odds on the label 1."""
    bias = mesh()._networks.bias.copy()
    bias[:, -1] += amount
    return eqx.tree_at(lambda x: x._networks.bias, mesh(), bias)


@pytest.fixture(scope="module")
def posterior():
    priors = mps.Scenarios({"rich": shifted(1), "poor": shifted(-1)}, {"rich": 1, "poor": 3})
    return mps.invert(priors, GRID, DATA, seed=0, chains=256)


def test_probabilities_maps_and_draws_match_enumeration(posterior):
    logs = np.log([[0.25], [0.75]]) + [shifted(x).log_prob(IMAGES) for x in (1, -1)]
    joint = special.softmax(logs + LOG_LIKELIHOOD)
    assert 0.1 < joint[0].sum() < 0.9, "both must matter, or the mixing goes untested"
    found = list(posterior.scenarios.values())
    np.testing.assert_allclose(found, joint.sum(axis=1), atol=4 * posterior.log_evidence_error)
    assert_posterior(posterior, LOG_LIKELIHOOD + special.logsumexp(logs, axis=0) - log_prior())
    exact = np.tensordot(joint.sum(axis=0), IMAGES, 1)
    np.testing.assert_allclose(posterior.probability(1), exact, atol=4 * 0.5 / 256**0.5)
    shares = posterior.probability(1)
    times = 3 - np.r_[shares.sum(axis=1), shares.sum(axis=0)] / 2
    np.testing.assert_allclose(posterior.fits["Tomography"].predicted, times)
    np.testing.assert_allclose(posterior.proportions[1], posterior.values.mean(axis=(2, 3)))


def test_saved_scenarios_are_shown(posterior, tmp_path, capsys):
    mps.save(path := tmp_path / "a.mps", posterior)
    assert repr(mps.load(path)) == repr(posterior) and "Scenario rich" in repr(posterior)
    assert main(["scenarios", str(path), "--figure", str(tmp_path / "a.png")]) == 0
    assert f"poor: {posterior.scenarios['poor']:.1%}" in capsys.readouterr().out


def test_noisy_evidence_is_said_to_be_so_and_only_likely_scenarios_warn(posterior):
    calls = []

    def sample(name, trial, options):
        calls.append((name, options.get("chains")))
        evidence = {"log_evidence": {"a": 0, "b": 10, "c": -999}[name], "log_evidence_error": 20.0}
        return dataclasses.replace(
            posterior, findings=[finding("not-fitted", "Trouble.")], **evidence
        )

    found = mixture.sample_each(sample, dict.fromkeys("abc", 1 / 3), {})
    assert found.advice[:2] == ("a: Trouble.", "b: Trouble.")
    assert [x.code for x in found.findings[2:]] == ["noisy-choice"]
    assert calls[3:] == [("b", None), ("a", None)], "the hopeless one gets only its trial"
    # Against errors so large, the choice is nearly that of the higher of two normal variables.
    assert found.scenarios["b"] == pytest.approx(stats.norm.cdf(10 / 20 / 2**0.5), abs=0.015)


def test_scenarios_share_a_budget_and_add_up_their_calls(posterior):
    def sample(name, trial, options):
        calls = {"f": Calls(options["max_calls"], 1)}
        return dataclasses.replace(posterior, calls=calls, interrupted=True)

    found = mixture.sample_each(sample, {"a": 0.5, "b": 0.5}, {"max_calls": 100})
    assert found.calls == {"f": Calls(100, 2)} and found.interrupted


def test_each_scenario_has_a_checkpoint(tmp_path):
    priors, options = mps.Scenarios({"a": mesh(), "b": shifted(1)}), {"checkpoint": tmp_path / "c"}
    first, second = (mps.invert(priors, GRID, DATA, chains=16, **options) for _ in range(2))
    assert np.array_equal(first.values, second.values) and len([*tmp_path.iterdir()]) == 2


@given(st.lists(st.tuples(st.floats(-30, 0), st.sampled_from([32, 64, 128])), min_size=1))
def test_runs_are_shared_out_in_proportion(parts):
    weights, available = special.softmax([x for x, _ in parts]), [n for _, n in parts]
    picks = mixture._runs_of(weights, available)
    counts = np.array([len(set(runs)) for runs in picks])
    assert counts.tolist() == list(map(len, picks)) and counts.sum() >= min(available) - 1
    assert np.abs(counts - weights * counts.sum()).max() < 1


def test_distributions_become_quantiles():
    found = variants_of({"angle": stats.uniform(0, 120), "scale": 2})
    assert [x.geology for x in found] == [
        {"angle": pytest.approx(angle), "scale": 2} for angle in range(10, 120, 20)
    ]
    found = variants_of({"angle": (stats.bernoulli(0.7), 0, 5), "scale": stats.lognorm(1)})
    assert len(found) <= 14 and sum(x.probability for x in found) == pytest.approx(1)
    assert found[0].geology["angle"] == [0, 0, 5] and found[0].name.startswith("angle[0]=0, scale")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
def test_wells_find_the_angle_and_the_concept_that_has_their_facies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    two, three = (mps.datasets.layers(nx=50, ny=50, categories=n) for n in (2, 3))
    y, x = np.random.default_rng(0).integers(20, size=(2, 40))
    rows = np.c_[x + 0.5, y + 0.5, three.values.T[y + 20, x + 20]]
    np.savetxt("w.csv", rows, delimiter=",", header="x,y,facies", comments="")
    mps.write_image("2.gslib", two)
    mps.write_image("3.gslib", three)
    common = ["--hard", "w.csv", "--nx", "20", "--ny", "20", "--seed", "0"]
    common += ["--chains", "8", "--particles", "64"]
    assert main(["invert", "2.gslib", "3.gslib", "--scenarios", *common, "-o", "a.mps"]) == 0
    assert mps.load("a.mps").scenarios["3.gslib"] > 0.95
    assert main(["invert", "3.gslib", "--angle", "30:100", *common, "-o", "b.mps"]) == 0
    found = mps.load("b.mps").scenarios
    # The layers waver: long runs give the two steepest angles 50.4% and 49.6%. These short ones
    # leave some weight with the others, whose evidence is noisy.
    steep = "angle=73.8", "angle=91.2"
    assert max(found, key=found.get) in steep
    assert sum(found[name] for name in steep) > 2 / 3


@pytest.mark.parametrize(
    ("priors", "options", "message"),
    [
        ({}, {}, "by name"),
        ({1: np.eye(9)}, {}, "by name"),
        ({"a": np.eye(9), "b": np.ones((4, 4, 4))}, {}, "'b'.*same dimensions"),
        ({"a": mesh, "b": mps.Proportions({1: 0.3})}, {}, "'b'.*neither draws nor"),
        ({"a": mps.MarkovMesh()}, {}, "not learned"),
        ({"a": 2 * np.eye(9), "b": mesh}, {}, "fitted with the categories"),
        ({k: mps.Image(np.eye(9), names=list(k)) for k in ("xy", "yx")}, {}, "disagree"),
        ({"a": np.eye(9)}, {"thin": 0}, "thin must"),
        ({"a": np.eye(9)}, {"scale": stats.norm(1, 5)}, "above zero"),
        ({"a": np.eye(9)}, {"angle": stats.gamma}, "frozen"),
        ({"a": mesh}, {"angle": stats.norm(0, 5)}, "fitted already"),
    ],
)
def test_mistakes_are_reported_before_any_fit(priors, options, message, monkeypatch):
    monkeypatch.setattr("mpsdsl.inference.fitting.priors.fit_of", None)
    priors = {name: mesh() if x is mesh else x for name, x in priors.items()}
    with pytest.raises(mps.InputError, match=message):
        mps.invert(mps.Scenarios(priors), GRID, DATA, **options)


@pytest.mark.parametrize("weights", [{"a": 1}, {"a": 1, "b": 0}, [1, 2]])
def test_bad_probabilities_are_refused(weights):
    with pytest.raises(mps.InputError, match="probabilities"):
        mps.Scenarios({"a": np.eye(9), "b": np.eye(9)}, weights)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are few
def test_a_simulator_that_fails_in_the_last_scenario_leaves_the_others_mixed():
    calls = []

    def run(failing):
        def total(values):
            calls.append(None)
            if len(calls) == failing:
                raise OSError("the licence ran out")
            return [np.sum(values)]

        calls.clear()
        priors = mps.Scenarios({"a": mesh(), "b": shifted(1), "hopeless": shifted(-9)})
        return mps.invert(priors, GRID, mps.Forward(total, [6], sigma=1, jit=False), 0, chains=2)

    whole = run(None)
    with pytest.raises(OSError, match="licence") as failure:
        run(len(calls) - 3)
    partial = failure.value.partial
    assert partial.scenarios.keys() == {"a", "b"} and partial.findings[0].code == "exception"
    np.testing.assert_allclose(partial.probability(1), whole.probability(1), atol=0.01)
