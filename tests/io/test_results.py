import errno
import json
import os
import zipfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpsdsl as mps
from tests.catalogue import mdmc
from tests.running.runs import RUNS, assert_same, run

FIXTURES = Path(__file__).parents[1] / "fixtures"
UTM = mps.Grid(nx=3, ny=2, dx=0.1, x0=6225000.25)
IMAGE = mps.Image([[1, np.nan, 4], [4, 4, 1]], UTM, categories=(1, 2, 4))


@pytest.mark.parametrize("name", sorted(set(RUNS) - {"closure"}))
def test_every_result_comes_back_whole(name, tmp_path):
    result = run(name)
    mps.save(tmp_path / "a.mps", result)
    loaded = mps.load(tmp_path / "a.mps")
    assert_same(loaded, result)
    assert repr(loaded) == repr(result)


def test_images_models_and_awkward_values(tmp_path):
    never = mps.Model(UTM, mps.Energy(lambda v: jnp.inf).named("$array"))
    with pytest.warns(mps.MpsWarning, match="no possible image"):
        estimate = mps.anneal(never, steps=10)
    for result in (IMAGE, mdmc((3, 9), along="columns", mixed=True), estimate):
        mps.save(tmp_path / "a.mps", result)
        assert_same(mps.load(tmp_path / "a.mps"), result)


def test_a_classification_keeps_all_but_the_user_s_function(tmp_path):
    classes = mps.patterns.classify(
        np.eye(9), mps.Template.box(nx=2, ny=2), 2, lambda a, b: np.abs(a - b).sum()
    )
    mps.save(tmp_path / "a.mps", classes)
    loaded = mps.load(tmp_path / "a.mps")
    assert np.array_equal(loaded.prototypes, classes.prototypes)
    with pytest.raises(mps.InputError, match="function of your own"):
        loaded.predict(classes.patterns)


def test_the_file_is_plain_json_and_npy(tmp_path):
    result = run("anneal")
    mps.save(tmp_path / "a.mps", result)
    with np.load(tmp_path / "a.mps", allow_pickle=False) as file:
        manifest = json.loads(file["mpsdsl.json"])
        content = manifest["content"]
        assert np.array_equal(file[content["values"]["$array"]], result.values)
    assert (manifest["format"], manifest["library"]) == (1, mps.__version__)
    assert (content["seed"], content["settings"]["steps"]) == (3, [40_000] * 2)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*-1.mps")), ids=lambda path: path.stem)
def test_files_of_format_1_open_whole(path, tmp_path):
    """Everything that they hold is still there when they are saved again."""
    mps.save(tmp_path / "again.mps", mps.load(path))
    with np.load(path) as old, np.load(tmp_path / "again.mps") as new:

        def assert_within(a, b):
            if isinstance(a, dict) and "$array" in a:
                np.testing.assert_array_equal(old[a["$array"]], new[b["$array"]], strict=True)
            elif isinstance(a, dict | list):
                for key in a if isinstance(a, dict) else range(len(a)):
                    assert_within(a[key], b[key])
            else:
                assert a == b

        before, after = (json.loads(file["mpsdsl.json"])["content"] for file in (old, new))
        if "held_out" in before and "remaining" in before:  # a mesh's fit had these empty fields
            assert before.pop("remaining") == 0
            assert not any(old[before.pop(key)["$array"]].size for key in ("basis", "curvature"))
        assert_within(before, after)


def test_advice_that_was_stored_alone_becomes_findings():
    posterior = mps.load(FIXTURES / "traces-1.mps")
    code, _, text = posterior.findings[0]
    assert code == "stored" and "neighbouring traces" in text and text == posterior.advice[0]
    assert f"Advice: {text}" in repr(posterior)


def test_a_fit_of_format_1_still_gives_its_likelihood():
    fit, image = mps.load(FIXTURES / "fit-1.mps"), mps.load(FIXTURES / "image-1.mps")
    assert fit.model.log_prob(image) == pytest.approx(fit.log_likelihood)


def test_a_stored_mesh_still_gives_the_energies_of_its_stored_posterior():
    prior, posterior = mps.load(FIXTURES / "mesh-1.mps").model, mps.load(FIXTURES / "invert-1.mps")
    assert -prior.log_prob(posterior.values) == pytest.approx(
        posterior.energies["MarkovMesh"], 1e-4
    )
    assert set(posterior.parameters) == {"sigma"}


def rewritten(tmp_path, change):
    mps.save(tmp_path / "a.mps", IMAGE)
    with (
        zipfile.ZipFile(tmp_path / "a.mps") as old,
        zipfile.ZipFile(tmp_path / "b.mps", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return tmp_path / "b.mps"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"format": 1', b'"format": 2', "format 2.*upgrade"),
        (b'"image"', b'"hologram"', "hologram"),
        (b'"nx": 3', b'"nx": 4', "damaged image"),
        (b"(2, 3), }" + b" " * 10, b"(2, 99999999999), }", "disagrees with its size"),
        (b"'<f8'", b"'|O' ", "damaged"),
    ],
)
def test_files_that_cannot_be_read_say_why(old, new, message, tmp_path):
    with pytest.raises(mps.FormatError, match=message):
        mps.load(rewritten(tmp_path, lambda data: data.replace(old, new)))


def test_the_limit_and_other_mistakes(tmp_path):
    with pytest.raises(mps.FormatError, match="limit="):
        mps.load(FIXTURES / "sample-1.mps", limit=1000)
    with pytest.raises(mps.FormatError, match="checkpoint="):
        mps.load(FIXTURES / "anneal-1.checkpoint")
    with pytest.raises(mps.FormatError, match="No such file"):
        mps.load(tmp_path / "none.mps")
    with pytest.raises(mps.InputError, match="cannot save a ndarray"):
        mps.save(tmp_path / "a.mps", IMAGE.values)
    with pytest.raises(mps.InputError, match="path must"):
        mps.save(IMAGE, tmp_path / "a.mps")


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    mps.save(tmp_path / "a.mps", IMAGE)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(mps.MpsError, match="No space left"):
        mps.save(tmp_path / "a.mps", mps.Image(np.eye(9)))
    assert_same(mps.load(tmp_path / "a.mps"), IMAGE)


@settings(max_examples=300)
@given(st.floats(0, 1, exclude_max=True), st.binary(max_size=4), st.integers(0, 4), st.booleans())
def test_mutated_files_raise_only_our_errors(tmp_path_factory, place, inserted, dropped, inside):
    def mutate(data):
        at = int(place * len(data))
        return data[:at] + inserted + data[at + dropped :]

    path = rewritten(tmp_path_factory.mktemp("mutated"), mutate if inside else bytes)
    path.write_bytes(path.read_bytes() if inside else mutate(path.read_bytes()))
    try:
        loaded = mps.load(path)
    except mps.FormatError:
        return
    if not inside:  # the zip's checksums guard the content
        assert_same(loaded, IMAGE)
