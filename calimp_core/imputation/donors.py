"""Choosing donors. Each function gives every recipient the place of its donor, or -1 if none is left."""

from collections.abc import Sequence

import numpy as np

from calimp_core.auxiliary.matrix import Block
from calimp_core.errors import InputError
from calimp_core.linalg.arrays import Dense, Indices, Mask, Vector

MAX_DIMENSIONS = 60
_JITTER = 1e-9  # In standard deviations: enough to break a tie, too little to change any other choice.
_MAX_EVENTS = 10_000_000
_LONG_QUEUE = 2000
_TURNS_AT_A_TIME = 256


def random_donors(weights: Vector, recipients: int, max_uses: int | None, rng: np.random.Generator) -> Indices:
    """Draw with probabilities proportional to `weights`; a donor that is used up leaves the draw."""
    if max_uses is None:
        return rng.choice(len(weights), recipients, p=weights / weights.sum())
    uses = min(max_uses, max(recipients, 1))
    if len(weights) * uses > _MAX_EVENTS:
        return rng.permutation(_drawn_and_redrawn(weights, recipients, uses, rng))
    # Each donor is drawn at the first events of its own Poisson process.
    times = rng.exponential(size=(len(weights), uses)).cumsum(axis=1) / weights[:, None]
    drawn = np.argsort(times, axis=None)[:recipients] // uses
    return rng.permutation(np.concatenate([drawn, np.full(recipients - len(drawn), -1)]))


def _drawn_and_redrawn(weights: Vector, recipients: int, uses: int, rng: np.random.Generator) -> Indices:
    """The same distribution in little memory: draws beyond a donor's limit are made again among the others."""
    counts = np.zeros(len(weights), dtype=np.intp)
    while (lacking := recipients - counts.sum()) and (open_weights := weights * (counts < uses)).any():
        drawn = rng.choice(len(weights), lacking, p=open_weights / open_weights.sum())
        counts = np.minimum(counts + np.bincount(drawn, minlength=len(weights)), uses)
    return np.concatenate([np.repeat(np.arange(len(weights)), counts), np.full(lacking, -1)])


def scaled_points(blocks: Sequence[Block], rows: Mask) -> Dense:
    """Numbers in standard deviations over `rows`; a different category is as far off as one of those."""
    if sum(block.cells.count for block in blocks) > MAX_DIMENSIONS:
        raise InputError(
            f"The nearest neighbour's variables have more than {MAX_DIMENSIONS} categories in all.",
            "Use the categorical ones as groups.",
        )
    columns = []
    for block in blocks:
        if block.values is None:
            columns.append((block.cells.codes[:, None] == np.arange(block.cells.count)) / np.sqrt(2))
        else:
            known = block.values[rows & ~block.missing]
            centre, spread = (known.mean(), known.std()) if len(known) else (0.0, 0.0)
            columns.append((block.values[:, None] - centre) / (spread or 1.0))
    return np.hstack(columns)


def nearest_donors(donors: Dense, recipients: Dense, max_uses: int | None, rng: np.random.Generator) -> Indices:
    """The nearest in Euclidean distance, ties at random. Under a limit, a donor goes to its nearest recipients."""
    points = recipients + rng.uniform(-_JITTER, _JITTER, recipients.shape)
    chosen = np.full(len(points), -1)
    left = np.full(len(donors), len(points) if max_uses is None else max_uses)
    while (chosen < 0).any() and left.any():
        waiting, available = np.flatnonzero(chosen < 0), np.flatnonzero(left)
        nearest, distance = _nearest(donors[available], points[waiting], rng)
        if max_uses is None:
            return nearest
        order = np.lexsort((distance, nearest))
        wanted = available[nearest[order]]
        granted = np.arange(len(wanted)) - np.searchsorted(wanted, wanted) < left[wanted]
        chosen[waiting[order[granted]]] = wanted[granted]
        left -= np.bincount(wanted[granted], minlength=len(left))
        if len(waiting) > _LONG_QUEUE and granted.mean() < 0.05:
            # Nearly all want the same few donors, as when the donors lie far away, so rounds would be endless.
            queue = waiting[np.argsort(distance, kind="stable")]
            queue = queue[chosen[queue] < 0]
            chosen[queue] = _in_turn(donors + rng.uniform(-_JITTER, _JITTER, donors.shape), points[queue], left)
            break
    return chosen


def _in_turn(donors: Dense, recipients: Dense, left: Indices) -> Indices:
    """Each recipient in turn takes the nearest donor that has a use left."""
    from scipy.spatial import KDTree

    chosen, start = np.full(len(recipients), -1), 0
    while start < len(recipients) and len(available := np.flatnonzero(left)):
        # Those before a recipient can use up fewer donors than are listed for it.
        listed = min(_TURNS_AT_A_TIME, len(available))
        stop = min(start + listed * min(left[available].min(), 16), len(recipients))
        tree = KDTree(donors[available], leafsize=128, balanced_tree=False)
        nearest = available[tree.query(recipients[start:stop], range(1, listed + 1))[1]]
        for place, candidates in enumerate(nearest, start):
            chosen[place] = candidates[(left[candidates] > 0).argmax()]
            left[chosen[place]] -= 1
        start = stop
    return chosen


def _nearest(donors: Dense, recipients: Dense, rng: np.random.Generator) -> tuple[Indices, Vector]:
    order = np.lexsort(donors.T)
    ordered = donors[order]
    is_edge = np.ones(len(donors) + 1, dtype=bool)
    is_edge[1:-1] = (ordered[1:] != ordered[:-1]).any(axis=1)
    (edges,) = is_edge.nonzero()
    distance, point = _nearest_point(ordered[edges[:-1]], recipients)
    return order[edges[point] + rng.integers(edges[point + 1] - edges[point])], distance


def _nearest_point(points: Dense, recipients: Dense) -> tuple[Vector, Indices]:
    """Among distinct `points` in sorted order. On a line no tree is needed, which counts in many small groups."""
    if points.shape[1] > 1:
        from scipy.spatial import KDTree

        distance, point = KDTree(points, balanced_tree=False).query(recipients)
        return distance, point
    line, wanted = points[:, 0], recipients[:, 0]
    point = ((line[1:] + line[:-1]) / 2).searchsorted(wanted)
    return np.abs(line[point] - wanted), point
