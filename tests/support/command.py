"""Running `calimp` in the test's own process."""

import contextlib
import io
from unittest import mock

from calimp_core.cli import main


def calimp(*arguments):
    """The exit status and standard error of the command."""
    errors = io.StringIO()
    with mock.patch("sys.argv", ["calimp", *map(str, arguments)]), contextlib.redirect_stderr(errors):
        try:
            main()
        except SystemExit as stop:
            return stop.code or 0, errors.getvalue()
    return 0, errors.getvalue()


def write_example(example, folder, recipe=None):
    """An example's files and recipe in a folder; the recipe's path."""
    for name, content in example.files.items():
        (folder / name).write_bytes(content)
    (folder / "recipe.toml").write_text((recipe or example.recipe).to_toml(), encoding="utf-8")
    return folder / "recipe.toml"
