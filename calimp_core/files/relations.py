"""What ties the variables of a table to one another. It travels with the table through imputation and resampling."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from calimp_core.files.columns import Column
from calimp_core.linalg.arrays import Indices, Mask


class Derivation(NamedTuple):
    """`recode` turns values of the `source` into the categories of its recode."""

    source: str
    recode: Callable[[Column], Column]


@dataclass(frozen=True, eq=False)
class Relations:
    """Each mapping is keyed by a column's own name.

    applies: the condition on the units that are asked. same_within: the column of the households.
    first_gaps: the gaps as collected, of the variables that such a condition tests with missing().
    deduced: for each way of deducing a value, the rows that got one by it.
    """

    applies: Mapping[str, str] = field(default_factory=dict)
    same_within: Mapping[str, str] = field(default_factory=dict)
    derived: Mapping[str, Derivation] = field(default_factory=dict)
    rules: tuple[str, ...] = ()
    first_gaps: Mapping[str, Mask] = field(default_factory=dict)
    deduced: Mapping[str, Mapping[str, Mask]] = field(default_factory=dict)

    def origin(self, name: str) -> str:
        """The variable that a recode comes from, or else the variable itself."""
        return self.derived[name].source if name in self.derived else name

    def take(self, rows: Indices) -> "Relations":
        def taken(masks: Mapping[str, Mask]) -> dict[str, Mask]:
            return {key: mask[rows] for key, mask in masks.items()}

        deduced = {name: taken(ways) for name, ways in self.deduced.items()}
        return replace(self, first_gaps=taken(self.first_gaps), deduced=deduced)
