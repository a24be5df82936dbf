"""One visitor's work. The recipe is the state: widgets show it and change it, and hold nothing themselves."""

from dataclasses import dataclass, field
from typing import Any

import streamlit as st

from calimp_core.analysis import Analysis
from calimp_core.analysis.cache import Cache
from calimp_core.files.source import MemorySource
from calimp_core.recipe import Recipe
from calimp_core.simulation.examples import EXAMPLES, load_example


@dataclass
class Workspace:
    """`example` names the example that was opened; `extras` holds what a page keeps outside the recipe."""

    recipe: Recipe = field(default_factory=Recipe)
    source: MemorySource = field(default_factory=MemorySource)
    cache: Cache = field(default_factory=Cache)
    example: str | None = None
    extras: dict[str, Any] = field(default_factory=dict)

    @property
    def has_sample(self) -> bool:
        return self.recipe.sample.file in self.source.contents

    @property
    def is_example(self) -> bool:
        """Whether the sample is still the example's own, so that its true values apply."""
        name = self.recipe.sample.file
        return self.example is not None and self.source.contents.get(name) == load_example(self.example).files.get(
            name, b""
        )

    @property
    def title(self) -> str:
        return (
            f"{EXAMPLES[self.example][0]} (synthetic)" if self.example and self.is_example else self.recipe.sample.file
        )

    def analysis(self) -> Analysis:
        return Analysis(self.recipe, self.source, self.cache)

    def open(self, recipe: Recipe, files: dict[str, bytes], example: str | None = None) -> None:
        """Replace all the work."""
        self.recipe, self.source, self.cache = recipe, MemorySource(files), Cache()
        self.example, self.extras = example, {}

    def open_example(self, name: str) -> None:
        example = load_example(name)
        self.open(example.recipe, example.files, name)

    def get(self, path: str) -> Any:
        """The value at a dotted path of the recipe, such as `estimate.0.by`."""
        value: Any = self.recipe
        for part in path.split("."):
            value = value[int(part)] if part.isdigit() else getattr(value, part)
        return value

    def set(self, path: str, value: Any) -> None:
        self.recipe = replaced(self.recipe, path.split("."), value)

    def update(self, path: str, **changes: Any) -> None:
        """Change several fields of one part at once."""
        self.set(path, self.get(path).but(**changes))

    def append(self, path: str, item: Any) -> None:
        self.set(path, (*self.get(path), item))

    def remove(self, path: str, index: int) -> None:
        self.set(path, tuple(item for place, item in enumerate(self.get(path)) if place != index))


def replaced(holder: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    if path[0].isdigit():
        index = int(path[0])
        return (*holder[:index], replaced(holder[index], path[1:], value), *holder[index + 1 :])
    return holder.but(**{path[0]: replaced(getattr(holder, path[0]), path[1:], value)})


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace()
    work: Workspace = st.session_state["workspace"]
    return work
