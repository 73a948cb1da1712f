"""Rules of the layout that import-linter cannot state."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import mpsdsl as mps

SOURCE = Path(mps.__file__).parent
PACKAGES = (mps, mps.datasets, mps.patterns, mps.plot, mps.stats)


def test_inference_names_no_term_class_nor_its_module():
    exported = {name: getattr(x, name) for x in PACKAGES for name in x.__all__}
    terms = {k: x for k, x in exported.items() if isinstance(x, type) and mps.Term in x.__mro__[1:]}
    assert {"MDMC", "HardData"} < terms.keys()
    telling = {*terms, *(term.__module__ for term in terms.values())}
    for path in SOURCE.glob("inference/**/*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        fields = "id", "attr", "name", "module"
        assert not telling & {getattr(x, field, None) for x in nodes for field in fields}, path


@pytest.mark.parametrize("package", PACKAGES[1:], ids=lambda package: package.__name__)
def test_no_module_hides_a_public_name(package):
    assert not {path.stem for path in Path(package.__file__).parent.iterdir()} & {*package.__all__}


def test_simulate_does_not_import_the_particles():
    code = "import sys, mpsdsl; mpsdsl.simulate; exit('mpsdsl.inference.smc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_compiled_loops_wait_until_they_are_needed():
    code = "import sys, mpsdsl.cli, mpsdsl as m; m.read_image, m.load; exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
