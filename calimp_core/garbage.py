"""Keeping Python's search for garbage out of work that makes none."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Until pandas is there, the block is one of imports. What exists at its end will last, and is never searched."""
    was_enabled, lacked_pandas = gc.isenabled(), "pandas" not in sys.modules
    if was_enabled:  # Otherwise another thread may have just enabled it, and it would stay off.
        gc.disable()
    try:
        yield
    finally:
        if lacked_pandas:
            gc.freeze()
        if was_enabled:
            gc.enable()
