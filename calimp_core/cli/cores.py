"""The estimates of a large recipe on several cores.

Each further process is a copy of the command, so it starts with the weights and the imputations at hand. Only Linux
makes such copies safely. What a process does not deliver, the command computes afterwards, refusals included.
"""

import os
import pickle
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

from calimp_core.analysis import Analysis
from calimp_core.analysis.cross_tables import cross_table
from calimp_core.analysis.outputs import Progress
from calimp_core.analysis.table_specs import all_estimates
from calimp_core.errors import InputError
from calimp_core.memory import memory_limit
from calimp_core.recipe.estimate import EstimateSpec

FEWEST_CELLS = 1_000_000  # Rows times estimates, which take about a second.
_MOST_PROCESSES = 8
_BYTES_PER_ROW = 10_000


def estimate_on_all_cores(analysis: Analysis, progress: Progress | None = None) -> None:
    """Let the analysis know its estimates and tests. They are the same to the last digit as on one core."""
    if _cores() < 2 or not (analysis.recipe.estimate or analysis.recipe.table):
        return
    with suppress(InputError), ExitStack() as running:
        specs, rows = all_estimates(analysis), analysis.sample.table.rows
        # Each process would make its own multiple imputations, and replicates have processes already.
        if len(specs) * rows < FEWEST_CELLS or analysis.completion.is_multiple or analysis.sample.design.supplied:
            return
        # The estimates of one variable share its model, so they stay together.
        variables = {variable: place for place, variable in enumerate(dict.fromkeys(s.variable for s in specs))}
        count = min(_cores(), _MOST_PROCESSES, len(variables), int(memory_limit() / _BYTES_PER_ROW / rows))
        if count < 2:
            return
        own, *others = ([spec for spec in specs if variables[spec.variable] % count == turn] for turn in range(count))
        _estimate(analysis, own[:1])
        pipes = [running.enter_context(_in_a_copy(analysis, share)) for share in others]
        _estimate(analysis, own, progress)
        for pipe in pipes:
            with suppress(EOFError, pickle.UnpicklingError):
                analysis.known.update(pickle.load(pipe))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


def _estimate(analysis: Analysis, specs: Sequence[EstimateSpec], progress: Progress | None = None) -> None:
    tested = {spec for question in analysis.questions for spec in question.specs}
    for place, spec in enumerate(specs):
        if progress:
            progress(place / len(specs), "Estimating")
        analysis.estimate(spec)
        if spec in tested:
            cross_table(analysis, spec)


@contextmanager
def _in_a_copy(analysis: Analysis, specs: Sequence[EstimateSpec]) -> Iterator[BinaryIO]:
    """The pipe through which a new process delivers what it has come to know."""
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as results, os.fdopen(writing, "wb") as sent:
        process = None
        with suppress(OSError):
            process = os.fork()
        if process == 0:
            try:
                results.close()
                _estimate(analysis, specs)
                pickle.dump(analysis.known, sent)
                sent.flush()
            finally:
                os._exit(0)
        sent.close()
        try:
            yield results
        finally:
            if process is not None:
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)
