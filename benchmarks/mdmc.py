"""Fitting and drawing an MDMC: Channel, larger images, and mixed-colour cliques on dunes."""

import numpy as np
from _common import data, gallery, in_new_process, since_launch, table, timed

import mpsdsl as mps


def channel():
    return mps.read_image(data("mpslib/ti_strebelle_250_250_1.dat")).values[::2, ::2]


def fit(side):
    image = channel() if side == 125 else mps.datasets.channels(nx=side, ny=side, width=4.5)
    found = mps.fit(mps.MDMC(k=4, r=4, d=4), image)
    cold = since_launch()
    warm = timed(lambda: mps.fit(mps.MDMC(k=4, r=4, d=4), image))[1] if side == 125 else "–"
    row = [f"{found.log_likelihood:.1f}", found.converged, len(found.trace) - 1, cold, warm]
    return {"row": row, "theta": found.model.theta}


def draw(theta):
    model, grid = mps.MDMC(k=4, r=4, d=4, theta=theta), mps.Grid(nx=125, ny=125)
    draws = model.draw(grid, 0, 500)
    times = [since_launch(), timed(lambda: model.draw(grid, 1, 500))[1]]
    bodies = np.mean([mps.stats.bodies(image, 1) for image in draws])
    return {"row": [*times, draws.values.mean(), bodies], "values": draws.values[:3]}


if __name__ == "__main__":
    runs = {side: in_new_process(fit, side) for side in (125, 500, 1000)}
    names = {125: "Channel, 125²", 500: "generated, 500²", 1000: "generated, 1000²"}
    table(
        [
            "Fit, k = r = d = 4",
            "Log-likelihood",
            "Converged",
            "Steps",
            "Cold s",
            "Warm s",
            "Peak MB",
        ],
        [[names[side], *run["row"], run["peak_mb"]] for side, run in runs.items()],
    )
    run = in_new_process(draw, runs[125]["theta"])
    table(["", "Cold s", "Warm s", "Channel share", "Bodies"], [["500 draws of 125²", *run["row"]]])

    dunes = mps.read_image(data("gaia/dunes_3facies.SGEMS"))
    models = [mps.MDMC(k=2, r=3, d=3, categories=3, mixed=mixed) for mixed in (False, True)]
    ranked = mps.select(models, dunes)
    rows = zip(ranked.fits, ranked.held_out, strict=True)
    table(
        ["Dunes, k = 2, r = d = 3", "Parameters", "Held-out log-likelihood a cell"],
        [["mixed" if x.model.mixed else "thesis", x.parameters, f"{y:.4f}"] for x, y in rows],
    )
    images = {"Channel": channel()} | {
        f"draw {i}": np.array(x) for i, x in enumerate(run["values"])
    }
    images["dunes"] = dunes
    images |= {f"mixed={x.model.mixed}": x.model.draw(dunes.grid, 0)[0] for x in ranked.fits}
    gallery("mdmc", images, columns=4)
