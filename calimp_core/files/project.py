"""The project file: a zip archive of project.json, recipe.toml and, if wanted, the input files unchanged.

It is read in memory and never unpacked, and a file's name in it is a key, never a path.
"""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from calimp_core.errors import InputError
from calimp_core.files.archives import ZIP
from calimp_core.files.source import FolderSource, MemorySource, Source
from calimp_core.recipe import Recipe
from calimp_core.recipe.base import Spec
from calimp_core.recipe.recipe import validated

PROJECT_VERSION = 1
SUFFIX = ".calimp"
MAX_TEXT_BYTES = 16 * 2**20
MAX_DATA_BYTES = 4 * 2**30
# Survey files pack to about a fifth, and at the level used here even a constant packs less than this.
MAX_PACKING = 300
_FORMAT = "calimp project"
_MANIFEST, _RECIPE = "project.json", "recipe.toml"
_REMEDY = "Use another copy, or save the project anew."


@dataclass(frozen=True)
class Project:
    """`digests` has the SHA-256 of every input at the time of saving, and `files` those that were saved too."""

    recipe: Recipe
    files: Mapping[str, bytes] = field(default_factory=dict)
    digests: Mapping[str, str] = field(default_factory=dict)
    example: str | None = None


class _Input(Spec):
    name: str
    sha256: str
    member: str | None = None


class _Manifest(Spec):
    format: str
    version: int
    saved_by: str
    example: str | None = None
    inputs: tuple[_Input, ...] = ()


def project_bytes(project: Project) -> bytes:
    """The same project always gives the same bytes."""
    if sum(map(len, project.files.values())) > MAX_DATA_BYTES:
        raise InputError(f"A project holds at most {MAX_DATA_BYTES // 2**30} GiB of data.", "Save it without data.")
    members = {name: f"data/{number}" for number, name in enumerate(project.files, 1)}
    manifest = _Manifest(
        format=_FORMAT,
        version=PROJECT_VERSION,
        saved_by=f"calimp {version('calimp')}",
        example=project.example,
        inputs=tuple(_Input(name=name, sha256=sha, member=members.get(name)) for name, sha in project.digests.items()),
    )
    contents = {_MANIFEST: manifest.model_dump_json(indent=1).encode(), _RECIPE: project.recipe.to_toml().encode()}
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for member, content in (contents | {members[name]: project.files[name] for name in members}).items():
            archive.writestr(zipfile.ZipInfo(member), content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return file.getvalue()


def open_saved(path: str | Path) -> tuple[Project, Source]:
    """A project or recipe on disk, and its files. Unless it holds them, they are sought beside it."""
    try:
        project = read_project(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f'The recipe "{path}" cannot be opened: {error.strerror}.', "Check the path.") from error
    return project, MemorySource(project.files) if project.files else FolderSource(Path(path).parent)


def read_project(content: bytes) -> Project:
    """A project file, or a plain recipe as a project without data."""
    if not content.startswith(ZIP):
        if len(content) > MAX_TEXT_BYTES:
            raise InputError("This is no project, and too large for a recipe.", f"Choose a {SUFFIX} or .toml file.")
        return Project(Recipe.from_toml(content))
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _read_archive(archive, len(content))
    except InputError:
        raise
    # zipfile answers encryption, unknown features and impossible offsets with the last three.
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError) as error:
        raise InputError(f"The project file is damaged: {str(error)[:200] or 'it ends early'}.", _REMEDY) from error


def _read_archive(archive: zipfile.ZipFile, packed: int) -> Project:
    manifest = _read_manifest(archive)
    recipe = Recipe.from_toml(_member(archive, _RECIPE, MAX_TEXT_BYTES))
    files, room = {}, min(MAX_DATA_BYTES, MAX_TEXT_BYTES + MAX_PACKING * packed)
    for entry in manifest.inputs:
        if entry.member is not None:
            files[entry.name] = _member(archive, entry.member, room)
            room -= len(files[entry.name])
            if hashlib.sha256(files[entry.name]).hexdigest() != entry.sha256:
                raise InputError(f'"{entry.name}" in the project has been changed since it was saved.', _REMEDY)
    return Project(recipe, files, {entry.name: entry.sha256 for entry in manifest.inputs}, manifest.example)


def _read_manifest(archive: zipfile.ZipFile) -> _Manifest:
    content = json.loads(_member(archive, _MANIFEST, MAX_TEXT_BYTES)) if _MANIFEST in archive.namelist() else None
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise InputError("This zip archive is not a calimp project.", f"Choose a {SUFFIX} file or a recipe.")
    # The version is judged first, since a later one may have other keys.
    if isinstance(content.get("version"), int) and content["version"] > PROJECT_VERSION:
        raise InputError(
            f"The project has format version {content['version']}, but this calimp reads versions up to "
            f"{PROJECT_VERSION}.",
            "Install a newer calimp.",
        )
    return validated(_Manifest, content, "project")


def _member(archive: zipfile.ZipFile, name: str, room: int) -> bytes:
    try:
        info = archive.getinfo(name)
    except KeyError:
        raise InputError(f'The project file lacks "{name}".', _REMEDY) from None
    # Other methods are unpacked without a bound.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f'"{name}" in the project is packed in a way that calimp does not use.', _REMEDY)
    if info.file_size > room:
        raise InputError(
            f'"{name}" in the project would unpack to {info.file_size:,} bytes, beyond the limit of {room:,}.',
            "Save the project without data, and provide the files apart.",
        )
    with archive.open(info) as member:
        return member.read(info.file_size + 1)
