"""One writer at a time in a folder. The system frees the lock of a process that is killed."""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

LOCK = ".calimp-lock"
_BUSY = (errno.EACCES, errno.EAGAIN)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Wait until no other run writes in the folder. Gives False on a file system that has no locks."""
    path = folder / LOCK
    descriptor, is_locked = _acquire(path)
    try:
        yield is_locked
    finally:
        # Windows deletes only a file that nobody has open. Elsewhere it must go while the lock is still held.
        if sys.platform == "win32":
            os.close(descriptor)
        with contextlib.suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def _acquire(path: Path) -> tuple[int, bool]:
    while True:
        with contextlib.ExitStack() as closing:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            closing.callback(os.close, descriptor)
            try:
                _lock(descriptor)
                # The last holder may have deleted this file after it was opened.
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    closing.pop_all()
                    return descriptor, True
            except OSError as error:
                if error.errno not in (*_BUSY, errno.ENOENT):
                    closing.pop_all()
                    return descriptor, False
        time.sleep(0.05)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
