"""Arrenæs with unknown velocities and noise, against smooth least squares on held-out rays."""

import itertools
import os
import warnings

import numpy as np
from _common import ROOT, data, in_new_process, since_launch, table
from scipy import ndimage

import mpsdsl as mps
from models import arrenaes_field as site


def rms(errors):
    return float(np.sqrt(np.mean(errors**2)))


def least_squares(ndim):
    """The lowest held-out error of any Gaussian smoothing and damping, picked on those rays."""
    survey, grid = site.survey(ndim), site.GRIDS[ndim]
    out, lengths = site.held_out(survey), site.times(survey)._straight(grid).toarray()
    uniform = lengths.sum(1) * survey.times[~out].sum() / lengths[~out].sum()
    errors = []
    for across, down in itertools.product((0.5, 1, 2, 4, 8, 16), (0.3, 0.6, 1, 2)):
        widths = (0, down, *[across] * (ndim - 1))
        smooth = ndimage.gaussian_filter(lengths.reshape(-1, *grid.shape), widths)
        kernel = np.inner(*[smooth.reshape(len(lengths), -1)] * 2)
        sizes, axes = np.linalg.eigh(kernel[~out][:, ~out])
        for damping in sizes.mean() * np.geomspace(1e-4, 10, 21):
            dual = axes @ ((survey.times - uniform)[~out] @ axes / (sizes + damping))
            errors.append(rms(uniform[out] + kernel[out][:, ~out] @ dual - survey.times[out]))
    return min(errors)


def invert(ndim):
    survey = site.survey(ndim)
    out = site.held_out(survey)
    times = site.times(survey, ~out)
    with warnings.catch_warnings(action="ignore"):
        posterior = mps.sample(site.build(ndim, times), 0)
    cold = since_launch()
    (ROOT / "benchmarks/output").mkdir(exist_ok=True)
    figure = mps.plot.posterior(posterior, depth=True, draws=2)
    figure.savefig(ROOT / f"benchmarks/output/field-{ndim}d.png")
    error = rms(
        times.predict(posterior, survey.sources[out], survey.receivers[out]) - survey.times[out]
    )
    disagree = "yes" if any("disagree" in x for x in posterior.advice) else "no"
    return {"row": [error, posterior.parameters["sigma"].mean(), disagree, cold]}


if __name__ == "__main__":
    for name in ("AM13_data.mat", "AM1234_data.eas"):  # the model looks for them there
        os.environ["MPSDSL_DATA"] = str(data(f"sippi/{name}").parents[1])
    table(
        ["Survey", "Least squares, ns", "mpsdsl, ns", "sigma, ns", "Runs disagree", "Cold s"],
        [
            [name, least_squares(ndim), *in_new_process(invert, ndim)["row"]]
            for name, ndim in (("AM13, 2D", 2), ("AM1234, 3D", 3))
        ],
    )
