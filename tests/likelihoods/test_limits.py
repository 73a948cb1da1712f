"""Too many data are refused with the limit, before they fill the memory."""

import tracemalloc

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.core import memory
from tests.catalogue import mesh

RNG, GRID, VALUES = np.random.default_rng(0), mps.Grid(nx=60, ny=30), {0: 1, 1: 10}
RIVER = np.pad(np.full((29, 60), np.nan), ((1, 0), (0, 0)), constant_values=1)


def points(count):
    return RNG.uniform(2, 28, (count, 2))


def readings(electrodes, count, **options):
    line, first = np.linspace(5, 55, electrodes), np.arange(count) % (electrodes - 3)
    rows = first[:, None] + [0, 3, 1, 2]
    survey = mps.ResistivitySurvey(np.c_[line, np.full(electrodes, 30)], rows, 3)
    return mps.Resistivity(survey, resistivity=VALUES, **options)


TOO_MANY = {
    "heads": lambda **x: mps.Heads(
        points(30_000), np.ones(30_000), conductivity=VALUES, fixed_heads=RIVER, sigma=1, **x
    ),
    "drawdowns": lambda **x: mps.Drawdowns(
        *np.split(points(40_000), 2), np.full(20_000, 0.03), conductivity=VALUES, error=0.1, **x
    ),
    "electrodes": lambda **x: readings(11_000, 11_000, **x),
    "readings": lambda **x: readings(13, 100_000, **x),
}


@pytest.mark.parametrize("name", TOO_MANY)
@pytest.mark.parametrize(
    ("call", "options"), [(mps.sample, {}), (mps.anneal, {}), (mps.sample, {"variability": 0.1})]
)
def test_they_are_refused_early(name, call, options, monkeypatch):
    monkeypatch.setattr(memory, "allowance", lambda: (4e9, "a cap of 4 GB"))
    prior = mesh() if call is mps.sample else None
    tracemalloc.start()
    try:
        with pytest.raises(mps.InputError, match=r"at most 5,000|a cap of 4 GB"):
            call(mps.Model(GRID, prior, TOO_MANY[name](**options)), 0)
        assert tracemalloc.get_traced_memory()[1] < 3e8
    finally:
        tracemalloc.stop()
