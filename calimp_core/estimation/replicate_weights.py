"""Replicate weights, each calibrated as the full sample was."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar, cast

import numpy as np

from calimp_core.calibration.weighting import Weighting, recalibrate
from calimp_core.design.replicates import Replication
from calimp_core.errors import Finding, InputError, Step, listing, say
from calimp_core.estimation.replicate_linear import LinearCalibration
from calimp_core.linalg.arrays import Dense, Indices, Mask, Vector, divide
from calimp_core.linalg.threads import on_one_thread

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[float, str], None]

MAX_FAILED_SHARE = 0.5
_BLOCKS = 40
_SECONDS_WORTH_PROCESSES = 5.0


@dataclass(frozen=True, eq=False)
class ReplicateWeights:
    """The replicates that could be calibrated: their `numbers` from 0, the weights `by_replicate`, and `scales`.

    `failures` gives the reason for each other number.
    """

    weighting: Weighting
    replication: Replication
    numbers: Indices
    by_replicate: Sequence[Vector]
    scales: Vector
    failures: Mapping[int, str]
    findings: tuple[Finding, ...]

    @property
    def weights(self) -> Dense:
        """(replicates, rows). It copies supplied weights, which are otherwise left in their table."""
        return np.asarray(self.by_replicate)


def replicate_weights(
    weighting: Weighting, replication: Replication, workers: int | None = None, progress: Progress | None = None
) -> ReplicateWeights:
    sample = weighting.sample
    is_adjusted = weighting.vector or weighting.response_model or weighting.households or not sample.counted.all()
    if not is_adjusted and (given := replication.as_given(sample.design.weights)) is not None:
        return ReplicateWeights(weighting, replication, np.arange(len(given)), given, replication.scales, {}, ())
    weights = np.empty((replication.count, weighting.sample.table.rows))
    numbers, failures = list[int](), dict[int, str]()
    work = partial(_calibrated, weighting, LinearCalibration.of(weighting), replication)
    for number, result in enumerate(each(work, range(replication.count), workers, progress, "Calibrating replicate")):
        if isinstance(result, InputError):
            failures[number] = result.sentences
        else:
            weights[len(numbers)] = result
            numbers.append(number)
    findings = report_failures(failures, replication.count, "calibrated", "calibration")
    kept = np.isin(np.arange(replication.count), numbers)
    scales = rescaled(replication.scales, replication.families, kept)
    return ReplicateWeights(
        weighting,
        replication,
        np.array(numbers),
        cast("Sequence[Vector]", weights[: len(numbers)]),
        scales,
        failures,
        findings,
    )


def _calibrated(
    weighting: Weighting, linear: LinearCalibration | None, replication: Replication, number: int
) -> Vector:
    start = weighting.sample.design.weights * replication.factors(number)
    weights = linear.weights(start) if linear else None
    weights = recalibrate(weighting, start) if weights is None else weights
    return weights if weighting.sample.counted.all() else weights * weighting.sample.counted + 0.0


def rescaled(scales: Vector, families: Indices, kept: Mask) -> Vector:
    """The scales of the `kept` replicates, raised to make up for the others of their family."""
    if kept.all():
        return scales
    return (scales * divide(np.bincount(families, scales), np.bincount(families, scales * kept))[families])[kept]


def report_failures(failures: Mapping[int, str], count: int, done: str, step: Step) -> tuple[Finding, ...]:
    """A warning about replicates that could not be `done`, or a refusal if they are the majority."""
    if not failures:
        return ()
    numbers = [number + 1 for number in failures]
    problem = f"{len(numbers):,} of {count:,} replicates (number {listing(numbers)}) cannot be {done}."
    cause = say(f"In replicate {numbers[0]}: ", failures[numbers[0] - 1])
    if len(numbers) > MAX_FAILED_SHARE * count or count - len(numbers) < 2:
        raise InputError(problem, cause, step)
    message = (
        f"{problem} They are left out and the others scaled up, but they are the extreme ones, so the replicate "
        "standard errors are likely too small."
    )
    return (Finding(f"replicates_not_{done}", step, message, cause),)


def each(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int | None, progress: Progress | None, label: str
) -> Iterator[Result | InputError]:
    """The result or the refusal for each item, in order, and the same for any number of workers.

    Without `workers`, further processes are started only if the first block shows that they would pay.
    """
    size = max(8, -(-len(items) // _BLOCKS))
    blocks = [items[start : start + size] for start in range(0, len(items), size)]
    done = 0
    for results in _block_results(work, blocks, workers):
        done += len(results)
        if progress:
            progress(done / len(items), f"{label} {done:,} of {len(items):,}")
        yield from results


def _block_results(
    work: Callable[[Item], Result], blocks: list[Sequence[Item]], workers: int | None
) -> Iterator[list[Result | InputError]]:
    started = time.thread_time()
    yield _block(work, blocks[0])
    is_long = (time.thread_time() - started) * len(blocks) > _SECONDS_WORTH_PROCESSES
    if workers == 1 or (workers is None and not is_long):
        yield from (_block(work, block) for block in blocks[1:])
        return
    from joblib import Parallel, delayed

    yield from Parallel(n_jobs=workers or -1, return_as="generator")(delayed(_block)(work, b) for b in blocks[1:])


def _block(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result | InputError]:
    results: list[Result | InputError] = []
    with on_one_thread():
        for item in items:
            try:
                results.append(work(item))
            except InputError as error:
                results.append(error.with_traceback(None))
    return results
