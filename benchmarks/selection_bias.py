"""The share of the expansion estimator's bias that the suggested model removes, over repeated samples of schools.

Takes the California schools of R's `survey` package (`apipop`) as a CSV file. Response falls with `meals`, and the
mean of `api00` is estimated. The model is suggested anew in each sample, and the population serves as the frame.
"""

import argparse
from collections import Counter

import numpy as np
import pandas as pd

from calimp_core import Analysis
from calimp_core.analysis.suggestion import accepted, suggest_model

SIZES = {"E": 400, "M": 100, "H": 100}
# Last year's score, api99, is left out: it nearly is the study variable, and would make the task too easy.
CANDIDATES = ["stype", "awards", "meals", "ell", "api.stu"]
RECIPE = {
    "sample": {"weight": "d", "strata": ["stype"], "response": "status", "respondent": ["yes"]},
    "calibration": {"frame": "frame"},
    "estimate": [{"statistic": "mean", "variable": "api00"}],
}


def draw(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A stratified sample in which the chance of response falls from 88% to 27% as `meals` goes from 0 to 100."""
    strata = population.groupby("stype")
    sample = pd.concat(
        part.sample(SIZES[str(name)], random_state=rng).assign(d=len(part) / SIZES[str(name)]) for name, part in strata
    )
    responds = rng.random(len(sample)) < 1 / (1 + np.exp(0.03 * sample["meals"] - 2))
    return sample.assign(status=np.where(responds, "yes", "no"), api00=sample["api00"].where(responds))


def mean_of(analysis: Analysis) -> float:
    return float(analysis.estimates()["estimate"].iloc[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("population", help="the CSV file of the schools")
    parser.add_argument("--samples", type=int, default=500)
    arguments = parser.parse_args()
    population = pd.read_csv(arguments.population)[[*CANDIDATES, "api00"]]
    truth, rng = population["api00"].mean(), np.random.default_rng(1)
    estimates: dict[str, list[float]] = {"Expansion": [], "H3": [], "H1": []}
    chosen: dict[str, Counter[str]] = {"H3": Counter(), "H1": Counter()}
    for _ in range(arguments.samples):
        analysis = Analysis(RECIPE, {"sample": draw(population, rng), "frame": population[CANDIDATES]})
        estimates["Expansion"].append(mean_of(analysis.but(calibration={"frame": "frame", "model": "stype"})))
        for criterion, counts in chosen.items():
            found = suggest_model(analysis.but(diagnostics={"suggest": {"criterion": criterion}}))
            estimates[criterion].append(mean_of(analysis.but(calibration=accepted(analysis, found.terms).calibration)))
            counts.update(found.steps["term"][2:])
    errors = pd.DataFrame(estimates) - truth
    print(f"True mean {truth:.1f}; {arguments.samples} samples of {sum(SIZES.values())} schools")
    for name in errors:
        line = f"{name}: bias {errors[name].mean():.2f} (Monte Carlo standard error {errors[name].sem():.2f})"
        if name in chosen:
            removed = 1 - abs(errors[name].mean() / errors["Expansion"].mean())
            line += f", {removed:.1%} removed; times chosen {dict(chosen[name].most_common())}"
        print(line)


if __name__ == "__main__":
    main()
