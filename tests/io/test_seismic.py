"""SEG-Y files are packed here by hand, from the standard's byte positions."""

import struct
from pathlib import Path

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.cli import main
from tests.reference import seismogram
from tests.running.runs import TRAINING

pytest.importorskip("segyio")
VALUES = np.arange(1.0, 61).reshape(10, 6)
SHORTS = {"kind": 29, "scalar": 71, "delay": 109, "time_scalar": 215}
LONGS = {"x": 181, "y": 185, "inline": 189, "crossline": 193, "record": 9, "cdp": 21}
LONGS |= {"offset": 37, "source": 73, "receiver": 81, "row": 221, "column": 225}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(values=VALUES, order=">", interval=4000, **fields):
    data = bytearray(b" " * 3200 + bytes(400))
    for byte, number in ((3217, interval), (3221, len(values)), (3225, 5)):
        struct.pack_into(f"{order}h", data, byte - 1, number)
    for number, trace in enumerate(values.T):
        header = bytearray(240)
        for name, given in fields.items():
            code, own = "ih"[name in SHORTS], np.broadcast_to(given, values.shape[1])[number]
            struct.pack_into(order + code, header, (SHORTS | LONGS)[name] - 1, own)
        data += header + trace.astype(f"{order}f4").tobytes()
    Path("a.sgy").write_bytes(data)
    return "a.sgy"


@pytest.mark.parametrize("order", "<>")
def test_a_section_has_its_window_positions_and_dead_traces(order):
    values, steps = VALUES.copy(), np.arange(6)
    values[:, 4] = values[:3, 5] = 0
    place = {"x": 5000 + 150 * steps, "y": 200 * steps, "scalar": -10}
    path = written(values, order, delay=100, kind=[1, 2, 1, 1, 1, 1], **place)
    traces = mps.read_seismic(path, window=(107, 120))
    values[:, 1] = values[values == 0] = np.nan
    np.testing.assert_array_equal(traces, values[2:6])
    assert traces.positions[1].tolist() == [515, 20]
    assert traces.grid == mps.Grid(nx=6, ny=4, dx=25, dy=4, x0=-12.5, y0=108)


def test_traces_are_aligned_by_their_delays():
    traces = mps.read_seismic(written(VALUES[:3, :2], delay=[8, 12])).values
    np.testing.assert_array_equal(traces.T, [[1, 7, 13, np.nan], [np.nan, 2, 8, 14]])


@pytest.mark.parametrize("fields", [("inline", "crossline"), ("record", "cdp")])
def test_a_cube_is_sorted_and_may_lack_traces(fields):
    rows, columns = np.array([[1, 0, 1, 0, 0], [0, 0, 2, 2, 1]])
    lines = dict(zip(fields, (100 + 2 * rows, 7 + columns), strict=True))
    path = written(VALUES[:, :5], x=10 * columns, y=30 * rows, **lines)
    cube, expected = (
        mps.read_seismic(path, line_bytes=[LONGS[x] for x in fields]),
        np.ones((10, 2, 3)),
    )
    expected[:, 1, 1], expected[:, rows, columns] = np.nan, VALUES[:, :5]
    np.testing.assert_array_equal(cube, expected)
    assert (cube.grid.shape, cube.grid.dx, cube.grid.dy, cube.grid.dz) == ((10, 2, 3), 10, 30, 4)


@pytest.mark.parametrize(
    ("inline", "crossline", "width"),
    [
        (5, [9, 8, 7, 5, 4, 3], 7),
        (range(6), range(6), 6),
        (range(6), [0, 0, 1, 1, 2, 2], 6),
        (3, 3, 6),
    ],
)
def test_one_line_of_a_survey_is_a_section_in_the_files_order(inline, crossline, width):
    values = mps.read_seismic(written(inline=inline, crossline=crossline)).values
    assert values.shape == (10, width)
    np.testing.assert_array_equal(values[:, ~np.isnan(values[0])], VALUES)


def test_rounded_positions_give_the_true_spacing():
    x = np.round(12.5 * np.arange(400)).astype(int) + 1000
    assert mps.read_seismic(written(np.ones((2, 400)), x=x)).grid.dx == 12.5
    with pytest.warns(mps.MpsWarning, match="not evenly spaced"):
        mps.read_seismic(
            written(np.ones((2, 400)), x=np.where(x < 3500, x, 1.5 * x - 1750).astype(int))
        )


@pytest.mark.parametrize("fields", [["cdp"], ["x"], ["cdp", "x"]])
def test_traces_that_are_missing_from_a_line_leave_a_gap(fields):
    numbers = np.r_[1:11, 21:31]
    traces = mps.read_seismic(written(np.ones((2, 20)), **dict.fromkeys(fields, numbers)))
    assert np.isnan(traces.values[0]).tolist() == [False] * 10 + [True] * 10 + [False] * 10


@pytest.mark.parametrize("fields", [("record", "cdp"), ("row", "column")])
def test_a_cube_that_is_numbered_elsewhere_needs_those_bytes(fields):
    path = written(**dict(zip(fields, np.divmod(np.arange(6), 3), strict=True)))
    pair = tuple(LONGS[name] for name in fields)
    with pytest.raises(mps.FormatError, match=rf"line_bytes=\({pair[0]}, {pair[1]}\)"):
        mps.read_seismic(path)
    assert np.array_equal(mps.read_seismic(path, line_bytes=pair), VALUES.reshape(10, 2, 3))
    with pytest.raises(mps.FormatError, match="same numbers"):
        mps.read_seismic(path, line_bytes=(2, 233))
    part = mps.read_seismic(path, line_bytes=pair, inlines=(1, 1), crosslines=(1, 9))
    assert np.array_equal(part, VALUES[:, 4:])


