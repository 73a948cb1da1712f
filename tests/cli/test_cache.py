import os
import subprocess
import sys

import pytest

import mpsdsl as mps


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cache's folder is set through XDG")
def test_a_second_run_compiles_nothing(tmp_path):
    mps.write_image(tmp_path / "ti.gslib", mps.datasets.channels(nx=60, ny=60))
    environment = {k: x for k, x in os.environ.items() if not k.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"}
    command = [sys.executable, "-m", "mpsdsl", "simulate", "ti.gslib", "--seed", "0"]
    first, second = (
        subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
        for _ in range(2)
    )
    hits = [run.stderr.count(b"compilation cache hit") for run in (first, second)]
    assert hits[0] == 0 < hits[1] == second.stderr.count(b"Finished XLA compilation")
