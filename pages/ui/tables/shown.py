"""A question's table as the page draws it. It is kept, since every redraw shows the earlier questions again."""

from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from calimp_core.analysis import Analysis
from calimp_core.analysis.cross_tables import cross_table
from calimp_core.analysis.publication import panel
from calimp_core.analysis.table_specs import Question
from calimp_core.report.publication import Published, published
from calimp_core.report.short_labels import shortened

MOST_SHOWN_TOGETHER = 6
_ROW_LETTERS = 60


class Shown(NamedTuple):
    """A selection names its column by the heading, which unseen characters make unique among the `keys`."""

    table: Published
    grid: pa.Table
    rows: list[str]
    keys: list[str]


def shown(analysis: Analysis, question: Question) -> Shown:
    recipe, cells = analysis.recipe, tuple(cross_table(analysis, spec) for spec in question.specs)
    keys = (cells, question.number, question.table.but(rows=()), recipe.publication, analysis.sample.table)
    unkeyed = {"analysis": analysis, "question": question}
    return analysis.cache.call(_shown, keys, keep=2 * MOST_SHOWN_TOGETHER, unkeyed=unkeyed)


def _shown(keys: object, analysis: Analysis, question: Question) -> Shown:
    """The first argument says, for the cache, all that the others bring to the result."""
    table = published(analysis, panel(analysis, question))
    frame = table.to_frame()
    rows, groups = shortened(list(frame.index), _ROW_LETTERS), frame.columns.get_level_values(0)
    headings = [heading + "\u200b" * place for place, (_, heading) in enumerate(frame.columns)]
    frame.index = pd.Index(rows)
    frame.columns = pd.MultiIndex.from_arrays([groups, headings]) if table.banners[1:] else pd.Index(headings)
    return Shown(table, pa.Table.from_pandas(frame, nthreads=1), rows, headings)
