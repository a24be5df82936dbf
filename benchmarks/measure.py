"""The time and the peak memory of a command. Needs Linux, for the unit of the memory figure."""

import os
import resource
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

MEMORY_LIMIT = 20 * 2**30  # Address space: a contender that wants more fails, and leaves the machine standing.


@dataclass(frozen=True)
class Measured:
    seconds: float
    gigabytes: float
    output: str
    failure: str | None
    cpu_seconds: float = 0.0
    errors: str = ""


def spread(times: Sequence[float]) -> str:
    return f"{median(times):.2f} s ({min(times):.2f} to {max(times):.2f})"


def measure(command: Sequence[object], time_limit: float) -> Measured:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen([*map(str, command)], stdout=output, stderr=errors)
        resource.prlimit(process.pid, resource.RLIMIT_AS, (MEMORY_LIMIT, MEMORY_LIMIT))
        timer = threading.Timer(time_limit, process.kill)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        timer.cancel()
        output.seek(0)
        errors.seek(0)
        said = errors.read()
        last_words = (said.strip().splitlines() or [f"status {status}"])[-1][:100]
        failure = f"stopped after {time_limit:g} s" if seconds >= time_limit else f"failed: {last_words}"
        peak, cpu_seconds = usage.ru_maxrss * 1024 / 1e9, usage.ru_utime + usage.ru_stime
        return Measured(seconds, peak, output.read(), failure if status else None, cpu_seconds, said)
