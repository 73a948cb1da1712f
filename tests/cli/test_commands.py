import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.cli import main
from tests.running.runs import TRAINING

MODEL = """
import numpy as np
import mpsdsl as mps

def build():
    return mps.Model(mps.Grid(nx=3, ny=3), likelihood=mps.NoisyImage(np.eye(3), sigma=0.6))
"""
FAILING = """
import numpy as np
import mpsdsl as mps

calls = []

def solver(values):
    calls.append(None)
    return [1 / (len(calls) < 50)]

def build():
    return mps.Model(mps.Grid(nx=3, ny=3), likelihood=mps.Forward(solver, [1], sigma=1))
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("model.py").write_text(MODEL)
    mps.write_image("ti.gslib", TRAINING)


def test_map_then_info_and_convert(capsys):
    assert main(["map", "model.py", "--seed", "5", "--figure", "a.png", "--progress"]) == 0
    out, err = capsys.readouterr()
    assert "NoisyImage" in out
    assert "anneal" in err
    assert mps.load("mpsdsl-map.mps").seed == 5
    assert Path("a.png").stat().st_size
    assert main(["info", "mpsdsl-map.mps"]) == 0
    assert "estimate, format 1" in capsys.readouterr().out
    assert main(["convert", "mpsdsl-map.mps", "a.vtk"]) == 0
    assert np.array_equal(mps.read_image("a.vtk").values, np.eye(3))


def test_sample():
    arguments = ["--seed", "0", "--chains", "2", "--draws", "300", "--checkpoint", "c"]
    assert main(["sample", "model.py", *arguments, "-o", "p.mps", "--figure", "p.svg"]) == 0
    assert mps.load("p.mps").values.shape == (2, 300, 3, 3)


def test_simulate_equals_the_library_s():
    Path("wells.csv").write_text("x,y,facies\n2.5,3.5,1\n9.5,3.5,0\n")
    arguments = ["--nx", "16", "--ny", "12", "-n", "3", "--seed", "1", "--no-polish"]
    assert main(["simulate", "ti.gslib", *arguments, "--hard", "wells.csv", "-o", "a.npy"]) == 0
    wells = mps.HardData([(2.5, 3.5), (9.5, 3.5)], [1, 0])
    wanted = mps.simulate(TRAINING, mps.Grid(nx=16, ny=12), 1, 3, wells, polish=False)
    assert np.array_equal(np.load("a.npy"), wanted.values)


def test_fit():
    assert main(["fit", "ti.gslib", "-k", "2", "-r", "2"]) == 0
    fit = mps.load("mpsdsl-fit.mps")
    assert (fit.model.d, fit.converged) == (3, True)
    assert fit.log_likelihood == pytest.approx(fit.model.log_prob(TRAINING))


def test_info_and_convert_on_plain_files(capsys):
    np.save("grey.npy", np.linspace(0, 1, 200).reshape(10, 20))
    assert main(["convert", "grey.npy", "a.png", "--threshold", "0.75"]) == 0
    assert main(["info", "a.png"]) == 0
    assert "Grid(nx=20, ny=10)\nlabel 0: 0.7500" in capsys.readouterr().out
    Path("wells.csv").write_text("x,y,facies\n6225000.25,3,1\n6225010,4,0\n")
    Path("rays.csv").write_text("sx,sy,rx,ry,time\n0,1,5,1,30\n0,2,5,7,50\n")
    assert main(["info", "wells.csv"]) == main(["info", "rays.csv"]) == 0
    out = capsys.readouterr().out
    assert "x: 6225000.25 to 6225010" in out
    assert "times: 30 to 50" in out


@pytest.mark.parametrize(
    ("source", "command", "message"),
    [
        ("", "map none.py", "no file none.py"),
        ("", "map m.py", "must define build()"),
        ("def build(x): pass", "map m.py", "needs no arguments"),
        ("def build(): return 3", "sample m.py", "must return a Model"),
        ("\ndef build(:", "map m.py", "m.py, line 2: SyntaxError"),
        ("def build():\n    return grid", "map m.py", "m.py, line 2: NameError"),
        ("import mpsdsl\nmpsdsl.Grid(nx=0, ny=1)", "map m.py", "m.py, line 2: nx must"),
        ("raise SystemError", "map m.py -o ti.gslib", "ti.gslib exists"),
        ("raise SystemError", "map m.py -o no/a.mps", "no folder"),
        ("raise SystemError", "map m.py -o a.docx", "suffix"),
        ("raise SystemError", "map m.py -o a.mps --checkpoint a.mps", "different files"),
        ("", "sample model.py --chains 0", "chains must"),
        ("", "simulate none.gslib", "none.gslib"),
        ("", "fit ti.gslib -k 50", "GB"),
        ("", "fit ti.gslib -o a.png", ".mps"),
        ("", "convert ti.gslib ti.gslib", "--force"),
        ("", "info model.py", "model.py"),
    ],
)
def test_a_mistake_gives_one_message(source, command, message, capsys):
    Path("m.py").write_text(source)
    assert main(command.split()) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(path.name for path in Path().iterdir()) == ["m.py", "model.py", "ti.gslib"]


def test_a_failing_solver_keeps_the_run_so_far(capsys):
    Path("m.py").write_text(FAILING)
    assert main(["map", "m.py", "-o", "a.mps"]) == 2
    assert "m.py, line 9: ZeroDivisionError" in capsys.readouterr().err
    assert mps.load("a.partial.mps").interrupted


@pytest.mark.parametrize("command", ["demo", "map", "sample", "simulate", "fit", "info", "convert"])
def test_help_has_an_example_and_imports_nothing_heavy(command):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mpsdsl", command, "--help"],
        capture_output=True,
        text=True,
        check=True,
        cwd=Path(mps.__file__).parents[1],
    )
    assert f"example: mpsdsl {command}" in run.stdout
    assert "numpy" not in run.stderr
