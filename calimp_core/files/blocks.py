"""A table's text, made block by block. Arrow lets two threads do so at once."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.compute as pc

CELLS_AT_A_TIME = 100_000
FEWEST_ROWS, _THREADS = 5000, 2


def in_blocks(text: Callable[[slice], bytes], shape: tuple[int, int]) -> Iterator[bytes]:
    """The text of each block of a table's rows, in order. Only a few blocks are held at a time."""
    rows, columns = shape
    step = max(CELLS_AT_A_TIME // max(columns, 1), FEWEST_ROWS)
    blocks = [slice(start, start + step) for start in range(0, rows if columns else 0, step)]
    if len(blocks) < 2:
        yield from map(text, blocks)
        return
    with ThreadPoolExecutor(_THREADS) as threads:
        pending = deque(threads.submit(text, block) for block in blocks[:_THREADS])
        for block in blocks[_THREADS:]:
            pending.append(threads.submit(text, block))
            yield pending.popleft().result()
        yield from (future.result() for future in pending)


def joined_bytes(texts: pa.Array) -> bytes:
    """Of an array that has just been computed, and so holds its texts one after another."""
    return bytes(texts.buffers()[2][: pc.sum(pc.binary_length(texts)).as_py()])
