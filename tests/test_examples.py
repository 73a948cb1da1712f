"""Every example, and all Python in the README, the docs and the docstrings, runs."""

import doctest
import inspect
import re
import runpy
import shutil
import sys
import types
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mpsdsl as mps

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(ROOT.glob("examples/[!_]*.py"))
FIELD = "arrenaes", "bedrock"  # these need public data
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]


pytestmark = pytest.mark.slow
FUNCTIONS = {
    f"{package.__name__}.{name}": function
    for package in (mps, mps.datasets, mps.patterns, mps.plot, mps.stats)
    for name in package.__all__
    if inspect.isfunction(function := getattr(package, name))
}


def skip_without_modflow(path):
    if "modflow" in path.stem and not (shutil.which("mf6") and pytest.importorskip("flopy")):
        pytest.skip("needs MODFLOW 6")


def misfit(result):
    return max(fit.misfit for fit in result.fits.values())


def beats_guessing(values, truth):
    """More cells are right than if the same labels were scattered at random."""
    values, truth = np.asarray(values), np.asarray(truth)
    chance = sum(np.mean(values == label) * np.mean(truth == label) for label in np.unique(truth))
    return np.mean(values == truth) > chance + 0.03


# What even a quick run of each example must achieve, given its variables.
OUTCOMES = {
    "arrenaes_field": lambda x: x.held_out_error < 1,
    "arrenaes_inversion": lambda x: misfit(x.best) < 1.5,
    "arrenaes_uncertainty": lambda x: misfit(x.posterior) < 2.5,
    "bedrock_profile": lambda x: misfit(x.posterior) < 1.5 and 10 < x.low <= x.high < 70,
    "changing_geology": lambda x: x.trend.values[50:].mean() > x.trend.values[:50].mean() + 0.08,
    "choosing_a_training_image": lambda x: max(x.evidence, key=x.evidence.get) == "channels",
    "crosshole_inversion": lambda x: beats_guessing(x.curve.best, x.case.truth),
    "crosshole_uncertainty": lambda x: beats_guessing(x.posterior.mode, x.case.truth),
    "denoising": lambda x: (
        np.mean(x.posterior.mode != x.truth) < np.mean((x.observed > 0.5) != x.truth) / 2
    ),
    "frequency_matching_prior": lambda x: mps.stats.overlap(x.best, x.training, x.template) > 0.97,
    "groundwater_heads": lambda x: misfit(x.posterior) < 3,
    "mdmc_study": lambda x: x.fit.converged and abs(x.shown.values.mean() - x.image.mean()) < 0.15,
    "modflow_inversion": lambda x: x.posterior.calls["Forward"].made <= 60 and x.high < 50,
    "pattern_classes": lambda x: np.mean(x.classes.predict(x.new) == x.cluster) > 0.5,
    "pattern_pasting": lambda x: (
        mps.stats.unseen(x.ensemble[0], x.training, mps.Template.box(nx=3, ny=3)) < 0.05
    ),
    "pattern_prior": lambda x: beats_guessing(x.best, x.case.truth),
    "porous_reconstruction": lambda x: np.mean(x.slices.values == x.truth) > 0.9,
    "pumping_tests": lambda x: (
        misfit(x.posterior) < 2 and beats_guessing(x.posterior.mode, x.truth)
    ),
    "simulation": lambda x: all(x.wells.energy(image) == 0 for image in x.ensemble),
}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # a quick run may not converge
def test_example_reaches_its_result_and_draws_it(example, tmp_path, monkeypatch, request):
    if example.stem.startswith(FIELD):
        request.getfixturevalue("data")
    skip_without_modflow(example)
    monkeypatch.syspath_prepend(example.parent)
    monkeypatch.setattr(sys, "argv", [example.name, "--quick", "--output", str(tmp_path)])
    variables = runpy.run_path(str(example), run_name="__main__")
    assert OUTCOMES[example.stem](types.SimpleNamespace(**variables))
    pictures = [plt.imread(path)[..., :3] for path in tmp_path.glob("*.png")]
    assert pictures
    # Axes and text are grey, so colour shows that something was drawn on them.
    assert all(np.mean(np.ptp(picture, axis=-1) > 0.05) > 0.001 for picture in pictures)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_public_function_has_an_example_that_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"mps": mps, "np": np}
    example = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    ).run(example)
    assert attempted and not failed


@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*.py")), ids=lambda path: path.stem)
def test_model_builds_without_arguments(path, request):
    if "arrenaes" in path.stem:
        request.getfixturevalue("data")
    skip_without_modflow(path)
    assert isinstance(runpy.run_path(str(path))["build"](), mps.Model)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_code_on_page_runs(page, tmp_path, monkeypatch, request):
    if page.stem != "tutorial":  # the runs on the other pages are short
        warnings.filterwarnings("ignore", "The chains disagree")
    if 'environ["MPSDSL_DATA"]' in page.read_text("utf-8"):
        monkeypatch.setenv("MPSDSL_DATA", str(request.getfixturevalue("data").resolve()))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(compile(block, str(page), "exec"), namespace)
    assert "mps" in namespace
