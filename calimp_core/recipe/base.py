"""What every part of the recipe shares.

Parts check types only. Whether choices make sense together is checked by the stage that uses them, so
that the dashboard can hold a half-made recipe.
"""

from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict


def _code_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Code = Annotated[str, BeforeValidator(_code_text)]
Codes = Annotated[tuple[Code, ...], BeforeValidator(_as_list)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


class Spec(BaseModel):
    """A frozen part of the recipe."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def but(self, **changes: Any) -> Self:
        """A validated copy with some fields changed. It remembers which keys were set, so that saving keeps them."""
        kept = {key: value for key, value in self if key in self.model_fields_set}
        return self.model_validate(kept | changes)

    def at(self, path: str) -> Any:
        """The value at a dotted path, such as `estimate.0.by`."""
        value: Any = self
        for part in path.split("."):
            value = value[int(part)] if part.isdigit() else getattr(value, part)
        return value

    def with_value(self, path: str, value: Any) -> Self:
        """A validated copy with `value` at a dotted path. The position after a list's last item appends to it."""
        changed: Self = _replaced(self, path.split("."), value)
        return changed


def _replaced(holder: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    if path[0].isdigit():
        index = int(path[0])
        if index == len(holder) and not path[1:]:
            return (*holder, value)
        return (*holder[:index], _replaced(holder[index], path[1:], value), *holder[index + 1 :])
    return holder.but(**{path[0]: _replaced(getattr(holder, path[0]), path[1:], value)})
