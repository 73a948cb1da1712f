"""The processor's own rounding, which a library that ran earlier may have left changed.

The mesher Triangle, which pyGIMLi calls, lowers the precision of the x87 unit on Linux and never
restores it. OpenBLAS computes norms there, so every eigenvector then has other last bits.
"""

import contextlib
import ctypes
import sys
from collections.abc import Iterator

# In glibc, this pointer stands for the floating-point environment in which a process starts.
_DEFAULT_ENVIRONMENT = ctypes.c_void_p(-1)
# Room for a saved environment on any processor.
_ENVIRONMENT_BYTES = 256


@contextlib.contextmanager
def default_rounding() -> Iterator[None]:
    """Round as a new process does, in this block and in the threads that it starts."""
    if sys.platform != "linux":
        yield
        return
    libm, before = ctypes.CDLL("libm.so.6"), ctypes.create_string_buffer(_ENVIRONMENT_BYTES)
    libm.fegetenv(before)
    libm.fesetenv(_DEFAULT_ENVIRONMENT)
    try:
        yield
    finally:
        libm.fesetenv(before)
