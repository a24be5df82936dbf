"""One visitor's results, kept by the exact arguments that gave them."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from calimp_core.errors import InputError

Result = TypeVar("Result")


class _Entry(NamedTuple):
    """`digest` is the arguments' hash, or 0 if they have none. It spares most of the slow comparisons of recipes."""

    digest: int
    arguments: tuple[Any, ...]
    outcome: Any


class Cache:
    """Calls a pure function once for the same arguments, refusals included.

    Arguments are compared with ==: by value for recipe parts, and by identity for tables and earlier
    results, which are never changed. So a stale result cannot be returned. Do not pass arrays.
    """

    def __init__(self) -> None:
        self._entries: dict[Callable[..., Any], tuple[_Entry, ...]] = {}

    def call(
        self, function: Callable[..., Result], *arguments: Any, keep: int = 3, unkeyed: dict[str, Any] | None = None
    ) -> Result:
        """`keep` results of this function are held. `unkeyed` are arguments without effect on the result."""
        digest, entries = _digest(arguments), self._entries.get(function, ())
        entry = next((each for each in entries if each.digest == digest and each.arguments == arguments), None)
        if entry is None:
            try:
                entry = _Entry(digest, arguments, function(*arguments, **(unkeyed or {})))
            except InputError as error:
                entry = _Entry(digest, arguments, error)
        if not (entries := self._entries.get(function, ())) or entries[0] is not entry:
            self._entries[function] = (entry, *[other for other in entries if other is not entry])[:keep]
        if isinstance(entry.outcome, InputError):
            raise entry.outcome.with_traceback(None)
        result: Result = entry.outcome
        return result

    def fork(self) -> "Cache":
        """A cache that starts with these results, for side computations that must not crowd them out."""
        forked = Cache()
        forked._entries = dict(self._entries)
        return forked


def _digest(arguments: tuple[Any, ...]) -> int:
    try:
        return hash(arguments)
    except TypeError:
        return 0
