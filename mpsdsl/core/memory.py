"""How much memory a call may plan to use, on this machine and under this process's limits."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

# Assumed where the system does not say.
_USUAL_MEMORY = 16 * 10**9
_PROCESS, _CONTROL_GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


def allowance() -> tuple[float, str]:
    """The most bytes that one call may need, and a phrase that says what sets that limit."""
    try:
        machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        machine = _USUAL_MEMORY
    totals = [(machine, "machine's"), *((limit, "container's") for limit in _container_limits())]
    halves = [(size / 2, f"half of this {whose} {size / 1e9:.3g} GB") for size, whose in totals]
    return min([*halves, *_process_limits()])


def _container_limits() -> Iterator[int]:
    """Those of this process's control group and its parents, as Docker and SLURM set them."""
    try:
        entries = [line.split(":", 2) for line in (_PROCESS / "cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in entries:
        # Version 2 lists no controllers, and version 1 has a folder for each.
        if controllers and "memory" not in controllers.split(","):
            continue
        root = _CONTROL_GROUPS / "memory" if controllers else _CONTROL_GROUPS
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max" for no limit
                yield int((root / folder / name).read_text())


def _process_limits() -> Iterator[tuple[float, str]]:
    """What is left under `ulimit -v` and `ulimit -d`. JAX alone takes much address space."""
    try:
        import resource
    except ImportError:  # Windows has none
        return
    # The second number is the field of /proc/self/statm that counts the pages in use.
    for kind, field, flag in ((resource.RLIMIT_AS, 0, "-v"), (resource.RLIMIT_DATA, 5, "-d")):
        limit, used = resource.getrlimit(kind)[0], 0
        if limit != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):
                used = int((_PROCESS / "statm").read_text().split()[field]) * resource.getpagesize()
            left = max(limit - used, 0)
            yield left, f"the {left / 1e9:.3g} GB that this process has left under ulimit {flag}"
