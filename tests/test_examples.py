"""Every example, and all Python in the README and the docs, runs."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import mpsdsl as mps

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(ROOT.glob("examples/[!_]*.py"))
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # a quick run may not fit its data
def test_example_writes_its_figures(example, tmp_path, monkeypatch, request):
    if "arrenaes" in example.stem:
        request.getfixturevalue("data")
    monkeypatch.syspath_prepend(example.parent)
    monkeypatch.setattr(sys, "argv", [example.name, "--quick", "--output", str(tmp_path)])
    runpy.run_path(str(example), run_name="__main__")
    assert list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*.py")), ids=lambda path: path.stem)
def test_model_builds_without_arguments(path, request):
    if "arrenaes" in path.stem:
        request.getfixturevalue("data")
    assert isinstance(runpy.run_path(str(path))["build"](), mps.Model)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:The chains disagree")  # the runs on the pages are short
def test_code_on_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(compile(block, str(page), "exec"), namespace)
    assert "mps" in namespace
