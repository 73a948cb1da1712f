"""Matplotlib figures. Each function returns its `Figure`, to show or to save.

Those with one panel take `ax=` to draw into a figure of your own. Those that draw a section take
`depth=True` to have y grow downwards. A volume is drawn as three sections through its middle.
"""

from ._ensembles import compare, ensemble, properties
from ._images import estimate, image, survey
from ._patterns import cluster_image, pattern_space, patterns, prototypes, sharpness
from ._posteriors import calibration, posterior
from ._runs import frequencies, l_curve, residuals, trace
from ._scales import measurement_models, scales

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
