"""Keep compiled code on disk, so that the second run of a command does not compile again."""

import os
import sys

from platformdirs import user_cache_path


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
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
