"""Where a model's data were measured, so that figures of its results can show that."""

import dataclasses
from collections.abc import Iterable

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Sites:
    """Positions as rows of (x, y) or (x, y, z). Each is None if the model has no such data.

    Attributes:
        wells: a point in each cell that has hard data.
        labels: the label at each of `wells`, or NaN where several are allowed.
        sources, receivers: the distinct sensors of the travel times.
        pumps, piezometers: the wells that are pumped, and those whose heads are read.
        electrodes: those of a resistivity survey.
        traces: the first cell of each live seismic trace.
    """

    wells: np.ndarray | None = None
    labels: np.ndarray | None = None
    sources: np.ndarray | None = None
    receivers: np.ndarray | None = None
    pumps: np.ndarray | None = None
    piezometers: np.ndarray | None = None
    electrodes: np.ndarray | None = None
    traces: np.ndarray | None = None


def joined(parts: Iterable[Sites | None]) -> Sites | None:
    """The sites of several terms as one, or None if none has any."""
    present, fields = [part for part in parts if part], {}
    for field in dataclasses.fields(Sites):
        if arrays := [x for part in present if (x := getattr(part, field.name)) is not None]:
            fields[field.name] = np.concatenate(arrays)
    return Sites(**fields) if fields else None
