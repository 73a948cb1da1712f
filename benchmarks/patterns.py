"""Classification and generation of patterns, against Honarkhah and Caers (2008)."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
from _common import ROOT, data, in_new_process, since_launch, table

import mpsdsl as mps
from mpsdsl.patterns.space.clusters import CRITERIA
from mpsdsl.patterns.space.database import as_keys
from mpsdsl.patterns.space.distances import NAMES
from mpsdsl.patterns.space.kernel_space import KernelSpace, local_width

NINE = mps.Template.box(nx=9, ny=9)


def channels(every=1):
    image = mps.read_image(data("mpslib/ti_strebelle_250_250_1.dat"))
    return image.values.squeeze()[::every, ::every]


def sharpness():
    rows = []
    for name in NAMES:
        options = {"kernel": False, "dimensions": 6} if name == "filtersim" else {}
        runs = [
            mps.patterns.classify(channels(5), NINE, 20, name, seed, **options)
            for seed in range(5 if name in ("proximity", "filtersim") else 1)
        ]
        indices = np.array([(c.sharpness, c.weighted_sharpness) for c in runs])
        on_proximity = [(c.proximity_sharpness, c.weighted_proximity_sharpness) for c in runs]
        figures = [*indices.mean(axis=0), indices.min(), *np.mean(on_proximity, axis=0)]
        rows.append([name, len(runs), *figures, runs[0].coordinates.shape[1], runs[0].correlation])
    header = ["Sharpness", "Weighted", "Least of either", "On proximity", "Weighted"]
    table(["Distance", "Seeds", *header, "Dimensions", "Correlation"], rows)


def scaling():
    rows, eight = [], mps.Template.box(nx=8, ny=8)
    for every in (1, 2, 5):
        fewest, twelve = (
            mps.patterns.classify(
                channels(every), eight, 1, "chamfer", 0, kernel=False, dimensions=d
            )
            for d in (None, 12)
        )
        rows.append([every, fewest.coordinates.shape[1], f"{twelve.correlation:.4f}"])
    table(["8×8, chamfer: every", "Dimensions for 0.99", "Correlation in 12"], rows)


def planted():
    """Copies of a few random patterns, each with a share of its cells flipped."""
    rows, numbers = [], (2, 3, 5, 8)
    for distance, flipped in itertools.product(("euclidean", "proximity"), (0.0, 0.03, 0.08)):
        generator, found = np.random.default_rng(0), []
        for k in numbers:
            originals = generator.random((k, 1, 9, 9)) < 0.4
            copies = originals ^ (generator.random((k, 150, 9, 9)) < flipped)
            images, options = list(copies.reshape(-1, 9, 9)), {"most_clusters": 13}
            found.append(
                [
                    len(mps.patterns.classify(images, NINE, c, distance, 0, **options))
                    for c in CRITERIA
                ]
            )
        rows.append([distance, flipped, *(", ".join(map(str, x)) for x in np.transpose(found))])
    table([f"Planted {numbers}", "Flipped", *CRITERIA], rows)


def ring():
    generator = np.random.default_rng(0)
    angle = generator.uniform(0, 2 * np.pi, 400)
    points = 10 * np.c_[np.cos(angle), np.sin(angle)] + generator.normal(size=(400, 2))
    space = KernelSpace.around(points, np.ones(400), local_width(points))
    clouds = {
        "Data": points,
        "Kernel space": space.pre_images(space.draw(1000, generator)),
        "Plain Gaussian": generator.multivariate_normal(points.mean(0), np.cov(points.T), 1000),
    }
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharex=True, sharey=True)
    rows = []
    for ax, (name, cloud) in zip(axes, clouds.items(), strict=True):
        radii = np.hypot(*cloud.T)
        rows.append([name, np.mean(np.abs(radii - 10) < 3), np.mean(radii < 7), radii.std()])
        ax.plot(*cloud.T, ".", ms=3)
        ax.set(title=name, aspect="equal")
    table(["Ring of radius 10", "Within 3 of it", "Inside it", "Radial spread"], rows)
    (ROOT / "benchmarks/output").mkdir(exist_ok=True)
    figure.savefig(ROOT / "benchmarks/output/patterns-ring.png")


def generation():
    generator, rows, morphs = np.random.default_rng(0), [], []
    for every in (5, 2, 1):
        classes = mps.patterns.classify(channels(every), NINE, 20, seed=0)
        stored = classes._database.patterns
        for redraw in (True, False):
            found = []
            for k in range(len(classes)):
                source = classes._generator(k)
                children, parents, weights = (
                    source.generate_unseen(50, stored, generator)
                    if redraw
                    else source.generate(50, generator)
                )
                absent = ~np.isin(as_keys(children), as_keys(stored))
                own = classes.predict(children.reshape(-1, 9, 9)) == k
                off = np.abs(children.sum(axis=1) - np.sum(weights * parents.sum(axis=2), axis=1))
                found.append([absent.mean(), own.mean(), off.max()])
            rows.append([every, redraw, *np.mean(found, axis=0)[:2], np.max(found, axis=0)[2]])

        steps, patterns, found = np.linspace(0, 1, 21), classes.patterns, []
        for k in np.tile(range(len(classes)), 10):
            pair = patterns[generator.choice(np.flatnonzero(classes.labels == k), 2)]
            if (apart := np.sum(pair[0] != pair[1])) >= 10:
                frames = mps.patterns.morph(pair, np.c_[1 - steps, steps])
                changes = np.sum(frames[1:] != frames[:-1], axis=(1, 2)) / apart
                found.append([changes.max(), changes.sum(), np.count_nonzero(changes)])
        morphs.append([every, len(found), *np.mean(found, axis=0)])
    header = ["Absent", "In own class", "Most cells off the parents' mean"]
    table(["Generated: every", "unseen=", *header], rows)
    header = ["Largest step / distance", "Path / distance", "Steps that change"]
    table(["Morph in 20 steps: every", "Pairs", *header], morphs)


def whole_image(clusters):
    classes = mps.patterns.classify(channels(), NINE, clusters, seed=0)
    return {"row": [len(classes.labels), len(classes), classes.sharpness, since_launch()]}


if __name__ == "__main__":
    runs = [in_new_process(whole_image, clusters, cores=1) for clusters in (20, None)]
    rows = [[*run["row"], run["peak_mb"]] for run in runs]
    table(["Windows", "Classes", "Sharpness", "Cold s", "Peak MB"], rows)
    for part in (sharpness, scaling, planted, ring, generation):
        part()
