"""Matplotlib figures. Each function returns its `Figure`, to show or to save.

Those with one panel take `ax=` to draw into a figure of your own. Those that draw a section take
`depth=True` to have y grow downwards. A volume is drawn as three sections through its middle.
Figures of facies have a legend, and those of a result show its wells and sensors.
"""

from .ensembles import compare, ensemble, properties
from .images import estimate, image, survey
from .pattern_classes import cluster_image, pattern_space, patterns, prototypes, sharpness
from .posteriors import calibration, parameters, posterior
from .reconstructions import measurement_models, scales
from .runs import frequencies, l_curve, residuals, trace

__all__ = [
    "calibration",
    "cluster_image",
    "compare",
    "ensemble",
    "estimate",
    "frequencies",
    "image",
    "l_curve",
    "measurement_models",
    "parameters",
    "pattern_space",
    "patterns",
    "posterior",
    "properties",
    "prototypes",
    "residuals",
    "scales",
    "sharpness",
    "survey",
    "trace",
]
