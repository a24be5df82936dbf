"""The one loop behind every estimate: a variance method within each completed data set, and then Rubin's rules."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from calimp_core.calibration.weighting import Weighting
from calimp_core.design.replicates import Replication
from calimp_core.estimation.contrasts import Contrasts
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.pooling import RunningPool
from calimp_core.estimation.replicate_weights import Progress, ReplicateWeights, replicate_weights
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.scale import on_scale
from calimp_core.recipe.estimate import EstimateSpec

Request = EstimateSpec | Contrasts


@dataclass(frozen=True)
class Resources:
    """What has no effect on the results. `replicate_weights` may return weights that it has kept."""

    progress: Progress | None = None
    workers: int | None = None
    replicate_weights: Callable[[Weighting, Replication, int | None, Progress | None], ReplicateWeights] = (
        replicate_weights
    )


class VarianceMethod(ABC):
    @abstractmethod
    def within(
        self, data_set: DataSet, requests: Sequence[Request], resources: Resources
    ) -> list[tuple[Estimates, ...]]:
        """For each request, its results in one completed data set."""


def infer(
    data_sets: Sequence[DataSet],
    requests: Sequence[Request],
    method: VarianceMethod,
    resources: Resources | None = None,
) -> list[tuple[Estimates, ...]]:
    """For each request, its results: one, or one for each category. Single imputation is a sequence of one."""
    resources = resources or Resources()
    if len(data_sets) == 1:
        found = zip(requests, method.within(data_sets[0], requests, resources), strict=True)
        return [tuple(on_scale(result, request, data_sets[0]) for result in results) for request, results in found]
    pools = [defaultdict[int, RunningPool](RunningPool) for _ in requests]
    for number, data_set in enumerate(data_sets, 1):
        for request, results, pool in zip(requests, method.within(data_set, requests, resources), pools, strict=True):
            for category, result in enumerate(results):
                pool[category].add(on_scale(result, request, data_set))
        data_set.reweighting.forget_variables()
        if resources.progress:
            resources.progress(number / len(data_sets), f"Estimating in imputation {number} of {len(data_sets)}")
    return [tuple(category.pooled() for category in pool.values()) for pool in pools]
