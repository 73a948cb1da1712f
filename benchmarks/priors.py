"""The other priors and algorithms, on three of the cases of inversion.py."""

import time
import warnings

import numpy as np
from _cases import case, maps_of
from _common import gallery, run_parts, table, timed

import mpsdsl as mps

GEOLOGIES = "channels", "ellipses", "Walker Lake"
# The search of Lange et al. (2012).
PAPER = {"steps": 15_000, "moves": mps.Block(nx=15, ny=15), "cooling": mps.AcceptanceCooling()}


def model(one, prior):
    return mps.Model(one.grid, prior, one.term())


def matching(one):
    return 0.018 * mps.FrequencyMatching(one.training, mps.Template.box(nx=7, ny=5))


def classes(one):
    nine, three = (mps.Template.box(nx=n, ny=n) for n in (9, 3))
    small = mps.FrequencyMatching(one.training, three)
    return 0.018 * (mps.patterns.ClassFrequencies(one.training, nine) + small)


def compared(title, methods):
    """For each method, its cells of the table; and its seconds and processor seconds by geology."""
    cells, times, images = {}, {}, {}
    for geology in GEOLOGIES:
        images[geology] = (one := case(geology)).truth
        for name, call in methods.items():
            began = time.process_time()
            with warnings.catch_warnings(record=True, action="always") as caught:
                result, taken = timed(lambda: call(one))
            times.setdefault(name, []).append((taken, time.process_time() - began))
            maps = result if isinstance(result, np.ndarray) else maps_of(result)
            wrong, expected, _ = one.scores(maps)
            text = f"{100 * wrong:.1f}" + f" ({100 * expected:.1f})" * bool(expected)
            warned = any(x.category is mps.MpsWarning for x in caught)
            cells.setdefault(name, []).append(text + ", warns" * warned)
            images[f"{geology}\n{name}"] = maps.argmax(axis=0)
    gallery(title, images, columns=len(methods) + 1, size=2.2)
    return [(name, row, *np.transpose(times[name])) for name, row in cells.items()]


def posteriors():
    methods = {
        "least squares": lambda one: one.least_squares(),
        "`invert`": lambda one: mps.invert(one.training, one.grid, one.term(), 0),
        "`sample`, sequential + χ²": lambda one: mps.sample(
            model(one, mps.SequentialPrior(one.training) + matching(one)), 0
        ),
    }
    rows = [[name, *row, wall[:2].mean()] for name, row, wall, _ in compared("priors", methods)]
    table(["Wrong cells, % (expected)", *GEOLOGIES, "Mean s"], rows)


def searches():
    methods = {
        "χ²": lambda one: mps.anneal(model(one, matching(one)), 0),
        "χ², as in the paper": lambda one: mps.anneal(model(one, matching(one)), 0, **PAPER),
        "classes + χ²": lambda one: mps.anneal(model(one, classes(one)), 0, restarts=1),
    }
    rows = [[name, *row, *seconds] for name, row, _, seconds in compared("searches", methods)]
    table(["`anneal`: wrong cells, %", *GEOLOGIES, *(f"{x} s" for x in GEOLOGIES)], rows)


if __name__ == "__main__":
    run_parts(posteriors, searches)
