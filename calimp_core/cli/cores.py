"""The estimates of a large recipe on several cores.

Each further process is a copy of the command, so it starts with the weights and the imputations at hand. Only Linux
makes such copies safely. What a process does not deliver, the command computes afterwards, refusals included.
"""

import os
import pickle
import signal
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import BinaryIO

from calimp_core.analysis import Analysis
from calimp_core.analysis.bias import bias_findings, sensitivity_rows
from calimp_core.analysis.cross_tables import cross_table
from calimp_core.analysis.outputs import Progress
from calimp_core.analysis.table_specs import all_estimates
from calimp_core.analysis.term_steps import earlier_steps
from calimp_core.errors import InputError
from calimp_core.linalg.threads import on_one_thread
from calimp_core.memory import memory_limit
from calimp_core.recipe.estimate import EstimateSpec

FEWEST_CELLS = 1_000_000  # Rows times estimates, which take about a second.
_MOST_PROCESSES, _MOST_TICKETS = 8, 256
_BYTES_PER_ROW = 10_000


def estimate_on_all_cores(analysis: Analysis, judged: bool, progress: Progress | None = None) -> None:
    """Let the analysis know its estimates and tests, and if they are `judged`, their rows in the tables of bias.

    They are the same to the last digit as on one core.
    """
    if _cores() < 2 or not (analysis.recipe.estimate or analysis.recipe.table):
        return
    with suppress(InputError), ExitStack() as running:
        specs, rows = all_estimates(analysis), analysis.sample.table.rows
        # Each process would make its own multiple imputations, and replicates have processes already.
        if len(specs) * rows < FEWEST_CELLS or analysis.completion.is_multiple or analysis.sample.design.supplied:
            return
        # The estimates of one variable share its model, so they stay together.
        shares: dict[str | None, list[EstimateSpec]] = defaultdict(list)
        for spec in specs:
            shares[spec.variable].append(spec)
        count = min(_cores(), _MOST_PROCESSES, len(shares), int(memory_limit() / _BYTES_PER_ROW / rows))
        if count < 2:
            return
        running.enter_context(on_one_thread())
        analysis.completion.data_sets()
        tasks: list[Callable[[], object]] = [*(earlier_steps(analysis) if judged and analysis.recipe.estimate else ())]
        tasks += [partial(_estimate, analysis, share, judged) for share in shares.values()]
        queue = running.enter_context(_queue(len(tasks)))

        def work(progress: Progress | None = None) -> None:
            while ticket := os.read(queue, 1):
                if progress:
                    progress(ticket[0] / min(len(tasks), _MOST_TICKETS), "Estimating")
                for task in tasks[ticket[0] :: _MOST_TICKETS]:
                    task()

        pipes = [running.enter_context(_in_a_copy(analysis, work)) for _ in range(count - 1)]
        # What only the command's own cache can keep.
        analysis.completion.findings()
        bias_findings(analysis)
        work(progress)
        for pipe in pipes:
            with suppress(EOFError, pickle.UnpicklingError):
                analysis.known.update(pickle.load(pipe))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


def _estimate(analysis: Analysis, specs: Sequence[EstimateSpec], judged: bool) -> None:
    tested = {spec for question in analysis.questions for spec in question.specs}
    for spec in specs:
        analysis.estimate(spec)
        if spec in tested:
            cross_table(analysis, spec)
        elif judged:
            sensitivity_rows(analysis, spec)


@contextmanager
def _queue(count: int) -> Iterator[int]:
    """A pipe with a byte for each piece of work, so that whichever process is free takes the next."""
    reading, writing = os.pipe()
    try:
        os.write(writing, bytes(range(min(count, _MOST_TICKETS))))
        os.close(writing)
        yield reading
    finally:
        os.close(reading)


@contextmanager
def _in_a_copy(analysis: Analysis, work: Callable[[], None]) -> Iterator[BinaryIO]:
    """The pipe through which a new process delivers what it has come to know."""
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as results, os.fdopen(writing, "wb") as sent:
        process = None
        with suppress(OSError):
            process = os.fork()
        if process == 0:
            try:
                results.close()
                work()
                pickle.dump(analysis.known, sent, pickle.HIGHEST_PROTOCOL)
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
