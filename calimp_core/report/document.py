"""The quality report: one HTML file that needs no network and holds no unit records."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import jinja2
import numpy as np
import pandas as pd
import plotly.graph_objects as go
from markupsafe import Markup, escape
from plotly.offline import get_plotlyjs

from calimp_core.analysis.publication import panels
from calimp_core.analysis.weights import histogram
from calimp_core.errors import counted
from calimp_core.estimation.results import PARTS
from calimp_core.report.confidential import FEWEST_UNITS, thin_rows
from calimp_core.report.contents import Contents
from calimp_core.report.estimates import capital, estimate_sentence, in_per_cent, naive_sentence, subject_of
from calimp_core.report.figures import variance as figures
from calimp_core.report.figures.bias import balance_figure, hold_out_figure
from calimp_core.report.figures.fitting import fitted
from calimp_core.report.figures.weights import histogram_figure
from calimp_core.report.labels import Labels
from calimp_core.report.numbers import percent
from calimp_core.report.publication import pages_of, published
from calimp_core.report.sources import references
from calimp_core.report.tables import TEMPLATES, Arrays, Column, Layout, arrays_of, layouts, shown_columns

MAX_ROWS = 60
MAX_DOMAINS = 500
MAX_TABLE_COLUMNS = 6
MAX_CHARTED = 12
WIDTH = 680
_ORDER = ("Data and design", "Response", "Imputation", "Weights", "Bias", "Estimates", "Tables", "Replicates")
_ESTIMATE = dict.fromkeys(["domain", "estimate", "se", "ci_low", "ci_high", "cv", "respondents"], "")
_FIGURES = ("estimate", "se", "ci_low", "ci_high")
_SPLIT = {"domain": ""} | {part: label for part, (label, _) in figures.PARTS.items()}
_IMPUTED = {"var_naive": "Naive variance", "model_bias": "Model bias", "fmi": "Missing information"}
_ESTIMATES_ABOUT = (
    "Under each estimate, its variance is split by source, in shares that add up to 100%.",
    "The mixed part is a covariance and may be negative. The naive variance takes imputed values as observed.",
)


@dataclass(frozen=True)
class Block:
    """A heading, a paragraph, a chart, a table and a remark under it, of which any may be absent."""

    title: str = ""
    text: str = ""
    chart: Markup | None = None
    columns: list[Column] = field(default_factory=list)
    remark: str = ""

    @property
    def rows(self) -> Markup:
        """The table's body. The template would take longer over its many cells than their estimation did."""
        cells = "".join('<td class="number">{}</td>' if column.numeric else "<td>{}</td>" for column in self.columns)
        escaped = (_escaped(column.cells) for column in self.columns)
        return Markup("".join(map(f"<tr>{cells}</tr>\n".format, *escaped)))


def _escaped(cells: list[str]) -> list[str]:
    return cells if escape(joined := "".join(cells)) == joined else [str(escape(cell)) for cell in cells]


def report_html(contents: Contents) -> str:
    sections = {title: list(blocks) for title, blocks in _sections(contents).items()}
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    texts = [block.text for blocks in sections.values() for block in blocks]
    has_charts = any(block.chart for blocks in sections.values() for block in blocks)
    return environment.get_template("report.html").render(
        contents=contents,
        summary=_summary(contents),
        origin=sections.pop("Origin"),
        sections={title: blocks for title, blocks in sections.items() if blocks},
        references=references(" ".join([*contents.methods.values(), *texts])),
        plotly=Markup(get_plotlyjs()) if has_charts else None,
    )


def _sections(contents: Contents) -> dict[str, list[Block]]:
    sections: dict[str, list[Block]] = {title: [] for title in _ORDER}
    sections["Estimates"] += _estimates(contents)
    sections["Tables"] += _publication(contents)
    for name, layout in layouts(contents.tables).items():
        if layout.section and len(contents.tables[name]):
            table = _abridged(name, contents.tables[name])
            block = replace(_table(table, layout, contents), chart=_table_chart(name, contents))
            sections.setdefault(layout.section, []).append(block)
    return sections


