"""`simulate` beside MPSlib: time and quality on Strebelle, and quality on other images."""

import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor

import _mpslib
import numpy as np
from _common import data, gallery, in_new_process, run_parts, table, timed

SEEDS = 3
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


def processor_time():
    """Of this process since it began, and of the processes that it has waited for."""
    return sum(os.times()[:4])


def ours(name, n, options, seeds=1):
    """`n` realizations for each seed. The first call is the cold one, and the last the warm one."""
    import mpsdsl as mps

    image, simulate = mps.Image(training(name)), mps.simulate
    marks, runs = [processor_time()], []
    for seed in range(seeds):
        runs.append(timed(lambda: simulate(image, image.grid, seed, n, **options)))
        marks.append(processor_time())
    return {
        "values": np.concatenate([ensemble.values for ensemble, _ in runs]),
        "seconds": runs[0][1],
        "processor": [marks[1], marks[1] - marks[0], marks[-1] - marks[-2]],
    }


def peer(name, n):
    """MPSlib runs on one thread, so the realizations are split between one process a core."""
    image, cores = training(name), len(os.sched_getaffinity(0))
    _mpslib.load()
    began = processor_time()
    with ProcessPoolExecutor(cores, multiprocessing.get_context("fork")) as pool:
        jobs = [image] * cores, [image.shape] * cores, [n // cores] * cores, range(1, cores + 1)
        values, seconds = timed(lambda: np.concatenate(list(pool.map(_mpslib.snesim, *jobs))))
    whole = processor_time()
    return {"values": values, "seconds": seconds, "processor": [whole, *[whole - began] * 2]}


def dead_ends(mask):
    """Tips of the channels' skeleton that lie more than six cells inside the image."""
    from scipy import ndimage
    from skimage.morphology import skeletonize

    smooth = ndimage.gaussian_filter(np.pad(mask, 8, mode="edge").astype(float), 1.2) > 0.4
    skeleton = skeletonize(smooth)
    tips = skeleton & (ndimage.convolve(skeleton.astype(int), np.ones((3, 3), int)) == 2)
    return tips[14:-14, 14:-14].sum()


def channel_quality(values, image):
    import mpsdsl as mps

    measures = [
        [
            x.mean(),
            mps.stats.overlap(x, image, mps.Template.box(nx=5, ny=5)),
            100 * mps.stats.unseen(x, image, mps.Template.box(nx=4, ny=4)),
            mps.stats.bodies(x, 1),
            dead_ends(x),
            mps.stats.copied(x, image),
        ]
        for x in np.array(values)
    ]
    cells = list(np.mean(measures, axis=0))
    if len(values) > 1:
        errors = np.std(measures, axis=0, ddof=1) / np.sqrt(len(values))
        cells[3:5] = (f"{cells[i]:.2f} ± {errors[i]:.2f}" for i in (3, 4))
    return cells


def match(values, image):
    import mpsdsl as mps

    window = mps.Template.box(nx=5, ny=5) if image.ndim == 2 else mps.Template.box(nx=3, ny=3, nz=3)
    labels = np.unique(image)
    errors = [max(abs(np.mean(x == k) - np.mean(image == k)) for k in labels) for x in values]
    return np.mean([mps.stats.overlap(x, image, window) for x in values]), np.mean(errors)


def channels():
    def measured(options, seeds=SEEDS, cache=""):
        return in_new_process(ours, "Strebelle", 10, options, seeds, cores=1, cache=cache)

    with tempfile.TemporaryDirectory() as cache:
        in_new_process(ours, "Strebelle", 1, {}, cores=1, cache=cache)
        runs = {
            "MPSlib": in_new_process(peer, "Strebelle", 10, cores=1),
            "`simulate`": measured({}),
            "again, with a cache": measured({}, 2, cache),
            "`polish=False`": measured({"polish": False}),
            '`method="mesh"`': measured({"method": "mesh"}),
        }
    times, image = [], training("Strebelle")
    for name, run in runs.items():
        pairs = zip(run["processor"], runs["MPSlib"]["processor"], strict=True)
        times.append([name, *(f"{t:.1f} ({theirs / t:.0f}×)" for t, theirs in pairs)])
    table(["Ten realizations", "Whole process s", "Cold call s", "Warm call s"], times)
    del runs["again, with a cache"]
    runs = {"Training image": {"values": [image]}} | runs
    quality = [[name, *channel_quality(run["values"], image)] for name, run in runs.items()]
    table(["", "Share", "Overlap 5×5", "Unseen 4×4 %", "Bodies", "Dead ends", "Copied"], quality)
    gallery("simulation", {name: np.array(x["values"][0]) for name, x in runs.items()}, columns=5)


def others():
    rows, images = [], {}
    for name in list(IMAGES)[1:]:
        image, row = training(name), [name]
        images[name] = image
        for who, run in {
            "MPSlib": in_new_process(peer, name, 4),
            "simulate": in_new_process(ours, name, 4, {}),
        }.items():
            row += [*match(np.array(run["values"]), image), run["seconds"]]
            images[f"{name}: {who}"] = np.array(run["values"][0])
        rows.append(row)
    columns = [
        f"{who}{x}" for who in ("MPSlib", "simulate") for x in (": overlap", " share error", " s")
    ]
    table(["Four realizations", *columns], rows)
    flat = {name: x if x.ndim == 2 else x[..., 0] for name, x in images.items()}
    gallery("simulation-others", flat, columns=3)


if __name__ == "__main__":
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    run_parts(channels, others)
