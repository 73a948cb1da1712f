"""A simulator that also gives its Jacobian.

The Jacobian at an image is a poor guide to a change of facies: widening a channel by a cell does
far more than the derivative in the clay says, and narrowing it far less. The Jacobian at the
blurred image is a good one, since a boundary's cells then lie halfway between the two facies.
"""

import threading
from typing import Any

import numpy as np
from scipy import sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.model.meter import Simulator
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.likelihoods.linear_tracker import Columns, track_linear
from mpsdsl.likelihoods.noise import Noise, error_covariance
from mpsdsl.likelihoods.physics import (
    AVERAGED,
    Linearisation,
    Simulated,
    blotches,
    mean_of,
    smoothed,
    with_errors,
)

# In cells.
_BLUR = 1.25
# The step of the finite difference, as a fraction of the values' range. It is long, since many
# simulators print few digits.
_STEP = 0.02
# A Jacobian is refused if it misses that difference by more than this fraction of it.
_MOST_MISMATCH = 0.2
# Positive values that span more than this factor may act through their logarithm.
_WIDE = 3.0
# The slopes are scaled down to fit this many fields or more, but not below this factor.
_LEAST_FOR_GAIN, _LEAST_GAIN = 8, 0.2
_trying = threading.Lock()


class Jacobian(Simulated):
    """`derivative` gives `[datum, cell]` for a field."""

    relinearises = True

    def __init__(
        self, simulator: Simulator, derivative: Simulator, shape: tuple[int, ...], sigma: np.ndarray
    ) -> None:
        super().__init__(simulator, shape, sigma)
        self.derivative, self.entries = derivative, len(sigma) * int(np.prod(shape))
        self.cost += 1500 * np.prod(shape) + 5 * self.entries

    def tracker(
        self, domain: Domain, values: np.ndarray, observed: np.ndarray, noise: Noise
    ) -> Tracker:
        # Only a run may call the simulator, so this one is a blank, which a chain replaces.
        columns = Columns(sparse.csr_array((len(observed), domain.size)), None)
        return track_linear(columns, values, observed, noise)

    def linearise(self, fields: np.ndarray) -> Linearisation:
        return self._linearise(fields, logarithmic=False)

    def slopes(self, fields: np.ndarray) -> list[np.ndarray]:
        self._check_memory()
        return self.meter.call(self.derivative, fields, "jacobians")

    def tangent(self, field: np.ndarray) -> np.ndarray:
        """It is not counted, so it is for a solver of the library's own, outside any run."""
        self._check_memory()
        return self.derivative(field)

    def _check_memory(self) -> None:
        what = f"the Jacobians of {len(self.sigma):,} data"
        checks.fits_memory(what, 200 * self.entries, "use fewer data or larger cells")

    def _linearise(self, fields: np.ndarray, logarithmic: bool) -> Linearisation:
        scaled = np.log(fields) if logarithmic else fields
        blurred = smoothed(scaled[::AVERAGED], self.shape, _BLUR, "nearest")
        at = np.exp(blurred) if logarithmic else blurred
        slopes = [x * y if logarithmic else x for x, y in zip(self.slopes(at), at, strict=True)]
        matrix = mean_of([x for x in slopes if np.isfinite(x).all()] or [np.zeros(slopes[0].shape)])
        data, linear = self.predict_all(fields), scaled @ matrix.T
        gain = _gain(data / self.sigma, linear / self.sigma)
        found = with_errors(gain * matrix, data - gain * linear)
        return found._replace(scaled=np.log) if logarithmic else found


def _gain(data: np.ndarray, linear: np.ndarray) -> float:
    """The factor on the `linear[field, datum]` predictions that best gives the `data`.

    At a high contrast a whole body does about half of what the slopes at its walls add up to.
    """
    known, gain = np.isfinite(data).all(axis=1), 1.0
    if known.sum() < _LEAST_FOR_GAIN:
        return gain
    data, linear = (x[known] - x[known].mean(axis=0) for x in (data, linear))
    for _ in range(2):
        covariance = error_covariance(data - gain * linear) + np.eye(data.shape[1])
        weighted = np.linalg.solve(covariance, linear.T).T
        gain = (np.vdot(weighted, data) + 1) / (np.vdot(weighted, linear) + 1)
    return float(np.clip(gain, _LEAST_GAIN, 1))


class UsersJacobian(Jacobian):
    """One of which nothing is known. Before its first use, it is tried on a field of `values`."""

    def __init__(self, *arguments: Any, values: np.ndarray, checked: bool) -> None:
        super().__init__(*arguments)
        self.values, self.checked = values, checked
        self.logarithmic: bool | None = None

    def linearise(self, fields: np.ndarray) -> Linearisation:
        with _trying:
            if self.logarithmic is None:
                field, other = blotches(self.shape, self.values, 2)
                if self.checked:
                    self._check(*smoothed(np.array([field, other]), self.shape, _BLUR, "nearest"))
                self.logarithmic = self._prefers_logs(field, other)
        return self._linearise(fields, self.logarithmic and bool(fields.min() > 0))

    def _check(self, field: np.ndarray, other: np.ndarray) -> None:
        size = np.ptp(self.values) or np.abs(self.values).max() or 1.0
        size = np.minimum(size, field) if self.values.min() > 0 else size
        step = _STEP * size * (0.5 + (other - other.min()) / (np.ptp(other) or 1.0)) / 1.5
        low, high = self.predict_all(np.array([field - step, field + step]))
        (slopes,) = self.slopes(field[None])
        true, said = (high - low) / 2 / self.sigma, slopes @ step / self.sigma

        def matches(guess: np.ndarray) -> bool:
            return not np.linalg.norm(guess - true) > _MOST_MISMATCH * np.linalg.norm(true) + 1e-9

        if matches(said):
            return
        factor, row = said @ true / (said @ said or 1.0), np.abs(said - true).argmax()
        cause = "check the order of its rows, and that its cells run with x fastest"
        if matches(-said):
            cause = "it has the wrong sign"
        elif matches(factor * said):
            cause = f"it must be multiplied by about {factor:.3g}"
        elif self.values.min() > 0 and matches(slopes @ (step / field) / self.sigma):
            cause = "it is with respect to the logarithm of the field, and not the field itself"
        raise InputError(
            f"jacobian does not match a finite difference of fn: for a small change of the field, "
            f"datum {row} changes by {true[row] * self.sigma[row]:.3g}, but the Jacobian gives "
            f"{said[row] * self.sigma[row]:.3g}; {cause}"
        )

    def _prefers_logs(self, field: np.ndarray, other: np.ndarray) -> bool:
        """Whether logs better predict what it does to grow the lowest or the highest value."""
        if not 0 < _WIDE * self.values.min() < self.values.max():
            return False
        shifted = np.roll(field.reshape(self.shape), 1, tuple(range(len(self.shape)))).ravel()
        part = np.where(other > other.min(), field, shifted)
        moved = np.array([np.minimum(field, part), np.maximum(field, part)])
        data, errors = self.predict_all(moved), []
        for x in (self._linearise(field[None], logs) for logs in (False, True)):
            left_out = data - x.scaled(moved) @ x.matrix.T - x.constant
            errors.append(np.linalg.norm(left_out / self.sigma))
        return bool(errors[1] < errors[0])