def _abridged(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """What a reader needs of a long table. Its description says what is left to the workbook."""
    if name in ("strategies", "alternative_estimates"):
        return table[table["domain"] == ""]
    if name == "weight_summary":
        return table[(table["group"] == "") | (table["weight"] == "w")]
    return _by_term(table) if name == "weight_totals" else table


def _by_term(totals: pd.DataFrame) -> pd.DataFrame:
    """The cells would fill pages, and the sum in a small one would show a unit's value."""
    gaps = totals.assign(gap_before=totals["gap_before"].abs(), gap_after=totals["gap_after"].abs())
    summaries = {"cells": ("total", "size"), "gap_before": ("gap_before", "max"), "gap_after": ("gap_after", "max")}
    return gaps.groupby(["term", "level"], sort=False).agg(**summaries).reset_index()


def _table_chart(name: str, contents: Contents) -> Markup | None:
    if name == "weight_summary":
        return _chart(histogram_figure(histogram(contents.analysis)), contents)
    if draw := {"bias_balance": balance_figure, "bias_hold_out": hold_out_figure}.get(name):
        table = contents.tables[name]
        figure = draw(table[~thin_rows(table, contents.tables["estimates"], contents.analysis.recipe)])
        return _chart(figure, contents) if any(len(trace.y) for trace in figure.data) else None
    return None


def _table(table: pd.DataFrame, layout: Layout, contents: Contents) -> Block:
    thin = thin_rows(table, contents.tables["estimates"], contents.analysis.recipe)
    shown = _labels(contents).frame(table[~thin].head(MAX_ROWS))
    return _block(arrays_of(shown), layout, int((~thin).sum()), int(thin.sum()))


def _block(shown: Arrays, layout: Layout, public: int, withheld: int) -> Block:
    """`shown` holds the first of the `public` rows."""
    count, remarks = len(next(iter(shown.values()), ())), []
    if count < public:
        remarks.append(f"The first {count:,} of {public:,} rows; the workbook has all.")
    if withheld:
        remarks.append(f"Withheld for resting on fewer than {FEWEST_UNITS} units: {counted(withheld, 'row')}.")
    return Block(layout.title, layout.about, None, shown_columns(shown, layout), " ".join(remarks))


def _labels(contents: Contents) -> Labels:
    return Labels(contents.analysis.table.labels)


def _chart(figure: go.Figure, contents: Contents) -> Markup:
    """The figure as JSON for a script element, at a size that fits a printed page."""
    fitted(_labels(contents).figure(figure)).update_layout(
        width=WIDTH, font={"family": "system-ui, sans-serif", "size": 12}
    )
    if figure.layout.yaxis.type == "category":
        figure.update_layout(yaxis_title_text="", yaxis_ticklabelstandoff=6)
    if len(figure.data) == 1 and figure.data[0].type == "scatter":
        figure.update_layout(showlegend=False)
    return Markup(figure.to_json().replace("<", "\\u003c"))


def _design_sentence(contents: Contents) -> str:
    sample = contents.analysis.sample
    count = sample.table.crossing([*sample.spec.strata, sample.spec.cluster]).count if sample.spec.cluster else 0
    clusters = f" in {counted(count, 'cluster')}" if count else ""
    strata = f" from {counted(sample.strata.count, 'stratum', 'strata')}" if sample.strata.names else ""
    left_out = contents.analysis.observed.file.rows - sample.table.rows
    others = f", beside {left_out:,} that have the weight 0" if left_out else ""
    return f"The file holds {counted(sample.table.rows, 'unit')}{clusters}{strata}{others}."


def _summary(contents: Contents) -> Block:
    sample, estimates = contents.analysis.sample, _own_estimates(contents)
    text = _design_sentence(contents)
    if sample.spec.response:
        responded, eligible = int(sample.response.respondent.sum()), int((~sample.response.out_of_scope).sum())
        text += f" Of the {eligible:,} not known to be outside the population," if eligible < sample.table.rows else ""
        text += f" {responded:,} responded ({percent(responded / eligible, 1)})."
    whole = estimates[estimates["domain"] == ""].drop_duplicates(["name", "statistic", "estimate"])
    whole = whole.assign(name=[capital(subject_of(row)) for row in _labels(contents).frame(whole).to_dict("records")])
    columns = {"name": "Whole population"} | {key: "" for key in _ESTIMATE if key != "domain"}
    block = _table(whole, Layout("", columns=columns, percent=["cv"]), contents)
    level = f"The limits are those of {100 * contents.analysis.recipe.variance.level:g}% intervals." * len(whole[:1])
    return replace(block, text=text, remark=f"{level} {block.remark}")


def _own_estimates(contents: Contents) -> pd.DataFrame:
    """Without the cells of the tables, which have a section of their own."""
    estimates = contents.tables["estimates"]
    return estimates[estimates["table"].isna()] if "table" in estimates else estimates


def _publication(contents: Contents) -> Iterator[Block]:
    """A wide table goes on below, with the whole population again. A column of one or two units is left out."""
    for panel in panels(contents.analysis):
        table = published(contents.analysis, panel)
        frame, pages = table.to_frame(), pages_of(table.banners[1:], MAX_TABLE_COLUMNS)
        for page in pages:
            places = [
                0,
                *(place for banner in page for place in banner.columns if panel.answered[place] >= FEWEST_UNITS),
            ]
            columns = [Column("", list(frame.index), False)]
            columns += [
                Column(": ".join(filter(None, frame.columns[at])), list(frame.iloc[:, at]), True) for at in places
            ]
            title, text = (table.title, f"{table.subtitle}.") if page is pages[0] else ("", "")
            yield Block(title, text, None, columns, " ".join(table.notes) * (page is pages[-1]))


def _estimates(contents: Contents) -> Iterator[Block]:
    estimates, level = _own_estimates(contents), contents.analysis.recipe.variance.level
    if estimates["var_sampling"].notna().any():
        imputed = bool((estimates["var_imputation"] > 0).any())
        yield Block(text=" ".join(_ESTIMATES_ABOUT[: 1 + imputed]))
    # Thousands of data frames would take longer than the estimation, so each statistic gets its rows of arrays.
    arrays = arrays_of(_labels(contents).frame(estimates))
    thin = thin_rows(estimates, estimates, contents.analysis.recipe).to_numpy()
    # Each statistic's rows begin with the whole population.
    starts = [*np.flatnonzero(arrays["domain"] == "").tolist(), len(estimates)]
    for place, (start, end) in enumerate(pairwise(starts)):
        whole, rows = {name: values[start] for name, values in arrays.items()}, start + np.flatnonzero(~thin[start:end])
        public = {name: values[rows[:MAX_DOMAINS]] for name, values in arrays.items()}
        layout = Layout(
            capital(subject_of(whole)), columns=_ESTIMATE, percent=["cv", *(_FIGURES if in_per_cent(whole) else ())]
        )
        block = _block(public, layout, len(rows), end - start - len(rows))
        if not len(rows):
            yield block
            continue
        charted = place < MAX_CHARTED and 1 < len(rows) <= figures.MAX_DOMAINS
        text = " ".join(filter(None, [estimate_sentence(whole), naive_sentence(whole)]))
        chart = _chart(figures.interval_figure(estimates.iloc[rows], level), contents) if charted else None
        yield replace(block, text=text, chart=chart)
        if not np.isnan(public["var_sampling"]).all():
            chart = _chart(figures.split_figure(estimates.iloc[rows]), contents) if charted else None
            yield replace(_split_table(public, len(rows)), chart=chart)


def _split_table(rows: Arrays, public: int) -> Block:
    shares, total = [*PARTS, "var_naive"], np.where(rows["var_total"] > 0, rows["var_total"], np.nan)
    columns = _SPLIT | (_IMPUTED if (rows["var_imputation"] != 0).any() else {})
    columns = {name: heading for name, heading in columns.items() if name in rows and (rows[name] != 0).any()}
    table = {**rows, **{part: rows[part] / total for part in shares}}
    return _block(table, Layout("", columns=columns, percent=[*shares, "fmi"]), public, 0)
