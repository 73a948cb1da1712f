"""Fit an MDMC to training images, and say how well that went."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import GAP
from mpsdsl.core.model.learner import CELLS_A_PARAMETER, FitOptions, Learner, too_small
from mpsdsl.core.results.findings import found
from mpsdsl.core.results.fit import Fit, MDMCFit
from mpsdsl.running.checkpoint import digest

from .ascent import TOLERANCE, AscentState, LikelihoodAscent
from .rows.likelihood import Rows


class MDMCLearner(Learner):
    state_type = AscentState

    def __init__(self, model: Any, rows: Rows, options: FitOptions) -> None:
        self.model, self.rows = model, rows
        self.counts = np.bincount(rows.codes.ravel(), minlength=GAP)[: len(model.categories)]
        if np.count_nonzero(self.counts) < 2:
            raise InputError(
                f"the training image has only one colour, the label "
                f"{model.categories[self.counts.argmax()]}; there is nothing to fit without two"
            )
        self.ascent = LikelihoodAscent.of(rows, model._cliques, model._numbers().ravel(), options)

    def run(self, state: AscentState | None) -> Iterator[tuple[float, AscentState]]:
        return self.ascent.run(state)

    def _settings(self) -> dict[str, Any]:
        optimizer, steps, ridge, tolerance, _ = self.ascent.options
        settings = {"call": "fit", "ridge": ridge, "steps": steps}
        given = "default" if optimizer is None else "given"
        return settings | {"tolerance": tolerance or TOLERANCE, "optimizer": given}

    def identity(self) -> dict[str, Any]:
        rows = np.concatenate(self.rows.codes, axis=-1).T
        return self._settings() | {
            "the model": repr(self.model),
            "the first theta": digest(self.ascent.start),
            # Without the rows that only pad a batch, so that the batching makes no difference.
            "the training image": digest(rows[np.any(rows != GAP, axis=1)]),
            "the optimizer's first step": self.ascent.options.first_step(),
        }

    def result(self, state: AscentState) -> Fit:
        model, converged, findings = (
            self.model,
            bool(state.gain <= self.ascent.tolerance(state)),
            [],
        )
        if absent := [c for c, n in zip(model.categories, self.counts, strict=True) if not n]:
            findings.append(
                found(
                    "unused-label",
                    f"The label {checks.listing(absent)} never occurs in the training image, so "
                    "its potentials only make it rare; leave it out of categories=.",
                )
            )
        cells, parameters = int(self.counts.sum()), state.basis.shape[1]
        if cells < CELLS_A_PARAMETER * parameters:
            findings.append(too_small(cells, f"{parameters} parameters to determine"))
        if not converged:
            remedy = "The optimiser made no more progress" if state.stalled else "Raise steps="
            findings.append(
                found(
                    "not-converged",
                    f"The fit has not converged: about {state.gain:.3g} of log-likelihood remains. "
                    f"{remedy}; the default optimiser and ridge are the safest.",
                )
            )
        theta = state.theta.reshape(model.theta.shape)
        return MDMCFit(
            model=eqx.tree_at(lambda model: model.theta, model, theta),
            log_likelihood=float(state.trace[-1]),
            converged=converged,
            remaining=state.gain,
            trace=state.trace,
            cells=cells,
            findings=tuple(findings),
            settings=self._settings() | {"tolerance": float(self.ascent.tolerance(state))},
            _basis=state.basis,
            _curvature=state.curvature,
        )
