"""The experimental hints to XLA on which the speed of the compiled loops rests.

Without them the results are the same, but a step takes 9 to 450 times as long.
"""

import functools
from typing import Any

import jax

from mpsdsl.core.errors import warn

# The newest JAX on which tests/core/loops/test_xla_hints.py has found the loop to be one kernel.
NEWEST_TESTED = (0, 12)

try:
    from jax.experimental.xla_metadata import set_xla_metadata as _set_xla_metadata
except ImportError:
    _set_xla_metadata = None  # type: ignore[assignment]


def set_xla_metadata(value: Any, **hints: str) -> Any:
    """Attach hints to the operation that gave `value`, if this JAX can."""
    return value if _set_xla_metadata is None else _set_xla_metadata(value, **hints)


@functools.cache
def warn_if_untested() -> None:
    """Say once in a process that this JAX may ignore the hints."""
    if _set_xla_metadata is None:
        cause = "lacks a feature that mpsdsl needs for speed, so runs will be"
    elif jax.__version_info__[:2] > NEWEST_TESTED:
        cause = "is newer than any that mpsdsl was tested with, so runs may be"
    else:
        return
    major, minor = NEWEST_TESTED
    warn(
        f"JAX {jax.__version__} {cause} many times slower. The results are not affected. For "
        f'the tested speed, upgrade mpsdsl or run: pip install "jax<{major}.{minor + 1}"'
    )
