"""What the terms over pattern counts share."""

import abc

import equinox as eqx
import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Training
from mpsdsl.core.grids.template import Template, check_fits
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.loops.primitives import Scalar, Table, Variable
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Change, Domain, State, Tracker
from mpsdsl.stats.pattern_table import PatternTable

from .packed_windows import Packed
from .windows import MOST_NUMBERED, Numbered, Windows


class PatternPrior(BuiltIn):
    _training: TrainingSet = eqx.field(static=True)
    template: Template = eqx.field(static=True)
    planes: bool = eqx.field(static=True)

    def __init__(self, training: Training | TrainingSet, template: Template, planes: bool) -> None:
        self.template = checks.instance("template", template, Template, "Template.box(nx=7, ny=5)")
        self._training = (
            training if isinstance(training, TrainingSet) else TrainingSet(training, template.ndim)
        )
        self.planes = bool(planes)
        for shape in self._training.shapes:
            check_fits(template, shape, "the training image")

    def _category_claim(self) -> CategoryClaim:
        own = self._training
        return CategoryClaim(own.categories, True, names=own.names, vertical=own.vertical)

    def _training_patterns(self) -> tuple[TrainingSet, Template]:
        return self._training, self.template

    def _windows(self, domain: Domain, periodic: bool = False) -> Windows:
        shape = domain.shape
        if self.template.ndim < len(shape) and not self.planes:
            raise InputError(
                "the template and training image are 2D but the grid is 3D: the dimensions must "
                "agree, or pass planes=True to match the patterns in all three planes"
            )
        for plane in (
            (shape[1:], shape[::2], shape[:2]) if self.template.ndim < len(shape) else [shape]
        ):
            check_fits(self.template, plane, "the grid")
        windows = Windows(shape, self.template, len(domain.categories), periodic, domain.counted)
        if domain.active is not None and not all(np.any(x) for x in windows.counted):
            raise InputError(
                "no window lies wholly within the active cells; use a smaller template"
            )
        return windows

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._training}, {self.template})"


def counter_for(windows: Windows, table: PatternTable, spare: int) -> Numbered | Packed:
    """With `spare` slots for the patterns not in the table, or one each if that is fewer."""
    patterns = windows.categories ** len(windows.template)
    kind = Numbered if patterns <= MOST_NUMBERED and windows.zone_of is None else Packed
    return kind(windows, table, min(spare, patterns))


def table_of(words: np.ndarray, counts: np.ndarray) -> PatternTable:
    if not len(counts):
        raise InputError("every window of the training image touches a gap; use a smaller template")
    return PatternTable(words, counts)


class CountEnergy(Tracker):
    """A sum over the slots of a function of each one's *shifted count*: count plus offset."""

    counter: Numbered | Packed
    offsets: Table  # [(view, slot)], and the slot of the overhanging windows
    factors: Table  # likewise
    seen: int = eqx.field(static=True)  # the slots of training patterns

    @abc.abstractmethod
    def _gain(self, old: Scalar, fewer: Scalar, new: Scalar, more: Scalar) -> Scalar:
        """The change in energy when a window leaves the slot `old` and joins `new`.

        `fewer` and `more` are those slots' shifted counts afterwards.
        """

    def unseen(self, codes: np.ndarray) -> float:
        """The share of the image's patterns that the training image lacks."""
        counts = self.counter.counts(codes)
        return float(counts[:, self.seen :].sum() / counts.sum())

    def cost(self) -> tuple[float, float]:
        return self.counter.cost()

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        shifted = np.append(self.counter.counts(codes), 0) + self.offsets
        return self.counter.start(codes) | {"shifted": shifted}

    def scratch(self, capacity: int) -> State:
        return self.counter.scratch(capacity)

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        total = Variable(energy)

        def shift(old: Scalar, new: Scalar) -> None:
            fewer, more = _shift(state, old, new)
            total.value += self._gain(old, fewer, new, more)

        self.counter.apply(state, change, shift)
        return total.value

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        def shift(old: Scalar, new: Scalar) -> None:
            _shift(state, old, new)

        self.counter.undo(state, change, accepted, shift)


def _shift(state: State, old: Scalar, new: Scalar) -> tuple[Scalar, Scalar]:
    shifted = state["shifted"]
    shifted[old] = fewer = shifted[old] - 1
    shifted[new] = more = shifted[new] + 1
    return fewer, more
