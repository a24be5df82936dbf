"""What a part of the analysis contributes to a run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import pandas as pd

from calimp_core.errors import Finding

# Called with the share of the work that is done, from 0 to 1, and what the work is.
Progress = Callable[[float, str], None]


@dataclass(frozen=True, eq=False)
class InParts:
    """Two ways to one table. All parts have the same columns."""

    parts: Callable[[], Iterator[pd.DataFrame]]
    whole: Callable[[], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Outputs:
    """Tables are keyed by the stem of their file name, and texts by their whole file name.

    tables: aggregates, fit for the report and the workbook.
    unit_tables: tables with unit records, which are confidential and go into files of their own only.
    in_parts: unit tables that are made piece by piece as they are written, since they may not fit in memory.
    """

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    unit_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    in_parts: dict[str, InParts] = field(default_factory=dict)

    def __or__(self, other: "Outputs") -> "Outputs":
        return Outputs(
            self.tables | other.tables,
            self.unit_tables | other.unit_tables,
            self.texts | other.texts,
            tuple(dict.fromkeys(self.findings + other.findings)),
            self.in_parts | other.in_parts,
        )

    def whole(self) -> "Outputs":
        """With every unit table as a data frame."""
        joined = {name: table.whole() for name, table in self.in_parts.items()}
        return replace(self, unit_tables=self.unit_tables | joined, in_parts={})
