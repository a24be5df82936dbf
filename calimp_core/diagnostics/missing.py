"""What is missing in the sample file: by variable, and in which combinations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calimp_core.design.response import Response
from calimp_core.errors import listing
from calimp_core.files.crossing import combine
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Mask, representatives
from calimp_core.variables.asked import item_missing, not_applicable


def missing_by_variable(table: Table, response: Response) -> pd.DataFrame:
    """Item nonresponse among the respondents, and how far each variable is known for the nonrespondents."""
    silent = response.nonrespondent | response.unknown_eligibility
    rows = []
    for name in table.columns:
        missing, asked = item_missing(table, name), ~not_applicable(table, name)
        rows.append(
            {
                "variable": name,
                "respondents_missing": int(missing[response.respondent].sum()),
                "share_of_respondents": _share(missing, response.respondent & asked),
                "share_of_nonrespondents": _share(missing, silent & asked),
            }
            | ({"not_applicable": int((response.respondent & ~asked).sum())} if table.relations.applies else {})
        )
    return pd.DataFrame(rows).sort_values("respondents_missing", ascending=False, kind="stable", ignore_index=True)


def missing_patterns(table: Table, response: Response) -> pd.DataFrame:
    """The commonest combinations of missing items among the respondents."""
    patterns = gap_patterns(table, list(table.columns), response.respondent, most=20)
    return patterns.drop(columns="items").rename(columns={"units": "respondents"})


def gap_patterns(table: Table, names: Sequence[str], rows: Mask, most: int) -> pd.DataFrame:
    """One row for each combination of missing items among `rows`, the commonest first."""
    gaps = {name: missing for name in names if (missing := item_missing(table, name)[rows]).any()}
    pattern, count = combine([(missing.astype(np.int8), 2) for missing in gaps.values()], int(rows.sum()))
    sizes, examples = np.bincount(pattern, minlength=count), representatives(pattern, count)
    commonest = np.argsort(-sizes, kind="stable")[:most]
    lacking = [[name for name, missing in gaps.items() if missing[examples[index]]] for index in commonest]
    return pd.DataFrame(
        {
            "missing": [listing(items, 8) or "nothing" for items in lacking],
            "items": [len(items) for items in lacking],
            "units": sizes[commonest],
            "share": sizes[commonest] / rows.sum(),
        }
    )


def _share(missing: Mask, rows: Mask) -> float:
    return float(missing[rows].mean()) if rows.any() else np.nan
