"""The class-frequency prior on the four crosshole cases, and from noise. One run each."""

import warnings

import numpy as np
from _common import gallery, judge, strebelle, table, timed
from crosshole import load

import mpsdsl as mps

GRID, NINE = mps.Grid(nx=50, ny=120, dx=10, dy=10), mps.Template.box(nx=9, ny=9)


def invert(prior, case):
    rays = case["sources"], case["receivers"], case["times"]
    velocity = dict(enumerate(case["velocity"]))
    model = mps.Model(
        GRID, 0.018 * prior, mps.Tomography(*rays, velocity=velocity, sigma=case["sigma"])
    )
    return mps.anneal(model, 0, restarts=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mps.MpsWarning)
    score, training = judge(), strebelle().values.squeeze()
    classes = mps.patterns.ClassFrequencies(training, NINE)
    priors = {
        "χ² 7×5": mps.FrequencyMatching(training, mps.Template.box(nx=7, ny=5)),
        "classes": classes,
        "classes + χ² 3×3": classes + mps.FrequencyMatching(training, mps.Template.box(nx=3, ny=3)),
    }
    cases = [load(number) for number in (1, 2, 3, 4)]
    rows, images = [], {f"truth {i}": case["truth"] for i, case in enumerate(cases, 1)}
    for name, prior in priors.items():
        runs, seconds = zip(*(timed(lambda: invert(prior, case)) for case in cases), strict=True)
        wrong = [np.mean(x.values != case["truth"]) for x, case in zip(runs, cases, strict=True)]
        misfit = np.mean([run.fits["Tomography"].misfit for run in runs])
        unseen = np.mean([100 * score.unseen(run.values, training, (4, 4)) for run in runs])
        rows.append([name, *wrong, np.mean(wrong), misfit, unseen, np.mean(seconds)])
        images |= {f"{name} {i}": run.values for i, run in enumerate(runs, 1)}
    table(["Prior", "Wrong: 1", "2", "3", "4", "Mean", "Misfit", "Unseen 4×4, %", "s"], rows)

    noise, rows = np.random.default_rng(0).integers(2, size=GRID.shape), []
    for name, prior in {
        "χ² 9×9": mps.FrequencyMatching(training, NINE),
        "classes": classes,
    }.items():
        options = {"moves": mps.Flip(), "start": noise, "steps": 600_000, "restarts": 1}
        images[f"{name}, flips"] = x = mps.anneal(mps.Model(GRID, prior), 0, **options).values
        rows.append([name, x.mean(), score.overlap(x, training, (5, 5)), score.bodies(x)])
    table(["Flips from noise", "Share", "Overlap 5×5", "Bodies"], rows)
    gallery("patterns-crosshole", images, columns=8, size=1.8)
