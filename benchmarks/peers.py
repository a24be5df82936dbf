"""calimp, R survey and svy side by side: calibrated weights, and a total with its standard error in each domain.

A workload is a folder with sample.csv, totals.csv and recipe.toml; docs/benchmarks.md describes them.
"""

import argparse
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.measure import measure
from calimp_core import Analysis

CONTENDERS = Path(__file__).parent / "contenders"
REPEATS = 5
AGREEMENT = 1e-6
DISTANCES: dict[str, dict[str, object]] = {
    "linear": {},
    "raking": {"distance": "raking"},
    "logit": {"distance": "logit", "bounds": (0.3, 6.0)},
}


def in_process(workload: Path, options: dict[str, object]) -> float:
    """The median seconds from tables in memory to weights and all variances, with nothing kept between runs."""
    times = []
    for _ in range(REPEATS):
        analysis = Analysis.open(workload / "recipe.toml")
        analysis = analysis.but(calibration=analysis.recipe.calibration.but(**options))
        for name in analysis.inputs.file_names():
            analysis.inputs.table(name)
        started = time.perf_counter()
        analysis.estimates()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def point_estimates(folder: str) -> pd.Series:
    return pd.read_csv(Path(folder, "estimates.csv"), keep_default_na=False).set_index("domain")["estimate"]


def compare(workload: Path, peers: dict[str, list[object]], time_limit: float) -> bool:
    """Print one workload's figures; whether every peer that finished agrees."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "calimp_core", "run", workload / "recipe.toml", "--out", out]
        ours = sorted((measure(command, time_limit) for _ in range(REPEATS)), key=lambda run: run.seconds)[REPEATS // 2]
        if ours.failure:
            sys.exit(f"calimp {ours.failure}")
        expected = point_estimates(out)
    # In a process of its own, since a command's peak memory counts that of the process that started it.
    with ProcessPoolExecutor(1) as worker:
        inside = {name: worker.submit(in_process, workload, options).result() for name, options in DISTANCES.items()}
    print(f"{workload.name}\n  calimp: command {ours.seconds:.2f} s and {ours.gigabytes:.2f} GB; in process", end="")
    print(",".join(f" {name} {seconds:.3f} s" for name, seconds in inside.items()), flush=True)
    agrees = True
    for name, start in peers.items():
        with tempfile.TemporaryDirectory() as out:
            theirs = measure([*start, workload, out], time_limit)
            if theirs.failure:
                print(f"  {name}: {theirs.failure}, at {theirs.gigabytes:.2f} GB", flush=True)
                continue
            difference = (point_estimates(out) / expected - 1).abs().max(skipna=False)
        agrees &= difference <= AGREEMENT
        seconds = float(theirs.output.split()[-1])
        print(
            f"  {name}: command {theirs.seconds:.2f} s ({theirs.seconds / ours.seconds:.1f} times) and "
            f"{theirs.gigabytes:.2f} GB; in process {seconds:.2f} s ({seconds / inside['linear']:.0f} times); "
            f"point estimates differ by at most {difference:.0e}",
            flush=True,
        )
    return agrees


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="+", type=Path)
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each command")
    parser.add_argument("--svy-python", default=sys.executable, help="a Python in which svy is installed")
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    options = parser.parse_args()
    peers = {
        "R survey": ["Rscript", CONTENDERS / "survey.R"],
        "svy": [options.svy_python, CONTENDERS / "with_svy.py"],
    }
    results = [compare(workload, {} if options.alone else peers, options.time_limit) for workload in options.workloads]
    if not all(results):
        sys.exit("The point estimates disagree.")


if __name__ == "__main__":
    main()
