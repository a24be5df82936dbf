"""Undo and redo. The work is compared with its last state before every redraw, so no control has to report a change."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calimp_core import Recipe
    from calimp_core.simulation.setup import Setup

MAX_STEPS = 500
MAX_BYTES_OF_EARLIER_FILES = 2**30


@dataclass(frozen=True)
class Piece:
    """A piece of work at one moment. `choices` is None while nothing has been chosen.

    `extras` come back with it, but a change to them alone is no step.
    """

    choices: "Recipe | Setup | None" = None
    files: dict[str, Any] = field(default_factory=dict)
    example: str | None = None
    extras: dict[str, Any] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Snapshot:
    """All of a visitor's work at one moment. Recipes and files are never changed, so snapshots share them."""

    survey: Piece = Piece()
    imputed_file: Piece = Piece()
    lab: Piece = Piece()

    def pieces(self) -> dict[str, Piece]:
        return dict(vars(self))


@dataclass(frozen=True)
class Step:
    """`state` is where the step leads, and `what` names the change in Markdown."""

    state: Snapshot
    what: str


class History:
    """`done` leads back from the present, and `undone` forward. `edition` is part of the widgets' keys."""

    def __init__(self) -> None:
        self.present: Snapshot | None = None
        self.done: list[Step] = []
        self.undone: list[Step] = []
        self.edition = 0
        self.control: str | None = None

    def __copy__(self) -> "History":
        fork = History()
        fork.present, fork.done, fork.undone = self.present, list(self.done), list(self.undone)
        return fork

    def record(self, now: Snapshot) -> None:
        """Make a step of whatever has changed. It is named after `control`, the widget that was last used, if any."""
        before, control, self.present, self.control = self.present, self.control, now, None
        if before is None or before == now:
            return
        from pages.ui.changes import describe

        self.done, self.undone = [*self.done[1 - MAX_STEPS :], Step(before, describe(before, now, control))], []
        while self.done[1:] and self._bytes_of_earlier_files(now) > MAX_BYTES_OF_EARLIER_FILES:
            del self.done[0]

    def amend(self, now: Snapshot) -> None:
        """Count what has changed as part of the last step, since it followed from that without a click."""
        self.present = now

    def move(self, back: bool) -> Step | None:
        """The step to the state that is to be restored; None at the end of the history."""
        source, target = (self.done, self.undone) if back else (self.undone, self.done)
        if not source or self.present is None:
            return None
        step = source.pop()
        target.append(replace(step, state=self.present))
        self.present, self.edition = step.state, self.edition + 1
        return step

    def _bytes_of_earlier_files(self, now: Snapshot) -> int:
        sizes = {key: size for step in self.done for key, size in _file_sizes(step.state).items()}
        return sum(sizes[key] for key in sizes.keys() - _file_sizes(now).keys())


def _file_sizes(state: Snapshot) -> dict[int, int]:
    return {id(content): len(content) for piece in state.pieces().values() for content in piece.files.values()}
