"""`simulate` beside MPSlib: time and quality on Strebelle, and quality on other images."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import _mpslib
import numpy as np
from _common import data, gallery, in_new_process, judge, since_launch, table, timed

IMAGES = {
    "Strebelle": "gaia/ti_strebelle.sgems",
    "dunes": "gaia/dunes_3facies.SGEMS",
    "concrete": "gaia/concrete.gslib",
    "geone": "geone/ti.txt",
    "Jha, 3D": "gaia/TI1_3D.SGEMS",
}


def training(name):
    import mpsdsl as mps

    return mps.read_image(data(IMAGES[name])).values


def ours(name, n, polish):
    import mpsdsl as mps

    image, simulate = mps.Image(training(name)), mps.simulate
    ensemble, cold = timed(lambda: simulate(image, image.grid, 0, n, polish=polish))
    whole = since_launch()
    warm = timed(lambda: simulate(image, image.grid, 1, n, polish=polish))[1]
    return {"values": ensemble.values, "times": [whole, cold, warm]}


def peer(name, n):
    """MPSlib runs on one thread, so the realizations are split between one process a core."""
    image, cores = training(name), len(os.sched_getaffinity(0))
    _mpslib.load()
    with ProcessPoolExecutor(cores, multiprocessing.get_context("fork")) as pool:
        jobs = [image] * cores, [image.shape] * cores, [n // cores] * cores, range(1, cores + 1)
        values, seconds = timed(lambda: np.concatenate(list(pool.map(_mpslib.snesim, *jobs))))
    return {"values": values, "times": [since_launch(), seconds, seconds]}


def dead_ends(mask):
    """Tips of the channels' skeleton that lie more than six cells inside the image."""
    from scipy import ndimage
    from skimage.morphology import skeletonize

    smooth = ndimage.gaussian_filter(np.pad(mask, 8, mode="edge").astype(float), 1.2) > 0.4
    skeleton = skeletonize(smooth)
    tips = skeleton & (ndimage.convolve(skeleton.astype(int), np.ones((3, 3), int)) == 2)
    return tips[14:-14, 14:-14].sum()


def channel_quality(values, image):
    score = judge()
    measures = [
        [
            x.mean(),
            score.overlap(x, image, (5, 5)),
            100 * score.unseen(x, image, (4, 4)),
            score.bodies(x),
            dead_ends(x),
            score.copied(x, image),
        ]
        for x in np.array(values)
    ]
    return np.mean(measures, axis=0)


def match(values, image):
    window, labels = (5, 5) if image.ndim == 2 else (3, 3, 3), np.unique(image)
    errors = [max(abs(np.mean(x == k) - np.mean(image == k)) for k in labels) for x in values]
    return np.mean([judge().overlap(x, image, window) for x in values]), np.mean(errors)


if __name__ == "__main__":
    times, quality, images = [], [], {}
    for cores in (1, 2):
        runs = {
            "MPSlib": in_new_process(peer, "Strebelle", 10, cores=cores),
            "simulate": in_new_process(ours, "Strebelle", 10, True, cores=cores),
            "polish=False": in_new_process(ours, "Strebelle", 10, False, cores=cores),
        }
        for name, run in runs.items():
            gains = np.divide(runs["MPSlib"]["times"], run["times"])
            times.append(
                [
                    name,
                    cores,
                    *(f"{t:.1f} ({g:.0f}×)" for t, g in zip(run["times"], gains, strict=True)),
                ]
            )
    table(["Ten realizations", "Cores", "Whole process s", "Cold call s", "Warm call s"], times)

    for name, run in {"Training image": {"values": [training("Strebelle")]}, **runs}.items():
        quality.append([name, *channel_quality(run["values"], training("Strebelle"))])
        images[name] = np.array(run["values"][0])
    table(["", "Share", "Overlap 5×5", "Unseen 4×4 %", "Bodies", "Dead ends", "Copied"], quality)

    rows = []
    for name in list(IMAGES)[1:]:
        image, row = training(name), [name]
        images[name] = image
        for who, run in {
            "MPSlib": in_new_process(peer, name, 4),
            "simulate": in_new_process(ours, name, 4, True),
        }.items():
            row += [*match(np.array(run["values"]), image), run["times"][1]]
            images[f"{name}: {who}"] = np.array(run["values"][0])
        rows.append(row)
    columns = [
        f"{who}{x}" for who in ("MPSlib", "simulate") for x in (": overlap", " share error", " s")
    ]
    table(["Four realizations", *columns], rows)
    gallery(
        "simulation", {k: v if v.ndim == 2 else v[..., 0] for k, v in images.items()}, columns=4
    )
