"""The prior of one scale of a reconstruction."""

import functools
from collections.abc import Sequence

import numpy as np

from mpsdsl.core.grids.image import Image, volume
from mpsdsl.core.grids.template import Template, box_template
from mpsdsl.core.model.term import Term
from mpsdsl.likelihoods.scans.ternary import Coarse

from .histogram_energy import HistogramEnergy


class _WeightedHistograms(HistogramEnergy):
    def __init__(
        self, training: Sequence[Coarse], states: tuple[int, ...], template: Template
    ) -> None:
        images = [Image(image.states, categories=states) for image in training]
        super().__init__(images, template, planes=True)
        self._training_weights = [volume(image.training_weights) for image in training]


def scale_prior(
    training: Sequence[Coarse], states: tuple[int, ...], shape: tuple[int, ...]
) -> Term:
    """The histograms of 3×3 patterns, for one scale of a reconstruction."""
    side = min(3, *shape, *(min(image.states.shape) for image in training))
    templates = [Template.box(nx=side, ny=side)]
    if training[0].states.ndim == 3:
        # A cube of 27 cells has too many patterns to learn, so a volume is matched plane by plane.
        templates = [box_template(np.where(flat, 1, side)) for flat in np.eye(3, dtype=bool)]
    terms = (_WeightedHistograms(training, states, x).named("HistogramEnergy") for x in templates)
    return functools.reduce(Term.__add__, terms)
