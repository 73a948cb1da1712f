"""The data terms that flags and TOML files stand for. No inversion is run."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.cli import flags, main

GRID = mps.Grid(nx=6, ny=4, y0=-4)
IMAGE = np.tri(4, 6, dtype=int)
RIVER = np.where(np.arange(6) == 0, 5.0, np.full((4, 6), np.nan))
FILES = {
    "picks.csv": "sx,sy,rx,ry,time\n0,-0.5,6,-3.5,0.004\n0,-2.5,6,-1.5,0.003\n",
    "heads.csv": "x,y,head\n3.5,-1.5,4.5\n",
    "wells.csv": "x,y,rate\n4.5,-2.5,-0.001\n",
    "tests.csv": "px,py,ox,oy,s,q\n4.5,-2.5,2.5,-1.5,0.3,0.001\n",
    "line.csv": "A,B,M,N,Rhoa\n1,4,2,3,50\n",
    "logs.csv": "well,x,from,to,facies\nA,0.5,0,2,1\n",
    "gravity.csv": "x,y,quality,g\n1.5,0.5,1,9.8\n",
}
INVERT = "invert ti.npy --y0 -4 --names 0=shale 1=sand"


class Called(BaseException):
    """Holds the arguments of a call, and passes the command's handling of errors."""


@pytest.fixture(autouse=True)
def _site(tmp_path, monkeypatch):
    def stop(*arguments, **keywords):
        raise Called(*arguments, keywords)

    monkeypatch.setattr(mps, "invert", stop)
    monkeypatch.setattr(mps, "cross_validate", stop)
    monkeypatch.chdir(tmp_path)
    np.save("ti.npy", IMAGE)
    np.save("river.npy", RIVER)
    for name, text in FILES.items():
        Path(name).write_text(text)


def data_of(command):
    with pytest.raises(Called) as called:
        main(command.split())
    return called.value.args[2]


def energies(data):
    return mps.Model(GRID, likelihood=data).energies(IMAGE)


def test_a_new_exported_term_needs_no_new_command_code(monkeypatch):
    seen = {}

    class Gravity(mps.Term):
        def __init__(self, stations, *, density, sigma, terrain, drift, datum="geoid", reach=1):
            seen.update(locals())

        def energy(self, values):
            return 0.0

    monkeypatch.setattr(mps, "Gravity", Gravity, raising=False)
    Path("site").mkdir()
    for name in ("gravity.csv", "river.npy"):
        Path(name).rename(f"site/{name}")
    Path("site/data.toml").write_text("""
        [Gravity]
        stations = { call = "read_points", path = "gravity.csv", variable = "g" }
        density = { 0 = 2.1, sand = "1.8:2.4" }
        sigma = "0.01:1"
        terrain = "river.npy"
        drift = { call = "norm", scale = 3 }
        datum = "ellipsoid"
    """)
    assert isinstance(data_of(f"{INVERT} --data site/data.toml"), Gravity)
    assert seen["stations"].values.ravel().tolist() == [9.8]
    assert (seen["density"][0], seen["datum"], seen["reach"]) == (2.1, "ellipsoid", 1)
    assert seen["density"]["sand"].median() == pytest.approx(2.1)
    assert seen["sigma"].median() == pytest.approx(0.1)
    assert seen["drift"].std() == 3
    np.testing.assert_array_equal(seen["terrain"], RIVER)


def in_python():
    aquifer = {"conductivity": {0: 1e-3, 1: 1e-2}, "fixed_heads": RIVER, "anisotropy": 0.5}
    heads, wells = mps.read_points("heads.csv"), mps.read_points("wells.csv")
    picks = mps.read_traveltimes("picks.csv")
    line = mps.read_resistivity("line.csv", electrodes=1)
    return (
        mps.Tomography(picks, velocity={0: 1e3, 1: 2e3}, sigma=1e-3)
        + mps.Heads(heads, wells=wells, sigma=0.2, **aquifer)
        + mps.Drawdowns(mps.read_drawdowns("tests.csv"), error=0.1, **aquifer)
        + mps.Resistivity(line, resistivity={0: 30, 1: 90}, error=0.05)
    )


def test_flags_give_the_terms_that_python_does():
    command = """--times picks.csv --velocity 0=1e3 1=2e3 --sigma 1e-3
        --heads heads.csv --pumping wells.csv --head-sigma 0.2 --fixed-heads river.npy
        --conductivity 0=1e-3 1=1e-2 --conductivity-ratio 0.5
        --drawdowns tests.csv --drawdown-error 0.1
        --readings line.csv --electrodes 1 --resistivity 0=30 1=90 --reading-error 0.05"""
    assert energies(data_of(f"{INVERT} {command}")) == energies(in_python())


def test_the_file_in_the_manual_gives_its_terms():
    page = Path(__file__).parents[2] / "docs/command-line.md"
    Path("site.toml").write_text(re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.S)[0])
    data = data_of("cross-validate ti.npy --names shale sand --data site.toml --leave-out Heads")
    kinds = [type(part.term) for part in data._parts()]
    assert kinds == [mps.Heads, mps.Tomography, mps.HardData]


def test_every_flag_stands_for_an_argument_of_its_term():
    for kind, own in flags.TERMS.items():
        arguments = {flag.argument for flag in own} - {None}
        assert arguments <= inspect.signature(getattr(mps, kind)).parameters.keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[Tomography", "a.toml: Expected ']'"),
        ("[Tomografy]", "[Tomografy]: this must be a table that is named after one of Drawdowns,"),
        ("[Grid]", "named after one of"),
        ("Heads = 3", "must be a table"),
        ("[Proportions]", "missing a required argument: 'shares'; the arguments are shares, tol"),
        ("[Proportions]\nshare = 1", "unexpected keyword argument 'share'"),
        ("[Proportions]\nshares = { 1 = 'none.asc' }", "none.asc"),
        ("[Proportions]\nshares = { 1 = 7 }", "a.toml, [Proportions]: "),
        ("[NoisyImage]\nsigma = '0:1'", "a range of sigma must lie above zero"),
        ("[Heads]\npoints = { call = 'save', path = 'a' }", "a reader or a SciPy distribution"),
        ("[Heads]\npoints = { call = 'read_points' }", "the arguments are path, variable"),
    ],
)
def test_a_mistake_in_a_file_gives_one_line(text, message, capsys):
    Path("a.toml").write_text(text)
    assert main(f"{INVERT} --data a.toml".split()) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--heads heads.csv --conductivity 0=1 1=2", "--head-sigma 0.2 --fixed-heads rivers.asc"),
        ("--hard heads.csv --topography", "--topography describes data such as --readings"),
        ("--times picks.csv --seismic a.sgy", "cannot share the grid"),
        ("--times picks.csv --velocity 0=1 1=fast --sigma 1", "'fast'"),
    ],
)
def test_a_mistake_in_the_flags_gives_one_line(words, message, capsys):
    assert main(f"{INVERT} {words}".split()) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
