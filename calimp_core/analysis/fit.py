"""What in a recipe does not fit its data, as when last period's recipe meets this period's files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.mentions import Mention, mentions
from calimp_core.errors import Finding, InputError, Step, cells_text, joined, listing, say, suggestion
from calimp_core.files.categories import loose
from calimp_core.files.table import Table


def misfits(analysis: Analysis, run_stages: bool = True) -> list[Finding]:
    """Every file, column and category that the recipe names in vain, all at once, and then what is refused."""
    found = list(_unreadable_files(analysis))
    try:
        table = analysis.inputs.sample_table()
    except InputError as error:
        return found or [_refusal(error, "data")]
    named = list(mentions(analysis.recipe))
    derived = {loose(recode.name) for recode in analysis.recipe.recode if recode.name}
    found += _absent_columns([mention for mention in named if loose(mention.column) not in derived], table)
    complete = not found
    found += _absent_categories(named, analysis, table)
    return list(dict.fromkeys([*found, *(_refusals(analysis) if complete and run_stages else ())]))


@contextmanager
def listing_misfits(analysis: Analysis) -> Iterator[None]:
    """Add to a refusal what else does not fit, so that a recipe can be mended in one go."""
    try:
        yield
    except InputError as error:
        found = misfits(analysis, run_stages=False)
        if len(found) < 2:
            raise
        listed = joined("", [say("\n- ", finding.sentences) for finding in found])
        remedy = say(error.remedy, "\nAll that does not fit the files:", listed)
        raise InputError(error.problem, remedy, error.step, error.fixes, error.code) from error


def _refusal(error: InputError, step: Step) -> Finding:
    return Finding("misfit_refused", error.step or step, error.problem, error.remedy, fixes=error.fixes)


def _unreadable_files(analysis: Analysis) -> Iterator[Finding]:
    for name in analysis.inputs.table_names():
        try:
            analysis.inputs.head(name)
        except InputError as error:
            yield Finding("misfit_file", "data", error.problem, error.remedy)


def _absent_columns(named: list[Mention], table: Table) -> Iterator[Finding]:
    absent: dict[str, list[Mention]] = {}
    for mention in named:
        if table.find(mention.column) is None:
            absent.setdefault(mention.column, []).append(mention)
    for column, uses in absent.items():
        roles = listing(list(dict.fromkeys(use.role for use in uses)))
        message = f'{table.name} has no column "{column}", which the recipe uses for {roles}.'
        yield Finding("misfit_column", uses[0].step, message, suggestion(column, table.columns))


def _absent_categories(named: list[Mention], analysis: Analysis, as_read: Table) -> Iterator[Finding]:
    try:
        recoded = analysis.table
    except InputError:
        recoded = None
    for mention in named:
        table = as_read if mention.before_recodes else recoded
        if not mention.categories or table is None or table.find(mention.column) is None:
            continue
        categories = table.categories(mention.column)
        if absent := [label for label in mention.categories if categories.find(label) is None]:
            message = say(
                "No row has ", cells_text(absent), f' in "{mention.column}", which the recipe uses for {mention.role}.'
            )
            unused = [label for label in categories.labels[:1000] if label not in mention.categories]
            yield Finding("misfit_category", mention.step, message, suggestion(absent[0], unused))


def _refusals(analysis: Analysis) -> Iterator[Finding]:
    """A stage that rests on a refused one repeats its refusal, so each is listed once."""
    stages: list[Callable[[], object]] = [lambda: analysis.sample]
    if not analysis.completion.is_multiple:
        stages += [lambda: analysis.weighting, lambda: analysis.completed]
        stages += [partial(analysis.estimate, spec) for spec in analysis.recipe.estimate]
    for stage in stages:
        try:
            stage()
        except InputError as error:
            yield _refusal(error, "data")
