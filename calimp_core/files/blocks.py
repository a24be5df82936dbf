"""Work on a table's columns or blocks of rows. Arrow lets two threads do it at once."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc

Part = TypeVar("Part")
Done = TypeVar("Done")
CELLS_AT_A_TIME = 100_000
FEWEST_ROWS, _THREADS = 5000, 2


def in_blocks(text: Callable[[slice], bytes], shape: tuple[int, int]) -> Iterator[bytes]:
    """The text of each block of a table's rows, in order. Only a few blocks are held at a time."""
    rows, columns = shape
    step = max(CELLS_AT_A_TIME // max(columns, 1), FEWEST_ROWS)
    blocks = [slice(start, start + step) for start in range(0, rows if columns else 0, step)]
    return on_threads(text, blocks, rows)


def on_threads(work: Callable[[Part], Done], parts: Sequence[Part], rows: int) -> Iterator[Done]:
    """In order, and only a little ahead of the caller."""
    if len(parts) < 2 or rows <= FEWEST_ROWS:
        yield from map(work, parts)
        return
    with ThreadPoolExecutor(_THREADS) as threads:
        pending = deque(threads.submit(work, part) for part in parts[:_THREADS])
        for part in parts[_THREADS:]:
            pending.append(threads.submit(work, part))
            yield pending.popleft().result()
        yield from (future.result() for future in pending)


def joined_bytes(texts: pa.Array) -> bytes:
    """Of an array that has just been computed, and so holds its texts one after another."""
    return bytes(texts.buffers()[2][: pc.sum(pc.binary_length(texts)).as_py()])
