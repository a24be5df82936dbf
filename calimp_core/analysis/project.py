"""Saving an analysis as a project, and opening a project or a recipe."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.inputs import named_tables
from calimp_core.errors import Finding, InputError, quoted
from calimp_core.files.project import Project, open_saved, project_bytes
from calimp_core.files.source import MemorySource, Source
from calimp_core.recipe import Recipe
from calimp_core.recipe.base import Spec
from calimp_core.recipe.files import FileSpec


def save_project(analysis: Analysis, with_data: bool = True, example: str | None = None) -> bytes:
    """The bytes of a project file, which the dashboard and `Analysis.open` read.

    It holds the recipe and, `with_data`, the input files. Work in progress can be saved: the recipe need not run, and
    an input may be lacking. `example` names the built-in example that the work began from.
    """
    source, names = analysis.source, list(input_files(analysis.recipe))
    if isinstance(source, MemorySource):
        names = [name for name in names if name in source.contents]
    files = {name: _file(source, name) for name in names} if with_data else {}
    return project_bytes(Project(analysis.recipe, files, {name: source.digest(name) for name in names}, example))


def _file(source: Source, name: str) -> bytes:
    content = source.content(name)
    if not isinstance(content, bytes):
        raise InputError(
            f'A project holds files, but "{name}" was given as a data frame.',
            "Give it as the bytes of frame.to_parquet(), or save the project without data.",
        )
    return content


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
        files.setdefault(paths.get(name) or name, role)
    return files


def with_file_names(recipe: Recipe, new_names: Mapping[str, str]) -> Recipe:
    """The recipe for files with other names. Their reading options follow them."""

    def renamed(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(renamed, part))
        if not isinstance(part, Spec):
            return part
        keys = ("name", "path") if isinstance(part, FileSpec) else ("file", "totals", "frame")
        changes = {key: renamed(value) for key, value in part}
        changes |= {key: new_names.get(value, value) for key, value in part if key in keys and isinstance(value, str)}
        return part.but(**{key: new for key, new in changes.items() if new != getattr(part, key)})

    changed: Recipe = renamed(recipe)
    return changed
