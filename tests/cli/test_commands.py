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
        ("raise SystemError", "sample m.py --maps mode", "are for image files"),
        ("x,y,a,b,c\n1,1,0,0,1\n", "simulate ti.gslib --soft m.py", "do not match the facies"),
        ("", "simulate ti.gslib --hard none --maps snad -o a.asc", "got 'snad'"),
        ("", "invert ti.gslib --hard none --maps 0 1 -o a.asc", "holds one 2D image."),
        ("", "simulate ti.gslib --wells m.py --lithologies sand", "WORD=FACIES"),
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


@pytest.mark.parametrize(
    "command", ["demo", "invert", "map", "sample", "simulate", "fit", "info", "convert"]
)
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


def test_every_file_of_data_counts_and_the_figure_runs_downwards(monkeypatch):
    figures = []
    monkeypatch.setattr("mpsdsl.cli.outputs.write_figure", lambda _, x: figures.append(x))
    Path("a.csv").write_text("x,y,facies\n2.5,3.5,sand\n")
    Path("b.dat").write_text("2.5 9.5 0 0\n")
    Path("logs.csv").write_text("Well,From,To,Facies\nA,1,4,mud\nA,4,99,sand\n")
    Path("collars.csv").write_text("Well,X\nA,12.5\n")
    Path("soft.csv").write_text("x,y,P(sand),P(mud)\n7.5,0.5,1,0\n")
    command = (
        "simulate ti.gslib --nx 16 --ny 12 -n 3 --seed 1 --no-polish --names 0=mud --names 1=sand "
        "--hard a.csv --hard b.dat --wells logs.csv --collars collars.csv --outside drop "
        "--soft soft.csv --maps sand -o p.asc --figure a.png --depth"
    )
    assert main(command.split()) == 0
    sand = np.loadtxt("p.asc", skiprows=6)[::-1]
    assert (sand[3, 2], sand[9, 2], sand[0, 7]) == (1, 0, 1)
    assert sand[1:, 12].tolist() == [0] * 3 + [1] * 8
    assert figures[0].axes[0].yaxis_inverted()


def test_a_repeated_flag_never_loses_a_value(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["map", "model.py", "-o", "a.mps", "--output", "b.mps"])
    assert "--output is given twice" in capsys.readouterr().err
    np.save("a.npy", [[[0, 1, 7, 8]]])
    assert main(["info", "a.npy", "--missing", "7", "--missing", "8"]) == 0
    assert "gaps: 2 cells" in capsys.readouterr().out


def test_info_and_convert_on_wells_raw_volumes_and_maps(capsys):
    Path("log.csv").write_text("From,To,Facies\n1,4,mud\n4,9,sand\n")
    Path("collars.csv").write_text("Well,X\nlog,12.5\n")
    Path("rays.csv").write_text("Tx depth,Rx depth,Time\n1,2,30\n")
    np.array([0, 1, 1, 1], ">u2").tofile("a.raw")
    assert main(["info", "log.csv", "--collars", "collars.csv"]) == 0
    assert main(["info", "rays.csv", "--boreholes", "0", "5"]) == 0
    assert main(["info", "a.raw", "--grid", "2", "2", "--dtype", ">u2", "--names", "a", "b"]) == 0
    out = capsys.readouterr().out
    assert all(x in out for x in ("y: 1 to 9\nFacies: mud, sand", "x: 0 to 5", "1 (b): 0.7500"))
    mps.write_image("draws.gslib", [mps.Image(x) for x in (np.eye(2), np.eye(2), np.ones((2, 2)))])
    assert main(["convert", "draws.gslib", "mode.tif", "--maps", "mode", "--crs", "32633"]) == 0
    assert np.array_equal(mps.read_image("mode.tif"), np.eye(2))


PICKS = "sx,sy,rx,ry,time\n" + "".join(
    f"0,{y + 0.5},12,{y + 0.5},{6 + 6 * (y < 4)}\n" for y in range(8)
)
INVERT = "invert ti.gslib --nx 12 --ny 8 --names 0=mud 1=sand"


@pytest.mark.slow
def test_invert_needs_only_files_and_flags(capsys):
    Path("picks.csv").write_text(PICKS)
    Path("well.csv").write_text("x,y,facies\n2.5,6.5,sand\n")
    flags = "--times picks.csv --velocity mud=1 sand=1.9:2.1 --sigma 0.3 --hard well.csv --seed 0"
    assert main(f"{INVERT} {flags} --figure a.png".split()) == 0
    posterior = mps.load("mpsdsl-invert.mps")
    assert "velocity[1]" in capsys.readouterr().out
    assert (posterior.mode == (np.arange(8) >= 4)[:, None]).all()
    assert posterior.probability("sand")[6, 2] == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "no data"),
        ("--times picks.csv", "--velocity 0=1600"),
        ("--times picks.csv --velocity 0=1 0=2", "once"),
        ("--times picks.csv --velocity 0=1 1=2", "add --sigma"),
        ("--times picks.csv --velocity 0=1 1=2:1 --sigma 1", "LOW:HIGH; got 2:1"),
        ("--times picks.csv --velocity 0=1 clay=2 --sigma 1", "clay"),
        ("--rays bent", "--rays describes"),
    ],
)
def test_a_mistake_in_invert_is_named_before_the_fit(flags, message, capsys):
    Path("picks.csv").write_text(PICKS)
    assert main(f"{INVERT} {flags}".split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "columns", "found"),
    [
        ("1 1 500 600 9\n2 1 525 600 9\n", "- facies x y z", "x: 500 to 525"),
        ("7 0 1 0 5 1 0 30.5 2\n8 0 2 0 5 7 0 50.5 2\n", "- sx sy - rx ry - time -", "times: 30.5"),
    ],
)
def test_info_says_when_it_guesses(text, columns, found, capsys):
    Path("a.txt").write_text(text)
    main(["info", "a.txt"])
    assert "guessing" in capsys.readouterr().out
    assert main(["info", "a.txt", "--columns", *columns.split()]) == 0
    out = capsys.readouterr().out
    assert found in out
    assert "guessing" not in out


def test_info_on_a_deviated_well(capsys):
    Path("A.csv").write_text("x,y,from,to,rock\n5,6,0,2,fill\n5,6,2,10,fine sand\n")
    Path("dips.csv").write_text("md,dip,azimuth\n0,-30,0\n")
    words = ["--lithologies", "fill=", "fine sand=sand"]
    assert main(["info", "A.csv", "--surveys", "dips.csv", *words]) == 0
    assert "z: 1 to 5\nrock: sand" in capsys.readouterr().out


def test_what_the_grid_takes_from_the_training_image_is_said(capsys):
    np.save("stack.npy", np.ones((3, 4, 4), int))
    assert main(["invert", "stack.npy", "--nx", "9", "--ny", "9", "--dx", "200"]) == 2
    err = capsys.readouterr().err
    assert "read as a volume" in err
    assert "states no cell size" in err
