"""Replacing the result in a folder as a whole.

All new files are first written to a hidden folder. Only then are the earlier ones moved aside and the new ones
moved in, which is undone if it fails. A hidden list of digests tells results from the user's own files.
"""

import contextlib
import hashlib
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from calimp_core.errors import InputError

LEDGER = ".calimp-result.json"
STAGING_PREFIX = ".calimp-writing-"


def replace_result(folder: Path, files: Mapping[str, Iterable[bytes]], inputs: Collection[Path] = ()) -> list[str]:
    """Write `files`, and remove what else an earlier result consisted of. `inputs` are never touched.

    The first file goes first and comes last, so that it never stands beside a mixture of two results.
    Returns the earlier files that stay, because they are inputs or have been changed since.
    """
    try:
        _check_targets(folder, files, inputs)
        earlier = {name: digest for name, digest in _ledger(folder).items() if name not in files}
        stale = [
            name for name in earlier if _digest(folder / name) == earlier[name] and not _among(folder / name, inputs)
        ]
        kept = {name: digest for name, digest in earlier.items() if name not in stale}
        with _staging(folder) as staging:
            digests = {name: _write(staging / "new" / name, blocks) for name, blocks in files.items()}
            _write(staging / "new" / LEDGER, [json.dumps(digests | kept, indent=1).encode()])
            _swap(folder, staging, [*files, LEDGER], stale)
    except OSError as error:
        raise InputError(
            f'The result cannot be written to "{error.filename or folder}": {error.strerror}.',
            "Close any program that has the files open, free some space, or choose another folder.",
        ) from error
    return list(kept)


def _among(path: Path, others: Collection[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _check_targets(folder: Path, names: Collection[str], inputs: Collection[Path]) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f'"{folder}" is a file, not a folder.', "Name a folder for the results.")
    for name in names:
        if Path(name).name != name:
            raise InputError(f'A result cannot be named "{name}".', "Use a name without slashes.")
        if (folder / name).is_dir() or _among(folder / name, inputs):
            what = "a folder" if (folder / name).is_dir() else "an input of the recipe"
            raise InputError(f'"{folder / name}" is {what}, and would be overwritten.', "Choose another folder.")


def _ledger(folder: Path) -> dict[str, str]:
    """The digests of the earlier result's files that are still there. Without a readable list, none is known."""
    try:
        listed = json.loads((folder / LEDGER).read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    present = {path.name for path in folder.iterdir() if path.is_file()}
    return {name: digest for name, digest in listed.items() if name in present} if isinstance(listed, dict) else {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write(path: Path, blocks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    with path.open("xb") as file:
        for block in blocks:
            file.write(block)
            digest.update(block)
        file.flush()
        os.fsync(file.fileno())
    return digest.hexdigest()


@contextlib.contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A hidden folder on the same file system. After a failure, nothing that was made remains."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=folder))
    try:
        (staging / "new").mkdir()
        (staging / "earlier").mkdir()
        yield staging
    finally:
        shutil.rmtree(staging / "new", ignore_errors=True)
        # Only empty folders go, so earlier files that could not be put back survive.
        for path in (staging / "earlier", staging, *made):
            with contextlib.suppress(OSError):
                path.rmdir()


def _swap(folder: Path, staging: Path, new: list[str], stale: list[str]) -> None:
    out = [(folder / name, staging / "earlier" / name) for name in new + stale if os.path.lexists(folder / name)]
    into = [(staging / "new" / name, folder / name) for name in reversed(new)]
    with _signals_deferred(), contextlib.ExitStack() as undo:
        for source, target in out + into:
            source.rename(target)
            undo.callback(target.rename, source)
        undo.pop_all()
        shutil.rmtree(staging / "earlier", ignore_errors=True)


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """Ctrl-C and a request to terminate wait until the block ends."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for pending in caught:
            signal.raise_signal(pending)
