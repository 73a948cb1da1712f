"""The `mpsdsl` command. It imports the library only once it has work to do."""

import importlib
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpsdsl.core.errors import MpsError

from .arguments import parser
from .cache import UNREADABLE, discard_unreadable, use_compilation_cache


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    if options.command is None:
        parser().print_help()
        return 0
    use_compilation_cache()
    module, function = options.run.split(":")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.filterwarnings("always", UNREADABLE)
            result = getattr(importlib.import_module(module, __name__), function)(options)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        message = _explanation(error, getattr(options, "model", None))
        if message is None or options.traceback:
            raise
        print(f"mpsdsl: {message}", file=sys.stderr)
        return 2
    return 130 if getattr(result, "interrupted", False) else 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if not discard_unreadable(str(message)):
        print(f"mpsdsl: warning: {message}", file=sys.stderr)


def _explanation(error: Exception, model: Path | None) -> str | None:
    """One line on what the user did wrong; or None for a bug, whose traceback should be shown."""
    cause = str(error) if isinstance(error, MpsError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    if lines := [frame.lineno for frame in frames if Path(frame.filename) == model]:
        return f"{model}, line {lines[-1]}: {cause}"
    return cause if isinstance(error, MpsError | OSError | MemoryError) else None
