"""The files that make up a result."""

import io
import itertools
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from calimp_core.analysis import Analysis
from calimp_core.analysis.outputs import InParts, Outputs, Progress
from calimp_core.analysis.project import input_files
from calimp_core.analysis.run import run_for_writing
from calimp_core.errors import Finding, Fix, quoted
from calimp_core.files.atomic import replace_result
from calimp_core.files.source import FolderSource
from calimp_core.files.writing import FILE_ENDINGS, table_blocks
from calimp_core.files.writing_csv import formula_columns
from calimp_core.recipe.output import FormatName

if TYPE_CHECKING:
    from calimp_core.report.contents import Contents

REPORT, WORKBOOK, PUBLICATION = "report.html", "tables.xlsx", "publication.xlsx"
_USUAL_FILES = ("weights.csv", "completed.csv", REPORT, WORKBOOK)


def write_result(
    analysis: Analysis,
    folder: str | Path,
    report: bool = False,
    progress: Progress | None = None,
    protected: Collection[Path] = (),
) -> list[Finding]:
    """Write the analysis's result files to `folder` as `calimp run` does, and return the findings.

    report: also write report.html. progress: is called with the share that is done and a text.
    An earlier result in the folder is replaced. The recipe's inputs and the files in `protected` are left alone.
    """
    folder, source = Path(folder), analysis.source
    outputs, contents = run_for_writing(analysis, progress), None
    if report or analysis.recipe.output.workbook:
        from calimp_core.report.contents import gather

        contents = gather(analysis, outputs, progress)
    files = result_files(analysis, outputs, contents, report)
    inputs = [source.path(name) for name in input_files(analysis.recipe)] if isinstance(source, FolderSource) else []
    steps = {name: _announced(files[name], name, place / len(files), progress) for place, name in enumerate(files)}
    replaced = replace_result(folder, steps, [*inputs, *protected])
    usual = [name for name in _USUAL_FILES if name not in files and (folder / name).exists()]
    strays = list(dict.fromkeys([*replaced.strays, *usual]))
    findings = [*outputs.findings, *_formula_findings(analysis, outputs), *replaced.findings()]
    if strays := [name for name in strays if (folder / name).resolve() not in map(Path.resolve, inputs)]:
        message = f"The folder also holds {quoted(strays)}, which this run did not write."
        findings.append(Finding("stray_files", "export", message, "Move or remove what is out of date."))
    return findings


def result_files(
    analysis: Analysis, outputs: Outputs, contents: "Contents | None" = None, report: bool = False
) -> dict[str, Iterable[bytes]]:
    """Each file's name and contents, estimates.csv first. Tables are formatted only as they are read.

    The report and the workbook are made from `contents`.
    """
    spec = analysis.recipe.output
    files: dict[str, Iterable[bytes]] = {
        f"{name}.csv": table_blocks(table, "csv", spec.guard_formulas)
        for name, table in (outputs.tables | outputs.unit_tables).items()
    }
    for name, table in outputs.unit_tables.items():
        files[name + FILE_ENDINGS[spec.format]] = table_blocks(
            table, spec.format, spec.guard_formulas, analysis.codebook
        )
    for name, large in outputs.in_parts.items():
        for format in dict.fromkeys(("csv", spec.format)):
            files[name + FILE_ENDINGS[format]] = _in_parts(analysis, large, format)
    files |= {name: [text.encode()] for name, text in outputs.texts.items()}
    if analysis.recipe.table and "tests" in outputs.tables:
        from calimp_core.report.publication_workbook import publication_bytes

        files[PUBLICATION] = [publication_bytes(analysis)]
    if contents:
        from calimp_core.report.document import report_html
        from calimp_core.report.workbook import workbook_bytes

        # Most of the workbook is made in Arrow and zlib, which let the report be made meanwhile.
        with ThreadPoolExecutor(1) as thread:
            workbook = thread.submit(workbook_bytes, contents) if spec.workbook else None
            files |= {REPORT: [report_html(contents).encode()]} if report else {}
            files |= {WORKBOOK: [workbook.result()]} if workbook else {}
    return files


def _in_parts(analysis: Analysis, table: InParts, format: FormatName) -> Iterator[bytes]:
    guard = analysis.recipe.output.guard_formulas
    if format not in ("csv", "csv_semicolon"):
        yield from table_blocks(table.whole(), format, guard, analysis.codebook)
        return
    for number, part in enumerate(table.parts()):
        # The first block of each is the row of names.
        yield from itertools.islice(table_blocks(part, format, guard), 1 if number else 0, None)


def zipped(files: Mapping[str, Iterable[bytes]]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, blocks in files.items():
            with archive.open(name, "w", force_zip64=True) as member:
                member.writelines(blocks)
    return content.getvalue()


def _announced(blocks: Iterable[bytes], name: str, share: float, progress: Progress | None) -> Iterator[bytes]:
    if progress:
        progress(share, f"Writing {name}")
    yield from blocks


def _formula_findings(analysis: Analysis, outputs: Outputs) -> Iterator[Finding]:
    if not analysis.recipe.output.guard_formulas:
        return
    first_parts = {name: next(large.parts()) for name, large in outputs.in_parts.items()}
    for name, table in (outputs.tables | outputs.unit_tables | first_parts).items():
        if columns := formula_columns(table):
            message = f"In {name}.csv, {quoted(columns)} has text that a spreadsheet would run as a formula."
            remedy = "An apostrophe is put before it. You may keep it as it is."
            fix = Fix("Keep the text as it is", "output.guard_formulas", False)
            yield Finding("formula_text", "export", message, remedy, fixes=(fix,))
