"""Where the files that a recipe names come from."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from calimp_core.errors import InputError, suggestion
from calimp_core.files.reading import read_table
from calimp_core.files.table import Table
from calimp_core.recipe.files import FileSpec

Content: TypeAlias = bytes | pd.DataFrame | Table


class Source(ABC):
    """Reads each file once for given options, and returns the same `Table` object after that."""

    def __init__(self) -> None:
        self._tables: dict[str, tuple[FileSpec, Table]] = {}

    @abstractmethod
    def content(self, name: str) -> Content: ...

    def table(self, options: FileSpec) -> Table:
        known = self._tables.get(options.name)
        if known is None or known[0] != options:
            content = self.content(options.path or options.name)
            if isinstance(content, bytes):
                content = read_table(content, options)
            elif not isinstance(content, Table):
                content = Table.from_frame(content, options.name)
            known = self._tables[options.name] = (options, content)
        return known[1]

    def digest(self, name: str) -> str:
        """The SHA-256 of a file, or of a table's CSV form."""
        content = self.content(name)
        if not isinstance(content, bytes):
            content = (content.to_frame() if isinstance(content, Table) else content).to_csv(index=False).encode()
        return hashlib.sha256(content).hexdigest()


class FolderSource(Source):
    """Files on disk, relative to a folder. Never used for a recipe that a visitor uploaded."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def content(self, name: str) -> bytes:
        try:
            return (self.folder / name).read_bytes()
        except OSError as error:
            raise InputError(
                f'The file "{name}" cannot be opened: {error.strerror}.', "Paths are relative to the recipe."
            ) from error


class MemorySource(Source):
    """Files and data frames held in memory by name. A name is only ever a key, never a path."""

    def __init__(self, contents: Mapping[str, Content] | None = None) -> None:
        super().__init__()
        self.contents: dict[str, Content] = dict(contents or {})

    def put(self, name: str, content: Content) -> None:
        self.contents[name] = content
        self._tables.pop(name, None)

    def discard(self, name: str) -> None:
        self.contents.pop(name, None)
        self._tables.pop(name, None)

    def content(self, name: str) -> Content:
        if name not in self.contents:
            remedy = f"Provide it. {suggestion(name, self.contents)}".strip()
            raise InputError(f'The recipe names the file "{name}", which has not been provided.', remedy, "data")
        return self.contents[name]
