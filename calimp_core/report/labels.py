"""Variable labels in place of column names, for a reader. The output files keep the names."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from calimp_core.report.figures import style

# The columns of result tables that hold a variable, a term such as `sex:age`, or a cell such as `sex=f, age=old`.
NAMING_COLUMNS = ("name", "variable", "domain", "versus", "term", "total", "group", "study", "missing", "by", "of")
_LONGEST_IN_A_CHART = 48


class Labels:
    def __init__(self, labels: Mapping[str, str]) -> None:
        uses = Counter(labels.values())
        self.labels = {name: f"{x} ({name})" if uses[x] > 1 else x for name, x in labels.items() if x and x != name}
        names = "|".join(map(re.escape, sorted(self.labels, key=len, reverse=True)))
        self._names = re.compile(rf"(^|, |: ?| \+ | less +)({names})(?=[=:]|, | \+ |$)")

    def text(self, text: str) -> str:
        """`q1=yes, reg=north` as `Voted=yes, Region=north`."""
        return self._names.sub(lambda found: found[1] + self.labels[found[2]], text) if self.labels else text

    def frame(self, table: pd.DataFrame) -> pd.DataFrame:
        named = [name for name in NAMING_COLUMNS if self.labels and name in table and table[name].dtype.kind in "OU"]
        worded = {name: table[name].map(lambda x: self.text(x) if isinstance(x, str) else x) for name in named}
        return table.assign(**worded) if worded else table

    def figure(self, figure: Any) -> Any:
        """Changes the figure's axis titles, the names along its axes and those in its legend."""
        if not self.labels:
            return figure
        short = Labels({style.text(name): style.text(_shortened(label, name)) for name, label in self.labels.items()})
        for trace in figure.data:
            for key in ("x", "y"):
                values = getattr(trace, key, None)
                if values is not None and len(values) and all(isinstance(value, str) for value in values):
                    trace[key] = [short.text(value) for value in values]
            trace.name = trace.name and short.text(trace.name)
        for axis in (figure.layout.xaxis, figure.layout.yaxis):
            axis.title.text = axis.title.text and short.text(axis.title.text)
            for key in ("ticktext", "categoryarray"):
                if axis[key] is not None:
                    axis[key] = [short.text(str(value)) for value in axis[key]]
        return figure


def _shortened(label: str, name: str) -> str:
    return label if len(label) <= _LONGEST_IN_A_CHART else f"{label[: _LONGEST_IN_A_CHART - 8].rstrip()}… ({name})"
