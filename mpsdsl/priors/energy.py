"""An energy of the user's own, as a function."""

from collections.abc import Callable
from typing import Any

from mpsdsl.core.errors import InputError
from mpsdsl.core.model.term import Term


class Energy(Term):
    """The energy `fn(values)`: a JAX function from an image of labels to one number.

    It is evaluated on the whole image at every step. For large grids, subclass `Term` and give
    it a local `update`.
    """

    fn: Callable[[Any], Any]

    def __init__(self, fn: Callable[[Any], Any]) -> None:
        if not callable(fn):
            raise InputError(f"fn must be a function of an image; got {type(fn).__name__}")
        self.fn = fn

    def energy(self, values: Any) -> Any:
        return self.fn(getattr(values, "values", values))

    def __repr__(self) -> str:
        return f"Energy({getattr(self.fn, '__name__', type(self.fn).__name__)})"
