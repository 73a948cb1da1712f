"""What the library raises and warns."""


class MpsError(Exception):
    """Base class of every error that the library raises on purpose."""


class InputError(MpsError, ValueError):
    """An argument cannot be used. The message names it, its value and the remedy."""


class FormatError(InputError):
    """A file cannot be read. The message names the file and the cause."""


class MpsWarning(UserWarning):
    """The call went through, but its input or result deserves a second look."""
