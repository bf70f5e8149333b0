"""Refuse work that cannot fit in the memory that this process may use."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from ..errors import SizeError

_SURELY_FITS = 2**24
"""Bytes below which the limits are not even read, so that small calls stay quick."""


def cgroup_limit(memberships: str, root: Path) -> float:
    """The least memory limit on a process's control groups and on those that contain them.

    ``memberships`` is the text of ``/proc/self/cgroup``. Under Slurm a job's limit is not at the
    root, but on a group several levels down.
    """
    limit = math.inf
    for line in memberships.splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            top, name = root, "memory.max"
        elif "memory" in controllers.split(","):
            top, name = root / "memory", "memory.limit_in_bytes"
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # No such group, or the word "max".
                limit = min(limit, int((top / folder / name).read_text()))
    return limit


@functools.cache
def _installed() -> float:
    """Bytes of physical memory, or the control group's limit if that is lower."""
    import psutil  # Only now, since small calls never ask.

    limit: float = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):
        memberships = Path("/proc/self/cgroup").read_text()
        limit = min(limit, cgroup_limit(memberships, Path("/sys/fs/cgroup")))
    return limit


def _address_space_left() -> float:
    """What ``ulimit -v`` and ``ulimit -d`` still allow."""
    if sys.platform == "win32":
        return math.inf
    import resource

    left = math.inf
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit, pages = resource.getrlimit(kind)[0], 0
        if limit != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):
                pages = int(Path("/proc/self/statm").read_text().split()[field])
            left = min(left, limit - pages * resource.getpagesize())
    return left


def require_memory(size: float, cause: str, remedy: str) -> None:
    """Refuse, before any work, a result of ``size`` bytes that cannot be held."""
    if size > _SURELY_FITS and size > (available := min(_installed(), _address_space_left())):
        raise SizeError(
            f"{cause} needs {size / 2**30:,.1f} GiB of memory, and this process can have "
            f"{max(available, 0) / 2**30:,.1f} GiB; {remedy}."
        )


@contextlib.contextmanager
def refusing_excess() -> Iterator[None]:
    """Turn a lack of memory or of stack that nothing foresaw into a `SizeError`. Also a
    decorator."""
    try:
        yield
    except SizeError:
        raise
    except RecursionError:
        raise SizeError(
            "The functions or products in this statistic are nested too deeply. Write it with "
            "fewer levels, or as your own function with pp.statistic."
        ) from None
    except MemoryError as error:
        raise SizeError(
            f"This request does not fit in memory; ask for less at a time. {error}"
        ) from None
