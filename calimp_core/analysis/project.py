"""Saving an analysis as a project, and opening a project or a recipe."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.imputed_file import own_recipe, stands_alone
from calimp_core.analysis.inputs import named_tables
from calimp_core.analysis.previous import previous_wave
from calimp_core.errors import Finding, InputError, quoted
from calimp_core.files.numerals import MARKERS
from calimp_core.files.project import SUFFIX, Project, open_saved, project_bytes
from calimp_core.files.reading import read_table
from calimp_core.files.source import MemorySource, Source
from calimp_core.files.table import Table
from calimp_core.files.writing import table_bytes
from calimp_core.recipe import Recipe
from calimp_core.recipe.base import Spec
from calimp_core.recipe.files import FileSpec

RECIPE_FILE = "recipe.toml"
PREVIOUS_WAVE = "Previous wave"


def save_project(analysis: Analysis, with_data: bool = True, example: str | None = None) -> bytes:
    """The bytes of a project file, which the dashboard and `Analysis.open` read.

    It holds the recipe and, `with_data`, the input files, a data frame as a Parquet file. Work in progress can be
    saved: the recipe need not run, and an input may be lacking. `example` names the built-in example that the work
    began from.
    """
    source, names = analysis.source, list(input_files(analysis.recipe))
    if isinstance(source, MemorySource):
        names = [name for name in names if name in source.contents]
    recipe, files = _as_files(analysis, names if with_data else ())
    saved = MemorySource(files) if with_data else source
    return project_bytes(Project(recipe, files, {name: saved.digest(name) for name in names}, example))


def runnable_folder(analysis: Analysis) -> dict[str, bytes]:
    """recipe.toml and the files that it names, under names that all lie in one folder on any system."""
    names: dict[str, str] = {}
    for name in input_files(analysis.recipe):
        plain = re.sub(r'[<>:"|?*\x00-\x1f]', "_", PureWindowsPath(name).name).strip(". ") or "data"
        if analysis.recipe.previous and name == analysis.recipe.previous.recipe:
            plain = PureWindowsPath(plain).stem + SUFFIX
        while plain.lower() in (RECIPE_FILE, *map(str.lower, names.values())):
            plain = f"other {plain}"
        names[name] = plain
    recipe, files = _as_files(analysis, names)
    text = with_file_names(recipe, names).to_toml()
    return {RECIPE_FILE: text.encode()} | {names[name]: content for name, content in files.items()}


def _as_files(analysis: Analysis, names: Iterable[str]) -> tuple[Recipe, dict[str, bytes]]:
    recipe, files = analysis.recipe, dict[str, bytes]()
    for name in names:
        content = analysis.source.content(name)
        if recipe.previous and name == recipe.previous.recipe:
            content = _packed(analysis) or content
        recipe, files[name] = (recipe, content) if isinstance(content, bytes) else _as_file(analysis, recipe, name)
    return recipe, files


def _packed(analysis: Analysis) -> bytes | None:
    """The previous wave with its data, which a recipe would leave behind, and without the waves before it."""
    try:
        return save_project(previous_wave(analysis))
    except InputError:
        return None


def _as_file(analysis: Analysis, recipe: Recipe, name: str) -> tuple[Recipe, bytes]:
    """A data frame as a file, and the recipe under which that file is read as the frame was."""
    options = analysis.inputs.options(name)
    table = analysis.source.table(options)
    content = table_bytes(table.to_frame(), "parquet")
    texts = [column for column in table.columns if table[column].kind == "text"]
    if markers := [m for m in MARKERS if any(m in table.categories(column).labels for column in texts)]:
        options = options.but(not_missing=markers)
        recipe = recipe.but(file=(*(other for other in recipe.file if other.name != name), options))
    again = read_table(content, options)
    if altered := [column for column in table.columns if not _is_read_alike(table, again, column)]:
        raise InputError(
            f"Read from a file, {quoted(altered)} of {name} would not be what it is in the data frame.",
            "Give that column numbers or plain labels, or drop it.",
        )
    # Text that looks like numbers is read as numbers.
    if name == recipe.sample.file and (codes := [column for column in texts if again[column].kind != "text"]):
        recipe = recipe.with_value("sample.categorical", tuple(dict.fromkeys((*recipe.sample.categorical, *codes))))
    return recipe, content


def _is_read_alike(table: Table, again: Table, column: str) -> bool:
    """Numbers are stored exactly. Text must form the same groups of rows, in the same order."""
    if table[column].kind == "number":
        return True
    before, after = (np.unique(each.categories(column).codes, return_inverse=True)[1] for each in (table, again))
    return np.array_equal(before, after) and np.array_equal(table[column].missing(), again[column].missing())


def open_project(path: str | Path) -> tuple[Analysis, list[Finding]]:
    """The analysis of a project or recipe on disk. Unless it holds its data, they are sought beside it."""
    project, source = open_saved(path)
    return Analysis(project.recipe, source), [] if project.files else changed_inputs(project.digests, source)


def changed_inputs(digests: Mapping[str, str], source: Source) -> list[Finding]:
    """A note if the files are not the ones with which a project was saved."""
    changed = [name for name, digest in digests.items() if source.digest(name) != digest]
    if not changed:
        return []
    message = f"The project was saved with other contents of {quoted(changed)}, so the numbers may differ."
    return [Finding("changed_inputs", "data", message, severity="note")]


def input_files(recipe: Recipe) -> dict[str, str]:
    """Each file that the recipe reads, with what it holds. One workbook may hold several tables."""
    paths, files = {spec.name: spec.path for spec in recipe.file}, dict[str, str]()
    for name, role in named_tables(recipe).items():
        if role != "Sample" or not stands_alone(recipe):
            files.setdefault(paths.get(name) or name, role)
    if recipe.previous:
        files.setdefault(recipe.previous.recipe, PREVIOUS_WAVE)
    return files


def taken_apart(recipe: Recipe) -> tuple[Recipe | None, Recipe | None]:
    """A recipe for the survey and one for the hot-deck file; None for what the recipe does not describe."""
    if recipe.imputed_file is None:
        return recipe, None
    if stands_alone(recipe):
        return None, recipe
    survey = recipe.but(imputed_file=None)
    survey = survey.but(file=[spec for spec in recipe.file if spec.name in named_tables(survey)])
    return survey, recipe if recipe.imputed_file.sample is None else own_recipe(recipe)


def with_file_names(recipe: Recipe, new_names: Mapping[str, str]) -> Recipe:
    """The recipe for files with other names. Their reading options follow them."""

    def renamed(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(renamed, part))
        if not isinstance(part, Spec):
            return part
        keys = ("name", "path") if isinstance(part, FileSpec) else ("file", "totals", "frame", "recipe")
        changes = {key: renamed(value) for key, value in part}
        changes |= {key: new_names.get(value, value) for key, value in part if key in keys and isinstance(value, str)}
        return part.but(**{key: new for key, new in changes.items() if new != getattr(part, key)})

    changed: Recipe = renamed(recipe)
    return changed
