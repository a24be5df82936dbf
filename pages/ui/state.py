"""One visitor's work. The recipe is the state: widgets show it and change it, and hold nothing themselves."""

from typing import TYPE_CHECKING, Any

import streamlit as st

import calimp_core
from calimp_core.lazy import cached_property
from calimp_core.simulation.examples import EXAMPLES, load_example

if TYPE_CHECKING:
    from calimp_core import Analysis, Recipe
    from calimp_core.analysis.cache import Cache
    from calimp_core.files.source import MemorySource


class Workspace:
    """`example` names the example that was opened; `extras` holds what a page keeps outside the recipe.

    The other parts are made when first used, since the Start page is drawn before their modules are imported.
    """

    def __init__(self) -> None:
        self.example: str | None = None
        self.extras: dict[str, Any] = {}

    @cached_property
    def recipe(self) -> "Recipe":
        return calimp_core.Recipe()

    @cached_property
    def source(self) -> "MemorySource":
        return _source({})

    @cached_property
    def cache(self) -> "Cache":
        from calimp_core.analysis.cache import Cache

        return Cache()

    @property
    def has_sample(self) -> bool:
        return "source" in vars(self) and self.recipe.sample.file in self.source.contents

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

    def analysis(self) -> "Analysis":
        return calimp_core.Analysis(self.recipe, self.source, self.cache)

    def open(self, recipe: "Recipe", files: dict[str, bytes], example: str | None = None) -> None:
        """Replace all the work but the Lab's study, which belongs to no survey."""
        vars(self).pop("cache", None)
        self.recipe, self.source = recipe, _source(files)
        self.example = example
        self.extras = {key: value for key, value in self.extras.items() if key.partition(".")[0] == "lab"}

    def open_example(self, name: str) -> None:
        example = load_example(name)
        self.open(example.recipe, example.files, name)

    def get(self, path: str) -> Any:
        """The value at a dotted path of the recipe, such as `estimate.0.by`."""
        return self.recipe.at(path)

    def set(self, path: str, value: Any) -> None:
        self.recipe = self.recipe.with_value(path, value)

    def update(self, path: str, **changes: Any) -> None:
        """Change several fields of one part at once."""
        self.set(path, self.get(path).but(**changes))

    def append(self, path: str, item: Any) -> None:
        self.set(path, (*self.get(path), item))

    def remove(self, path: str, index: int) -> None:
        self.set(path, tuple(item for place, item in enumerate(self.get(path)) if place != index))


def _source(files: dict[str, bytes]) -> "MemorySource":
    from calimp_core.files.source import MemorySource

    return MemorySource(files)


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace()
    work: Workspace = st.session_state["workspace"]
    return work
