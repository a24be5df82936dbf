"""Export: weights, data, the report, a public-use file and the project."""

from collections.abc import Callable, Iterable

import pandas as pd
import streamlit as st

from calimp_core.analysis import Analysis
from calimp_core.analysis.judged import judged_weighting
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.run import run_for_writing
from calimp_core.analysis.workable import workable_results, workable_run
from calimp_core.errors import Finding, counted, listing, quoted
from calimp_core.files.writing import FILE_ENDINGS, table_bytes
from calimp_core.release.identifiers import why_an_identifier
from calimp_core.report.confidential import FEWEST_UNITS, public_finding
from calimp_core.report.contents import Contents, gather
from calimp_core.report.document import report_html
from calimp_core.report.result import REPORT, WORKBOOK, result_files, zipped
from calimp_core.report.workbook import workbook_bytes
from pages.ui import bound, show
from pages.ui.downloads import download
from pages.ui.export.project import project_section
from pages.ui.export.release import release_section
from pages.ui.export.replicates import replicates_section
from pages.ui.model_picker import offer_model
from pages.ui.navigation import page
from pages.ui.state import Workspace
from pages.ui.steps import PAGES

FORMATS = {
    "csv": "CSV",
    "csv_semicolon": "CSV with semicolons and decimal commas",
    "parquet": "Parquet",
    "spss": "SPSS",
    "stata": "Stata",
}
ABOUT = {
    "estimates": "Every estimate and domain, with its interval and the variance split. CSV with all digits.",
    "weights": "Every row of the sample, in its order. Nonrespondents have the weight 0, unless they are imputed.",
    "completed data": "The sample with its imputed values, and columns that mark them.",
    "report": "One HTML file that opens offline and prints. It holds no unit records, and withholds every row that "
    f"rests on fewer than {FEWEST_UNITS} units.",
    "workbook": "All the summary tables for Excel, with every row and digit.",
    "everything": "The report, the workbook and every file that `calimp run` writes, unit records included.",
}


def body(work: Workspace) -> None:
    sections = {
        "Results": _results,
        "Report": _report,
        "Public-use file": release_section,
        "Replicate weights": replicates_section,
        "Project": project_section,
    }
    show.parts_in_tabs("export", sections, work)


def _unit_tables(analysis: Analysis, progress: Progress) -> dict[str, Callable[[], pd.DataFrame]]:
    """The stages run now, so that a refusal shows on the page. The tables are made when asked for."""
    completion = analysis.completion
    completion.weightings(progress)
    return {"weights": analysis.weights} | (
        {"completed data": completion.completed_data} if completion.is_imputed() else {}
    )


def _results(work: Workspace) -> None:
    analysis, output, top = work.analysis(), work.recipe.output, st.container()
    with show.progress() as progress:
        tables, working = _unit_tables(analysis, progress), workable_results(analysis, progress)
    ready = [f"weights for {counted(analysis.table.rows, 'row')}", *list(tables)[1:]]
    warnings = _result_warnings(working.analysis)
    if work.recipe.table:
        show.link("tables", "The publication is downloaded under Tables")
    if working.analysis.recipe.estimate or working.analysis.recipe.table:
        estimates = working.analysis.estimates()
        ready.insert(0, counted(len(estimates), "estimate"))
        _offer("estimates", "estimates.csv", lambda: table_bytes(estimates, "csv", output.guard_formulas))
    elif not (work.recipe.estimate or work.recipe.table):
        show.link("variance", "Choose what to estimate")
    with top:
        caveat = f", with {counted(len(warnings), 'warning')}" if warnings else ""
        show.headline(f"Ready: {listing(ready)}{caveat}.")
        show.findings(working.left_out)
        offer_model(work)
    for name, table in tables.items():
        file_name = name.removesuffix(" data") + FILE_ENDINGS[output.format]
        _offer(
            name,
            file_name,
            lambda table=table: table_bytes(table(), output.format, output.guard_formulas, analysis.codebook),
        )
    show.findings(warnings)
    st.caption("Extreme weights and remaining bias are checked on their own pages, and under Report.")
    bound.radio("Format of the weights and data", "output.format", FORMATS)
    st.caption("The weights and data hold unit records, and are as confidential as the sample.")
    with st.expander("More options", icon=":material/tune:"):
        bound.checkbox(
            "In CSV, put an apostrophe before text that a spreadsheet would run as a formula", "output.guard_formulas"
        )
        explanation = "The law may forbid imputed values beside a person's identifier. Without, the rows are shuffled."
        bound.checkbox("Keep identifiers in the completed data", "output.identifiers", help=explanation)
        if not output.identifiers:
            _other_identifiers(analysis)


def _other_identifiers(analysis: Analysis) -> None:
    table, declared = analysis.table, analysis.recipe.sample.identifier
    others = [name for name in table.columns if name != (declared and table.find(declared))]
    if likely := [name for name in others if why_an_identifier(table, name)]:
        sentence = f"The completed data still hold what looks like an identifier: {quoted(likely, 10)}."
        st.warning(
            show.escape(f"{sentence} Only the one named on the Data page is left out."), icon=":material/warning:"
        )


def _warnings(found: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in dict.fromkeys(found) if finding.severity == "warning"]


def _result_warnings(analysis: Analysis) -> list[Finding]:
    """Those of the stages that the Results tab runs. The report makes further checks, which take longer."""
    return _warnings([*analysis.sample.findings, *judged_weighting(analysis).findings, *analysis.findings()])


def _report_sentence(analysis: Analysis, contents: Contents) -> str:
    """It counts the warnings of the Results tab apart, so that the two tabs agree."""
    own = [public_finding(finding, analysis) for finding in _result_warnings(analysis)]
    further = [finding for finding in _warnings(contents.findings) if finding not in own]
    parts = [f"the {counted(len(own), 'warning')} under Results"] if own else []
    if further:
        pages = listing(
            [page.title for step, page in PAGES.items() if any(f.step == step for f in further)], len(PAGES)
        )
        parts.append(
            f"{f'{len(further):,} more' if own else counted(len(further), 'warning')} from its checks of {pages}"
        )
    estimates = counted(len(contents.tables["estimates"]), "estimate")
    return f"The report covers {estimates} and has {', and '.join(parts) or 'no warning'}."


def _offer(what: str, file_name: str, content: Callable[..., bytes]) -> None:
    button, about = st.columns([1, 3], vertical_alignment="center")
    with button:
        download(f"Download {what}", file_name, content, primary=what in ("estimates", "report"), width="stretch")
    about.markdown(ABOUT[what])


def _report(work: Workspace) -> None:
    with show.progress() as progress:
        working = workable_run(work.analysis(), progress)
        analysis = working.analysis
        outputs = Outputs(findings=working.left_out) | run_for_writing(analysis, progress)
        contents = gather(analysis, outputs, progress, work.title)
    show.headline(_report_sentence(analysis, contents))
    show.findings(working.left_out)
    if not work.recipe.estimate:
        show.link("variance", "Choose what to estimate")
    everything = analysis.but(output=work.recipe.output.but(workbook=True))
    _offer("report", REPORT, lambda: report_html(contents).encode())
    _offer("workbook", WORKBOOK, lambda: workbook_bytes(contents))
    _offer("everything", "results.zip", lambda: zipped(result_files(everything, outputs, contents, report=True)))
    bound.text("The survey's name in the report", "output.title", optional=True, placeholder=work.title)
    show.findings(finding for finding in contents.findings if finding.code != "left_out")
    with st.expander("The methods, as the report states them"):
        for topic, text in contents.methods.items():
            st.markdown(f"**{topic}.** {show.escape(text)}")


page("export", body)
