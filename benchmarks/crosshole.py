"""The four crosshole cases, with default settings and with those of Lange et al. (2012)."""

import numpy as np
from _common import data, gallery, in_new_process, judge, since_launch, strebelle, table, timed

import mpsdsl as mps


def load(number):
    return dict(np.load(data("..") / f"cases/crosshole-{number}.npz"))


def build(case, prior=None):
    rays = case["sources"], case["receivers"], case["times"]
    matching = 0.018 * mps.FrequencyMatching(strebelle(), mps.Template.box(nx=7, ny=5))
    return mps.Model(
        mps.Grid(nx=50, ny=120, dx=10, dy=10),
        prior=matching if prior is None else prior + matching,
        likelihood=mps.Tomography(
            *rays, velocity=dict(enumerate(case["velocity"])), sigma=case["sigma"]
        ),
    )


def invert(number, as_in_paper):
    paper = {"steps": 15_000, "moves": mps.Block(nx=15, ny=15), "cooling": mps.AcceptanceCooling()}
    model, options = build(load(number)), paper if as_in_paper else {}
    runs = [mps.anneal(model, 0, **options)]
    cold = since_launch()
    later, warm = zip(
        *(timed(lambda: mps.anneal(model, s, **options)) for s in (1, 2)), strict=True
    )
    runs += later
    return {
        "values": [run.values for run in runs],
        "misfit": np.mean([run.fits["Tomography"].misfit for run in runs]),
        "cold": cold,
        "warm": min(warm),
    }


if __name__ == "__main__":
    rows, images = [], {}
    for number in (1, 2, 3, 4):
        case = load(number)
        squares, seconds = timed(lambda: judge().least_squares_channels(case))
        images |= {f"truth {number}": case["truth"], f"least sq. {number}": squares}
        row = [number, np.mean(squares != case["truth"]), seconds]
        for name in ("default", "paper"):
            run = in_new_process(invert, number, name == "paper")
            row += [
                np.mean(run["values"] != case["truth"]),
                run["misfit"],
                run["cold"],
                run["warm"],
            ]
            images[f"{name} {number}"] = np.array(run["values"][0])
        rows.append(row)
    columns = [
        f"{name}{x}"
        for name in ("Default", "Paper")
        for x in (": wrong", " misfit", " cold s", " warm s")
    ]
    table(
        ["Case", "Least squares: wrong", "s", *columns],
        [*rows, ["Mean", *np.mean(rows, axis=0)[1:]]],
    )
    gallery("crosshole", images, columns=8, size=1.6)
