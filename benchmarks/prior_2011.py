"""The 2011 case: patterns in common, and the artefact along the border."""

import numpy as np
from _common import gallery, strebelle, table, timed

import mpsdsl as mps
from models import lange_2011

SEEDS, THREE = 10, mps.Template.box(nx=3, ny=3)


def edge_and_inside(image):
    """The channel share, and the share of unlike neighbours along a row or column."""
    rim = [image[0], image[-1], image[:, 0], image[:, -1]]
    inside = [*image[3:-3], *image.T[3:-3]]
    unlike = [np.mean([line[1:] != line[:-1] for line in lines]) for lines in (rim, inside)]
    return np.mean(rim) - image[3:-3, 3:-3].mean(), unlike[0] / unlike[1]


training, rows, images = strebelle(), [], {}
# The paper's own search: single flips from a blank image.
PAPER = {"moves": mps.Flip(), "start": np.zeros((60, 60)), "steps": 1_000_000}
PAPER["cooling"] = mps.ExponentialCooling(start=30, end=0.03)
for search, options in (("default", {}), ("flips from blank", PAPER)):
    for periodic in (False, True):
        model = lange_2011.build(training, periodic=periodic)
        runs = [timed(lambda: mps.anneal(model, seed, **options).values) for seed in range(SEEDS)]
        overlaps = [mps.stats.overlap(values, training, THREE) for values, _ in runs]
        edges = np.array([edge_and_inside(values) for values, _ in runs])
        errors = edges.std(axis=0, ddof=1) / np.sqrt(SEEDS)
        artefact = [f"{m:.3f} ± {e:.3f}" for m, e in zip(edges.mean(axis=0), errors, strict=True)]
        rows.append([search, periodic, np.mean(overlaps), min(overlaps), *artefact, runs[-1][1]])
        images |= {f"{search}, periodic={periodic}, {s}": runs[s][0] for s in range(4)}
header = ["Search", "periodic", "In common", "Worst", "Extra channel on the edge"]
table([*header, "Roughness, edge / inside", "Warm s"], rows)
gallery("prior_2011", images, columns=4, size=3.6)
