"""The summary of docs/benchmarks.md follows from that page's tables."""

import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = """# Title

<!-- summary -->
<!-- end -->

## Two words

<!-- a.py part -->

| Case | Wrong | Expected | s |
| --- | --- | --- | --- |
| easy | 0.1 | 0.2 | 3.5 (28×) |
| hard | 0.3 | 0.1 | 9 |

<!-- end -->
"""


@pytest.fixture
def summary(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("_summary")


def test_the_summary_is_up_to_date(summary):
    page = (ROOT / "docs/benchmarks.md").read_text("utf-8")
    assert summary.with_summary(page) == page, "run benchmarks/run.py summary --write"


def test_the_summary_marks_misses_and_names_the_worst_case(summary, monkeypatch):
    rows = [
        summary.Row("a.py part", "wrong", summary.wrong_cells),
        summary.Row("a.py part", "fast", summary.cell("easy", "s"), at_most=5),
        summary.Row("a.py part", "slow", summary.cell("hard", "s"), at_most=5),
        summary.Row("a.py part", "low", summary.cell("easy", "s"), at_least=5),
    ]
    monkeypatch.setattr(summary, "SUMMARY", {"Task": rows})
    assert summary.summary(PAGE).strip().splitlines()[2:] == [
        "| [Task](#two-words) | wrong | 20.0% (15.0%); hard: 30.0% (10.0%) |  |",
        "|  | fast | 3.5 | at most 5 |",
        "|  | slow | 9 | at most 5: **missed** |",
        "|  | low | 3.5 | at least 5: **missed** |",
    ]


def test_a_cell_that_is_gone_is_named(summary, monkeypatch):
    row = summary.Row("a.py part", "s", summary.cell("other", "s"))
    monkeypatch.setattr(summary, "SUMMARY", {"Task": [row]})
    with pytest.raises(LookupError, match="no 's' for 'other'"):
        summary.summary(PAGE)
