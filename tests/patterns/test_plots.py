import numpy as np
import pytest

import mpsdsl as mps
from tests.patterns.shared import box
from tests.reference import blobs


@pytest.mark.parametrize(
    ("shape", "template", "labels", "options"),
    [
        ((20, 22), box(nx=5, ny=3), (0, 255), {"most_clusters": 4}),
        ((20, 22), mps.Template([(2, 0), (0, 1)]), (0, 1), {"clusters": 2, "dimensions": 1}),
        ((7, 8, 9), box(nx=3, ny=3, nz=3), (1, 2, 4), {"clusters": 3, "kernel": False}),
    ],
)
def test_plots_show_the_result(shape, template, labels, options):
    classes = mps.patterns.classify(blobs(shape, labels), template, seed=0, **options)
    for proximity in (False, True):
        figure = mps.plot.prototypes(classes, proximity=proximity)
        assert sum(len(ax.images) for ax in figure.axes) == len(classes)
    assert sum(len(ax.images) for ax in mps.plot.patterns(classes.patterns[:3]).axes) == 3
    drawn = mps.plot.cluster_image(classes).axes[0].images[0].get_array()
    assert drawn.shape == shape[-2:] and drawn.max() < len(classes)
    titles = " ".join(ax.get_title() for ax in mps.plot.pattern_space(classes).axes)
    assert ("Kernel" in titles) == options.get("kernel", True)
    assert ("Criterion" in titles) == ("clusters" not in options)
    bars = mps.plot.sharpness({"ours": classes}).axes[0].patches
    assert [bar.get_width() for bar in bars[:2]] == [classes.sharpness, classes.weighted_sharpness]


def test_bad_input_is_named():
    for call in (mps.plot.prototypes, mps.plot.sharpness, mps.plot.patterns):
        with pytest.raises(mps.InputError, match="must"):
            call(np.zeros((3, 3)))
