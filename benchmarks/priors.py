"""The other priors and algorithms, on three of the cases of inversion.py."""

import warnings

import numpy as np
from _cases import case, maps_of
from _common import gallery, table, timed

import mpsdsl as mps

GEOLOGIES = "channels", "ellipses", "Walker Lake"
# The search of Lange et al. (2012).
PAPER = {"steps": 15_000, "moves": mps.Block(nx=15, ny=15), "cooling": mps.AcceptanceCooling()}


def methods(one):
    def model(prior):
        return mps.Model(one.grid, prior, one.term())

    def classes():
        nine, three = (mps.Template.box(nx=n, ny=n) for n in (9, 3))
        small = mps.FrequencyMatching(one.training, three)
        return model(0.018 * (mps.patterns.ClassFrequencies(one.training, nine) + small))

    matching = 0.018 * mps.FrequencyMatching(one.training, mps.Template.box(nx=7, ny=5))
    return {
        "`invert`": lambda: mps.invert(one.training, one.grid, one.term(), 0),
        "`sample`, sequential + χ²": lambda: mps.sample(
            model(mps.SequentialPrior(one.training) + matching), 0
        ),
        "`anneal`, χ²": lambda: mps.anneal(model(matching), 0),
        "`anneal`, χ², as in the paper": lambda: mps.anneal(model(matching), 0, **PAPER),
        "`anneal`, classes + χ²": lambda: mps.anneal(classes(), 0, restarts=1),
    }


if __name__ == "__main__":
    cells, seconds, images = {}, {}, {}
    for geology in GEOLOGIES:
        images[geology] = (one := case(geology)).truth
        for name, call in ({"least squares": one.least_squares} | methods(one)).items():
            # Among Walker Lake's many patterns, each search would take a quarter of an hour.
            if geology == "Walker Lake" and "anneal" in name:
                cells[name].append("–")
                continue
            with warnings.catch_warnings(record=True, action="always") as caught:
                result, taken = timed(call)
            maps = result if isinstance(result, np.ndarray) else maps_of(result)
            wrong, expected, _ = one.scores(maps)
            text = f"{100 * wrong:.1f}" + f" ({100 * expected:.1f})" * bool(expected)
            warned = any(x.category is mps.MpsWarning for x in caught)
            cells.setdefault(name, []).append(text + ", warns" * warned)
            seconds.setdefault(name, []).append(taken)
            images[f"{geology}\n{name}"] = maps.argmax(axis=0)
    table(
        ["Wrong cells, % (expected)", *GEOLOGIES, "Mean s"],
        [[name, *row, np.mean(seconds[name][:2])] for name, row in cells.items()],
    )
    gallery("priors", images, columns=7, size=2.2)