@pytest.mark.parametrize(
    ("fields", "cause", "remedy"),
    [
        ({"record": [1, 1, 1, 2, 2, 2], "offset": [5, 10, 15] * 2}, "gathers", None),
        ({"source": 7, "receiver": range(6), "cdp": range(6)}, "gathers", None),
        ({"delay": [9, -3000, 20000, 5, 7, 8]}, "delays.*start=", {"start": 0}),
        ({"delay": 100, "time_scalar": 4321}, "delays.*start=", {"start": 0}),
        ({"kind": 25}, "in depth", {"interval": 4}),
        ({"interval": 0}, "interval=", {"interval": 4}),
    ],
)
def test_what_is_no_stack_in_time_is_refused(fields, cause, remedy):
    with pytest.raises(mps.FormatError, match=cause):
        mps.read_seismic(written(**fields))
    if remedy:
        assert mps.read_seismic("a.sgy", **remedy).grid == mps.Grid(nx=6, ny=10, dy=4, x0=-0.5)


@pytest.mark.parametrize(
    ("byte", "contents", "cause"),
    [
        (1, "C 1 FINAL PSDM STACK".encode("cp037"), "in depth"),
        (1, b"C 1 Sample interval: 4 m", "in depth"),
        (3501, b"\2\0\0\1\0\0\0\0\0\1", "revision 2"),
    ],
)
def test_what_the_file_s_header_says_is_heeded(byte, contents, cause):
    with Path(written()).open("r+b") as file:
        file.seek(byte - 1)
        file.write(contents)
    with pytest.raises(mps.FormatError, match=cause):
        mps.read_seismic("a.sgy")


def test_info_describes_a_section(capsys):
    assert main(["info", written()]) == 0
    assert "6 live traces of 6, sampled every 4 ms" in capsys.readouterr().out


def test_bad_files_are_refused_with_the_cause():
    for options, message in [
        ({"interval": 0}, "no sample interval"),
        ({"kind": 2}, "marked as dead"),
        ({"inline": [1, 1, 1, 2, 2, 2], "crossline": [1, 1, 2, 1, 2, 2]}, "Stack them"),
    ]:
        with pytest.raises(mps.FormatError, match=message):
            mps.read_seismic(written(**options))
    with pytest.raises(mps.InputError, match="from 0 to 36 ms"):
        mps.read_seismic(written(), window=(0.1, 0.3))
    with pytest.raises(mps.InputError, match="interval of 2 ms, and the traces one of 4 ms"):
        mps.Seismic(mps.read_seismic("a.sgy"), mps.ricker(25, 2), impedance={0: 1}, sigma=99)
    whole = Path("a.sgy").read_bytes()
    for size in (0, 100, 3600, len(whole) - 7):
        Path("a.sgy").write_bytes(whole[:size])
        with pytest.raises(mps.FormatError, match=r"a\.sgy.*cut short"):
            mps.read_seismic("a.sgy")


@pytest.mark.parametrize(
    ("text", "interval"),
    [
        ("0\n-0.5\n1\n0.25\n0.1\n", None),
        ("time,amplitude\n-0.002,-0.5\n0,1\n0.002,0.25\n0.004,0.1\n", 2),
        ("Amplitude;Time (us)\n0,1;40\n0,25;20\n1;0\n-0,5;-20\n", 0.02),
        ("WAVELET-NAME a\nSAMPLE-RATE 4\nEOH\n-4 -0.5\n0 1\n4 0.25\n8 0.1\nEOD\n", 4),
        ("WAVELET-TFS -4.0\nSAMPLE-RATE 4\nEOH\n0 -0.5\n4 1\n8 0.25\n12 0.1\nEOD\n", 4),
        ("WAVELET-TFS -2\nSAMPLE-RATE 2\nEOH\n-0.5\n1\n0.25\n0.1\nEOD\n", 2),
    ],
)
def test_a_wavelet_is_centred_on_its_time_zero(text, interval):
    Path("w.txt").write_text(text)
    wavelet = mps.read_wavelet("w.txt")
    assert wavelet.values.tolist() == [0, -0.5, 1, 0.25, 0.1]
    assert wavelet.interval == pytest.approx(interval)


def test_a_ricker_wavelet_peaks_at_its_frequency():
    assert np.abs(np.fft.rfft(mps.ricker(30, 2), 500)).argmax() == 30
    with pytest.raises(mps.InputError, match="in milliseconds"):
        mps.ricker(30, 0.002)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
def test_the_command_line_inverts_a_section_and_the_plot_shows_it(capsys):
    truth = np.asarray(TRAINING)[:20, :10]
    traces = seismogram(np.log([7000, 5600])[truth], mps.ricker(40, 4))
    traces = np.random.default_rng(0).normal(traces, 0.01)
    traces[:, 3] = 0
    mps.write_image("ti.gslib", TRAINING)
    call = ["invert", "ti.gslib", "--seismic", written(traces), "--wavelet", "40", "--chains", "8"]
    assert main(call) != 0
    assert "--impedance 0=7000" in capsys.readouterr().err
    assert main([*call, "--sigma", "0.01", "--impedance", "0=7000", "1=5600", "--seed", "0"]) == 0
    posterior = mps.load("mpsdsl-invert.mps")
    assert np.mean(posterior.mode == truth) > 0.9
    figure = mps.plot.seismic(posterior, mps.read_seismic("a.sgy"))
    seen, predicted, left = (ax.images[0].get_array() for ax in figure.axes[:3])
    np.testing.assert_array_equal(seen.mask, traces == 0)
    assert np.ma.allclose(seen, predicted + left)
