import matplotlib.pyplot as plt
import pytest

from mpsdsl.cli import main


def test_demo_prints_a_summary_and_keeps_an_earlier_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mpsdsl-demo.png").write_text("earlier")
    assert main(["demo", "--steps", "10000"]) == 0
    assert "Wrong cells" in capsys.readouterr().out
    assert (tmp_path / "mpsdsl-demo.png").read_text() == "earlier"
    assert plt.imread(tmp_path / "mpsdsl-demo-2.png").std() > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "taken.png"], "--force"),
        (["-o", "nowhere/a.png"], "cannot write"),
        (["-o", "a.docx"], "figure format"),
        (["--seed", "-1"], "seed must"),
    ],
)
def test_a_mistake_gives_one_message(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.png").touch()
    assert main(["demo", *arguments]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.slow
def test_the_default_demo_finds_the_channels(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path / "a.png")]) == 0
    printed = capsys.readouterr().out
    assert float(printed.split("Wrong cells: ")[1].split("%")[0]) < 15
    assert "rays='bent'" in printed and "Advice" not in printed
