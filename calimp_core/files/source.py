"""Where the files that a recipe names come from."""

import hashlib
import io
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd
import pyarrow as pa

from calimp_core.errors import InputError, quoted, suggestion
from calimp_core.files import limits
from calimp_core.files.reading import read_table
from calimp_core.files.streaming import LargeFile
from calimp_core.files.table import Table
from calimp_core.recipe.files import FileSpec

Content: TypeAlias = bytes | pd.DataFrame | Table
_OPTIONS_OF_TABLES = {"name", "path", "population_size", "across", "of"}


class Source(ABC):
    """Reads each file once for given options, and returns the same `Table` object after that."""

    def __init__(self) -> None:
        self._read: dict[tuple[str, str], tuple[FileSpec, Any]] = {}

    @abstractmethod
    def content(self, name: str) -> Content: ...

    @abstractmethod
    def open(self, name: str) -> IO[bytes] | None:
        """The file for reading in parts; None for a data frame."""

    def index(self, name: str) -> pd.Index | None:
        """The labels of the rows, if a data frame stands for the file."""
        return None

    def table(self, options: FileSpec) -> Table:
        table: Table = self._once(self._table, options)
        return table

    def frame(self, options: FileSpec) -> Table | LargeFile:
        """A table that is only summed, and so need not fit in memory."""
        frame: Table | LargeFile = self._once(self._frame, options)
        return frame

    def digest(self, name: str) -> str:
        """The SHA-256 of a file, or of a table's CSV form."""
        if file := self.open(name):
            with file:
                return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
        content = self.content(name)
        assert not isinstance(content, bytes)
        text = (content.to_frame() if isinstance(content, Table) else content).to_csv(index=False)
        return hashlib.sha256(text.encode()).hexdigest()

    def _once(self, read: Callable[[FileSpec], Any], options: FileSpec) -> Any:
        key = (read.__name__, options.name)
        if key not in self._read or self._read[key][0] != options:
            try:
                self._read[key] = (options, read(options))
            except InputError as error:
                self._read[key] = (options, error)
        result = self._read[key][1]
        if isinstance(result, InputError):
            raise result.with_traceback(None)
        return result

    def _table(self, options: FileSpec) -> Table:
        content = self.content(options.path or options.name)
        if isinstance(content, bytes):
            table = read_table(content, options)
            # Arrow would hold on to the memory of the cells as they were read, which numpy cannot use.
            pa.default_memory_pool().release_unused()
            return table
        stated = options.model_fields_set - _OPTIONS_OF_TABLES
        if idle := stated and sorted(options.model_dump(include=stated, exclude_defaults=True)):
            raise InputError(f"{options.name} is a data frame, to which {quoted(idle)} cannot apply.", "Remove that.")
        return content if isinstance(content, Table) else Table.from_frame(content, options.name)

    def _frame(self, options: FileSpec) -> Table | LargeFile:
        name = options.path or options.name
        if file := self.open(name):
            with file:
                if LargeFile.suits(file, options):
                    return LargeFile(lambda: self.open(name) or io.BytesIO(), options)
        return self.table(options)


def _refuse_escapes(name: str) -> None:
    if any(sign in name for sign in "\b\t\n\f\r"):
        raise InputError(
            f"The file name {json.dumps(name, ensure_ascii=False)} has a backslash in double quotes, where TOML "
            "reads it as the start of a special character, such as a tab.",
            "Write the path with forward slashes, or in single quotes.",
        )


class FolderSource(Source):
    """Files on disk, relative to a folder. Never used for a recipe that a visitor uploaded."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def path(self, name: str) -> Path:
        """A recipe that was written on Windows finds its files on other systems too."""
        path = self.folder / name
        return path if "\\" not in name or path.exists() else self.folder / name.replace("\\", "/")

    def open(self, name: str) -> IO[bytes]:
        try:
            return self.path(name).open("rb")
        except (OSError, ValueError) as error:
            _refuse_escapes(name)
            reason = error.strerror if isinstance(error, OSError) else "its name is not valid here"
            raise InputError(
                f'The file "{name}" cannot be opened: {reason}.', "Paths are relative to the recipe."
            ) from error

    def content(self, name: str) -> bytes:
        with self.open(name) as file:
            limits.check_bytes(name, self.path(name).stat().st_size)
            return file.read()


class MemorySource(Source):
    """Files and data frames held in memory by name. A name is only ever a key, never a path."""

    def __init__(self, contents: Mapping[str, Content] | None = None) -> None:
        super().__init__()
        self.contents: dict[str, Content] = dict(contents or {})

    def put(self, name: str, content: Content) -> None:
        self.discard(name)
        self.contents[name] = content

    def index(self, name: str) -> pd.Index | None:
        content = self.content(name)
        return content.index if isinstance(content, pd.DataFrame) else None

    def discard(self, name: str) -> None:
        self.contents.pop(name, None)
        self._read = {key: entry for key, entry in self._read.items() if name not in (entry[0].name, entry[0].path)}

    def content(self, name: str) -> Content:
        if name not in self.contents:
            _refuse_escapes(name)
            remedy = f"Provide it. {suggestion(name, self.contents)}".strip()
            raise InputError(f'The recipe names the file "{name}", which has not been provided.', remedy, "data")
        return self.contents[name]

    def open(self, name: str) -> IO[bytes] | None:
        content = self.content(name)
        return io.BytesIO(content) if isinstance(content, bytes) else None
