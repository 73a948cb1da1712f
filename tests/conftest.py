import os
import signal
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import mpsdsl as mps

mpl.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public data."""
    folder = os.environ.get("MPSDSL_DATA")
    if not folder:
        pytest.skip("MPSDSL_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def strebelle(data):
    return mps.read_image(data / "gaia" / "ti_strebelle.sgems")


@pytest.fixture
def ctrl_c():
    """A process started in the background ignores SIGINT, and would never be interrupted."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
