"""Work that is kept in a folder after every change, to outlast a closed tab or a restarted server.

Each piece of work has a subfolder with state.json and its input files, which are named by their digests and
written once. The state is replaced in one step, so a crash leaves either the earlier state or the later.
"""

import hashlib
import os
import re
import secrets
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from calimp_core.errors import InputError
from calimp_core.recipe.base import Spec

_STATE, _DIGEST = "state.json", re.compile("[0-9a-f]{64}")


class KeptPart(Spec):
    """`choices` is the text of a recipe or of the Lab's form, and `files` has each file's SHA-256."""

    choices: str
    files: dict[str, str]
    example: str | None = None


class KeptState(Spec):
    version: Literal[1] = 1
    title: str
    saved: datetime
    parts: dict[str, KeptPart]


class Keeper:
    """Writes one piece of work. If somebody else has written to its subfolder since, it moves on to a new one."""

    def __init__(self, root: Path, folder: Path | None = None, state: KeptState | None = None) -> None:
        self.root, self.folder, self.state = root, folder, state
        self._digests: dict[int, tuple[bytes, str]] = {}

    def digests(self, files: Mapping[str, bytes]) -> dict[str, str]:
        for content in files.values():
            if id(content) not in self._digests:
                self._digests = self._digests | {id(content): (content, hashlib.sha256(content).hexdigest())}
        return {name: self._digests[id(content)][1] for name, content in files.items()}

    def write(self, title: str, parts: dict[str, KeptPart]) -> None:
        """The parts' files must have gone through `digests`."""
        state = KeptState(title=title, saved=datetime.now().astimezone(), parts=parts)
        needed = {digest for part in parts.values() for digest in part.files.values()}
        self._digests = {key: entry for key, entry in self._digests.items() if entry[1] in needed}
        if self.folder is None or _state_in(self.folder) != self.state:
            self.folder, self.state = self.root / f"{state.saved:%Y-%m-%d}-{secrets.token_hex(4)}", None
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            for content, digest in self._digests.values():
                if not (self.folder / digest).exists():
                    _replace(self.folder / digest, content)
            _replace(self.folder / _STATE, state.model_dump_json(indent=1).encode())
            self.state = state
            for path in self.folder.iterdir():
                if _DIGEST.fullmatch(path.name) and path.name not in needed:
                    path.unlink()
        except OSError as error:
            problem = f'The work cannot be kept in "{self.root}": {error.strerror}.'
            raise InputError(problem, "Free some space, or download the project.") from error


def kept_work(root: Path) -> dict[Path, KeptState]:
    """The subfolders that hold work, the latest first."""
    states = {path.parent: state for path in root.glob(f"*/{_STATE}") if (state := _state_in(path.parent))}
    return dict(sorted(states.items(), key=lambda entry: entry[1].saved, reverse=True))


def kept_files(folder: Path, part: KeptPart) -> dict[str, bytes]:
    files = {}
    for name, digest in part.files.items():
        try:
            files[name] = (folder / digest).read_bytes() if _DIGEST.fullmatch(digest) else b""
        except OSError as error:
            raise InputError(
                f'The kept copy of "{name}" cannot be read: {error.strerror}.', "Open other work."
            ) from error
        if hashlib.sha256(files[name]).hexdigest() != digest:
            raise InputError(f'The kept copy of "{name}" has been changed.', "Open other work.")
    return files


def _state_in(folder: Path) -> KeptState | None:
    try:
        return KeptState.model_validate_json((folder / _STATE).read_bytes())
    except (OSError, ValidationError):
        return None


def _replace(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{path.name}.partial")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
