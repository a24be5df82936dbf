"""Running a study, in this process, on several cores or on a Dask cluster."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.analysis.outputs import Progress
from calimp_core.errors import Finding, InputError
from calimp_core.files.source import Content, MemorySource, Source
from calimp_core.lazy import cached_property
from calimp_core.simulation.approximate import approximate_bias
from calimp_core.simulation.experiment import ANY_WARNING, FIELDS, REFUSED, Experiment, Runs
from calimp_core.simulation.study import Study
from calimp_core.simulation.summary import performance

_BATCHES = 20
_BATCH_SIZES = (25, 250)
_CONNECT_SECONDS = 10
# A warning that fewer runs draw than this says more about those samples than about the treatment.
_USUAL = 0.1


class Simulation:
    """A study and the runs made so far. `files` maps the file names in the study to their contents."""

    def __init__(self, study: Study | Mapping[str, Any], files: Source | Mapping[str, Content] | None = None) -> None:
        self.study = study if isinstance(study, Study) else Study.from_dict(study)
        self.experiment = Experiment(self.study, files if isinstance(files, Source) else MemorySource(files))
        self.runs: Runs = self.experiment.run(0, 0)

    @property
    def finished(self) -> bool:
        return len(self.runs) == self.study.runs

    def advance(self, count: int) -> None:
        """Make up to `count` more runs in this process."""
        self.runs += self.experiment.run(len(self.runs), min(len(self.runs) + count, self.study.runs))

    def finish(self, workers: int = 1, progress: Progress | None = None) -> "Simulation":
        """Make the remaining runs. They are the same for any number of workers."""
        total = self.study.runs
        size = int(np.clip(total // max(_BATCHES, 4 * workers), *_BATCH_SIZES))
        spans = [(start, min(start + size, total)) for start in range(len(self.runs), total, size)]
        if workers == 1 or len(spans) == 1:
            batches = (self.experiment.run(*span) for span in spans)
        else:
            from joblib import Parallel, delayed

            batches = Parallel(workers, return_as="generator")(delayed(self.experiment.run)(*span) for span in spans)
        for batch in batches:
            self.runs += batch
            if progress is not None:
                progress(len(self.runs) / total, f"Run {len(self.runs):,} of {total:,}")
        return self

    @cached_property
    def _cells(self) -> pd.DataFrame:
        """A row for each treatment and target."""
        experiment, parts = self.experiment, []
        for index, treatment in enumerate(experiment.treatments):
            part = experiment.targets.to_frame()
            part.insert(0, "treatment", treatment.name)
            parts.append(part.assign(approximate_bias=self._approximate_bias(index)))
        return pd.concat(parts, ignore_index=True)

    def _approximate_bias(self, treatment: int) -> Any:
        try:
            return approximate_bias(self.experiment, treatment)
        except InputError:
            # The runs of this treatment are refused for the same reason, and say so.
            return np.nan

    def summary(self) -> pd.DataFrame:
        """The table of summary.csv."""
        truth = self.experiment.targets.truth
        cells = np.ndindex(self.runs.values.shape[1:3])
        measured = pd.DataFrame(
            [performance(self.runs.of(index, target), truth.item(target)) for index, target in cells]
        )
        return pd.concat([self._cells, measured], axis=1)

    def estimates(self) -> pd.DataFrame:
        """The table of runs.csv: every run's estimates."""
        cells = self._cells.drop(columns="approximate_bias")
        table = cells.iloc[np.tile(np.arange(len(cells)), len(self.runs))].reset_index(drop=True)
        table.insert(0, "run", np.repeat(np.arange(1, len(self.runs) + 1), len(cells)))
        return pd.concat([table, pd.DataFrame(self.runs.values.reshape(-1, len(FIELDS)), columns=FIELDS)], axis=1)

    def findings(self) -> list[Finding]:
        """Those of the population's file, refused runs, and the warnings that a user would often have seen."""
        found = list(self.experiment.population.findings)
        of_file = {finding.message for finding in found}
        for (index, code), count in sorted(self.runs.warned.items()):
            if code == ANY_WARNING:
                continue
            name, share = self.experiment.treatments[index].name, f"{count:,} of {len(self.runs):,} runs"
            wording = self.runs.wording[index, code]
            if code == REFUSED:
                message = f'"{name}" was refused in {share}, which its figures leave out. The first refusal: ' + wording
                found.append(Finding("refused_runs", "variance", message))
            elif count >= _USUAL * len(self.runs) and wording not in of_file:
                found.append(Finding(code, "variance", f'"{name}" drew a warning in {share}: ' + wording, "", "note"))
        return found


def simulate(
    study: Study | Mapping[str, Any],
    files: Source | Mapping[str, Content] | None = None,
    workers: int = 1,
    progress: Progress | None = None,
) -> Simulation:
    """Run a Monte Carlo study, as `calimp simulate` does.

    study: a dictionary with the keys of a study's TOML file. files: the data frames or bytes that its file names stand
    for. workers: the number of processes, which has no effect on the results. The result's `summary()` has each
    estimator's bias, variance and coverage, and its `estimates()` those of every run.
    """
    simulation = Simulation(study, files)
    simulation.experiment.try_out()
    return simulation.finish(workers, progress)


@contextmanager
def dask_cluster(address: str) -> Iterator[int]:
    """Send the runs made inside the block to a Dask scheduler. Gives the number to pass as `workers`."""
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A Dask cluster needs an optional package.", 'Install "calimp[cluster]".') from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f'No Dask scheduler answers at "{address}".', "Check the address, and that it runs."
        ) from error
    with client, parallel_config(backend="dask"):
        threads = sum(client.nthreads().values())
        if not threads:
            raise InputError(f'The Dask scheduler at "{address}" has no workers.', "Start some, with calimp installed.")
        yield max(2, threads)
