"""Tying a well whose wavelet, shift and impedances are known."""

import numpy as np
import pytest
import segyio
from scipy import signal

import mpsdsl as mps

RNG = np.random.default_rng(0)
DEPTHS = np.arange(300, 1300, 0.5)
SAND = np.cumsum(RNG.random(len(DEPTHS)) < 0.03) % 2 == 0
SPEED, DENSITY = np.where(SAND, 2000, 2500), np.where(SAND, 2.1, 2.3)
TIMES = 350 + 2e3 * np.cumsum(0.5 / SPEED)
WAVELET = 500 * (signal.hilbert(np.pad(mps.ricker(30, 4), 7)) * np.exp(1j * np.radians(30))).real
ASKED = {"at": 3, "facies": "GR", "threshold": 60, "names": ["sand", "shale"]}


@pytest.fixture
def seismic(tmp_path):
    samples = (TIMES // 4).astype(int)
    sums, counts = (np.bincount(samples, x, 320) for x in (np.log(SPEED * DENSITY), None))
    logs = np.interp(range(320), np.flatnonzero(counts), sums[counts > 0] / counts[counts > 0])
    trace = np.convolve(np.diff(logs, prepend=logs[0]) / 2, WAVELET, "same")
    traces = np.random.default_rng(1).normal(trace, 3, (8, 320))
    segyio.tools.from_array(str(tmp_path / "a.sgy"), traces.astype(np.float32), dt=4000, format=5)
    return mps.read_seismic(tmp_path / "a.sgy", window=(400, 1100))


def las(folder, depth=("M", 1), sonic=("DT.US/M", 1e6 / SPEED), step=1):
    curves = f"DEPT.{depth[0]} :\n{sonic[0]} :\nRHOB.G/CC :\nGR.GAPI :\n"
    header = f"~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nNULL. -999.25 :\n~C\n{curves}~A"
    rows = np.c_[DEPTHS * depth[1], sonic[1], DENSITY, np.where(SAND, 30, 90)]
    rows[700:703, 1:3] = -999.25
    np.savetxt(folder / "a.las", rows[::step], "%.4f", header=header, comments="")
    return folder / "a.las"


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"depth": ("FT", 1 / 0.3048), "sonic": ("DTC.US/F", 304800 / SPEED)},
        {"sonic": ("VP.KM/S", SPEED / 1000), "step": -1},
    ],
)
def test_the_tie_gives_back_what_made_the_traces(seismic, tmp_path, variant):
    tie = mps.tie_well(seismic, las(tmp_path, **variant), **ASKED)
    assert tie.place == (3,) and tie.correlation > 0.9 and abs(tie.phase - 30) <= 15
    assert np.abs(tie.times - TIMES).max() < 2
    assert tie.impedance[1] / tie.impedance[0] == pytest.approx(5750 / 4200, rel=0.05)
    assert np.corrcoef(tie.wavelet.values, WAVELET)[0, 1] > 0.9
    assert np.mean(tie.labels == ~SAND[np.searchsorted(TIMES, 402 + 4 * np.arange(176))]) > 0.9
    model = mps.Model(seismic.grid, None, tie.data + tie.log)
    image = np.tile(tie.labels[:, None], 8)
    assert model.names == {0: "sand", 1: "shale"} and model.energy(image) < model.energy(1 - image)
    assert "correlation of 0.9" in repr(tie)
    assert np.array_equal(mps.plot.tie(tie).axes[1].lines[0].get_xdata(), seismic.values[:, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": 80}, "outside the grid"),
        ({"at": (5e5, 6e6)}, "from the nearest trace"),
        ({"facies": "LITH"}, "no values of LITH; set facies= to one of DT, RHOB, GR"),
        ({"facies": "RHOB", "threshold": None}, "RHOB is continuous"),
        ({"threshold": 10}, "only the facies"),
        ({"sonic": "RHOB"}, "needs one such as US/F"),
        ({"anchor": (5, 10)}, "within the sonic log"),
        ({"anchor": (400, 3000)}, "read another window"),
    ],
)
def test_mistakes_are_named(seismic, tmp_path, options, message):
    with pytest.raises(mps.MpsError, match=message):
        mps.tie_well(seismic, las(tmp_path), **ASKED | options)


def test_a_tie_that_chance_could_give_is_doubted(seismic, tmp_path):
    with pytest.warns(mps.MpsWarning, match="chance could give"):
        mps.tie_well(seismic, las(tmp_path), anchor=(400, 700), **ASKED)


def test_depths_and_elevations_are_never_taken_for_times(seismic, tmp_path):
    log = mps.read_wells(las(tmp_path), 3, variable="GR", threshold=60, unit="m")
    with pytest.raises(mps.InputError, match=r"HardData has a log in depth.*tie_well"):
        mps.Model(seismic.grid, None, mps.HardData(log, outside="drop"))
    data = mps.Seismic(seismic.values, WAVELET, impedance={0: 4, 1: 5}, sigma=3)
    grid, rock = (
        mps.Grid(nx=8, ny=176, dy=4),
        mps.datasets.Bedrock(1, depth=(200, 400), wavelength=8),
    )
    rising = mps.datasets.concept(grid, 0, rock)
    counts = mps.FrequencyMatching(rising, mps.Template.box(nx=2, ny=2))
    for prior in (mps.Scenarios.around(rising), counts):
        with pytest.raises(mps.InputError, match=r'upside down.*vertical="depth"'):
            mps.Model(grid, prior, data)
    assert mps.datasets.concept(seismic.grid, 0, rock).values[-1].all() and rising.values[0].all()
