"""What `cross_validate` returns."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.image import check_labels

from .findings import Diagnosed


class Score(NamedTuple):
    """One method's score, and by how much it exceeds the posterior's on the same rows."""

    value: float
    error: float
    excess: float
    excess_error: float


class Rate(NamedTuple):
    """How often something was expected, how often it happened, and the error of the gap."""

    expected: float
    found: float
    error: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossValidation(Diagnosed):
    """How well left-out data were predicted. Print it for a summary.

    Arrays are in the order of the term's rows. Predictions are NaN for rows that were never left
    out, and are means for rows that were left out several times. Errors are standard errors over
    the groups of rows, such as wells.

    Attributes:
        observed, predicted: the data and their predicted means; for wells, the facies and the
            likeliest facies.
        spread: the standard deviation of each prediction, with the noise. None for wells.
        scores: for `"posterior"` and each baseline, the `.value`, `.error`, `.excess` over the
            posterior's and `.excess_error`. For wells the value is the Brier score, half the summed
            squared errors of the probabilities. Otherwise it is the root mean square error.
        calibration: rows of `(expected, found, error)`: for wells, how often facies with some
            probability were there; otherwise, how often intervals of some probability held a datum.
        coverage: such a row for the 90% intervals. None for wells and for probabilities.
        wrong: such a row for the share of the wells in which the likeliest facies is wrong.
        folds: the rows that each fold left out.
        findings, advice: as for `Posterior`.
    """

    term: str
    observed: np.ndarray
    predicted: np.ndarray
    scores: dict[str, Score]
    calibration: tuple[Rate, ...]
    folds: tuple[np.ndarray, ...]
    seed: int
    categories: tuple[int, ...]
    names: dict[int, str]
    interrupted: bool
    spread: np.ndarray | None = None
    coverage: Rate | None = None
    wrong: Rate | None = None
    _probabilities: np.ndarray | None = None  # [row, category]

    def probability(self, label: int | str) -> np.ndarray:
        """For each row of the wells, the probability that this facies had when it was left out.

        For an interval, that is the mean along it.
        """
        if self._probabilities is None:
            raise InputError(f"probability() is for wells; for {self.term}, use .predicted")
        label = facies.label_of("label", label, self.names)
        check_labels("probability()", [label], self.categories)
        return self._probabilities[:, self.categories.index(label)].copy()

    @property
    def _measure(self) -> str:
        return "RMS error" if self.wrong is None else "Brier score"

    def __repr__(self) -> str:
        lines = [
            f"Cross-validation of {self.term}: {np.isfinite(self.predicted).sum()} of "
            f"{len(self.predicted)} rows left out in {len(self.folds)} folds",
            f"  {'':<17}  {self._measure:<20}  less the posterior's",
        ]
        for name, x in self.scores.items():
            excess = f"{x.excess:+.3g} ± {x.excess_error:.2g}" * (name != "posterior")
            lines.append(f"  {name:<17}  {f'{x.value:.3g} ± {x.error:.2g}':<20}  {excess}".rstrip())
        if self.calibration:
            titles = ("probability", "came true") if self.wrong else ("interval", "covered")
            columns = zip(*self.calibration, strict=True)
            for title, row in zip((*titles, "error"), columns, strict=True):
                lines.append(f"  {title:<17}" + "".join(f"{x:>6.2f}" for x in row))
        if x_wrong := self.wrong:
            lines.append(
                f"  The likeliest facies is wrong in {x_wrong.found:.1%} ± {x_wrong.error:.1%}, "
                f"where {x_wrong.expected:.1%} was expected"
            )
        if held := self.coverage:
            lines.append(f"  The 90% intervals cover {held.found:.1%} ± {held.error:.1%}")
        return "\n".join(lines + self._advice_lines())
