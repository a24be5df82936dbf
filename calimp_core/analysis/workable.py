"""As much of a recipe as works, so that one refusal does not hide the other results."""

from dataclasses import dataclass

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Progress
from calimp_core.analysis.run import run_for_writing
from calimp_core.errors import Finding, InputError, Step, say
from calimp_core.recipe import Recipe

# What a recipe may ask for beyond weights and estimates: its key, its name, and the page on which it is chosen.
OPTIONAL_PARTS: dict[str, tuple[str, Step]] = {
    "treatment.compare": ("The comparison of imputation with reweighting", "imputation"),
    "diagnostics": ("The analysis of the auxiliary variables", "auxiliary"),
    "weights": ("The tables of the weights", "weights"),
    "alternative": ("The saved weightings", "weights"),
    "bias": ("The tables of bias", "bias"),
    "fieldwork": ("The tables of the fieldwork", "data"),
    "previous": ("The change since the previous wave", "change"),
    "screen": ("The list of suspect values", "weights"),
    "table": ("The tables", "tables"),
    "replicates": ("The replicates", "export"),
    "release": ("The public-use file", "export"),
    "imputed_file": ("The file without flags", "export"),
}


@dataclass(frozen=True, eq=False)
class Workable:
    """`analysis` lacks what is refused, and `left_out` has a warning for each such part."""

    analysis: Analysis
    left_out: tuple[Finding, ...] = ()


def workable_estimates(analysis: Analysis, progress: Progress | None = None) -> Workable:
    """Without the estimates that are refused. A refusal of the sample or the weights, which all share, is raised."""
    analysis = analysis.with_distinct_names()
    analysis.completion.weightings(progress)
    kept, left_out = [], []
    for number, spec in enumerate(analysis.recipe.estimate, 1):
        try:
            analysis.estimate(spec, progress)
            if spec.compare:
                analysis.compared(spec)
            kept.append(spec)
        except InputError as error:
            left_out.append(_left_out(f'Estimate {number}, "{spec.title}",', error.step or "variance", error))
    return Workable(analysis.but(estimate=kept) if left_out else analysis, tuple(left_out))


def workable_tables(analysis: Analysis, progress: Progress | None = None) -> Workable:
    """Without the questions that are refused, and the sets of tables that then have none."""
    analysis.completion.weightings(progress)
    try:
        questions = analysis.questions
    except InputError as error:
        return Workable(analysis.but(table=()), (_left_out("The tables", "tables", error),))
    left_out, kept = [], []
    for question in questions:
        if progress and questions[1:]:
            progress((question.number - 1) / len(questions), f"Table {question.number} of {len(questions)}")
        try:
            for spec in question.specs:
                analysis.table_cells(spec)
            kept.append(question)
        except InputError as error:
            left_out.append(_left_out(f'The table of "{question.name}"', error.step or "tables", error))
    if not left_out and all(table.rows for table in analysis.recipe.table):
        return Workable(analysis)
    rows = [(table, [each.name for each in kept if each.table == table]) for table in analysis.recipe.table]
    tables = [table.but(rows=tuple(dict.fromkeys(names))) for table, names in rows if names]
    return Workable(analysis.but(table=tables), tuple(left_out))


def workable_results(analysis: Analysis, progress: Progress | None = None) -> Workable:
    """Without the estimates and the tables that are refused."""
    estimates = workable_estimates(analysis, progress)
    tables = workable_tables(estimates.analysis, progress)
    return Workable(tables.analysis, estimates.left_out + tables.left_out)


def workable_run(analysis: Analysis, progress: Progress | None = None) -> Workable:
    """Without the results and the optional parts that are refused, so that `run` succeeds."""
    results = workable_results(analysis, progress)
    whole, left_out = results.analysis, list(results.left_out)
    if _refusal(whole, progress) is None:
        return results
    working = whole
    for path in OPTIONAL_PARTS:
        working = _with(working, path, Recipe())
    run_for_writing(working, progress)
    for path, (name, step) in OPTIONAL_PARTS.items():
        trial = _with(working, path, whole.recipe)
        if trial.recipe != working.recipe and (error := _refusal(trial, progress)):
            left_out.append(_left_out(name, step, error))
        else:
            working = trial
    return Workable(working, tuple(left_out))


def _with(analysis: Analysis, path: str, other: Recipe) -> Analysis:
    """With one part as it is in another recipe, and reading options for just the files that are then in use."""
    recipe = analysis.recipe.with_value(path, other.at(path))
    options = {spec.name: spec for spec in (*other.file, *recipe.file)}
    used = Analysis(recipe, analysis.source).inputs.table_names()
    files = tuple(spec for name, spec in options.items() if name in used)
    return Analysis(recipe if files == recipe.file else recipe.but(file=files), analysis.source, analysis.cache)


def _refusal(analysis: Analysis, progress: Progress | None) -> InputError | None:
    try:
        run_for_writing(analysis, progress)
    except InputError as error:
        return error
    return None


def _left_out(name: str, step: Step, error: InputError) -> Finding:
    message = say(f"{name} had to be left out. ", error.problem)
    return Finding("left_out", step, message, error.remedy or "Change it, or remove it.", fixes=error.fixes)
