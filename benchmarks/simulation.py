"""1,000 runs of sampling, nonresponse, calibration and the variance split at n = 400, in one process.

    python -m benchmarks.simulation

Also times the work behind each lesson's first picture. Exits with 1 if the runs take 5 s or more.
"""

import sys
import time

from calimp_core.files.source import MemorySource
from calimp_core.report.figures.lab import runs_figure
from calimp_core.simulation.engine import Simulation, simulate
from calimp_core.simulation.lessons import LESSONS
from calimp_core.simulation.populations import load_population

TARGET_SECONDS = 5.0
FIRST_RUNS = 20
STUDY = {
    "runs": 1000,
    "population": {"built_in": "incomes"},
    "design": {"size": 400},
    "unit_response": {"depends_on": "sex", "rates": {"male": 0.5, "female": 0.9}},
    "treatment": [{"name": "calibrated", "calibration": {"model": "sex + age_group + income_last_year"}}],
    "estimate": [{"variable": "income"}],
}


def main() -> int:
    wall, cpu = time.perf_counter(), time.process_time()
    row = simulate(STUDY).summary().iloc[0]
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{row['runs']:,} runs: {wall:.2f} s ({cpu:.2f} s of CPU); the target is {TARGET_SECONDS:g} s")
    print(f"bias of the variance estimator {row['variance_bias']:+.1%}, coverage {row['coverage']:.1%}")
    for lesson in LESSONS.values():
        start = time.perf_counter()
        simulation = Simulation(lesson.setup.study(load_population(lesson.setup.population, MemorySource())))
        simulation.advance(FIRST_RUNS)
        simulation.summary()
        runs_figure(simulation, 0).to_json()
        print(f"{lesson.title}: {time.perf_counter() - start:.2f} s to a figure of {FIRST_RUNS} runs")
    return int(wall >= TARGET_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
