import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import mpsdsl as mps
from mpsdsl.core import archive
from mpsdsl.inference.fitting.fit import Fitting
from mpsdsl.inference.mcmc import transition
from mpsdsl.running.work import Work
from tests.running import mesh_runs, stored_runs
from tests.running.runs import GRID, TRAINING, assert_same, model, run, save_often

ROOT = Path(__file__).parents[2]
SHORT = {"steps": 300, "moves": mps.Flip()}


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("name", "write"), [("anneal", 9), ("sample", 5), ("reconstruct", 9), ("fit", 4)]
)
@pytest.mark.slow
def test_a_run_killed_in_a_write_resumes_to_the_same_result(name, write, tmp_path, monkeypatch):
    path = tmp_path / "run.checkpoint"
    command = [sys.executable, "-m", "tests.running.runs", name, str(path), str(write)]
    assert subprocess.run(command, cwd=ROOT).returncode == -signal.SIGKILL
    assert archive.read(path)[1]["records"]

    save_often(monkeypatch.setattr)
    writes, write_archive = [], archive.write
    monkeypatch.setattr(archive, "write", lambda *x: writes.append(write_archive(*x)))
    resumed, resumed_writes = run(name, checkpoint=path), len(writes)
    assert_same(resumed, run(name))
    run(name, checkpoint=tmp_path / "afresh")
    assert resumed_writes < len(writes) - resumed_writes, "it must not have started over"


def test_a_finished_run_is_not_repeated_and_keeps_its_seed(tmp_path, monkeypatch):
    first = mps.anneal(model(), checkpoint=tmp_path / "a", **SHORT)
    monkeypatch.setattr(transition, "advance", None)
    assert_same(mps.anneal(model(), checkpoint=tmp_path / "a", **SHORT), first)


@pytest.mark.slow
def test_a_user_s_optimiser_resumes_with_its_state(tmp_path, monkeypatch):
    def fit(rate=0.01, **options):
        with pytest.warns(mps.MpsWarning, match="not converged"):
            return mps.fit(
                mps.MDMC(k=1, r=1, d=2), TRAINING, optimizer=optax.adam(rate), steps=250, **options
            )

    save_often(monkeypatch.setattr)
    copies, write = [], archive.write
    monkeypatch.setattr(
        archive, "write", lambda p, *x: (write(p, *x), copies.append(Path(p).read_bytes()))
    )
    whole = fit(checkpoint=tmp_path / "a")
    (tmp_path / "b").write_bytes(copies[2])
    assert_same(fit(checkpoint=tmp_path / "b"), whole)
    with pytest.raises(mps.InputError, match="optimizer"):
        mps.fit(
            mps.MDMC(k=1, r=1, d=2),
            TRAINING,
            optimizer=optax.adam(1),
            steps=250,
            checkpoint=tmp_path / "b",
        )


