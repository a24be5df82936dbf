"""What a drawn sample is told of its design: the keys of [sample], and the columns that they name."""

from typing import Any

import numpy as np

from calimp_core.design.stratified import plain_design
from calimp_core.errors import InputError
from calimp_core.files.columns import Column, NumberColumn
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask, Vector, rows_by_group
from calimp_core.simulation.sampling import Sampler
from calimp_core.simulation.study import DesignSpec, SubsampleSpec

WEIGHT, STRATUM_SIZE, CLUSTER_SIZE = "(design weight)", "(stratum size)", "(cluster size)"
SELECTED, FIRST_ROUND, REPLICATE = "(selected)", "(first round)", "(replicate)"
REPLICATES, RHO = 80, 0.5


def check_design(spec: DesignSpec) -> None:
    is_unequal = spec.poisson or spec.proportional_to is not None
    if spec.cluster_sizes_known and spec.units_per_cluster is None:
        problem = "The variance is to have a second stage, but no units are drawn inside clusters."
        raise InputError(problem, "Give the number of units in each cluster.")
    if spec.poisson and spec.units_per_cluster and not spec.cluster_sizes_known:
        problem = "Poisson sampling of clusters with a second stage needs the clusters' sizes for its variance."
        raise InputError(problem, "Let the variance know them, or take whole clusters.")
    if spec.links and (spec.cluster or is_unequal):
        raise InputError("Links are drawn by simple random sampling of persons.", "Use no clusters or unequal chances.")
    if spec.replicate_weights and (is_unequal or spec.second_phase or spec.cluster_sizes_known or spec.links):
        raise InputError("The Lab supplies replicate weights for strata and clusters alone.", "Simplify the design.")


def is_always_alike(spec: DesignSpec) -> bool:
    """Whether all samples have the same weights and strata, row by row."""
    return not (spec.cluster or spec.poisson or spec.proportional_to or spec.second_phase or spec.replicate_weights)


def sample_keys(spec: DesignSpec) -> dict[str, Any]:
    keys: dict[str, Any] = {"weight": WEIGHT, "strata": spec.strata, "cluster": spec.cluster, "links": spec.links}
    if spec.replicate_weights:
        rho = RHO if spec.replicate_weights == "fay" else None
        supplied = {"columns": f"{REPLICATE}*", "method": spec.replicate_weights, "rho": rho}
        return {"weight": WEIGHT, "replicate_weights": supplied}
    keys["subsampled"] = spec.units_per_cluster is not None and not spec.cluster_sizes_known
    if spec.cluster_sizes_known:
        keys["stage"] = [{"population_size": CLUSTER_SIZE}]
    if spec.poisson:
        keys["selection"] = "poisson"
    elif spec.finite_population_correction and spec.proportional_to is None:
        keys["population_size"] = STRATUM_SIZE
    elif spec.finite_population_correction and not keys["subsampled"]:
        keys["selection"] = "without_replacement"
    if phase := spec.second_phase:
        first_round = f"`{FIRST_ROUND}` = 1" if phase.of_nonrespondents else None
        keys["second_phase"] = {"selected": f"`{SELECTED}` = 1", "strata": phase.strata, "first_round": first_round}
    return keys


def design_columns(sampler: Sampler, rows: Indices, weights: Vector, rng: np.random.Generator) -> dict[str, Column]:
    spec, columns = sampler.spec, {WEIGHT: weights, STRATUM_SIZE: sampler.stratum_sizes[rows]}
    if spec.cluster_sizes_known:
        columns[CLUSTER_SIZE] = sampler.members[sampler.unit[rows]].astype(float)
    if spec.replicate_weights:
        strata, is_corrected = (
            sampler.strata.codes[rows],
            spec.finite_population_correction and not spec.units_per_cluster,
        )
        fractions = (sampler.sizes / sampler.available)[strata] * is_corrected
        design = plain_design(weights, strata, sampler.unit[rows] if spec.cluster else None, fractions)
        made = design.replicates(spec.replicate_weights, REPLICATES, int(rng.integers(2**31)))
        columns |= {f"{REPLICATE}{number + 1}": weights * made.factors(number) for number in range(REPLICATES)}
    return {name: NumberColumn(values) for name, values in columns.items()}


def second_phase(
    spec: SubsampleSpec, population: Table, rows: Indices, responded: Mask, rng: np.random.Generator
) -> tuple[dict[str, Column], Mask]:
    """The columns of the second phase, and who has responded after it."""
    kept = responded & spec.of_nonrespondents
    strata, candidates = population.crossing(spec.strata), np.flatnonzero(~kept)
    selected = np.zeros(len(rows), dtype=bool)
    for places in rows_by_group(strata.codes[rows[candidates]], strata.count):
        size = min(len(places), max(2, round(spec.fraction * len(places))))
        selected[rng.choice(candidates[places], size, replace=False)] = True
    if spec.of_nonrespondents:
        responded = rng.random(len(rows)) < spec.response_rate
    if not selected.any():  # Everybody responded in the first round.
        selected, kept = kept, np.zeros(len(rows), dtype=bool)
        responded = selected
    columns: dict[str, Column] = {
        SELECTED: NumberColumn(selected.astype(float)),
        FIRST_ROUND: NumberColumn(kept.astype(float)),
    }
    return columns, kept | (selected & responded)
