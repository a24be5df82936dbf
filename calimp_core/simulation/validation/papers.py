"""The papers' simulation studies. Each population is drawn once, from the paper's description."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from calimp_core.simulation.populations import incomes, synthetic_table
from calimp_core.simulation.validation import published
from calimp_core.simulation.validation.cells import Block

POPULATION_SEED = 1
# The predictor explains 99% of the variance, so more imputations would change little.
IMPUTATIONS = 3


def blocks(runs: int) -> Iterator[Block]:
    yield manual(runs)
    yield from beaumont_bissonnette(runs)
    yield from chen_shao(runs)
    yield from multiple_imputation(runs)


def manual(runs: int) -> Block:
    """Lundström and Särndal (2001), Examples 3.1.1 and 3.2.1."""
    return Block.of(
        "manual",
        incomes(),
        runs,
        {
            "expansion": {"calibration": {"preset": {"name": "EXP"}}},
            "poststratified": {"calibration": {"preset": {"name": "PST", "groups": "sex"}}},
        },
        design={"size": 400},
        unit_response={"depends_on": "sex", "rates": {"male": 0.5, "female": 0.9}},
        estimate=[{"variable": "income"}],
    )


def beaumont_bissonnette(runs: int) -> Iterator[Block]:
    """Section 6: ratio imputation where x is known, and else the mean."""
    rng, size = np.random.default_rng(POPULATION_SEED), 400
    x = rng.gamma(48**2 / 768, 768 / 48, size)
    y = rng.gamma(1.5**2 * x / 16, 16 / 1.5)
    population = synthetic_table({}, {"x": np.where(rng.permutation(size) < size / 2, x, np.nan), "y": y})
    composite = {"imputation": [{"variable": "y", "methods": [{"method": "ratio", "using": "x"}, {"method": "mean"}]}]}
    treatments: dict[str, dict[str, Any]] = {
        "full_response": {"full_response": True},
        "composite": composite | {"variance": {"include_model_bias": True}},
        "naive": composite | {"inference": "naive"},
    }
    for n in published.BEAUMONT_BISSONNETTE:
        parts = {"design": {"size": n}, "item_response": [{"variable": "y", "rate": 0.7}]}
        yield Block.of(f"beaumont/{n}", population, runs, treatments, estimate=[{"variable": "y"}], **parts)


def chen_shao(runs: int) -> Iterator[Block]:
    """Section 5: 75 units from 32 strata, and a weighted hot deck in one class."""
    rng = np.random.default_rng(POPULATION_SEED)
    sizes, spreads, sampled = np.repeat(published.CHEN_SHAO_STRATA, published.CHEN_SHAO_STRATUM_COUNTS, axis=0).T
    stratum = np.repeat(np.arange(len(sizes)), sizes.astype(int))
    labels = tuple(str(h + 1) for h in range(len(sizes)))
    y = rng.normal(np.array(published.CHEN_SHAO_MEANS)[stratum], spreads[stratum])
    population = synthetic_table({"stratum": (stratum, labels)}, {"y": y})
    by_stratum = dict(zip(labels, map(int, sampled), strict=True))
    hot_deck = {"imputation": [{"variable": "y", "methods": [{"method": "hot_deck"}]}], "inference": "flag_free"}
    for per_cent in published.CHEN_SHAO_MEAN:
        yield Block.of(
            f"chen_shao/{per_cent}",
            population,
            runs,
            {"normal": hot_deck, "t": hot_deck | {"variance": {"interval": "t"}}},
            design={"strata": "stratum", "sizes": by_stratum, "finite_population_correction": False},
            item_response=[{"variable": "y", "rate": per_cent / 100}],
            estimate=[{"statistic": statistic, "variable": "y"} for statistic in ("mean", "median")],
        )


def multiple_imputation(runs: int) -> Iterator[Block]:
    """Section 3. The mean is the total over N, so y is divided by N; raking is on u alone."""
    rng, size = np.random.default_rng(POPULATION_SEED), 100_000
    x = rng.normal(10, np.sqrt(25 / 3), size)
    y = 2 + 4 * x + rng.normal(size=size)
    u = {f"u{c}": y + rng.normal(0, np.sqrt((16 * 25 / 3 + 1) * (1e4 / c**2 - 1)), size) for c in (45, 90)}
    population = synthetic_table({}, {"x": x, "y": y / size, **u})

    def drawn(prior: str, **more: Any) -> dict[str, Any]:
        variables = [{"variable": "y", "using": "x"}]
        return {"multiple_imputation": {"imputations": IMPUTATIONS, "prior": prior, "variables": variables}, **more}

    raked = [drawn("standard", calibration={"model": name, "distance": "raking"}) for name in u]
    treatments = dict(zip(published.MULTIPLE_METHODS, [drawn("soup"), drawn("standard"), *raked], strict=True))
    for n, per_cent in published.MULTIPLE:
        item = {"variable": "y", "rate": per_cent / 100, "fixed_count": True}
        parts = {"design": {"size": n}, "item_response": [item], "estimate": [{"variable": "y"}]}
        yield Block.of(f"multiple/{n}/{per_cent}", population, runs, treatments, **parts)
