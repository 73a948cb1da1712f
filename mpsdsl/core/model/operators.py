"""Linear maps from a number in each cell of the grid to data."""

import abc
from typing import Any

import numpy as np


class Operator(abc.ABC):
    """Its `shape` is (data, cells). Fields and data may have leading axes."""

    shape: tuple[int, ...]

    @abc.abstractmethod
    def apply(self, fields: np.ndarray) -> np.ndarray:
        """From `[..., cell]` to `[..., datum]`."""

    @abc.abstractmethod
    def adjoint(self, data: np.ndarray) -> np.ndarray:
        """From `[..., datum]` to `[..., cell]`."""

    def columns(self, cells: Any = slice(None)) -> Any:
        """`[datum, cell]`, dense or sparse: what each of these cells adds to the data."""
        return self.adjoint(np.eye(self.shape[0]))[:, cells]


class Matrix(Operator):
    """An operator whose `entries[datum, cell]` are at hand, dense or sparse."""

    def __init__(self, entries: Any) -> None:
        self.entries, self.shape = entries, entries.shape

    def apply(self, fields: np.ndarray) -> np.ndarray:
        return fields @ self.entries.T

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return data @ self.entries

    def columns(self, cells: Any = None) -> Any:
        return self.entries if cells is None else self.entries[:, cells]
