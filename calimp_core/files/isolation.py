"""Calling a function in a process of its own, since a damaged file can crash the C library that reads it."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from calimp_core.errors import InputError

Result = TypeVar("Result")


def isolated(if_crashed: InputError, function: Callable[..., Result], *arguments: Any) -> Result:
    """The function's result or refusal. Only what these two processes made themselves is ever unpickled."""
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((function, arguments)),
        capture_output=True,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(path or os.curdir for path in sys.path)},
        check=False,
    )
    if done.returncode:
        raise if_crashed from RuntimeError(done.stderr.decode(errors="replace"))
    result: Result = pickle.loads(done.stdout)
    if isinstance(result, InputError):
        raise result
    return result


def _serve() -> None:
    function, arguments = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # Whatever the library prints must stay out of the answer.
        try:
            result = function(*arguments)
        except InputError as error:
            result = error
        pickle.dump(result, answer)


if __name__ == "__main__":
    _serve()
