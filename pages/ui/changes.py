"""Words for the difference between two states of the work, such as "the removal of the estimate “income”"."""

from typing import Any

from calimp_core.errors import listing
from calimp_core.recipe.base import Spec
from calimp_core.simulation.examples import EXAMPLES
from pages.ui.history import Piece, Snapshot
from pages.ui.show import escape

_PLACES = {"survey": "", "imputed_file": " on the Imputed file page", "lab": " in the Lab"}
# Other keys read well as they are.
_NOUNS = {
    "alternative": "saved weighting",
    "methods": "method",
    "treatments": "treatment",
    "variables": "model",
    "release": "public-use file",
    "sample": "design and response",
    "file": "reading options",
    "suggest": "suggested model",
    "variance": "variance options",
    "output": "output options",
}


def describe(before: Snapshot, after: Snapshot, control: str | None) -> str:
    """As Markdown. `control` is the label of the widget that made the change, if that is known."""
    name = next(name for name, piece in after.pieces().items() if piece != before.pieces()[name])
    words = f"the change of “{control}”" if control else escape(_change(before.pieces()[name], after.pieces()[name]))
    return words + _PLACES[name]


def _change(old: Piece, new: Piece) -> str:
    brought = [name for name, content in new.files.items() if old.files.get(name) is not content]
    if new.example and (brought or new.example != old.example) and len(brought) != 1:
        return f"the opening of {EXAMPLES[new.example][0]}"
    if brought:
        return f"the opening of {listing(brought)}"
    if new.choices is None:
        return f"the closing of {listing(list(old.files))}" if old.files else "the change of the choices"
    return _difference("choices", type(new.choices)() if old.choices is None else old.choices, new.choices)


def _difference(key: str, old: Any, new: Any) -> str:
    """It names the smallest part that holds the whole difference."""
    noun = _NOUNS.get(key, key.replace("_", " "))
    if isinstance(old, Spec) and isinstance(new, Spec):
        changed = [name for name, value in new if value != getattr(old, name)]
        if len(changed) == 1:
            return _difference(changed[0], getattr(old, changed[0]), getattr(new, changed[0]))
    elif isinstance(old, tuple) and isinstance(new, tuple) and all(isinstance(item, Spec) for item in old + new):
        if abs(len(new) - len(old)) == 1:
            shorter, longer = sorted((old, new), key=len)
            item = next((item for item, other in zip(longer, shorter, strict=False) if item != other), longer[-1])
            return f"the {'addition' if longer is new else 'removal'} of the {noun}{_name(item)}"
    elif isinstance(old, Spec) or isinstance(new, Spec):
        return f"the {'addition' if old is None else 'removal'} of the {noun}"
    return f"the change of the {noun}"


def _name(item: Spec) -> str:
    name = next(filter(None, (getattr(item, key, None) for key in ("name", "variable", "method", "statistic"))), None)
    return f" “{name}”" if name else ""
