"""A question's table as the page draws it. It is kept, since every redraw shows the earlier questions again."""

from functools import lru_cache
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
    rows, columns = table.texts()
    rows, places = shortened(rows, _ROW_LETTERS), [(banner, at) for banner in table.banners for at in banner.columns]
    headings = [table.heading(at) + "\u200b" * at for _, at in places]
    groups = tuple(banner.label for banner, _ in places) if table.banners[1:] else ()
    grid = pa.Table.from_arrays([*columns, rows], schema=_schema(groups, tuple(headings)))
    return Shown(table, grid, rows, headings)


@lru_cache(maxsize=4)
def _schema(groups: tuple[str, ...], headings: tuple[str, ...]) -> pa.Schema:
    """The browser takes the headings from what pandas notes here. That is slow, and the same for most questions."""
    names = pd.MultiIndex.from_arrays([groups, headings]) if groups else pd.Index(headings)
    return pa.Table.from_pandas(pd.DataFrame("", [""], names, dtype=object), nthreads=1).schema
