"""What is too large is refused at once, by the name of its argument."""

import subprocess
import sys

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.core import memory

MODEL = mps.Model(mps.Grid(nx=3, ny=3), likelihood=mps.NoisyImage(np.eye(3), sigma=1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mps.Template.box(nx=10001, ny=10001), "limit is 1,000,000"),
        (lambda: mps.Template.box(nx=3, nz=3), "use ny="),
        (lambda: mps.sample(MODEL, draws=10**12, keep=1), "draws=1000000000000"),
        (lambda: mps.sample(MODEL, replicas=10**12), "replicas="),
        (lambda: mps.anneal(MODEL, restarts=10**12), "restarts="),
        (lambda: mps.anneal(MODEL, levels=10**9), "levels"),
        (lambda: mps.datasets.channels(nx=10**7, ny=10**7), "nx=10000000"),
        (lambda: mps.datasets.layers(thickness=1e13), "thickness="),
        (lambda: mps.datasets.porous(grain=1e-5), "grain="),
        (lambda: mps.stats.two_point(np.eye(3), 1, lags=10**14), "lags="),
    ],
)
def test_what_is_too_large(call, message):
    with pytest.raises(mps.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("entry", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/memory.limit_in_bytes")],
)
def test_a_container_s_limit_counts(tmp_path, monkeypatch, entry, file):
    for name, text in {"cgroup": entry, "job/step/memory.max": "max", file: "100000000"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    with pytest.raises(mps.InputError, match=r"container's 0\.1 GB"):
        mps.datasets.channels(nx=2000, ny=2000)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_the_process_s_limit_counts():
    code = """if True:
        import os, resource
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
        from mpsdsl.core import checks
        checks.fits_memory("this", 95 * 10**7, "lower it")
    """
    assert (
        "under ulimit -v"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
