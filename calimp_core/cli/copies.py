"""Copies of this process that share a list of tasks. For Linux only."""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, Self

Task = Callable[[], object]
Known = dict[Hashable, Any]
_MOST_TICKETS = 256
_SIZE_BYTES = 8


class Queue:
    """A pipe with a byte for each piece of work, so that whichever process is free takes the next."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self.tasks, self.size = tasks, min(len(tasks), _MOST_TICKETS)
        self._tickets, writing = os.pipe()
        os.write(writing, bytes(range(self.size)))
        os.close(writing)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._tickets)

    def __iter__(self) -> Iterator[Task]:
        while ticket := os.read(self._tickets, 1):
            yield from self.tasks[ticket[0] :: _MOST_TICKETS]

    @property
    def waiting(self) -> int:
        import fcntl
        import termios

        return int.from_bytes(fcntl.ioctl(self._tickets, termios.FIONREAD, bytes(4)), sys.byteorder)


@contextmanager
def in_a_copy(tasks: Iterable[Task], known: Known) -> Iterator[Iterator[Known]]:
    """Let a new process do the tasks, and give what each of them adds to `known` there.

    The results wait in a file in memory, since a pipe would stop the process when it is full. Their sizes are piped.
    """
    reading, writing = os.pipe()
    with (
        os.fdopen(reading, "rb") as sizes,
        os.fdopen(writing, "wb", 0) as done,
        os.fdopen(os.memfd_create("results"), "wb") as results,
    ):
        process = None
        with suppress(OSError):
            process = os.fork()
        if process == 0:
            try:
                sizes.close()
                for task in tasks:
                    before = len(known)
                    task()
                    size = results.write(pickle.dumps(dict(islice(known.items(), before, None)), -1))
                    results.flush()
                    done.write(size.to_bytes(_SIZE_BYTES))
                done.close()
            finally:
                os._exit(0)
        done.close()

        def deliveries() -> Iterator[Known]:
            start = 0
            while size := int.from_bytes(sizes.read(_SIZE_BYTES)):
                yield pickle.loads(os.pread(results.fileno(), size, start))
                start += size

        try:
            yield deliveries()
        finally:
            if process is not None:
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)
