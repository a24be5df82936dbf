"""An estimate that takes labelled codes for quantities names the labels, so that "Refused" = 9 is seen."""

from collections.abc import Iterator

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, listing, say, setting
from calimp_core.estimation.statistics import Statistic
from calimp_core.variables.asked import reads_as_no_answer

_MOST_NAMED = 12


def about_codes(sample: Sample, statistic: Statistic) -> Iterator[Finding]:
    """A warning where a label reads like no answer, or its code stands apart from the scale. Otherwise a note."""
    table = sample.collected
    for name in dict.fromkeys(table.find(read.column) for read in statistic.readings() if read.categories is None):
        if name is None or not (labels := _labels_in_use(sample, name)):
            continue
        codes = np.array(sorted(labels))
        doubtful = [code for code in codes.tolist() if reads_as_no_answer(labels[code])]
        if table[name].kind == "text" and len(codes) > 2:
            # The scale is the longest run of equal steps.
            runs = np.split(codes, np.flatnonzero(np.diff(codes) > 2 * np.diff(codes).min()) + 1)
            doubtful += [code for code in codes.tolist() if code not in max(runs, key=len) and code not in doubtful]
        elif not doubtful and table[name].kind != "text":
            continue  # A quantity with a few labels, which reading the file has told of.
        named = listing([f'{code:g} = "{labels[code]}"' for code in doubtful or codes.tolist()], _MOST_NAMED)
        message = f'"{statistic.spec.title}" takes the codes of "{name}" as quantities, among them {named}.'
        remedy = say("If one means that no answer was given, declare it as missing", setting("file.missing_in"), ".")
        yield Finding("labelled_codes", "data", message, remedy, "warning" if doubtful else "note")


def _labels_in_use(sample: Sample, name: str) -> dict[float, str]:
    """The value labels of the codes that enter the estimates."""
    labels: dict[float | str, str] | None
    if not (labels := getattr(sample.collected[name], "value_labels", None)):
        return {}
    used = set(np.unique(sample.collected.numbers(name)[sample.counted]).tolist())
    return {code: label for code, label in labels.items() if not isinstance(code, str) and code in used}
