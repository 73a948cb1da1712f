"""Gains against their exact values, on ensembles whose laws are known."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.cli import main
from mpsdsl.core.results.sites import Sites


def ensemble_of(values, categories=(0, 1), copies=1):
    """Each run repeats its image, as particles nearly do."""
    grid = mps.Grid(**dict(zip(("nx", "ny", "nz"), values.shape[:0:-1], strict=False)))
    return mps.Ensemble(np.repeat(values[:, None], copies, axis=1), grid, categories, seed=0)


def blocks(widths, runs, facies=2, seed=0):
    """`[run, x]`: stretches of these widths, each with its own random facies."""
    return np.random.default_rng(seed).integers(facies, size=(runs, len(widths))).repeat(widths, 1)


@pytest.mark.parametrize(("runs", "copies"), [(256, 1), (128, 2)])
def test_gain_along_a_markov_chain_has_its_closed_form(runs, copies):
    x, found = np.arange(150), []
    exact = np.sum(0.8 ** (2 * np.abs(x[:, None] - x)), axis=1) / 4 / len(x)
    for seed in range(8):
        flips = np.random.default_rng(seed).random((runs, 1, len(x))) < np.where(x, 0.1, 0.5)
        found.append(mps.next_well(ensemble_of(flips.cumsum(2) % 2, copies=copies), wells=1).gain)
    ratios = np.mean(found, axis=(1, 2)) / exact.mean()
    # Chance correlations would add 33 / runs to the ratio. Doubtful gains lose up to 8 / runs.
    assert abs(ratios.mean() - 1) < 4 * ratios.std(ddof=1) / 8**0.5 + 8 / runs


@settings(max_examples=10)
@given(st.permutations([1, 3, 6, 12]), st.integers(2, 5), st.integers(0, 99))
def test_wells_go_to_different_blocks_from_the_widest_down(widths, facies, seed):
    values = blocks(widths, 400, facies, seed)[:, None]
    plan = mps.next_well(ensemble_of(values, tuple(range(facies))))
    assert np.repeat(widths, widths)[plan.places[:, 0].astype(int)].tolist() == [12, 6, 3]
    exact = np.array([12, 6, 3]) / 22 * (1 - 1 / facies) / 2
    assert np.all(np.abs(plan.gains - exact) < 4 * plan.errors + exact * 3 * facies / 400)


def test_logs_in_a_volume_with_inactive_and_forbidden_places(tmp_path):
    layers = [blocks(widths, 400, seed=k) for k, widths in enumerate(([5, 3], [1, 7], [8]))]
    values = np.stack(layers, axis=1)[:, :, None].repeat(2, axis=2).astype(float)
    values[:, :, 1] = np.nan
    plan = mps.next_well(ensemble_of(values), allowed=np.indices((2, 8))[1] != 1)
    exact = np.array([14, np.nan, 20, 20, 20, 18, 18, 18]) / 24 / 4
    np.testing.assert_allclose(plan.gain, [exact, exact * np.nan], atol=4 * plan.errors[0])
    section = mps.next_well(ensemble_of(values[:, :, 0]), view="section")
    np.testing.assert_allclose(section.gain[2:], plan.gain[0, 2:], rtol=1e-6)
    assert sorted(np.digitize(section.places[:, 0], [1, 5])) == [0, 1, 2]
    mps.save(tmp_path / "a.mps", plan)
    assert repr(mps.load(tmp_path / "a.mps")) == repr(plan)
    assert all(len(mps.plot.next_well(x).axes[0].texts) == 3 for x in (plan, section))


def test_a_quantity_sends_the_well_to_what_decides_it():
    ensemble = ensemble_of(blocks([20, 1, 20], 300)[:, None])
    bridge = ensemble.connected((20.5, 0.5), (20.5, 0.5), 1)
    for quantity in (bridge, lambda x: 1e9 + x.values[0, 20]):
        plan = mps.next_well(ensemble, quantity)
        assert plan.places.tolist() == [[20.5, 0.5]]
        assert plan.gains[0] == pytest.approx(bridge * (1 - bridge), rel=2 / 300)


def test_chance_is_called_chance():
    ensemble = ensemble_of(blocks([1] * 200, 32)[:, None], copies=8)
    unrelated = np.random.default_rng(1).normal(size=32).repeat(8)
    with pytest.warns(mps.MpsWarning, match="chance alone could"):
        mps.next_well(ensemble, unrelated)
    with pytest.warns(mps.MpsWarning, match="No well"):
        assert not len(mps.next_well(ensemble_of(np.ones((9, 2, 2), int))).places)


@pytest.mark.parametrize(
    ("sites", "shape"),
    [
        (Sites(wells=np.c_[np.zeros(4), np.arange(4)]), (4,)),
        (Sites(sources=np.zeros((1, 2)), receivers=np.ones((1, 2))), (4,)),
        (Sites(wells=np.c_[np.arange(4), np.arange(4)]), (4, 4)),
    ],
)
def test_rays_and_logs_make_a_section(sites, shape):
    ensemble = ensemble_of(blocks([16], 99).reshape(-1, 4, 4))
    assert mps.next_well(dataclasses.replace(ensemble, sites=sites)).gain.shape == shape


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"posterior": np.eye(3)}, "posterior must"),
        ({"posterior": ensemble_of(np.ones((2, 1, 4)))}, "at least 4"),
        ({"quantity": [1, 2]}, "each of the 9 draws"),
        ({"quantity": lambda x: np.nan}, "NaN"),
        ({"allowed": [1, 0]}, r"shape \(1, 4\)"),
        ({"allowed": np.zeros((1, 4))}, "no place"),
        ({"view": "plan"}, "view must"),
        ({"wells": 0}, "wells must"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(mps.InputError, match=message):
        mps.next_well(**{"posterior": ensemble_of(blocks([4], 9)[:, None])} | options)


def test_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    values = blocks([1, 5], 200)[:, None].repeat(2, axis=1)
    mps.save("a.mps", mps.Ensemble(values, mps.Grid(nx=6, ny=2), (0, 1), seed=0))
    command = "next-well a.mps --wells 1 --volume 1 -o gain.tif --crs 32632 --figure a.png"
    assert main(command.split()) == 0
    assert "x = 1.5, y = 0.5" in capsys.readouterr().out
    assert mps.read_map("gain.tif").argmax() == 1
