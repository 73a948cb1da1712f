"""Turned, scaled and trending geology: how well it is simulated, and what a map gives `invert`."""

import warnings

import numpy as np
from _cases import LAYOUT, Case, labels_of, maps_of
from _common import gallery, in_new_process, run_parts, since_launch, strebelle, table
from scipy import ndimage

import mpsdsl as mps


def direction(values):
    """Of the edges, in degrees from x towards y, by the structure tensor."""
    smooth = ndimage.gaussian_filter(values * 1.0, 2, axes=(-2, -1))
    gy, gx = (x[..., 5:-5, 5:-5] for x in np.gradient(smooth, axis=(-2, -1)))
    return np.degrees(np.arctan2(-2 * np.mean(gx * gy), np.mean(gy**2 - gx**2)) / 2)


def chord(images, axis):
    return np.mean([mps.stats.chord_lengths(x, 1, axis).mean() for x in images])


def turned():
    training, four, rows, images = strebelle(), mps.Template.box(nx=4, ny=4), [], {}
    for angle, scale in ((30, 1), (90, 1), (0, 0.5), (-60, 1.5)):
        ensemble = mps.simulate(training, training.grid, 0, 8, angle=angle, scale=scale)
        larger = ndimage.zoom(training.values * 1.0, scale, order=1)
        likewise = ndimage.rotate(larger, -angle, order=1, cval=np.nan).round()
        error = (direction(ensemble.values) - direction(training.values) - angle + 90) % 180 - 90
        overlap = np.mean([mps.stats.overlap(x, likewise, four) for x in ensemble])
        bodies = np.mean([mps.stats.bodies(x, 1) for x in ensemble])
        expected = mps.stats.bodies(likewise, 1) / scale**2
        chords = (chord(ensemble, axis) / chord([likewise], axis) for axis in "xy")
        rows.append([angle, scale, error, *chords, overlap, bodies / expected])
        images[f"{angle}°, × {scale}"] = ensemble[0]
    header = ["Direction's error, °", "Chord x", "Chord y", "Overlap 4×4", "Bodies for the area"]
    table(["angle", "scale", *header], rows)
    gallery("turned", images, columns=4)
    cold = [in_new_process(one_realization, degrees)["seconds"] for degrees in (0, 90, 360)]
    table(["400×300", "Stationary", "Angles over 90°", "Over 360°"], [["Cold s", *cold]])


def one_realization(degrees):
    angle = np.indices((300, 400))[1] * degrees / 400 if degrees else None
    mps.simulate(strebelle(), mps.Grid(nx=400, ny=300), 0, angle=angle)
    return {"seconds": since_launch()}


def inverted():
    warnings.simplefilter("ignore", mps.MpsWarning)
    grid, trend = LAYOUT.grid, (labels_of("geone/ti3.txt") == 2) * 1
    y, x = np.indices(grid.shape)
    along = np.indices(trend.shape)[0]
    # The true sections are simulated, so the training images do not contain them.
    settings = {
        "a bend from −55° to 55°": (strebelle().values, {"angle": (y / 60 - 1) * 55}),
        "a trend between the boreholes": (trend, {"secondary": (along, x * 499 / 49)}),
    }
    rows, images = [], {}
    for name, (training, maps) in settings.items():
        priors = [mps.fit(mps.MarkovMesh(), training, grid=grid, **x) for x in ({}, maps)]
        briers = []
        for seed, truth in enumerate(mps.simulate(training, grid, 2, 3, **maps).values):
            one = Case(training, truth, np.array([1600, 2000]), seed)
            found = [maps_of(mps.invert(x, grid, one.term(), 0, chains=64)) for x in priors]
            briers.append([one.scores(x)[2] for x in found])
        rows.append([name, *np.mean(briers, axis=0)])
        images |= {name: truth, f"{len(rows)}: without": found[0][1] > 0.5}
        images[f"{len(rows)}: with"] = found[1][1] > 0.5
    table(["Brier score of `invert`", "Without the map", "With it"], rows)
    gallery("changing-inverted", images, columns=6, size=2)


if __name__ == "__main__":
    run_parts(turned, inverted)
