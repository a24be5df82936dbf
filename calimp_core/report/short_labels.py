"""Labels for charts, tables and pickers, where a variable's name may be a whole question."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile

_CUT = "…"


def readable(labels: Iterable[str], width: int) -> tuple[str, dict[str, str]]:
    """What the labels have in common, and for each a text of about `width` letters that no other has.

    Labels of one classification, such as `industry=trade`, give its variables and their own categories.
    """
    distinct = list(dict.fromkeys(labels))
    variables, categories = _taken_apart([label for label in distinct if "=" in label])
    texts = {label: categories.get(label) or _fitted(label, width) for label in distinct}
    if len(set(texts.values())) < len(texts):
        variables, texts = [], {label: label for label in distinct}
    return " by ".join(variables), dict(zip(texts, shortened(list(texts.values()), width), strict=True))


def _taken_apart(labels: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Nothing, unless all the labels name the same variables."""
    pieces = [label.split("=") for label in labels]
    if len(pieces) < 2 or len({(len(each), each[0]) for each in pieces}) > 1 or not _is_name(pieces[0][0]):
        return [], {}
    variables, columns = [pieces[0][0]], []
    for place in range(1, len(pieces[0]) - 1):
        # Each middle piece is a category, a comma and the next variable. Either may hold commas of its own.
        ending = _shared_start([each[place][::-1] for each in pieces])[::-1]
        if ", " not in ending:
            return [], {}
        variables.append(ending.partition(", ")[2])
        columns.append([each[place].removesuffix(f", {variables[-1]}") for each in pieces])
    columns.append([each[-1] for each in pieces])
    return variables, {label: ", ".join(row) for label, row in zip(labels, zip(*columns, strict=True), strict=True)}


def _is_name(text: str) -> bool:
    """As opposed to the left side of a condition, such as `age >= 16` or `sex = "male"`."""
    return bool(text) and text[-1] not in " <>!"


def variable_and_category(label: str) -> tuple[str, str] | None:
    """The two sides of a label such as `industry=trade`; None for any other text."""
    variable, sign, category = label.partition("=")
    return (variable, category) if sign and _is_name(variable) and not category.startswith('"') else None


def _fitted(label: str, width: int) -> str:
    """`variable: category`, where the variable gives way first."""
    if (sides := variable_and_category(label)) is None:
        return label
    variable, category = sides
    return f"{_cut(variable, max(width - len(category) - 2, width // 3))}: {category.replace('=', ': ')}"


def shortened(texts: Sequence[str], width: int) -> list[str]:
    """Each without its middle. Texts that would then look alike show where they differ."""
    short = [_cut(text, width) for text in texts]
    for alike in [text for text, count in Counter(short).items() if count > 1]:
        places = [place for place, text in enumerate(short) if text == alike]
        start = _shared_start([texts[place] for place in places]).rfind(" ") + 1
        opening = f"{alike[: width // 4]}{_CUT}" if start > width // 4 else alike[:start]
        apart = [opening + _cut(texts[place][start:], width - len(opening)) for place in places]
        for place, text in zip(places, apart, strict=True):
            short[place] = text if apart.count(text) == 1 and text not in short else texts[place]
    return short


def _cut(text: str, width: int) -> str:
    if len(text) <= width:
        return text
    # Words stay whole, unless that would cost much of the room.
    start = text[: width // 2 + 1].rpartition(" ")[0]
    start = start if len(start) > width // 4 else text[: width // 2]
    room = width - len(start) - 1
    end = text[-room - 1 :].partition(" ")[2]
    return f"{start}{_CUT}{end if len(end) > room // 2 else text[len(text) - room :]}"


def _shared_start(texts: Sequence[str]) -> str:
    return "".join(same[0] for same in takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False)))
