"""Values at points or along wells, as the readers return them."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from . import facies


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PointSet:
    """Values at points or along wells, for `HardData(p)`, or `SoftData` with `.probabilities()`.

    `a + b` joins two of them.

    Attributes:
        points: rows of (x, y) or (x, y, z). For an interval, its middle.
        values: `[point]` for one variable: integers if all are whole, or strings if they are the
            names of facies. Or `[point, variable]`, with NaN where one is missing.
        names: of the variables.
        intervals: `[point, (start, end), axis]` if the rows are intervals along wells, or None.
        wells: each row's well if the rows are logs, or None.
        facies_names: `{label: name}`, if the file says what its labels stand for.
    """

    points: np.ndarray
    values: np.ndarray
    names: tuple[str, ...]
    intervals: np.ndarray | None = None
    wells: np.ndarray | None = None
    facies_names: dict[int, str] = dataclasses.field(default_factory=dict)
    # Among several variables, the index of the one whose name says that it is the facies.
    _facies_column: int | None = None
    # The "unit of length" and the "vertical axis" (depth or elevation), where the file states them.
    _frame: dict[str, str] = dataclasses.field(default_factory=dict)

    def probabilities(self, labels: Sequence[int | str] | None = None) -> dict[Any, np.ndarray]:
        """`{label: column}`. By default the columns stand for the labels 0, 1, 2 and so on.

        `labels` may hold names of facies. If the columns are called so, pass `.names`.
        """
        columns = checks.floats("probabilities", self.values).reshape(len(self.points), -1).T
        if labels is None:
            numbers = [int(n) for name in self.names for n in re.findall(r"\d{1,9}", name)[-1:]]
            if len(columns) == 1 or numbers != sorted(numbers):
                raise InputError(
                    f"the columns {checks.listing(map(repr, self.names))} do not say which labels "
                    "they stand for; list them, as in probabilities([1])"
                )
            labels = range(len(columns))
        if not len(checks.several_facies("labels", labels)) == len(labels) == len(columns):
            raise InputError(
                f"labels needs a different label for each of the {len(columns)} columns "
                f"{checks.listing(map(repr, self.names))}; got {labels!r}"
            )
        return {checks.facies("labels", k): x for k, x in zip(labels, columns, strict=True)}

    def _only_facies(self) -> "PointSet":
        """The rows that have a facies, without the other variables."""
        if self.values.ndim == 1:
            return self
        if self._facies_column is None:
            raise InputError(
                f"the points have the variables {checks.listing(map(repr, self.names))}, and no "
                "name says which is the facies; choose it with variable= of read_points"
            )
        column = self.values[:, self._facies_column]
        kept = ~np.isnan(column)
        return dataclasses.replace(
            self,
            points=self.points[kept],
            values=compact(column[kept]),
            names=(self.names[self._facies_column],),
            _facies_column=None,
        )

    def __add__(self, other: "PointSet") -> "PointSet":
        if not isinstance(other, PointSet):
            return NotImplemented
        a, b = self, other
        if [x.casefold() for x in a.names] != [x.casefold() for x in b.names]:
            a, b = a._only_facies(), b._only_facies()
        frames = [x._frame | {"dimension": f"{x.points.shape[1]}D"} for x in (a, b)]
        for key in sorted(frames[0].keys() & frames[1].keys()):
            if frames[0][key] != frames[1][key]:
                raise InputError(
                    f"the points cannot be joined: their {key} is {frames[0][key]} in one set and "
                    f"{frames[1][key]} in the other; read both with the same unit= and vertical="
                )
        # Beside names, NumPy would turn labels into strings.
        mixed = (a.values.dtype.kind in "UO") != (b.values.dtype.kind in "UO")
        intervals = [
            np.stack([x.points] * 2, axis=1) if x.intervals is None else x.intervals for x in (a, b)
        ]
        wells = [np.full(len(x), "") if x.wells is None else x.wells for x in (a, b)]
        return PointSet(
            np.concatenate([a.points, b.points]),
            np.concatenate([a.values, b.values], dtype=object if mixed else None),
            a.names,
            None if a.intervals is None and b.intervals is None else np.concatenate(intervals),
            None if a.wells is None and b.wells is None else np.concatenate(wells),
            facies.merged([("one set of points", a.facies_names), ("another", b.facies_names)]),
            a._facies_column,
            a._frame | b._frame,
        )

    def __radd__(self, other: Any) -> "PointSet":
        # The built-in sum() starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        rows = "points" if self.intervals is None else "intervals"
        if self.wells is not None:
            count = len(set(self.wells.tolist()) - {""})
            rows += f" of {count} well{'s' * (count != 1)}"
        names = checks.listing(map(repr, self.names))
        return f"PointSet({len(self)} {rows} in {self.points.shape[1]}D, with {names})"


def compact(values: np.ndarray) -> np.ndarray:
    """Numbers as integers, if all are whole but for rounding errors."""
    rounded = checks.snapped(values)
    whole = np.all((rounded == np.round(rounded)) & (np.abs(rounded) < 2**31))
    return rounded.astype(np.int32) if whole else values
