"""The summary at the top of docs/benchmarks.md, computed from the tables further down."""

from collections.abc import Callable
from typing import NamedTuple

from _page import Tables, replaced


class Row(NamedTuple):
    """`result` takes the command's `Tables`, and gives a text, or a number with any goal."""

    command: str
    measure: str
    result: Callable
    at_most: float | None = None
    at_least: float | None = None


def cell(row, column):
    return lambda tables: tables[row, column]


def ratio(above, below):
    return lambda tables: tables[above] / tables[below]


def wrong_cells(tables):
    """The mean, and the case that is most too sure, which a mean would hide."""
    wrong, expected = tables.column("Wrong"), tables.column("Expected")
    cases = list(wrong)[: list(wrong).index("Mean")] if "Mean" in wrong else list(wrong)
    worst = max(cases, key=lambda case: wrong[case] - expected[case])
    means = (x.get("Mean", sum(x.values()) / len(x)) for x in (wrong, expected))
    return "{:.1%} ({:.1%}); {}: {:.1%} ({:.1%})".format(
        *means, worst, wrong[worst], expected[worst]
    )


def doubtful_rows(tables):
    columns = [
        tables.column(name) for name in ("z", "z of share", "z of log prior", "z of unknown")
    ]
    doubtful = {row for column in columns for row, z in column.items() if abs(z) >= 3}
    return f"{len(doubtful)} of {len(columns[0])}"


def largest(column):
    return lambda tables: max(tables.column(column).values())


def against_least_squares(survey):
    return ratio((survey, "mpsdsl, ns"), (survey, "Least squares, ns"))


def against_mpslib(column):
    return ratio(("MPSlib", column), ("`simulate`", column))


WRONG, BRIER = "wrong cells (expected)", "Brier score over that of least squares"
USUAL, VOLUME = "channels: 120 rays, 6,000 cells", "3D: 1,500 rays, 100,000 cells"
MESH = '`method="mesh"`'
# A task, and its rows.
# fmt: off
SUMMARY = {
    "120 straight rays": [
        Row("inversion.py straight", WRONG, wrong_cells),
        Row("inversion.py straight", BRIER, cell("Mean", "Brier ratio"), at_most=1),
        Row("inversion.py sizes", "cold s", cell(USUAL, "Cold s"), at_most=7),
    ],
    "Ten times the cells": [
        Row("inversion.py growth", "times as long",
            ratio(("60,000", "Seconds"), ("6,000", "Seconds")), at_most=10),
    ],
    "Bent rays": [
        Row("inversion.py bent", WRONG, wrong_cells),
        Row("inversion.py bent", BRIER, cell("Mean", "Brier ratio"), at_most=1),
        Row("inversion.py bent", "s", cell("Mean", "Seconds"), at_most=28),
    ],
    "Unknown velocities and noise": [
        Row("inversion.py unknown", WRONG, wrong_cells),
        Row("inversion.py unknown", BRIER, cell("Mean", "Brier ratio"), at_most=1),
        Row("inversion.py unknown", "coverage of the 95% intervals", cell("Mean", "Covered"),
            at_least=0.9),
        Row("inversion.py unknown", "s", cell("Mean", "Seconds"), at_most=35),
    ],
    "1,500 rays in 3D": [
        Row("inversion.py sizes", "cold s", cell(VOLUME, "Cold s"), at_most=80),
        Row("inversion.py sizes", "peak MB", cell(VOLUME, "Peak MB"), at_most=2000),
    ],
    "Left-out rays at Arrenæs": [
        Row("field.py", "error over that of least squares, 2D", against_least_squares("AM13, 2D"),
            at_most=1),
        Row("field.py", "the same in 3D", against_least_squares("AM1234, 3D"), at_most=1),
    ],
    "Wells at Kasted": [
        Row("questions.py kasted", "Brier score over that of kriging",
            ratio(("posterior", "Brier"), ("indicator kriging", "Brier")), at_most=1),
    ],
    "Probability maps": [
        Row("calibration.py maps", WRONG, wrong_cells),
        Row("calibration.py maps", "Brier score over the map's", cell("Mean", "Brier / map's"),
            at_most=0.85),
    ],
    "Pumping tests": [
        Row("groundwater.py", WRONG, wrong_cells),
        Row("groundwater.py", "largest misfit", largest("Misfit"), at_most=1.2),
        Row("groundwater.py", "processor s", cell("Mean", "Processor s"), at_most=120),
    ],
    "Seismic": [
        Row("seismic.py sections", WRONG, wrong_cells),
        Row("seismic.py sections", BRIER, cell("Mean", "Brier ratio"), at_most=0.65),
    ],
    "Resistivity": [
        Row("resistivity.py synthetic", WRONG, wrong_cells),
        Row("resistivity.py synthetic", "largest Brier score over a smooth inversion's",
            largest("Brier ratio"), at_most=0.7),
        Row("resistivity.py forward", "speed of a solve over pyGIMLi's", largest("Times as fast"),
            at_least=10),
        Row("resistivity.py field", "error in left-out readings over pyGIMLi's",
            ratio(("mpsdsl", "Error left out"), ("pyGIMLi", "Error left out")), at_most=1.2),
        Row("resistivity.py field", "processor s for the real profile",
            cell("mpsdsl", "Processor s"), at_most=600),
    ],
    "Calibration": [
        Row("calibration.py terms", "rows with a z of 3 or more", doubtful_rows),
    ],
    "The mesh's channels": [
        Row("simulation.py channels", "bodies", cell(MESH, "Bodies"), at_most=4.5),
        Row("simulation.py channels", "dead ends", cell(MESH, "Dead ends"), at_most=2),
    ],
    "`simulate`": [
        Row("simulation.py channels", "bodies", cell("`simulate`", "Bodies")),
        Row("simulation.py channels", "dead ends", cell("`simulate`", "Dead ends")),
        Row("simulation.py channels", "speed over MPSlib's, with imports and compilation",
            against_mpslib("Whole process s"), at_least=20),
    ],
    "`anneal` under χ²": [
        Row("priors.py searches", "processor s on Walker Lake", cell("χ²", "Walker Lake s"),
            at_most=60),
    ],
    "MDMC": [
        Row("mdmc.py", "cold s to fit 1000²", cell("generated, 1000²", "Cold s")),
    ],
    "`reconstruct`": [
        Row("porous.py volumes", "connected porosity over the rock's, 128³",
            ratio(("ours", "Connected porosity"), ("128³, real", "Connected porosity"))),
    ],
    "Two Dask workers": [
        Row("scale_out.py inversion", "gain of `invert`", cell("2", "Gain"), at_least=1.8),
    ],
}
# fmt: on


def summary(page):
    lines = ["| Task | Measure | Result | Goal |", "| --- | --- | --- | --- |"]
    for task, rows in SUMMARY.items():
        for row in rows:
            tables = Tables(page, row.command)
            name = f"[{task}](#{tables.anchor})" if row is rows[0] else ""
            result = row.result(tables)
            lines.append(f"| {name} | {row.measure} | {_text(result)} | {_goal(row, result)} |")
    return "\n".join(lines) + "\n\n"


def with_summary(page):
    return replaced(page, "summary", summary(page))


def _text(result):
    if isinstance(result, str):
        return result
    return f"{result:.0f}" if result >= 1000 else f"{result:.3g}"


def _goal(row, result):
    if row.at_most is not None:
        return f"at most {row.at_most}" + ": **missed**" * (result > row.at_most)
    if row.at_least is not None:
        return f"at least {row.at_least}" + ": **missed**" * (result < row.at_least)
    return ""
