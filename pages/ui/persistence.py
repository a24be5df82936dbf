"""Keeping a visitor's work across a browser reload."""


def keep_work() -> None:
    """Called at the top of every page run, before the workspace is used."""
