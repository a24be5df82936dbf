"""The variance method of Taylor linearisation, within one completed data set."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from calimp_core.estimation.contrast_variances import contrasted
from calimp_core.estimation.contrasts import Contrasts
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.inference import Request, Resources, VarianceMethod
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.sample_level import unstable_sampling
from calimp_core.estimation.solutions import solutions
from calimp_core.linalg.threads import on_one_thread
from calimp_core.recipe.defaults import VarianceOptions

_FEW_ROWS = 1000
_MOST_TOGETHER, _MOST_ROWS_TOGETHER = 16, 500_000  # With many rows, there is little to gain but memory to lose.


@dataclass(frozen=True)
class Linearisation(VarianceMethod):
    options: VarianceOptions

    def within(
        self, data_set: DataSet, requests: Sequence[Request], resources: Resources
    ) -> list[tuple[Estimates, ...]]:
        found = tuple(unstable_sampling(data_set.reweighting))
        # Several processes may be estimating at once. Products with few rows get one thread anyway.
        with on_one_thread() if len(data_set.weights) > _FEW_ROWS else nullcontext():
            return [tuple(r.with_findings(*found) for r in results) for results in self.results(data_set, requests)]

    def results(self, data_set: DataSet, requests: Sequence[Request]) -> Iterator[list[Estimates]]:
        """Those of each request. Neighbours that differ only in their domains are taken together."""
        most = max(1, min(_MOST_TOGETHER, _MOST_ROWS_TOGETHER // len(data_set.weights)))
        for alike in (list(group) for _, group in groupby(requests, _kind)) if requests[1:] else [requests]:
            for start in range(0, len(alike), most):
                for results in self._together(data_set, alike[start : start + most]):
                    if data_set.sample.spec.respondents_only:
                        results = [replace(r, split=r.split.without("sampling", "nonresponse")) for r in results]
                    yield results

    def _together(self, data_set: DataSet, requests: Sequence[Any]) -> list[list[Estimates]]:
        if isinstance(requests[0], Contrasts):
            return [[result] for result in contrasted(data_set, requests, self.options)]
        results: list[list[Estimates]] = [[] for _ in requests]
        for place, solution in solutions(data_set, requests, self.options):
            results[place].append(solution.estimates)
        return results


def _kind(request: Request) -> Hashable:
    return (request.is_whole, request.parts[0].spec.subject) if isinstance(request, Contrasts) else request.subject
