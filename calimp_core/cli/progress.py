"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None] | None]:
    """A progress callback on a terminal, and None elsewhere."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, SpinnerColumn

    columns = (SpinnerColumn(), *Progress.get_default_columns())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1.0, visible=False)

        def report(share: float, work: str) -> None:
            # One bar serves several pieces of work, and stays "finished" unless it is reset.
            if share < bar.tasks[0].completed:
                bar.reset(task)
            bar.update(task, completed=share, description=escape(work), visible=True)

        yield report
