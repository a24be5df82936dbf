"""One visitor's results, kept by the exact arguments that gave them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from calimp_core.errors import InputError

Result = TypeVar("Result")
Item = TypeVar("Item")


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
        entry = self._find(function, arguments)
        if entry is None:
            try:
                entry = _Entry(_digest(arguments), arguments, function(*arguments, **(unkeyed or {})))
            except InputError as error:
                entry = _Entry(_digest(arguments), arguments, error)
        self._put_first(function, entry, keep)
        if isinstance(entry.outcome, InputError):
            raise entry.outcome.with_traceback(None)
        result: Result = entry.outcome
        return result

    def call_with_others(
        self,
        function: Callable[..., Sequence[Result]],
        arguments: Callable[[tuple[Item, ...]], tuple[Any, ...]],
        item: Item,
        others: Callable[[], Sequence[Item]],
        keep: int,
        unkeyed: dict[str, Any],
    ) -> Result:
        """As `call`, for a function that gives a result for each of some items, and is quicker for many at once.

        If the `item` is among the `others`, those that are not held are computed with it, and each is held by itself.
        """

        def is_new(each: Item) -> bool:
            return self._find(function, arguments((each,))) is None

        def alone(each: Item) -> Result:
            return self.call(function, *arguments((each,)), keep=keep, unkeyed=unkeyed)[0]

        if is_new(item) and item in (alike := others()) and (new := tuple(filter(is_new, alike)))[1:]:
            try:
                for each, result in zip(new, function(*arguments(new), **unkeyed), strict=True):
                    own = arguments((each,))
                    self._put_first(function, _Entry(_digest(own), own, [result]), keep)
            except InputError:  # It may concern any of them, and the others would each try all the rest again.
                for each in new:
                    with suppress(InputError):
                        alone(each)
        return alone(item)

    def _find(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> _Entry | None:
        digest, entries = _digest(arguments), self._entries.get(function, ())
        return next((each for each in entries if each.digest == digest and each.arguments == arguments), None)

    def _put_first(self, function: Callable[..., Any], entry: _Entry, keep: int) -> None:
        if not (entries := self._entries.get(function, ())) or entries[0] is not entry:
            self._entries[function] = (entry, *[other for other in entries if other is not entry])[:keep]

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
