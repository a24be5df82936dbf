"""Write docs/reference.md from the recipe's models and the command's options: python -m docs.make_reference."""

import json
from collections.abc import Iterator
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from typer.main import get_command

from calimp_core import Recipe
from calimp_core.cli import app
from calimp_core.recipe.recipe import inner_model

INTRODUCTION = """# Recipe and command reference

<!-- Written by `python -m docs.make_reference`; edit the descriptions in the code. -->

A recipe is a TOML file with every choice of an analysis. The pages edit it, `calimp run` runs it, and the report and
the project file hold it. An unknown key is refused, with the nearest known one. A list of one name may be written as
that name. [Results and projects](outputs.md) describes what a run writes.

Every command exits with 0 on success, with warnings on standard error, and with 2 on bad input.
"""
_SIMPLE = {str: "text", int: "whole number", float: "number", bool: "true or false"}


def _kind(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _kind(parts[0])
    if origin is Literal:
        return ", ".join(f"`{json.dumps(part)}`" for part in parts)
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(_kind(part) for part in parts if part is not NoneType))
    if origin is tuple:
        return f"list of {_kind(parts[0])}" if parts[-1] is ... else f"[{', '.join(map(_kind, parts))}]"
    return _SIMPLE.get(annotation, "table")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value is None or value in ((), {}, "") else f"`{json.dumps(value)}`"


def _tables(model: type[BaseModel], path: str, heading: str, seen: dict[type[BaseModel], str]) -> Iterator[str]:
    if model in seen:
        yield f"### {heading}\n\nThe keys of {seen[model]}.\n"
        return
    seen[model] = heading
    inner = {key: found for key, field in model.model_fields.items() if (found := inner_model(field.annotation))}
    yield f"### {heading}\n\n{(model.__doc__ or '').splitlines()[0]}\n"
    yield "| Key | Value | Default | Meaning |\n|---|---|---|---|"
    for key, field in model.model_fields.items():
        if key not in inner:
            assert field.description, f"{path}{key} has no description"
            meaning = field.description.replace("|", r"\|")
            yield f"| `{key}` | {_kind(field.annotation)} | {_default(field)} | {meaning} |"
    yield ""
    for key, part in inner.items():
        is_list = _kind(model.model_fields[key].annotation).startswith("list")
        yield from _tables(part, f"{path}{key}.", f"`[[{path}{key}]]`" if is_list else f"`[{path}{key}]`", seen)


def _commands() -> Iterator[str]:
    main: Any = get_command(app)
    for name, command in {"calimp": main, **{f"calimp {name}": sub for name, sub in main.commands.items()}}.items():
        yield f"### `{name}`\n\n{' '.join(command.help.split())}\n\n| Argument | Default | Meaning |\n|---|---|---|"
        for option in command.params:
            label = ", ".join(option.opts + option.secondary_opts) if option.opts[0][0] == "-" else option.name.upper()
            default = "required" if option.required else "" if option.default is None else f"`{option.default}`"
            yield f"| `{label}` | {default} | {option.help} |"
        yield ""


def reference() -> str:
    return "\n".join(
        [INTRODUCTION, "## Commands\n", *_commands(), "## Recipe\n", *_tables(Recipe, "", "Top level", {})]
    )


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
