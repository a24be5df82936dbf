"""One visitor's work. The recipe is the state: widgets show it and change it, and hold nothing themselves."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import streamlit as st

import calimp_core
from calimp_core.lazy import cached_property
from calimp_core.simulation.examples import EXAMPLES, load_example
from pages.ui.history import History, Piece, Snapshot

if TYPE_CHECKING:
    from calimp_core import Analysis, Recipe
    from calimp_core.analysis.cache import Cache
    from calimp_core.files.kept import Keeper
    from calimp_core.files.source import MemorySource
    from calimp_core.recipe.base import Spec
    from pages.ui.lab.state import Lab

_in_hand: ContextVar["Workspace | None"] = ContextVar("in_hand", default=None)


class Workspace:
    """`example` names the example that was opened; `extras` holds what a page keeps outside the recipe.

    The Imputed file page and the Lab have work of their own, which shares nothing with the survey but the history.
    `scope` keeps the widgets of one workspace apart from another's. The other parts are made when first used, since
    the Start page is drawn before their modules are imported.
    """

    def __init__(self, scope: str = "") -> None:
        self.scope = scope
        self.history = History()
        self.keepers: dict[object, Keeper] = {}
        self.example: str | None = None
        self.extras: dict[str, Any] = {}

    @cached_property
    def recipe(self) -> "Recipe":
        return blank_recipe()

    @cached_property
    def source(self) -> "MemorySource":
        return _source({})

    @cached_property
    def cache(self) -> "Cache":
        from calimp_core.analysis.cache import Cache

        return Cache()

    @cached_property
    def imputed_file(self) -> "Workspace":
        return Workspace("imputed_file:")

    @cached_property
    def lab(self) -> "Lab":
        from pages.ui.lab.state import Lab

        return Lab()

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
        """Replace the survey, and forget what the pages kept beside it."""
        vars(self).pop("cache", None)
        self.recipe, self.source = recipe, _source(files)
        self.example = example
        self.extras = {key: value for key, value in self.extras.items() if key.startswith("lab.")}

    def adopt(self, trial: "Workspace") -> None:
        """Take over the survey of a copy on which a change was tried."""
        self.recipe, self.source, self.cache = trial.recipe, trial.source, trial.cache
        self.example, self.extras = trial.example, trial.extras

    def open_example(self, name: str) -> None:
        """An example's hot-deck file opens only where it displaces no work."""
        example = load_example(name)
        self.open_saved(example.recipe, example.files, name, keep_imputed_file=True)

    def open_saved(
        self, recipe: "Recipe", files: dict[str, bytes], example: str | None, keep_imputed_file: bool = False
    ) -> None:
        """A recipe may describe a survey, a hot-deck file or both. Each replaces only its own kind of work."""
        from calimp_core.analysis.project import input_files, taken_apart

        survey, hot_deck = taken_apart(recipe)
        if keep_imputed_file and self.imputed_file.recipe.imputed_file is not None:
            hot_deck = None
        for work, part in ((self, survey), (self.imputed_file, hot_deck)):
            if part is not None:
                work.open(part, {name: files[name] for name in input_files(part) if name in files}, example)

    def get(self, path: str) -> Any:
        """The value at a dotted path of the recipe, such as `estimate.0.by`."""
        return self.recipe.at(path)

    def set(self, path: str, value: Any) -> None:
        if self._has(path.rpartition(".")[0]):
            self.recipe = self.recipe.with_value(path, value)

    def update(self, path: str, **changes: Any) -> None:
        """Change several fields of one part at once."""
        if self._has(path):
            self.set(path, self.get(path).but(**changes))

    def append(self, path: str, item: Any) -> None:
        if self._has(path):
            self.set(path, (*self.get(path), item))

    def remove(self, path: str, item: "Spec") -> None:
        """Remove this very item, if it is still there. By a second click, another may have its place."""
        if self._has(path):
            self.set(path, without(self.get(path), item))

    def _has(self, path: str) -> bool:
        """A control can be used just after its part of the recipe has gone, since the page is redrawn later."""
        part: Any = self.recipe
        for key in filter(None, path.split(".")):
            if part is None or (key.isdigit() and int(key) >= len(part)):
                return False
            part = part[int(key)] if key.isdigit() else getattr(part, key)
        return part is not None

    def piece(self) -> Piece:
        """The recipe, the files and the extras as they are now."""
        made = vars(self)
        recipe = self.recipe if "recipe" in made and self.recipe != blank_recipe() else None
        files = dict(self.source.contents) if "source" in made else {}
        return Piece(recipe, files, self.example, _copied(self.extras))

    def restore(self, piece: Piece) -> None:
        """Files that are the same stay read, and so their results stay in the cache."""
        self.recipe = piece.choices if isinstance(piece.choices, calimp_core.Recipe) else blank_recipe()
        self.example, self.extras = piece.example, _copied(piece.extras)
        for name in self.source.contents.keys() - piece.files.keys():
            self.source.discard(name)
        for name, content in piece.files.items():
            if self.source.contents.get(name) is not content:
                self.source.put(name, content)

    def snapshot(self) -> Snapshot:
        apart = {name: part.piece() for name in ("imputed_file", "lab") if (part := vars(self).get(name))}
        return Snapshot(self.piece(), **apart)

    def restore_all(self, state: Snapshot) -> None:
        for part, piece in ((self, state.survey), (self.imputed_file, state.imputed_file), (self.lab, state.lab)):
            part.restore(piece)

    def move(self, back: bool) -> str | None:
        """Undo or redo one step, and say which."""
        self.history.record(self.snapshot())
        if step := self.history.move(back):
            self.restore_all(step.state)
        return step.what if step else None

    def __copy__(self) -> "Workspace":
        """A copy that can be changed on its own."""
        fork = Workspace()
        vars(fork).update(vars(self), extras=_copied(self.extras))
        for name in vars(self).keys() & {"history", "imputed_file", "lab", "source"}:
            setattr(fork, name, copy.copy(getattr(self, name)))
        if "source" in vars(fork):
            vars(fork.source).update(_copied(vars(self.source)))
        return fork


def blank_recipe() -> "Recipe":
    """Where new work starts."""
    return calimp_core.Recipe(version=2)


def without(items: tuple[Any, ...], item: Any) -> tuple[Any, ...]:
    """Less this very item, where others may equal it."""
    place = next((place for place, other in enumerate(items) if other is item), len(items))
    return items[:place] + items[place + 1 :]


def _copied(values: dict[str, Any]) -> dict[str, Any]:
    return {key: copy.copy(value) if isinstance(value, dict | list | set) else value for key, value in values.items()}


def _source(files: dict[str, bytes]) -> "MemorySource":
    from calimp_core.files.source import MemorySource

    return MemorySource(files)


def visitors_work() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace()
    work: Workspace = st.session_state["workspace"]
    return work


def workspace() -> Workspace:
    """The work to which widgets are bound: the visitor's survey, except inside `working_on`."""
    return _in_hand.get() or visitors_work()


@contextmanager
def working_on(work: Workspace) -> Iterator[None]:
    token = _in_hand.set(work)
    try:
        yield
    finally:
        _in_hand.reset(token)


def widget_key(name: str) -> str:
    """Undo gives the widgets new keys. Otherwise the browser would send back the very values that were undone."""
    edition = visitors_work().history.edition
    return f"{workspace().scope}{name}" + (f"#{edition}" if edition else "")
