"""Opening the wave that [previous] names, and packing it into one file."""

from dataclasses import dataclass
from pathlib import PurePosixPath

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.cache import Cache
from calimp_core.analysis.imputed_file import stands_alone
from calimp_core.analysis.inputs import named_tables
from calimp_core.errors import InputError, quoted, say
from calimp_core.files.project import read_project
from calimp_core.files.source import Content, FolderSource, MemorySource, Source


@dataclass(frozen=True, eq=False)
class _Held:
    """Files as a key of the cache, which compares them by identity."""

    contents: dict[str, Content]

    def __eq__(self, other: object) -> bool:
        theirs = other.contents if isinstance(other, _Held) else {}
        return theirs.keys() == self.contents.keys() and all(theirs[k] is v for k, v in self.contents.items())


def previous_wave(analysis: Analysis) -> Analysis:
    """It has a cache of its own, and no previous wave of its own."""
    if analysis.recipe.previous is None:
        raise InputError("No previous wave is open.", "Open its project beside this one.")
    name, source = analysis.recipe.previous.recipe, analysis.source
    files = _Held(dict(source.contents)) if isinstance(source, MemorySource) else source
    return analysis.cache.call(_opened, name, files, keep=1, unkeyed={"source": source})


def _opened(name: str, files: object, source: Source) -> Analysis:
    content = source.content(name)
    if not isinstance(content, bytes):
        raise InputError(f'The previous wave, "{name}", is a table.', "Give its project or its recipe.")
    try:
        project = read_project(content)
    except InputError as error:
        raise InputError(say(f'The previous wave, "{name}", cannot be read. ', error.problem), error.remedy) from error
    if stands_alone(project.recipe):
        raise InputError(f'"{name}" describes a file without flags, and no survey.', "Give the survey's project.")
    recipe = project.recipe.but(previous=None, screen=[spec for spec in project.recipe.screen if spec.against])
    if project.files:
        return Analysis(recipe, MemorySource(project.files), Cache())
    if isinstance(source, FolderSource):
        return Analysis(recipe, FolderSource(source.path(name).parent), Cache())
    assert isinstance(source, MemorySource)
    paths = {spec.name: spec.path for spec in recipe.file}
    beside = {
        path: str(PurePosixPath(name).parent / path) for path in (paths.get(n) or n for n in named_tables(recipe))
    }
    if absent := [path for path, key in beside.items() if key not in source.contents]:
        raise InputError(
            f'The previous wave, "{name}", holds no data, and needs {quoted(absent)}.',
            "Open it with its files, save it as a project with data, and use that.",
        )
    return Analysis(recipe, {path: source.contents[key] for path, key in beside.items()}, Cache())
