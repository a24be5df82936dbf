"""Linear algebra on one thread. More would change the order of additions, and with it the last bit."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_IS_LIMITED = ContextVar("is_limited", default=False)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """It costs next to nothing inside another."""
    if _IS_LIMITED.get():
        yield
        return
    token = _IS_LIMITED.set(True)
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _IS_LIMITED.reset(token)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
