"""What a part of the analysis contributes to a run."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from calimp_core.errors import Finding

# Called with the share of the work that is done, from 0 to 1, and what the work is.
Progress = Callable[[float, str], None]


@dataclass(frozen=True, eq=False)
class Outputs:
    """Tables are keyed by the stem of their file name, and texts by their whole file name.

    tables: aggregates, fit for the report and the workbook.
    unit_tables: tables with unit records, which are confidential and go into files of their own only.
    """

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    unit_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()

    def __or__(self, other: "Outputs") -> "Outputs":
        return Outputs(
            self.tables | other.tables,
            self.unit_tables | other.unit_tables,
            self.texts | other.texts,
            tuple(dict.fromkeys(self.findings + other.findings)),
        )
