"""The data model of a `Recording`: the traces, at one value of their unknowns."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from scipy import linalg

from mpsdsl.core.model.data_model import DataModel, Latent, Linearisation
from mpsdsl.core.model.tracker import LinearData
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.likelihoods.kernel import effects
from mpsdsl.likelihoods.unknowns import log_integral, slice_step

from .recording import Recording
from .trace_tracker import TraceTracker


class Recorded(DataModel):
    """`guess` has values of the unknowns that the traces suggest, from which particles start."""

    approximate = relinearises = False
    meter = None
    pilots_needed, prior_draws_needed = 16, 0

    def __init__(self, term: Recording, guess: np.ndarray, latent: Latent | None = None) -> None:
        self.term, self.guess, self.latent = term, guess, latent or Latent(0 * guess)
        self.size, self.names = len(term.data), tuple(term.unknowns)
        self.setting, self.has_unknowns = term.at(self.latent.normal), bool(self.names)
        self.values = self.setting.values
        self.has_unknown_values = bool(set(self.names) - {"sigma"})
        self.cost = 1e5 + term.observed.size * (30 + len(term.observed) / 5)
        self.update_cost += self.cost * (3 + len(self.setting.values))

    def restored(self, latent: Latent) -> Self:
        return type(self)(self.term, self.guess, latent)

    def about(self, codes: np.ndarray) -> Self:
        return self

    def tangent(self, codes: np.ndarray) -> None:
        return None

    def with_error(self, covariance: np.ndarray) -> Self:
        """Linear physics has no stand-in, whose error there would be to add."""
        return self

    def tracker(self) -> TraceTracker:
        return TraceTracker.of(self.term, self.setting)

    @functools.cached_property
    def _deviations(self) -> np.ndarray:
        variances = np.zeros(self.term.observed.shape)
        for kind in self.term.kinds:
            own = self.setting.variances(kind.variances) @ kind.modes**2
            variances[:, kind.traces] = own[:, None]
        return np.sqrt(variances[self.term.convolution.live])

    def data_fit(self, codes: np.ndarray) -> DataFit:
        term, predicted = self.term, self.term.predict(codes, self.setting)
        squares = sum(np.sum(x**2) for x in term.whitened(term.observed - predicted, self.setting))
        misfit = float(np.sqrt(squares / self.size))
        return DataFit(term.data, predicted[term.convolution.live], self._deviations, misfit)

    def parameter_energy(self) -> float:
        term, normal = self.term, self.latent.normal
        wider = term.log_constant(term.at(0 * normal)) - term.log_constant(self.setting)
        return float(wider + normal @ normal / 2)

    def parameters(self, codes: np.ndarray, rng: np.random.Generator | None) -> dict[str, Any]:
        pairs = zip(self.term.unknowns.items(), self.latent.normal, strict=True)
        return {name: unknown.at(x) for (name, unknown), x in pairs}

    def _given(self, codes: np.ndarray) -> tuple[Callable[[np.ndarray], float], np.ndarray]:
        """The unknowns' energy given an image, and the axes along which they trade off.

        In each mode, the residual is a weighted sum of the datum and of each code's response. So
        their products, summed over the traces, give the misfit for any unknowns.
        """
        term, image, count = self.term, self.term.on_traces(codes), len(self.setting.values)
        sums = []
        for kind in term.kinds:
            shown = image[:, kind.traces] == np.arange(count)[:, None, None]
            parts = np.stack(
                [kind.modes @ term.observed[:, kind.traces], *kind.response @ shown], 1
            )
            sums.append(parts @ parts.swapaxes(1, 2))
        products, of_modes = np.vstack(sums), np.hstack([x.variances for x in term.kinds])
        traces = np.hstack([np.full(len(x.variances), len(x.traces)) for x in term.kinds])

        def weights(normal: np.ndarray) -> np.ndarray:
            values, scale, _ = term.at(normal)
            return np.append(1, -scale * values)

        def energy(normal: np.ndarray) -> float:
            values, scale, _ = setting = term.at(normal)
            own, variances = np.append(1, -scale * values), setting.variances(of_modes)
            total = products @ own @ own @ (1 / variances) + traces @ np.log(2 * np.pi * variances)
            return np.inf if np.isnan(total) else float(total + normal @ normal) / 2

        tied = len(self.names) - ("sigma" in self.names)  # sigma moves alone
        slopes = effects(weights, self.guess, count + 1)[:, :tied]
        precision = np.tensordot(1 / term.at(self.guess).variances(of_modes), products, 1)
        axes = np.linalg.eigh(slopes.T @ precision @ slopes)[1]
        return energy, linalg.block_diag(axes, np.eye(len(self.names) - tied))

    def redrawn(
        self,
        codes: np.ndarray,
        temperature: float,
        rng: np.random.Generator,
        sweeps: int = 2,
        exact: bool = False,
    ) -> Self:
        (energy, axes), normal = self._given(codes), self.latent.normal
        for axis in rng.permutation(sweeps * len(normal)) % max(len(normal), 1):
            normal = slice_step(energy, normal, axes[:, axis], temperature, rng)
        return self.at(normal)

    def log_marginal(self, codes: np.ndarray, rng: np.random.Generator) -> float:
        return log_integral(self._given(codes)[0], self.latent.normal, rng)

    def linearised(self, images: np.ndarray, states: Sequence[Self]) -> tuple[Linearisation, Self]:
        normal = np.mean([state.latent.normal for state in states], axis=0)
        return Linearisation(self.term.convolution), self.at(normal if normal.any() else self.guess)

    def shifts(self) -> np.ndarray:
        return np.zeros((len(self.names), 0))

    def linear_data(self, physics: Linearisation) -> LinearData:
        tracker = self.tracker()
        data = tracker.compressed()
        # Stand-ins for other unknowns are compared as densities, and the rows have a variance of 1.
        lacking = -tracker.log_constant() - len(data.observed) * np.log(2 * np.pi) / 2
        return data._replace(rest=data.rest + lacking)

    def identity(self) -> list[np.ndarray]:
        unknowns = self.term.unknowns.values()
        return [np.array([x.at(-2), x.at(0), x.at(2)], np.float32) for x in unknowns]
