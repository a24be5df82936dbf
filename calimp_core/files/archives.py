"""Zipped and gzipped files. Nothing is ever unpacked to disk."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO, cast

from calimp_core.errors import InputError, quoted, say, setting, suggestion
from calimp_core.files import limits
from calimp_core.recipe.files import FileSpec

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".xlsx",
    ".xls",
    ".ods",
    ".parquet",
    ".sav",
    ".zsav",
    ".dta",
    ".sas7bdat",
    ".xpt",
    ".px",
)


@dataclass(frozen=True)
class Unpacked:
    """`size` is the unpacked size if the archive states it; `catalog` is a SAS catalog of value labels beside it."""

    stream: IO[bytes]
    name: str
    size: int | None = None
    member: str | None = None
    catalog: bytes | None = None


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(archive.namelist()))


@contextmanager
def damage_refused(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, OSError, EOFError, zlib.error, RuntimeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} cannot be unpacked: it is damaged, cut short or protected by a password.",
            "Unpack it yourself, or fetch it again.",
        ) from error


def unpack(file: IO[bytes], options: FileSpec) -> Unpacked | None:
    """The file inside an archive, or None if this is no archive. Call and read it within `damage_refused`."""
    start, name = file.read(4), options.path or options.name
    file.seek(0)
    if start.startswith(GZIP):
        return Unpacked(cast(IO[bytes], gzip.GzipFile(fileobj=file)), str(PurePosixPath(name).with_suffix("")))
    if start != ZIP or is_workbook(archive := zipfile.ZipFile(file)):
        file.seek(0)
        return None
    member = _choose(members(archive), options)
    catalogs = [entry for entry in archive.infolist() if entry.filename.lower().endswith(".sas7bcat")]
    limits.check_bytes(options.name, sum(entry.file_size for entry in catalogs), unpacked=True)
    catalog = archive.read(catalogs[0]) if catalogs else None
    return Unpacked(archive.open(member), member, archive.getinfo(member).file_size, member, catalog)


def read_whole(inner: Unpacked, name: str) -> bytes:
    if inner.size is None:
        # A gzip file's own figure wraps at 4 GB, so its size is counted without keeping anything.
        size = 0
        while piece := inner.stream.read(2**22):
            size += len(piece)
            limits.check_bytes(name, size, unpacked=True)
        inner.stream.seek(0)
        return inner.stream.read(size)
    limits.check_bytes(name, inner.size, unpacked=True)
    return inner.stream.read(inner.size + 1)


def members(archive: zipfile.ZipFile) -> list[str]:
    """The files of an archive, less what the operating system added."""
    names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
    return [name for name in names if "__MACOSX" not in name and not PurePosixPath(name).name.startswith(".")]


def _choose(names: list[str], options: FileSpec) -> str:
    if options.member is not None:
        if options.member not in names:
            raise InputError(f'{options.name} holds no file "{options.member}".', suggestion(options.member, names))
        return options.member
    tables = [name for name in names if name.lower().endswith(TABLE_SUFFIXES)] or names
    if len(tables) != 1:
        raise InputError(
            f"{options.name} holds {quoted(tables) or 'no file'}.",
            say("Choose the one to read", setting("file.member"), "."),
        )
    return tables[0]
