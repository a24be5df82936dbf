"""Tables of estimates for a terminal and for a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import pandas as pd

from calimp_core.report.numbers import NOT_AVAILABLE, number, percent
from calimp_core.report.tables import Column, decimals_by_statistic

MAX_ROWS = 60
_IN_ITS_UNIT = ("estimate", "se", "ci_low", "ci_high")
_SHARES = {"var_sampling": "sampling", "var_nonresponse": "nonresponse", "var_imputation": "imputation"}


class Printed(NamedTuple):
    title: str
    columns: list[Column]
    remark: str

    def text(self) -> str:
        padded = [_padded(column) for column in self.columns]
        lines = ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
        return "\n".join(filter(None, [self.title, *lines, self.remark]))

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            sides = ("right" if column.numeric else "left" for column in self.columns)
            parts = (f'<{tag} style="text-align: {s}">{escape(c)}</{tag}>' for c, s in zip(cells, sides, strict=True))
            return f"<tr>{''.join(parts)}</tr>"

        head = row("th", [column.heading for column in self.columns])
        body = "".join(row("td", cells) for cells in zip(*(column.cells for column in self.columns), strict=True))
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        return f"<p><b>{escape(self.title)}</b></p>{table}<p><small>{escape(self.remark)}</small></p>"


def printed(title: str, labels: pd.DataFrame, table: pd.DataFrame) -> Printed:
    """`labels` are the columns that tell the rows of `table` apart. Estimates get two digits of their error."""
    places = decimals_by_statistic(table, table["se"], table["estimate"].abs())[:MAX_ROWS]
    rows = table.head(MAX_ROWS)
    columns = [Column(str(name), list(map(str, cells.head(MAX_ROWS))), False) for name, cells in labels.items()]
    for name in _IN_ITS_UNIT:
        columns.append(Column(name, [number(v, decimals=p) for v, p in zip(rows[name], places, strict=True)], True))
    columns.append(Column("deff", [number(value, decimals=2) for value in rows["deff"]], True))
    columns.append(Column("answered", [f"{count:,}" for count in rows["answered"]], True))
    parts = rows[[*_SHARES]].assign(var_imputation=rows["var_imputation"] + rows["var_mixed"].fillna(0.0))
    shares = parts.div(rows["var_total"].where(rows["var_total"] > 0), axis=0)
    occurring = [part for part in _SHARES if (shares[part].abs() > 1e-9).any()]
    remarks = [f"The first {MAX_ROWS} of {len(table):,} rows are shown."] if len(table) > MAX_ROWS else []
    if occurring[1:]:
        columns += [Column(_SHARES[part], list(map(percent, shares[part])), True) for part in occurring]
        remarks.append("The percentages are shares of the variance.")
    columns = [column for column in columns if {*column.cells} != {NOT_AVAILABLE} or column.heading in _IN_ITS_UNIT]
    return Printed(title, columns, " ".join(remarks))


def _padded(column: Column) -> list[str]:
    cells = [column.heading, *column.cells]
    width = max(map(len, cells))
    return [cell.rjust(width) if column.numeric else cell.ljust(width) for cell in cells]


def described_html(title: str, topics: Mapping[str, str]) -> str:
    left = 'style="text-align: left"'
    rows = (f"<tr><th {left}>{escape(key)}</th><td {left}>{escape(text)}</td></tr>" for key, text in topics.items())
    return f"<p><b>{escape(title)}</b></p><table>{''.join(rows)}</table>"
