"""A few recent results, which the next estimates are likely to ask for again."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Recent:
    """At most `most` values by their keys. Those that were put in first go first."""

    def __init__(self, most: int) -> None:
        self.most = most
        self._values: dict[Hashable, Any] = {}
        self._about: tuple[object, Recent] | None = None

    def about(self, subject: object) -> "Recent":
        """The values that belong to one object. Only those of the last one are kept."""
        about = self._about
        if about is None or about[0] is not subject:
            about = self._about = (subject, Recent(self.most))
        return about[1]

    def get(self, key: Hashable) -> Any:
        return self._values.get(key)

    def call(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """The value of that key, which is computed unless it is at hand."""
        value: Value | None = self._values.get(key)
        if value is None:
            self.put(key, value := compute())
        return value

    def put(self, key: Hashable, value: Any) -> None:
        self._values[key] = value
        if len(self._values) > self.most:
            self._values.pop(next(iter(self._values)), None)
