"""What the library raises and warns."""

import inspect
import warnings


class MpsError(Exception):
    """Base class of every error that the library raises on purpose."""


class InputError(MpsError, ValueError):
    """An argument cannot be used. The message names it, its value and the remedy."""


class FormatError(InputError):
    """A file cannot be read. The message names the file and the cause."""


class MpsWarning(UserWarning):
    """The call went through, but its input or result deserves a second look."""


def warn(message: str) -> None:
    """Give an `MpsWarning` that points at the user's call, however deep in the library this is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("mpsdsl.", "equinox.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MpsWarning, stacklevel=level)
