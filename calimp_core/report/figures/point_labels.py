"""Names beside the points of a scatter chart, clear of each other, of the points and of the lines that join the two."""

from collections.abc import Sequence
from itertools import product
from math import hypot

import numpy as np
from numpy.typing import NDArray

# In pixels.
LETTER, LINE, MARKER = 6.5, 15.0, 7.0
# Far gaps let the names of a crowded corner reach the empty part of the plot.
_GAPS, _LINES_AWAY = (9.0, 30.0, 60.0, 90.0, 120.0, 160.0), range(8, -9, -1)

Box = tuple[float, float, float, float]
Offset = tuple[float, float]
Line = tuple[tuple[float, float], Offset]


def label_offsets(points: NDArray[np.float64], names: Sequence[str], size: tuple[float, float]) -> list[Offset | None]:
    """From each point to the near end of its label, in pixels right and up. Earlier points choose first.

    `points` (n, 2) are pixels from the lower left corner of a plot of `size`. A label with no free place gets None.
    """
    markers = [(x - MARKER, y - MARKER, x + MARKER, y + MARKER) for x, y in points.tolist()]
    labels: list[Box] = []
    lines: list[Line] = []
    offsets: list[Offset | None] = []
    places = _places()
    for (x, y), name in zip(points.tolist(), names, strict=True):
        for offset in places:
            left, bottom, right, top = box = label_box(x, y, name, offset)
            line = (x, y), offset
            if left < 0 or bottom < 0 or right > size[0] or top > size[1]:
                continue
            if any(overlap(box, other) for other in (*labels, *markers)):
                continue
            if not any(crosses(line, other) for other in labels) and not any(crosses(other, box) for other in lines):
                labels.append(box)
                lines.append(line)
                offsets.append(offset)
                break
        else:
            offsets.append(None)
    return offsets


def label_box(x: float, y: float, name: str, offset: Offset) -> Box:
    width = LETTER * len(name)
    left = x + offset[0] - (width if offset[0] < 0 else 0)
    return left, y + offset[1] - LINE / 2, left + width, y + offset[1] + LINE / 2


def overlap(one: Box, other: Box) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]


def crosses(line: Line, box: Box) -> bool:
    """Whether the line from a point to its label runs through the box."""
    enters, leaves = 0.0, 1.0
    for start, step, low, high in zip(*line, box[:2], box[2:], strict=True):
        if step:
            near, far = sorted(((low - start) / step, (high - start) / step))
            enters, leaves = max(enters, near), min(leaves, far)
        elif not low < start < high:
            return False
    return enters < leaves


def _places() -> list[Offset]:
    """The nearest first."""
    places = [(side * gap, lines * (LINE + 1)) for lines, gap, side in product(_LINES_AWAY, _GAPS, (1, -1))]
    return sorted(places, key=lambda place: hypot(*place))