def own(scale):
    return mps.Model(GRID, mps.Energy(lambda v: scale * jnp.sum(v)))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (model(), lambda **x: mps.anneal(model(weight=0.06), 0, **SHORT, **x), "FrequencyMatching"),
        (model(), lambda **x: mps.anneal(model(sigma=0.31), 0, **SHORT, **x), "Tomography"),
        (model(), lambda **x: mps.anneal(model(), 1, **SHORT, **x), r"seed \(0 there, 1 here"),
        (model(), lambda **x: mps.anneal(model(), 0, steps=301, **x), "steps"),
        (model(), lambda **x: mps.sample(model(), 0, **x), "call"),
        (own(1), lambda **x: mps.anneal(own(2), 0, **SHORT, **x), "Energy"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(first, second, message, tmp_path):
    mps.anneal(first, 0, checkpoint=tmp_path / "a", **SHORT)
    before = (tmp_path / "a").read_bytes()
    with pytest.raises(mps.InputError, match=f"another model or run.*{message}"):
        second(checkpoint=tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == before


def test_other_files_are_never_overwritten(tmp_path):
    (tmp_path / "notes").write_text("mine")
    mps.save(tmp_path / "image", mps.Image(TRAINING))
    for name, message in (
        ("notes", "not a file that"),
        ("image", "saved image"),
        ("no/a", "folder"),
    ):
        with pytest.raises(mps.InputError, match=message):
            mps.anneal(model(), 0, checkpoint=tmp_path / name)
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_full_disk_leaves_the_earlier_file_whole_and_the_run_going(tmp_path, monkeypatch):
    save_often(monkeypatch.setattr)
    fsync, calls = os.fsync, []

    def filling(descriptor):
        calls.append(fsync(descriptor))
        if len(calls) > 8:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(mps.MpsWarning, match="No space left"):
        patch.setattr(os, "fsync", filling)
        first = run("anneal", checkpoint=tmp_path / "a")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
    assert not archive.read(tmp_path / "a")[1]["finished"]
    assert_same(run("anneal", checkpoint=tmp_path / "a"), first)


# For each call, an array in the records whose first entry a resumed run carries to its end: where
# it stands in the stored checkpoint, and in the finished one.
CARRIED = {
    "anneal": [lambda records: records["0"]["trace"]] * 2,
    "sample": [lambda records: records["1"]["draws"]["energies"]] * 2,
    "reconstruct": [
        lambda records: records["0"]["search"]["energies"],
        lambda records: records["0"]["scales"][0]["energies"],
    ],
    "fit": [lambda records: records["0"]["trace"]] * 2,
    "sampled-fit": [lambda records: records["0"]["trace"]] * 2,
    "mesh": [lambda records: records["0"]["phases"][0]["bias"]] * 2,
}


def assert_resumes(name, path):
    content = archive.read(ROOT / f"tests/fixtures/{name}-1.checkpoint")[1]
    assert not content["finished"]
    CARRIED[name][0](content["records"]).flat[0] = -12345
    archive.write(path, "checkpoint", content)
    result, resumed = run(name, checkpoint=path), archive.read(path)[1]
    assert len(resumed["finished"]) == resumed["identity"]["number of runs"]
    assert CARRIED[name][1](resumed["records"]).flat[0] == -12345, "it started over"
    assert not getattr(result, "interrupted", False)


@pytest.mark.parametrize("name", CARRIED)
def test_a_checkpoint_of_format_1_resumes(name, tmp_path):
    assert_resumes(name, tmp_path / "a")


@pytest.mark.parametrize("name", CARRIED)
def test_starting_over_is_caught(name, tmp_path, monkeypatch):
    for kind in (Work, Fitting):
        monkeypatch.setattr(kind, "restore", lambda *_: None)
    with pytest.raises(AssertionError, match="started over"):
        assert_resumes(name, tmp_path / "a")


def test_records_that_cannot_be_read_say_why(tmp_path):
    content = archive.read(ROOT / "tests/fixtures/anneal-1.checkpoint")[1]
    archive.write(tmp_path / "a", "checkpoint", content | {"records": {"0": {"best": 1}}})
    with pytest.raises(mps.FormatError, match="damaged"):
        run("anneal", checkpoint=tmp_path / "a")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are too few
@pytest.mark.parametrize("name", mesh_runs.RUNS)
def test_a_mesh_s_checkpoint_of_format_1_keeps_its_runs_and_adds_the_rest(name, tmp_path):
    stored = archive.read(mesh_runs.FIXTURES / f"{name}-1.checkpoint")[1]
    first = stored["records"]["0"]["draws"]
    (first[0] if isinstance(first, list) else first)["energies"][0, 0] = -12345
    archive.write(tmp_path / "run", "checkpoint", stored)
    posterior = mesh_runs.RUNS[name](checkpoint=tmp_path / "run")
    assert posterior.energies["MarkovMesh"][0, 0] == -12345, "it started over"
    assert len(posterior.values) == stored["identity"].get("chains", 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are too few
@pytest.mark.parametrize("name", stored_runs.CHECKPOINTS)
def test_a_stored_run_with_unknowns_or_a_solver_keeps_its_finished_jobs(name, tmp_path):
    shutil.copy(mesh_runs.FIXTURES / f"{name}-1.checkpoint", tmp_path / "run")
    before = archive.read(tmp_path / "run")[1]["records"]
    result = stored_runs.CHECKPOINTS[name](checkpoint=tmp_path / "run")
    whole, after = mps.load(mesh_runs.FIXTURES / f"{name}-1.mps"), archive.read(tmp_path / "run")[1]
    assert len(after["records"]) == len(before) + 1 and result.values.shape == whole.values.shape
    assert_same(after["records"]["0"], before["0"])
    assert result.parameters.keys() == whole.parameters.keys() and not result.interrupted


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are too few
def test_a_simulator_that_fails_in_the_preparation_loses_no_call(tmp_path):
    calls = []

    def invert(failing, shift=0, **options):
        def rows(values):
            calls.append(None)
            if len(calls) == failing:
                raise OSError("the licence ran out")
            return np.asarray(values).mean(axis=1)[::4] + shift

        calls.clear()
        data = mps.Forward(rows, [0.2, 0.7, 0.4], sigma=0.1, jit=False)
        return mps.sample(mesh_runs.model(data), 0, 1, 1, max_calls=3000, **options)

    whole, needed = invert(None, checkpoint=tmp_path / "whole"), len(calls)
    with pytest.raises(OSError, match="licence") as failure:
        invert(300, checkpoint=tmp_path / "run")
    assert "from its preparation" in repr(failure.value.partial)
    with pytest.raises(mps.InputError, match="another model"):
        invert(None, shift=0.1, checkpoint=tmp_path / "run")
    resumed = invert(None, checkpoint=tmp_path / "run")
    assert len(calls) < needed - 280
    assert np.array_equal(resumed.values, whole.values)


@pytest.mark.slow
def test_a_checkpoint_of_an_earlier_fit_is_refused_for_another_image(tmp_path):
    shutil.copy(mesh_runs.FIXTURES / "fitted-on-the-way-1.checkpoint", tmp_path / "run")
    other, grid = mps.datasets.channels(nx=90, ny=90, width=4), mps.Grid(nx=48, ny=40)
    with pytest.raises(mps.InputError, match="differ in the term MarkovMesh"):
        mps.invert(other, grid, mesh_runs.WELL, 3, chains=20, draws=2, checkpoint=tmp_path / "run")
