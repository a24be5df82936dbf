"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from calimp_core.errors import Fix, InputError

_ASSUMED = 16e9  # Where the system does not tell.
_USABLE = 0.75  # The rest is for the program and its data.


def memory_limit() -> float:
    """In bytes: the machine's memory, or less if the process or its container is allowed less."""
    if sys.platform == "win32":
        return _ASSUMED
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min((limit for limit in limits if limit > 0), default=_ASSUMED)


def require_memory(size: float, work: str, remedy: str, fixes: Sequence[Fix] = ()) -> None:
    """`work` is the subject of the sentence, and `size` is in bytes."""
    if size > 1e5 and size > (usable := _USABLE * memory_limit()):
        problem = f"{work} would need about {size / 1e9:,.1f} GB of memory, but {usable / 1e9:,.1f} GB can be used."
        raise InputError(problem, remedy, fixes=fixes, code="too_large")
