"""Values at points or along wells, as the readers return them."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from . import facies

# A column of probabilities: "P(sand)", "prob_sand", "pSand", "probability of sand", "sand_prob".
_PROBABILITY = re.compile(
    r"(?:(?i:p|pr|prob|probability)(?:[\W_]+(?:of\W+)?|(?=[A-Z][a-z]|\d))|(?i:prob(?:ability)?))"
    r"(?P<after>.+?)[)\]]?|(?P<before>.+?)[\W_]+(?i:p|prob|probability)[)\]]?"
)
_UNNAMED = re.compile(r"(col(umn)?|v|var(iable)?|field)\W*\d+(\W*unknown)?|[a-z]?", re.IGNORECASE)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PointSet:
    """Values at points or along wells, for `HardData(p)` or `SoftData(p)`.

    `a + b` joins two of them. Printing one shows how its file was read, and where it lies.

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
    # What the reader took for what, as (topic, text).
    _notes: tuple[tuple[str, str], ...] = ()

    def probabilities(self, labels: Sequence[int | str] | None = None) -> dict[Any, np.ndarray]:
        """`{facies: column}`, for `labels` that list the label or the name of each column.

        By default, columns that are called after facies, such as "P(sand)", go by those names, and
        others stand for the labels 0, 1, 2 and so on.
        """
        columns = checks.floats("probabilities", self.values).reshape(len(self.points), -1).T
        if labels is None:
            numbers = [int(n) for name in self.names for n in re.findall(r"\d{1,9}", name)[-1:]]
            labels = self._facies_of_columns()
            named = all(isinstance(label, str) for label in labels)
            if len(columns) == 1 and not (named and _PROBABILITY.fullmatch(self.names[0])):
                raise self._unlabelled()
            if not named and numbers != sorted(numbers):
                raise self._unlabelled()
            labels = labels if named else range(len(columns))
        if not len(checks.several_facies("labels", labels)) == len(labels) == len(columns):
            raise InputError(
                f"labels needs a different label for each of the {len(columns)} columns "
                f"{checks.listing(map(repr, self.names))}; got {labels!r}"
            )
        return {checks.facies("labels", k): x for k, x in zip(labels, columns, strict=True)}

    def _probabilities_by_facies(self) -> dict[Any, np.ndarray]:
        """`{facies: column}` for a term, by the name or the label in each column's heading."""
        return self.probabilities(self._facies_of_columns())

    def _facies_of_columns(self) -> list[Any]:
        """The name or the label in each heading; or 0, 1 and so on if the headings have none."""
        if all(map(_UNNAMED.fullmatch, self.names)):
            if len(self.names) == 1:
                raise self._unlabelled()
            return list(range(len(self.names)))
        matches = [(_PROBABILITY.fullmatch(name), name) for name in self.names]
        words = tuple((x["after"] or x["before"]) if x else name for x, name in matches)
        found: list[Any] = []
        for word in words:
            if label := re.fullmatch(r"(?i:facies|cat|class|code)?[ _=]*(-?\d{1,9})", word):
                found.append(int(label[1]))
            else:
                found.append(facies.Heading.among(word, words) if words[1:] else word)
        return found

    @property
    def _vertical(self) -> str:
        """In the words of `check_verticals`."""
        axis = self._frame.get("vertical axis")
        return f"a log in {'elevation' if axis == 'elevation' else 'depth'}" if axis else ""

    def _unlabelled(self) -> InputError:
        return InputError(
            f"the columns {checks.listing(map(repr, self.names))} do not say which labels they "
            "stand for; list them, as in probabilities([1])"
        )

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
        return joined([self, other]) if isinstance(other, PointSet) else NotImplemented

    def __radd__(self, other: Any) -> "PointSet":
        # The built-in sum() starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return self._title() if self.wells is None else str(self)

    def __str__(self) -> str:
        topics: dict[str, dict[str, None]] = {}
        for topic, text in (*self._notes, *self._frame.items()):
            topics.setdefault(topic, {})[text] = None
        lines = [self._title()]
        for topic, texts in topics.items():
            more = f"; and {len(texts) - 3} more" if len(texts) > 3 else ""
            lines.append(f"{topic}: {'; '.join(list(texts)[:3])}{more}")
        if len(self):
            places = self.points if self.intervals is None else np.concatenate(self.intervals)
            lines += map(span, "xyz", places.T)
            lines += map(span, self.names, self.values.reshape(len(self), -1).T)
        if self.facies_names:
            named = (facies.describe(label, self.facies_names) for label in self.facies_names)
            lines.append(f"names: {checks.listing(named, 20)}")
        return "\n".join(lines)

    def _title(self) -> str:
        rows = "points" if self.intervals is None else "intervals"
        if self.wells is not None:
            count = len(set(self.wells.tolist()) - {""})
            rows += f" of {count} well{'s' * (count != 1)}"
        names = checks.listing(map(repr, self.names))
        return f"PointSet({len(self)} {rows} in {self.points.shape[1]}D, with {names})"


def joined(sets: Sequence[PointSet]) -> PointSet:
    """All as one. If their variables differ, only the facies are kept."""
    if len({tuple(map(str.casefold, x.names)) for x in sets}) > 1:
        sets = [x._only_facies() for x in sets]
    frame: dict[str, str] = {}
    for one in sets:
        for key, value in (one._frame | {"dimension": f"{one.points.shape[1]}D"}).items():
            if frame.setdefault(key, value) != value:
                raise InputError(
                    f"the points cannot be joined: their {key} is {frame[key]} in one set and "
                    f"{value} in the other; read both with the same unit= and vertical="
                )
    del frame["dimension"]
    # Beside names, NumPy would turn labels into strings.
    mixed = len({x.values.dtype.kind in "UO" for x in sets}) > 1
    intervals = [np.stack([x.points] * 2, 1) if x.intervals is None else x.intervals for x in sets]
    wells = [np.full(len(x), "") if x.wells is None else x.wells for x in sets]
    return PointSet(
        np.concatenate([x.points for x in sets]),
        np.concatenate([x.values for x in sets], dtype=object if mixed else None),
        sets[0].names,
        None if all(x.intervals is None for x in sets) else np.concatenate(intervals),
        None if all(x.wells is None for x in sets) else np.concatenate(wells),
        facies.merged((f"set {i + 1} of points", x.facies_names) for i, x in enumerate(sets)),
        sets[0]._facies_column,
        frame,
        tuple(dict.fromkeys(note for x in sets for note in x._notes)),
    )


def span(name: str, values: np.ndarray) -> str:
    """A line with the range of some numbers, or with the distinct words."""
    if values.dtype.kind in "UO":
        return f"{name}: {checks.listing(np.unique(values.astype(str)), 20)}"
    return f"{name}: {np.fmin.reduce(values) + 0:.10g} to {np.fmax.reduce(values) + 0:.10g}"


def compact(values: np.ndarray) -> np.ndarray:
    """Numbers as integers, if all are whole but for rounding errors."""
    rounded = checks.snapped(values)
    whole = np.all((rounded == np.round(rounded)) & (np.abs(rounded) < 2**31))
    return rounded.astype(np.int32) if whole else values
