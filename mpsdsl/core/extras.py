"""Optional dependencies, which are imported on first use."""

import importlib
from typing import Any

from .errors import MpsError


class MissingExtraError(MpsError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that names the extra which installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'{purpose} needs {module}; install it with: pip install "mpsdsl[{extra}]"'
        ) from error
