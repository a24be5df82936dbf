"""The workbook of published tables, set up for printing. Text is always stored as text, never as a formula."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import xlsxwriter

from calimp_core.analysis import Analysis
from calimp_core.analysis.publication import panels
from calimp_core.report.publication import PRIMARY_ONLY, WITHHELD, Published, pages_of, published

Style = Callable[..., Any]
# In letters: what a landscape A4 page holds at this scale, beside its margins.
_PAGE_WIDTH, _SCALE, _A4 = 138, 85, 9
_HEADER_ROWS = 5
_LINE_HEIGHT = 13.5
_SMALL_LETTERS = 1.25  # Of a margin, in the width of one letter of a figure.
_FONT = {"font_name": "Arial", "font_size": 10}
_GREY = "#565B63"


def publication_bytes(analysis: Analysis, title: str = "") -> bytes:
    """A sheet of contents, and one sheet for each question. `title` serves where the recipe has none."""
    tables = [published(analysis, panel) for panel in panels(analysis)]
    title, file = analysis.recipe.output.title or title or analysis.recipe.sample.file, io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True, "default_format_properties": _FONT}) as book:
        book.set_properties({"title": title})

        @cache
        def style(**keys: Any) -> Any:
            return book.add_format({**_FONT, "valign": "top", **keys})

        _contents(book.add_worksheet("Contents"), title, tables, style)
        for table in tables:
            _sheet(book.add_worksheet(_sheet_name(table)), table, style)
    return file.getvalue()


def _sheet_name(table: Published) -> str:
    return f"Table {table.panel.question.number}"


def _contents(sheet: Any, title: str, tables: Sequence[Published], style: Style) -> None:
    sheet.set_column(0, 0, 11)
    sheet.set_column(1, 2, 60)
    sheet.write_string(0, 0, title, style(bold=True, font_size=14))
    for column, heading in enumerate(("Table", "Title", "Shows")):
        sheet.write_string(2, column, heading, style(bold=True, bottom=1))
    for row, table in enumerate(tables, 3):
        link = style(font_color="#0072B2", underline=1, text_wrap=True)
        sheet.write_url(row, 0, f"internal:'{_sheet_name(table)}'!A1", link, _sheet_name(table))
        sheet.write_string(row, 1, table.title.partition(". ")[2], style(text_wrap=True))
        by = ", ".join(banner.label for banner in table.banners[1:])
        about = table.subtitle + (f". By {by}" if by else "")
        sheet.write_string(row, 2, about, style(text_wrap=True))
        sheet.set_row(row, _LINE_HEIGHT * max(len(textwrap.wrap(text, 58)) for text in (table.title, about)) + 6)
    if any(table.panel.withheld.any() for table in tables):
        for row, line in enumerate(textwrap.wrap(f"Some figures are withheld. {PRIMARY_ONLY}", 115), len(tables) + 4):
            sheet.write_string(row, 1, line)
    _set_up(sheet, (3, 0))


def _sheet(sheet: Any, table: Published, style: Style) -> None:
    panel, rows = table.panel, range(len(table.rows))
    columns = range(len(panel.columns))
    words = (len(word) for column in columns for word in table.heading(column).split())
    figures = (len(table.value(row, column)) + 2 for row in rows for column in columns)
    margins = (
        math.ceil(min(len(table.margin(row, column)), 16) / _SMALL_LETTERS) for row in rows for column in columns
    )
    width, label_width = min(max(10, *words, *figures, *margins), 20), min(max(12, *map(len, table.rows)) + 2, 34)
    sheet.set_column(0, 0, label_width)
    sheet.set_column(1, len(columns), width)
    sheet.write_string(0, 0, table.title, style(bold=True, font_size=12))
    sheet.write_string(1, 0, table.subtitle, style(font_color=_GREY))
    pages = pages_of(table.banners, max(1, (_PAGE_WIDTH - label_width) // (width + 1)))
    last = _HEADER_ROWS + 2 * len(rows)
    _headings(sheet, table, pages, last, width, style)
    for row in rows:
        _row(sheet, table, row, (label_width, width), style)
    sheet.write_string(last, 0, "Answered", style(top=1))
    for column in columns:
        base = style(top=1, num_format="#,##0", align="right")
        if table.base(column) == WITHHELD:
            sheet.write_string(last, 1 + column, WITHHELD, base)
        else:
            sheet.write_number(last, 1 + column, panel.answered[column], base)
    # The notes run on under the first page's columns. The first column is on every page, and would cut them off.
    room = width * sum(len(banner.columns) for banner in pages[0]) if pages[1:] else 100
    for line, text in enumerate((line for note in table.notes for line in textwrap.wrap(note, room)), last + 3):
        sheet.write_string(line, 1, text, style(font_size=9, font_color=_GREY))
    sheet.repeat_columns(0)
    # In print, the title stands in the page's header, and so on every page.
    sheet.print_area(3, 0, line, len(columns) if pages[1:] else max(len(columns), math.ceil(room / width)))
    sheet.set_header(f"&L&11&B{_coded(table.title, 150)}&B\n&9 {_coded(table.subtitle, 85)}")
    sheet.set_v_pagebreaks([1 + page[0].columns[0] for page in pages[1:]])
    _set_up(sheet, (_HEADER_ROWS, 1))


def _headings(sheet: Any, table: Published, pages: Any, last: int, width: int, style: Style) -> None:
    """The variables, their categories, and under the figures their tests."""

    def across(row: int, columns: range, text: str, look: Any) -> None:
        if len(columns) > 1:
            sheet.merge_range(row, 1 + columns[0], row, 1 + columns[-1], "", look)
        sheet.write_string(row, 1 + columns[0], text, look)

    banners, lines = [banner for page in pages for banner in page], [1, 1]
    is_tested = any(banner.test for banner in banners)
    for banner in banners:
        across(3, banner.columns, banner.label, style(bold=True, align="center", top=1, left=4, text_wrap=True))
        across(last + 1, banner.columns, banner.test, style(align="center", bottom=1, left=4))
        lines[0] = max(lines[0], len(textwrap.wrap(banner.label, width * len(banner.columns))))
        for column in banner.columns:
            look = style(
                bold=True,
                align="right",
                valign="bottom",
                bottom=1,
                text_wrap=True,
                left=4 * (column == banner.columns[0]),
            )
            sheet.write_string(4, 1 + column, table.heading(column), look)
            lines[1] = max(lines[1], len(textwrap.wrap(table.heading(column), width - 1)))
    for row, count in zip((3, 4), lines, strict=True):
        sheet.set_row(row, _LINE_HEIGHT * count + 2)
    sheet.write_blank(3, 0, None, style(top=1))
    sheet.write_blank(4, 0, None, style(bottom=1))
    sheet.write_string(last + 1, 0, "Test" * is_tested, style(bottom=1))


def _row(sheet: Any, table: Published, row: int, widths: tuple[int, int], style: Style) -> None:
    """Two lines: the figures, and under them their margins and letters. Only the look of a number is rounded."""
    panel, line, digits = table.panel, _HEADER_ROWS + 2 * row, f"#,##0.{'0' * table.decimals}".rstrip(".")
    sheet.merge_range(line, 0, line + 1, 0, "", style(text_wrap=True))
    sheet.write_string(line, 0, table.rows[row], style(text_wrap=True))
    starts, lines = {banner.columns[0] for banner in table.banners}, len(textwrap.wrap(table.rows[row], widths[0])) - 1
    for column in range(len(panel.columns)):
        look = {"align": "right", "left": 4 * (column in starts)}
        if panel.withheld[row, column]:
            sheet.write_string(line, 1 + column, WITHHELD, style(**look))
        else:
            shown = f"({digits});(-{digits})" if panel.flagged[row, column] else digits
            sheet.write_number(
                line, 1 + column, table.factor * panel.values[row, column], style(num_format=shown, **look)
            )
        margin = table.margin(row, column)
        sheet.write_string(line + 1, 1 + column, margin, style(font_size=8, font_color=_GREY, text_wrap=True, **look))
        lines = max(lines, math.ceil(len(margin) / (_SMALL_LETTERS * widths[1])))
    sheet.set_row(line + 1, 11.5 * max(lines, 1) + 3)


def _set_up(sheet: Any, frozen: tuple[int, int]) -> None:
    sheet.freeze_panes(*frozen)
    sheet.hide_gridlines(2)
    sheet.set_landscape()
    sheet.set_paper(_A4)
    sheet.set_print_scale(_SCALE)
    sheet.set_margins(0.5, 0.5, 1.0, 0.7)
    sheet.repeat_rows(frozen[0] - 1 - bool(frozen[1]), frozen[0] - 1)
    sheet.set_footer(f"&L&8(figure): uncertain.  {WITHHELD} withheld.  ±: margin of error.&R&8Page &P of &N")


def _coded(text: str, most: int) -> str:
    """For a header, which holds 255 characters, and in which an ampersand starts a code."""
    coded = text.replace("&", "&&")
    return coded if len(coded) <= most else coded[: most - 1].rstrip("&") + "…"
