"""The variable and value labels of an input file, for the SPSS and Stata files that are written from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from calimp_core.files.cells import CellColumn
from calimp_core.files.table import Table

ValueLabels = Mapping[Any, str]


@dataclass(frozen=True, eq=False)
class Codebook:
    """`tables` are the stages of one file, the latest first. A column takes the value labels of the first that fit."""

    tables: tuple[Table, ...] = ()

    def variable_label(self, name: str, values: pd.Series) -> str | None:
        for table in (table for table in self.tables if name in table.labels):
            # The final weight has this name too, and must not pass for the design weight of the input.
            if name != "weight" or pd.Series(table[name].to_array()).equals(pd.Series(values.array[: table.rows])):
                return table.labels[name]
        return None

    def coded(self, name: str, values: pd.Series, text_codes: bool) -> tuple[pd.Series, ValueLabels]:
        """The file's own codes in place of their labels, and those labels. Other values are returned as they are.

        text_codes: whether the format can label codes other than whole numbers.
        """
        for column in (table.columns.get(name) for table in self.tables):
            if not isinstance(column, CellColumn) or not column.value_labels:
                continue
            labels = {code: label for code, label in column.value_labels.items() if text_codes or _is_whole(code)}
            are_texts = any(isinstance(code, str) for code in column.value_labels)
            if pd.api.types.is_numeric_dtype(values.dtype):
                return values, {} if are_texts else labels
            categories = column.categories()
            code_of = {label: label for label in categories.labels} | {x: c for c, x in categories.aliases.items()}
            codes = values.map(code_of) if are_texts else pd.to_numeric(values.map(code_of), errors="coerce")
            if len(labels) == len(column.value_labels) and codes.count() == values.count():
                return codes, labels
        return values, {}


def _is_whole(code: float | str) -> bool:
    return not isinstance(code, str) and float(code).is_integer() and abs(code) < 2**31 - 28
