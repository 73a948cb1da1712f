"""Keep compiled code on disk, so that the second run of a command does not compile again."""

import contextlib
import os
import re
import sys
from pathlib import Path

from platformdirs import user_cache_path

# Room for some hundreds of models.
MOST_BYTES = 500 * 10**6
UNREADABLE = r"Error reading persistent compilation cache entry for '([\w.-]+)'"


def use_compilation_cache() -> None:
    """Unless the user has set JAX's folder, or a program that calls `main` has imported JAX."""
    if "jax" in sys.modules:
        return
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = user_cache_path("mpsdsl") / "compiled"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        trim(folder, MOST_BYTES)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def trim(folder: Path, most_bytes: int) -> None:
    """Delete the entries that have lain unused for longest.

    JAX's own bound takes a lock at every read, and fails on entries that were written without it.
    """
    entries = []
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # another run may be trimming too
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (most_bytes := most_bytes - size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()


def discard_unreadable(warning: str) -> bool:
    """If JAX warns of a damaged entry, delete it, so that JAX stores the one it now compiles.

    The warning names only the function, so its entries for other shapes go too.
    """
    match, folder = re.match(UNREADABLE, warning), os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not match or not folder:
        return False
    try:
        entries = list(Path(folder).glob(f"{match[1]}-*-cache"))
        for path in entries:
            path.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(entries)
