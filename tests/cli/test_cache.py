import os
import subprocess
import sys

import pytest

import mpsdsl as mps
from mpsdsl.cli.cache import trim


def test_the_entries_that_were_used_last_are_kept(tmp_path):
    for age in range(4):
        (path := tmp_path / f"{age}-cache").write_bytes(b"0123456789")
        os.utime(path, (1000 - age, 1000 - age))
    (tmp_path / "notes").write_bytes(b"0" * 99)
    trim(tmp_path, 25)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0-cache", "1-cache", "notes"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cache's folder is set through XDG")
def test_a_second_run_compiles_nothing(tmp_path):
    mps.write_image(tmp_path / "ti.gslib", mps.datasets.channels(nx=60, ny=60))
    environment = {k: x for k, x in os.environ.items() if not k.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"}
    command = [sys.executable, "-m", "mpsdsl", "simulate", "ti.gslib", "--seed", "0"]

    def log():
        run = subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, capture_output=True
        )
        return run.stderr

    assert b"compilation cache hit" not in log()
    # A crash may cut an entry off. It must be replaced without a word.
    entry = max(tmp_path.glob("mpsdsl/compiled/*-cache"), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    assert b"Error reading" not in log()
    last = log()
    assert 0 < last.count(b"compilation cache hit") == last.count(b"Finished XLA compilation")
