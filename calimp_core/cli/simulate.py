"""`calimp simulate` and `calimp validate`."""

import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from calimp_core.cli.progress import progress_bar
from calimp_core.errors import InputError

Out = Annotated[Path, typer.Option(help="The folder for the results.")]
Workers = Annotated[int | None, typer.Option(min=1, help="How many processes to use; by default one for each core.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler, in place of this machine.")]


def simulate(
    study: Annotated[Path, typer.Argument(help="A study file.")],
    out: Out,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a Monte Carlo study and write summary.csv and runs.csv."""
    from calimp_core.files.source import FolderSource
    from calimp_core.files.writing import csv_bytes
    from calimp_core.simulation import engine
    from calimp_core.simulation.study import Study

    source = FolderSource(study.parent)
    simulation = engine.Simulation(Study.from_toml(source.content(study.name)), source)
    simulation.experiment.try_out()
    with _pool(workers, scheduler) as count, progress_bar() as progress:
        _make_folder(out)
        simulation.finish(count, progress)
    (out / "summary.csv").write_bytes(csv_bytes(simulation.summary()))
    (out / "runs.csv").write_bytes(csv_bytes(simulation.estimates()))
    for finding in simulation.findings():
        print(f"{finding.severity}: {finding}", file=sys.stderr)


def validate() -> None:
    pass


def _pool(workers: int | None, scheduler: str | None) -> AbstractContextManager[int]:
    from joblib import cpu_count

    from calimp_core.simulation.engine import dask_cluster

    if scheduler is None:
        return nullcontext(workers or cpu_count())
    if workers is not None:
        raise InputError("Both --workers and --scheduler are given.", "Keep one: a cluster brings its own workers.")
    return dask_cluster(scheduler)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'The folder "{folder}" cannot be made: {error.strerror}.', "Choose another.") from error
