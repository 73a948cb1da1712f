"""The Arrenæs survey, with independent errors and with the file's full covariance."""

import os

import numpy as np
from _common import data, gallery, in_new_process, since_launch, table, timed

import mpsdsl as mps
from models import arrenaes

SURVEY = mps.read_traveltimes(data("sippi/AM13_data.mat"))


def invert(correlated):
    model = arrenaes.build(correlated=correlated)
    best = mps.anneal(model, 0)
    cold, fit = since_launch(), best.fits["Tomography"]
    # What is left once the likeliest correlated error of each source and receiver is taken out.
    own = SURVEY.sigma**2 * np.linalg.solve(SURVEY.covariance, fit.residuals)
    rest = np.sqrt(np.mean(own**2)) if correlated else "–"
    warm = timed(lambda: mps.anneal(model, 1))[1]
    return {"values": best.values, "row": [fit.rms, rest, fit.misfit, cold, warm]}


if __name__ == "__main__":
    os.environ["MPSDSL_DATA"] = str(data("sippi/AM13_data.mat").parents[1])  # for the model
    lengths = np.linalg.norm(SURVEY.sources - SURVEY.receivers, axis=1)
    uniform = np.std(SURVEY.times - lengths * (lengths @ SURVEY.times) / (lengths @ lengths))
    runs = {name: in_new_process(invert, name == "covariance") for name in ("sigma", "covariance")}
    rows = [["uniform velocity", uniform, "–", uniform / 0.8, "–", "–"]]
    rows += [[name, *run["row"]] for name, run in runs.items()]
    table(["Model", "RMS ns", "Without correlated errors", "Misfit", "Cold s", "Warm s"], rows)
    gallery("arrenaes", {name: np.array(run["values"]) for name, run in runs.items()}, columns=2)
