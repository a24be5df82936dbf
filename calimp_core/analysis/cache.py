"""One visitor's results, kept by the exact arguments that gave them."""

from collections.abc import Callable
from typing import Any, TypeVar

from calimp_core.errors import InputError

Result = TypeVar("Result")


class Cache:
    """Calls a pure function once for the same arguments, refusals included.

    Arguments are compared with ==: by value for recipe parts, and by identity for tables and earlier
    results, which are never changed. So a stale result cannot be returned. Do not pass arrays.
    """

    def __init__(self) -> None:
        self._entries: dict[Callable[..., Any], list[tuple[tuple[Any, ...], Any]]] = {}

    def call(
        self, function: Callable[..., Result], *arguments: Any, keep: int = 3, unkeyed: dict[str, Any] | None = None
    ) -> Result:
        """`keep` results of this function are held. `unkeyed` are arguments without effect on the result."""
        entry = self._find(function, arguments)
        if entry is None:
            try:
                entry = (arguments, function(*arguments, **(unkeyed or {})))
            except InputError as error:
                entry = (arguments, error)
        others = [other for other in self._entries.get(function, []) if other is not entry]
        self._entries[function] = [entry, *others][:keep]
        if isinstance(entry[1], InputError):
            raise entry[1].with_traceback(None)
        result: Result = entry[1]
        return result

    def fork(self) -> "Cache":
        """A cache that starts with these results, for side computations that must not crowd them out."""
        forked = Cache()
        forked._entries = dict(self._entries)
        return forked

    def _find(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[tuple[Any, ...], Any] | None:
        return next((entry for entry in self._entries.get(function, []) if entry[0] == arguments), None)
