"""Maximum likelihood for an MDMC."""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.ensemble import Ensemble
from ..core.errors import InputError, MpsWarning
from ..core.image import GAP, Training
from ..running.checkpoint import digest
from ..running.driver import Driver
from ..running.work import Record, Report, Work
from ..terms.mdmc import MDMC
from .likelihood_ascent import Ascent

RIDGE, STEPS, TOLERANCE = 0.001, 2000, 0.001


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted MDMC, and how well it is determined. Print it for a summary.

    Many `theta` give the same distribution. `model.theta` is the shortest of them, and the errors
    are those of that choice. `identifiable` maps any other to the one that it should be held to.

    Attributes:
        log_likelihood: of the training images, without the ridge.
        converged: whether `remaining`, the gain that Newton's method still expects, is within
            the tolerance.
        trace: the log-likelihood before the first step and after each.
        cells: the number of cells in the training images.
    """

    model: MDMC
    log_likelihood: float
    converged: bool
    remaining: float
    trace: np.ndarray
    cells: int
    advice: tuple[str, ...]
    settings: dict[str, Any]
    _basis: np.ndarray  # [theta, direction]: orthonormal, and all that change the likelihood
    _curvature: np.ndarray  # [direction, direction]

    @property
    def parameters(self) -> int:
        """How many combinations of `theta` the training images say anything about."""
        return self._basis.shape[1]

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(self.parameters * np.log(self.cells) - 2 * self.log_likelihood)

    @property
    def covariance(self) -> np.ndarray:
        """Of the flat `theta`: the pseudo-inverse of the observed information."""
        steepness, directions = np.linalg.eigh(self._curvature)
        scaled = self._basis @ directions / np.sqrt(steepness.clip(1e-12))
        return scaled @ scaled.T

    @property
    def standard_errors(self) -> np.ndarray:
        """In the shape of `theta`. Infinite for a potential that never comes into play."""
        unused = np.sum(self._basis**2, axis=1) < 1e-9
        errors = np.where(unused, np.inf, np.sqrt(np.diag(self.covariance)))
        return errors.reshape(self.model.theta.shape)

    def identifiable(self, theta: ArrayLike) -> np.ndarray:
        """`theta` without the part that leaves the training images' likelihood unchanged."""
        flat = checks.finite("theta", theta).ravel()
        if flat.size != len(self._basis):
            raise InputError(f"theta must have {len(self._basis)} entries; got {flat.size}")
        return (self._basis @ (self._basis.T @ flat)).reshape(self.model.theta.shape)

    def __repr__(self) -> str:
        status = "converged" if self.converged else "NOT converged"
        lines = [
            f"Fit of {self.model!r}: {status} after {len(self.trace) - 1} steps",
            f"  log-likelihood {self.log_likelihood:.2f} over {self.cells} cells",
            f"  {self.parameters} identifiable of {self.model.theta.size} parameters; "
            f"AIC {self.aic:.1f}, BIC {self.bic:.1f}",
        ]
        return "\n".join(lines + [f"Advice: {advice}" for advice in self.advice])


def fit(
    mdmc: MDMC,
    training: Training | Ensemble,
    *,
    optimizer: Any = None,
    steps: int = STEPS,
    ridge: float = RIDGE,
    tolerance: float = TOLERANCE,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> Fit:
    """The `theta` of highest likelihood, starting from the model's. Warns if it is not reached.

    Args:
        training: one or more 2D images, of any sizes. NaN marks a gap.
        optimizer: any Optax optimiser, which is given the loss for each cell. The default is
            L-BFGS in coordinates scaled by the exact curvature.
        steps: the most to take.
        ridge: `ridge · |theta|² / 2` joins the loss. Without it, the potentials of what the
            images never show run to infinity.
        tolerance: the gain in log-likelihood that may be left.
        checkpoint, progress: as for `anneal`.
    """
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"optimizer must be from Optax, such as optax.adam(0.1); got {optimizer!r}"
        )
    if checks.number("ridge", ridge) < 0:
        raise InputError(f"ridge must be zero or more; got {ridge!r}")
    options = float(ridge), optimizer, checks.whole("steps", steps)
    work = Fitting([(mdmc, training)], *options, checks.positive("tolerance", tolerance))
    outcome = Driver(0, progress, None, checkpoint).run(work, 1)
    result = outcome.deliver(
        lambda: work.result(0, outcome.records[0]) if outcome.records else None
    )
    if result.advice:
        warnings.warn(" ".join(result.advice), MpsWarning, stacklevel=2)
    return result


class Fitting(Work):
    """A job for each pair of a model and its training images."""

    title = "fit"

    def __init__(
        self,
        pairs: Sequence[tuple[MDMC, Any]],
        ridge: float = RIDGE,
        optimizer: Any = None,
        steps: int = STEPS,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.models = [checks.instance("mdmc", m, MDMC, "MDMC(k=4, r=4, d=4)") for m, _ in pairs]
        self.ascents, self.counts = [], []
        for model, training in pairs:
            rows, start = model._rows(training), model._numbers().ravel()
            counts = np.bincount(rows.codes.ravel(), minlength=GAP)[: len(model.categories)]
            if np.count_nonzero(counts) < 2:
                raise InputError(
                    f"the training image has only one colour, the label "
                    f"{model.categories[counts.argmax()]}; there is nothing to fit without two"
                )
            self.counts.append(counts)
            self.ascents.append(
                Ascent(rows, model._cliques, start, ridge, optimizer, steps, tolerance)
            )
        self.settings = {"call": "fit", "ridge": ridge, "steps": steps, "tolerance": tolerance}
        self.settings["optimizer"] = "default" if optimizer is None else "given"

    def run(
        self, index: int, seed: np.random.SeedSequence, record: Record | None
    ) -> Iterator[Report]:
        return self.ascents[index].run(record)

    def identity(self) -> dict[str, Any]:
        first = self.ascents[0]
        return self.settings | {
            "the model": repr(self.models[0]),
            "the first theta": digest(first.start),
            "the training image": digest(_cells_in_order(first.rows.codes)),
            "the optimizer's first step": first.probe(),
        }

    def result(self, index: int, record: Record) -> Fit:
        model, counts = self.models[index], self.counts[index]
        converged, advice = bool(record["gain"] <= self.ascents[index].tolerance), []
        if absent := [c for c, count in zip(model.categories, counts, strict=True) if not count]:
            advice.append(
                f"The label {checks.listing(absent)} never occurs in the training image, so its "
                "potentials only make it rare; leave it out of categories=."
            )
        if not converged:
            remedy = "The optimiser made no more progress" if record["stalled"] else "Raise steps="
            advice.append(
                f"The fit has not converged: about {record['gain']:.3g} of log-likelihood remains. "
                f"{remedy}; the default optimiser and ridge are the safest."
            )
        theta = record["theta"].reshape(model._cliques.shape)
        return Fit(
            model=eqx.tree_at(lambda model: model.theta, model, theta),
            log_likelihood=float(record["trace"][-1]),
            converged=converged,
            remaining=record["gain"],
            trace=record["trace"],
            cells=int(counts.sum()),
            advice=tuple(advice),
            settings=self.settings,
            _basis=record["basis"],
            _curvature=record["curvature"],
        )


def _cells_in_order(codes: np.ndarray) -> np.ndarray:
    """The rows of all batches, one after another, without those that only pad a batch."""
    rows = np.concatenate(codes, axis=-1).T
    return rows[np.any(rows != GAP, axis=1)]
