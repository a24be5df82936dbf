"""Replacing the result in a folder as a whole.

All new files are first written to a hidden folder. Only then are the earlier ones moved aside and the new ones
moved in, which is undone if it fails. A hidden list of digests tells results from the user's own files,
which are renamed where a result needs their name.
"""

import contextlib
import hashlib
import itertools
import json
import os
import shutil
import signal
import threading
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from calimp_core.errors import Finding, InputError, listing
from calimp_core.files.locking import locked

LEDGER = ".calimp-result.json"
STAGING_PREFIX = ".calimp-writing-"


class Replaced(NamedTuple):
    """strays: earlier results that stay, as they are inputs or were changed. renamed: old and new names of the
    user's own files."""

    strays: list[str]
    renamed: dict[str, str]

    def findings(self) -> list[Finding]:
        names = listing([f'"{old}" as "{new}"' for old, new in self.renamed.items()], len(self.renamed))
        message = f"Files in the folder that are not an unchanged result of calimp were in the way. It keeps {names}."
        return [Finding("kept_files", "export", message, "Delete what you do not need.")] if self.renamed else []


def replace_result(
    folder: Path, files: Mapping[str, Iterable[bytes]], inputs: Collection[Path] = (), ledger: str = LEDGER
) -> Replaced:
    """Write `files`, and remove what else an earlier result consisted of. `inputs` are never touched.

    The first file goes first and comes last, so that it never stands beside a mixture of two results.
    Kinds of result that may share a folder each have their own `ledger`.
    """
    try:
        _check_targets(folder, files, inputs)
        with _staging(folder) as staging:
            digests = {name: _write(staging / "new" / name, blocks) for name, blocks in files.items()}
            earlier = _ledger(folder / ledger)
            found = {name: _digest(folder / name) for name in earlier | digests if (folder / name).is_file()}
            own = [name for name in found if found[name] in (earlier.get(name), digests.get(name))]
            stale = [name for name in own if name not in files and not _among(folder / name, inputs)]
            kept = {name: digest for name, digest in earlier.items() if name not in (*files, *stale)}
            renamed = {name: _free_name(folder, name) for name in files if name in found and name not in own}
            _write(staging / "new" / ledger, [json.dumps(digests | kept, indent=1).encode()])
            _swap(folder, staging, [*files, ledger], stale, renamed)
    except OSError as error:
        raise InputError(
            f'The result cannot be written to "{error.filename or folder}": {error.strerror}.',
            "Close any program that has the files open, free some space, or choose another folder.",
        ) from error
    return Replaced(list(kept), renamed)


def _free_name(folder: Path, name: str) -> str:
    path = Path(name)
    names = (f"{path.stem}.kept-{number}{path.suffix}" for number in itertools.count(1))
    return next(free for free in names if not os.path.lexists(folder / free))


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


def _ledger(path: Path) -> dict[str, str]:
    """The digests of the earlier result's files that are still there. Without a readable list, none is known."""
    try:
        listed = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    present = {file.name for file in path.parent.iterdir() if file.is_file()}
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
    """A hidden folder on the same file system, for one run at a time. A failure leaves nothing behind."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    # Not by mkdtemp: on Windows, the results would keep its access list, which admits their owner alone.
    staging = folder / f"{STAGING_PREFIX}{uuid.uuid4().hex[:12]}"
    with contextlib.ExitStack() as leaving:
        leaving.callback(_remove_if_empty, made)
        is_alone = leaving.enter_context(locked(folder))
        of_killed_runs = list(folder.glob(f"{STAGING_PREFIX}*")) if is_alone else []
        for path in of_killed_runs:
            shutil.rmtree(path / "new", ignore_errors=True)
        # Only empty folders go, so earlier files that could not be put back survive until a run succeeds.
        leaving.callback(_remove_if_empty, [staging / "earlier", staging])
        leaving.callback(shutil.rmtree, staging / "new", ignore_errors=True)
        (staging / "new").mkdir(parents=True)
        (staging / "earlier").mkdir()
        yield staging
        for path in of_killed_runs:
            shutil.rmtree(path, ignore_errors=True)


def _remove_if_empty(folders: list[Path]) -> None:
    for path in folders:
        with contextlib.suppress(OSError):
            path.rmdir()


def _swap(folder: Path, staging: Path, new: list[str], stale: list[str], renamed: Mapping[str, str]) -> None:
    aside = {name: folder / renamed[name] if name in renamed else staging / "earlier" / name for name in new + stale}
    out = [(folder / name, target) for name, target in aside.items() if os.path.lexists(folder / name)]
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
