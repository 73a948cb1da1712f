"""Score the predictions of left-out measurements, and how often their intervals hold."""

import contextlib
from typing import Any

import numpy as np
from scipy import special

from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import codes_of
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.likelihoods.data_term import Rows
from mpsdsl.likelihoods.field_term import FieldTerm
from mpsdsl.likelihoods.heavy_tails import DEGREES_OF_FREEDOM
from mpsdsl.likelihoods.measurement import Measurement

from .folds import Fold
from .scoring import Entries

# The physics is run for at most this many draws of a fold.
_DRAWS = 128
_INTERVALS = (0.2, 0.5, 0.8, 0.9, 0.99)


class MeasurementScorer:
    def __init__(self, term: Rows, model: Model) -> None:
        self.term, self.domain, self.parameters = term, model._domain, model._parameters
        self.name, self.measured = next(
            (x.name, x.measurement) for x in model._terms if not x.in_prior
        )
        self.observed, predict = term._observed(self.domain), term._predictor(self.domain)
        self.scored = np.zeros(len(self.observed), bool)
        grounds = [np.full(self.domain.shape, k, np.uint8) for k in range(len(model.categories))]
        if self.measured:
            self.scored[self.measured.rows] = True
        else:  # probabilities, which have no noise
            self.scored = np.isfinite(self.observed + predict(grounds[0], {}))
        uniform = [np.ones(len(self.observed))]
        for codes in grounds:
            with contextlib.suppress(Exception):  # a user's physics may refuse a uniform ground
                uniform.append(predict(codes, {}))
        self.uniform = np.transpose([x for x in uniform if np.isfinite(x[self.scored]).all()])

    def predict(self, posterior: Posterior, fold: Fold) -> dict[str, np.ndarray]:
        """For each left-out row: each method's prediction, and the posterior's spread and rank.

        The rank is the probability that it gave to a datum below the observed one.
        """
        fitted, rows = (x[self.scored[x]] for x in fold)
        # The errors that rows share are indexed among the rows in active cells.
        places = np.cumsum(self.scored) - 1
        term, measurement = self.term, self.measured
        if isinstance(term, FieldTerm):  # with what this fold's own rows gave
            term = term._given(posterior.found.get(self.name, {}))
            measurement = term._measurement(self.domain)
        predict = term._predictor(self.domain, places[fitted])
        draws, unknowns = [], []
        for number in np.unique(np.linspace(0, len(posterior) - 1, _DRAWS).astype(int)):
            unknowns.append(self.parameters.seen_by(self.name, posterior._parameters_of(number)))
            draws.append(
                predict(codes_of(posterior._images[number], self.domain), unknowns[-1])[rows]
            )
        mean, variance = np.mean(draws, axis=0), np.var(draws, axis=0)
        # The baseline is the mixture of the uniform grounds' data that fits the other rows best.
        mixture = np.linalg.lstsq(self.uniform[fitted], self.observed[fitted], rcond=1e-9)[0]
        found = {"rows": rows, "posterior": mean, "uniform ground": self.uniform[rows] @ mixture}
        if self.measured is None:
            return found | {"variance": variance}
        measured = self.term._as_measured
        deviations = _deviations(measurement, unknowns, places[fitted], places[rows])
        scaled = (measured(self.observed[rows]) - measured(np.array(draws))) / deviations
        # Noise that is relative, say, is brought back to the data's own unit by the slope.
        step = 1e-6 * np.where(mean == 0, 1, np.abs(mean))
        noise = (
            np.mean(deviations**2, axis=0) * (step / (measured(mean + step) - measured(mean))) ** 2
        )
        ranks = special.ndtr(scaled)
        if self.measured.noise.heavy_tailed:
            ranks = special.stdtr(DEGREES_OF_FREEDOM, scaled)
            noise *= DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM - 2)
        return found | {"variance": variance + noise, "ranks": ranks.mean(axis=0)}

    def summary(self, found: dict[str, np.ndarray], groups: np.ndarray) -> dict[str, Any]:
        """The fields of the result, from all folds' predictions end to end."""
        rows, variance, ranks = found.pop("rows"), found.pop("variance"), found.pop("ranks", None)
        entries = Entries(rows, groups[rows], np.ones(len(rows)))
        squares = {name: (x - self.observed[rows]) ** 2 for name, x in found.items()}
        rates = {}
        if ranks is not None:
            rates = {p: entries.rate(p, 1.0 * (np.abs(2 * ranks - 1) <= p)) for p in _INTERVALS}
        return {
            "predicted": entries.by_row(found["posterior"], len(groups)),
            "spread": np.sqrt(entries.by_row(variance, len(groups))),
            "scores": entries.scores(squares, root=True),
            "calibration": tuple(rates.values()),
            "coverage": rates.get(0.9),
        }


def _deviations(
    measured: Measurement, unknowns: list[Any], fitted: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """`[draw, row]`: of the rows' own noise, and of what is left open of its components."""
    noise, gain = measured.noise, measured.gain_at
    if not noise.components:  # that the fitted rows could share
        return np.array([noise.given(x, None, gain(x)).deviations()[rows] for x in unknowns])
    own = np.array([noise.own(x).sigma for x in unknowns])
    shared = noise.basis({k: np.mean([x[k] for x in unknowns]) for k in noise.amplitudes})
    seen, unseen = shared[fitted] / own.mean(axis=0)[fitted, None], shared[rows].T
    left = np.linalg.solve(np.eye(len(unseen)) + seen.T @ seen, unseen)
    return np.sqrt(own[:, rows] ** 2 + np.sum(unseen * left, axis=0))
