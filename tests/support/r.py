"""Running R, the independent check."""

import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
import pytest


def skip_or_fail(reason):
    """What a machine lacks is a reason to skip, except in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@functools.cache
def _installed():
    if shutil.which("Rscript") is None:
        return set()
    done = subprocess.run(["Rscript", "-e", "cat(.packages(TRUE))"], capture_output=True, text=True, check=False)
    return set(done.stdout.split())


def run_r(code, packages=("survey",), folder=None, **frames):
    """Run `code` with each of `frames` as a data frame, and return the data frame that its last expression gives."""
    if absent := set(packages) - _installed() or not _installed():
        skip_or_fail(f"needs R with the packages {packages}; missing: {absent}")
    with tempfile.TemporaryDirectory() as scratch:
        lines = [f"suppressMessages(library({package}))" for package in packages]
        for name, frame in frames.items():
            frame.to_csv(Path(scratch, f"{name}.csv"), index=False)
            lines.append(f"{name} <- read.csv('{Path(scratch, name).as_posix()}.csv', na.strings = '')")
        output = Path(scratch, "_result.csv")
        lines += [f".result <- {{\n{code}\n}}", f"write.csv(.result, '{output.as_posix()}', row.names = FALSE)"]
        script = Path(scratch, "script.R")
        script.write_text("\n".join(lines), encoding="utf-8")
        done = subprocess.run(["Rscript", script], capture_output=True, text=True, cwd=folder or scratch, check=False)
        assert done.returncode == 0, done.stderr
        return pd.read_csv(output)
