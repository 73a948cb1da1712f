"""The base of the terms whose data are physics of a property of the cells, plus noise."""

import abc
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.model.data_model import DataModel
from mpsdsl.core.model.tracker import Domain, Tracker

from .heavy_tails import robust_weights
from .measured import Measured
from .measurement import Measurement
from .noise import NoiseModel
from .rows import Predictor, Rows
from .unknowns import is_distribution


class DataTerm(Rows):
    """A kind of data gives `_measurement`, `_observed` and `_subset`, and has a `_noise`."""

    _noise: eqx.AbstractVar[NoiseModel]

    @abc.abstractmethod
    def _measurement(self, domain: Domain) -> Measurement:
        """Check the term against the domain, and describe it there."""

    def _data_model(self, domain: Domain) -> DataModel | None:
        return Measured(self._measurement(domain))

    def _bind(self, domain: Domain) -> Tracker:
        return Measured(self._measurement(domain)).tracker()

    def _groups(self) -> np.ndarray:
        return np.arange(len(self._noise.typical.sigma))

    def _predictor(self, domain: Domain, fitted: np.ndarray | None = None) -> Predictor:
        term = self._measurement(domain)

        def predict(codes: np.ndarray, parameters: Mapping[str, Any]) -> np.ndarray:
            data = np.full(len(self._noise.typical.sigma), np.nan)
            data[term.rows] = predicted(term, fitted, codes, parameters)
            return data

        return predict


class RelativeTerm(DataTerm):
    """Data with a relative error, whose measurement holds their natural logs."""

    def _as_measured(self, data: np.ndarray) -> np.ndarray:
        return np.log(data)

    def _predictor(self, domain: Domain, fitted: np.ndarray | None = None) -> Predictor:
        logs = super()._predictor(domain, fitted)
        return lambda *draw: np.exp(logs(*draw))


def relative_noise(count: int, error: Any, kind: str) -> NoiseModel:
    if not is_distribution(error) and np.min(checks.vector("error", error)) <= 0:
        raise InputError("error must be above zero: a fraction, such as 0.02 for 2%")
    return NoiseModel(count, error, None, kind)


def predicted(
    term: Measurement, fitted: np.ndarray | None, codes: np.ndarray, parameters: Mapping[str, Any]
) -> np.ndarray:
    """With the errors that the data share, as the residuals of the `fitted` rows suggest them."""
    normal = [x.normal(parameters[k]) if k in parameters else 0 for k, x in term.unknowns.items()]
    data = term.predict(codes, setting := term.at(np.array(normal)))
    if term.noise.shared is None or fitted is None:
        return data
    noise, residuals = term.noise.of_rows(fitted), term.observed[fitted] - data[fitted]
    weights = robust_weights(noise, residuals, setting.sigma)
    return data + term.noise.shared @ noise.coefficients(residuals, setting.sigma, weights)
