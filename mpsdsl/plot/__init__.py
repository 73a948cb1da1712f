"""Matplotlib figures. Each function returns its `Figure`, to show or to save.

Those with one panel take `ax=` to draw into a figure of your own. Those that draw a section take
`depth=True` to have y grow downwards. A volume is drawn as three sections through its middle.
Figures of facies have a legend, and those of a result show its wells and sensors.

The labels 0 to 19 keep their colours in every figure. A section more than five times as wide as it
is high is exaggerated, as its axis says. Valid TeX between dollar signs is set as mathematics.
"""

from .answers import connected, cross_validation, next_well, scenarios, volume
from .beds import thicknesses
from .ensembles import compare, ensemble, properties
from .groundwater import flow
from .images import estimate, image, survey
from .pattern_classes import cluster_image, pattern_space, patterns, prototypes, sharpness
from .posteriors import calibration, parameters, posterior
from .property_maps import fields
from .pseudosections import pseudosection
from .reconstructions import measurement_models, scales
from .runs import frequencies, l_curve, residuals, trace
from .traces import seismic, tie

__all__ = [
    "calibration",
    "cluster_image",
    "compare",
    "connected",
    "cross_validation",
    "ensemble",
    "estimate",
    "fields",
    "flow",
    "frequencies",
    "image",
    "l_curve",
    "measurement_models",
    "next_well",
    "parameters",
    "pattern_space",
    "patterns",
    "posterior",
    "properties",
    "prototypes",
    "pseudosection",
    "residuals",
    "scales",
    "scenarios",
    "seismic",
    "sharpness",
    "survey",
    "thicknesses",
    "tie",
    "trace",
    "volume",
]
