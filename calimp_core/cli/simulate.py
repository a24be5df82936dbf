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
    _write(
        out, "study", {"summary.csv": csv_bytes(simulation.summary()), "runs.csv": csv_bytes(simulation.estimates())}
    )
    for finding in simulation.findings():
        print(f"{finding.severity}: {finding}", file=sys.stderr)


def validate(
    out: Out,
    populations: Annotated[
        list[Path] | None, typer.Argument(help="The files of the real populations, for the coverage cells.")
    ] = None,
    runs: Annotated[int, typer.Option(min=2, max=1_000_000, help="The number of runs in each cell.")] = 2000,
    only: Annotated[
        list[str] | None, typer.Option(help='Run only these cells, such as "beaumont" or "schools/*/hot_deck".')
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Run cells that already have a result, too.")] = False,
    names: Annotated[bool, typer.Option("--list", help="Print the cells' names, and run nothing.")] = False,
    page: Annotated[
        list[Path] | None,
        typer.Option(help="A Markdown page whose measured tables are replaced. The summary's gets a CSV of its cells."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Recompute the papers' tables and the coverage grid. Cells that are finished in the folder are kept."""
    from calimp_core.files.source import FolderSource
    from calimp_core.files.writing import csv_bytes
    from calimp_core.recipe.files import FileSpec
    from calimp_core.report.validation import filled, places, sections
    from calimp_core.simulation.validation import aims, papers
    from calimp_core.simulation.validation.cells import Results
    from calimp_core.simulation.validation.populations import blocks

    source = FolderSource(Path())
    tables = [source.table(FileSpec(name=str(path))) for path in populations or ()]
    results = Results(out / "cells", [*papers.blocks(runs), *blocks(tables, runs)])
    chosen = results.chosen(only or ())
    if names:
        print("\n".join(chosen))
        return
    for path in page or ():
        filled(source.content(str(path)).decode(errors="replace"), {})
    with _pool(workers, scheduler) as count, progress_bar() as progress:
        _make_folder(results.folder)
        results.compute(chosen, again, count, progress)
    frame = results.to_frame()
    texts = sections(frame, results.missing())
    markdown = "".join(f"## {name}\n\n{text}\n\n" for name, text in texts.items())
    _write(out, "validation", {"validation.csv": csv_bytes(frame), "validation.md": markdown.encode()})
    for path in page or ():
        text = path.read_text(encoding="utf-8")
        path.write_text(filled(text, texts), encoding="utf-8")
        if "summary" in texts and "summary" in places(text):
            path.with_suffix(".csv").write_bytes(csv_bytes(aims.cells_table(frame)))
    print(texts.get("summary", f"The papers' tables are in {out / 'validation.md'}. No cell of the grid was run."))


def _pool(workers: int | None, scheduler: str | None) -> AbstractContextManager[int]:
    from joblib import cpu_count

    from calimp_core.simulation.engine import dask_cluster

    if scheduler is None:
        return nullcontext(workers or cpu_count())
    if workers is not None:
        raise InputError("Both --workers and --scheduler are given.", "Keep one: a cluster brings its own workers.")
    return dask_cluster(scheduler)


def _write(folder: Path, kind: str, files: dict[str, bytes]) -> None:
    from calimp_core.files.atomic import replace_result

    blocks = {name: [content] for name, content in files.items()}
    for finding in replace_result(folder, blocks, ledger=f".calimp-{kind}.json").findings():
        print(f"{finding.severity}: {finding}", file=sys.stderr)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'The folder "{folder}" cannot be made: {error.strerror}.', "Choose another.") from error
