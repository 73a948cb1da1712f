from pathlib import Path

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.cli import main

VALUES = np.array([[[1, 1, 1], [0, 0, 0]], [[1, 0, 1], [0, 0, 0]]] * 10)


@pytest.fixture(autouse=True)
def _saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = mps.Grid(nx=3, ny=2, dx=10, dy=10)
    mps.save("a.mps", mps.Ensemble(VALUES, grid, (0, 1), 0, names={0: "clay", 1: "sand"}))
    mps.save("image.mps", mps.Image(VALUES[0]))


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        ("volume a.mps sand --figure a.png", "probability: 200 to 300"),
        ("connected a.mps 1 -a 5 5 -b 25 5 --figure a.png", "connection: 0.500 ± 0.115"),
        ("probability a.mps --at 5 5 --at 15 5", "15\t5\t0.500\t0.500"),
    ],
)
def test_question_is_answered(command, answer, capsys):
    assert main(command.split()) == 0
    assert answer in capsys.readouterr().out
    assert Path("a.png").exists() == ("--figure" in command)


def test_fields_are_written():
    assert main(["fields", "a.mps", "clay=1e-8", "1=1e-4", "-o", "k.npy"]) == 0
    np.testing.assert_allclose(np.load("k.npy"), np.where(VALUES, 1e-4, 1e-8))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("volume image.mps 1", "holds no ensemble"),
        ("fields a.mps clay sand=1 -o k.npy", "a number"),
        ("probability a.mps --at 5 5 --at 5", "same number"),
    ],
)
def test_mistake_gives_one_line(command, message, capsys):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
