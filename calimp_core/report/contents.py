"""What the report and the workbook hold: every summary table, the findings, the methods and their origin."""

import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from importlib.metadata import version

import pandas as pd

from calimp_core.analysis import Analysis, multiple_stages
from calimp_core.analysis.bias import bias_outputs
from calimp_core.analysis.diagnostics import response_rates
from calimp_core.analysis.imputed_file import require_survey
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.project import input_files
from calimp_core.analysis.release import public_use_file
from calimp_core.analysis.replicates import replication
from calimp_core.analysis.weights import weight_summaries
from calimp_core.design.response import CLASSES
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.response import outcome_rates, why_no_response_analysis
from calimp_core.errors import Finding, InputError, say
from calimp_core.report import methods, methods_further
from calimp_core.report.confidential import public_finding, public_notes, public_recipe
from calimp_core.report.design import design_sentences

LIBRARIES = ("calimp", "numpy", "scipy", "pandas", "pyarrow")


@dataclass(frozen=True, eq=False)
class Contents:
    """`methods` has a paragraph for each topic. Nothing here names a row or a unit."""

    analysis: Analysis
    title: str
    tables: dict[str, pd.DataFrame]
    findings: list[Finding]
    methods: dict[str, str]
    recipe: str
    versions: dict[str, str]
    made: date


def gather(analysis: Analysis, outputs: Outputs, progress: Progress | None = None, title: str = "") -> Contents:
    """`outputs` are those of the run. The tables of response, weights and bias are added even if it left them out.

    `title` serves where the recipe has none.
    """
    analysis = analysis.with_distinct_names()
    recipe = analysis.recipe
    require_survey(recipe)
    outputs = Outputs({"sample_counts": _counts(analysis.sample), "input_files": _inputs(analysis)}) | outputs
    parts: dict[str, Callable[[], Outputs]] = {
        "response": lambda: _response(analysis),
        "weights": lambda: weight_summaries(analysis),
        "bias": lambda: bias_outputs(analysis, progress),
    }
    for place, (topic, part) in enumerate(parts.items()):
        if progress:
            progress(place / len(parts), f"Making the tables of {topic}")
        try:
            outputs |= part()
        except InputError as error:
            message = say(f"The tables of {topic} are left out. ", error.problem)
            outputs |= Outputs(findings=(Finding("tables_left_out", "export", message, error.remedy),))
    findings = dict.fromkeys(public_finding(finding, analysis) for finding in outputs.findings)
    return Contents(
        analysis,
        recipe.output.title or title or recipe.sample.file,
        {name: public_notes(table.reset_index(drop=True), analysis) for name, table in outputs.tables.items()},
        sorted(findings, key=lambda finding: finding.severity == "note"),
        {topic: text for topic, sentences in _methods(analysis) if (text := " ".join(sentences))},
        public_recipe(recipe),
        {name: version(name) for name in LIBRARIES} | {"Python": platform.python_version()},
        date.today(),
    )


def _counts(sample: Sample) -> pd.DataFrame:
    sets = {name: getattr(sample.response, name) for name in CLASSES}
    rows = [
        (methods.STATUSES[name].capitalize(), int(members.sum()), members.mean(), sample.design.weights[members].sum())
        for name, members in sets.items()
        if members.any()
    ]
    rows.append(("Whole sample", sample.table.rows, 1.0, sample.design.weights.sum()))
    return pd.DataFrame(rows, columns=["status", "rows", "share", "design_weights"])


def _inputs(analysis: Analysis) -> pd.DataFrame:
    rows = [(role, name, analysis.source.digest(name)) for name, role in input_files(analysis.recipe).items()]
    return pd.DataFrame(rows, columns=["role", "file", "sha256"])


def _response(analysis: Analysis) -> Outputs:
    if why_no_response_analysis(analysis.sample):
        return Outputs()
    return Outputs(
        {
            "outcome_rates": outcome_rates(analysis.sample, analysis.recipe.fieldwork),
            "response_rates": response_rates(analysis),
        }
    )


def _methods(analysis: Analysis) -> Iterator[tuple[str, Iterator[str]]]:
    recipe = analysis.recipe
    yield "Data", methods.data_sentences(recipe)
    yield "Design", design_sentences(analysis.sample)
    yield "Response", methods.response_sentences(recipe)
    if recipe.multiple_imputation is None:
        yield "Imputation", methods_further.imputation_sentences(recipe.imputation)
    else:
        models = list(dict.fromkeys(draws.model for draws in multiple_stages.imputations(analysis).variables.values()))
        yield "Multiple imputation", methods_further.multiple_sentences(recipe.multiple_imputation, models)
    yield "Weighting", methods.weighting_sentences(recipe, not analysis.sample.responding.all())
    yield "Variance", methods_further.variance_sentences(recipe, analysis.results, not analysis.sample.responding.all())
    if recipe.replicates:
        yield (
            "Replicates",
            methods_further.replicate_sentences(recipe.replicates, replication(analysis), bool(recipe.imputation)),
        )
    if recipe.release:
        yield "Public-use file", methods_further.release_sentences(recipe.release, list(public_use_file(analysis).data))
    if recipe.imputed_file:
        yield "File without flags", methods_further.imputed_file_sentences(recipe.imputed_file)
