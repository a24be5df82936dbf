"""The estimates of a large recipe on several cores.

Each further process is a copy of the command, so it starts with the weights and the imputations at hand. Only Linux
makes such copies safely. What a process does not deliver, the command computes afterwards, refusals included.
"""

import os
import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import chain

from calimp_core.analysis import Analysis
from calimp_core.analysis.bias import bias_findings, sensitivity_rows
from calimp_core.analysis.cross_tables import cross_table
from calimp_core.analysis.outputs import Progress
from calimp_core.analysis.table_specs import all_estimates
from calimp_core.analysis.term_steps import earlier_steps
from calimp_core.cli.copies import Queue, in_a_copy
from calimp_core.errors import InputError
from calimp_core.linalg.threads import on_one_thread
from calimp_core.memory import memory_limit
from calimp_core.recipe.estimate import EstimateSpec

FEWEST_CELLS = 1_000_000  # Rows times estimates, which take about a second.
_MOST_PROCESSES = 8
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
        imputed = analysis.completion.first_data().filled
        tasks = {name: partial(_estimate, analysis, share, judged) for name, share in shares.items()}
        steps = earlier_steps(analysis) if judged and analysis.recipe.estimate else []
        # Imputed variables need quadratic forms of their own, which a process that takes none of them is spared.
        long = running.enter_context(Queue([*steps, *(task for name, task in tasks.items() if name in imputed)]))
        short = running.enter_context(Queue([task for name, task in tasks.items() if name not in imputed]))
        copies = [running.enter_context(in_a_copy(chain(long, short), analysis.known)) for _ in range(count - 1)]
        # What only the command's own cache can keep.
        analysis.completion.findings()
        bias_findings(analysis)
        for task in chain(short, long):
            if progress:
                progress(1 - (long.waiting + short.waiting) / (long.size + short.size), "Estimating")
            task()
        for delivered in chain(*copies):
            analysis.known.update(delivered)


def _cores() -> int:
    """Some builds of Python for Linux lack the file in memory through which a copy delivers its results."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" and hasattr(os, "memfd_create") else 1


def _estimate(analysis: Analysis, specs: Sequence[EstimateSpec], judged: bool) -> None:
    tested = {spec for question in analysis.questions for spec in question.specs}
    for spec in specs:
        analysis.estimate(spec)
        if spec in tested:
            cross_table(analysis, spec)
        elif judged:
            sensitivity_rows(analysis, spec)
