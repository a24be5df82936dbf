"""The rows of the file that are analysed: all but those with the weight 0 and those outside a second phase."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calimp_core.errors import Fix, InputError, quoted, rows_text, say
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import comparisons_in, parse_condition, truth
from calimp_core.linalg.arrays import Indices, Mask
from calimp_core.recipe.sample import SampleSpec, SecondPhaseSpec

ROUNDS = ("first round", "follow-up")


@dataclass(frozen=True, eq=False)
class Observed:
    """`table` holds the `rows` of the `file`, or all of them where that is None.

    round_column: the column that a follow-up adds to both.
    """

    file: Table
    table: Table
    rows: Indices | None = None
    round_column: str | None = None

    @property
    def positions(self) -> Indices:
        """Where each row of `table` stands in the file, from 0."""
        return np.arange(self.file.rows) if self.rows is None else self.rows

    def with_all_rows(self, frame: pd.DataFrame, weights: Collection[str] = ()) -> pd.DataFrame:
        """A frame over the rows of `table`, with the file's other rows put back as they were, and 0 for `weights`."""
        if self.rows is None:
            return frame
        others = np.setdiff1d(np.arange(self.file.rows), self.rows)
        known = [name for name in frame if name in self.file.columns and name not in weights]
        columns = {name: self.file[name].take(others).to_array() for name in known} | dict.fromkeys(weights, 0.0)
        left_out = pd.DataFrame(columns, others).dropna(axis=1, how="all")
        return pd.concat([frame.set_axis(self.rows), left_out]).sort_index()


def observed_rows(file: Table, spec: SampleSpec) -> Observed:
    """Keys that do not fit the file leave it whole, so that it can be shown; building the design refuses them."""
    kept, column = np.ones(file.rows, dtype=bool), None
    with suppress(InputError):
        if spec.second_phase is not None:
            kept, first_round = second_phase_rows(file, spec.second_phase)
            if first_round is not None:
                column = next(name for name in ("round" + "_" * more for more in range(99)) if not file.find(name))
                file = file.with_columns({column: CategoryColumn(Categories(1 - first_round.astype(int), ROUNDS))})
        elif spec.weight:
            kept = file.numbers(spec.weight) != 0
    if np.count_nonzero(kept) in (0, file.rows):
        return Observed(file, file, None, column)
    rows = np.flatnonzero(kept)
    return Observed(file, file.take(rows), rows, column)


def second_phase_rows(file: Table, spec: SecondPhaseSpec) -> tuple[Mask, Mask | None]:
    """The rows of the second phase, and in a follow-up those among them that responded in the first round."""
    if not spec.selected.strip():
        raise InputError(
            "The sample has a second phase, but it is not said which units were selected for it.",
            "Give the condition that they meet.",
            fixes=(Fix("Use one phase", "sample.second_phase", None),),
        )
    everyone, first_round = np.ones(file.rows, dtype=bool), None
    if spec.first_round is not None:
        if not spec.first_round.strip():
            problem = "Nonrespondents were followed up, but it is not said who responded in the first round."
            raise InputError(problem, "Give the condition that they meet.")
        first_round = _meeting(spec.first_round, file, everyone, "responded in the first round")
    asked = everyone if first_round is None else ~first_round
    selected = _meeting(spec.selected, file, asked, "were selected for the second phase") & asked
    if not selected.any():
        raise InputError(f"No unit was selected for the second phase by {spec.selected}.", "Check the condition.")
    return selected | ~asked, first_round


def _meeting(text: str, file: Table, among: Mask, what: str) -> Mask:
    condition = parse_condition(text)
    values = truth(condition, file)
    if (unknown := among & (values != 0) & (values != 1)).any():
        names = dict.fromkeys(part.variable for part in comparisons_in(condition))
        lacking = [name for name in names if (file[name].missing() & unknown).any()]
        raise InputError(
            say("It is unknown whether the units in ", rows_text(unknown), f" {what}: {quoted(lacking)} is missing."),
            f'Fill it in. If a blank means no, add "and not missing({lacking[0]})" to the condition.',
        )
    return values == 1
