"""The variance method of Taylor linearisation, within one completed data set."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

from calimp_core.estimation.contrasts import Contrasts, combined_columns, combined_estimates
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.inference import Request, Resources, VarianceMethod
from calimp_core.estimation.results import Estimates, VarianceSplit
from calimp_core.estimation.sample_level import unstable_sampling
from calimp_core.estimation.solutions import naive, solutions
from calimp_core.estimation.split import split_variance
from calimp_core.estimation.stacking import side_by_side, stacked_columns
from calimp_core.linalg.threads import on_one_thread
from calimp_core.recipe.defaults import VarianceOptions

_FEW_ROWS = 1000


@dataclass(frozen=True)
class Linearisation(VarianceMethod):
    options: VarianceOptions

    def within(
        self, data_set: DataSet, requests: Sequence[Request], resources: Resources
    ) -> list[tuple[Estimates, ...]]:
        found = tuple(unstable_sampling(data_set.reweighting))
        # Several processes may be estimating at once. Products with few rows get one thread anyway.
        with on_one_thread() if len(data_set.weights) > _FEW_ROWS else nullcontext():
            return [tuple(r.with_findings(*found) for r in self.results(data_set, request)) for request in requests]

    def results(self, data_set: DataSet, request: Request) -> list[Estimates]:
        if isinstance(request, Contrasts):
            results = [self._contrasted(data_set, request)]
        else:
            results = [solution.estimates for solution in solutions(data_set, request, self.options)]
        if data_set.sample.spec.respondents_only:
            return [replace(result, split=result.split.without("sampling", "nonresponse")) for result in results]
        return results

    def _contrasted(self, data_set: DataSet, contrasts: Contrasts) -> Estimates:
        options = self.options
        solved = {
            (spec, solution.estimates.name): solution
            for spec in contrasts.specs
            for solution in solutions(data_set, spec, options, contrasts.outputs_of(spec))
        }
        results, ways, scales, layers = zip(*(solved[part.spec, part.output] for part in contrasts.parts), strict=True)
        linearised, reweighting = [layer[0] for layer in layers if layer], data_set.reweighting
        is_one_question = linearised and [*layers] == [
            (linearised[0], at) for at in range(len(linearised[0].estimates))
        ]
        if not (is_one_question and (stacked := side_by_side(linearised[0], reweighting))):
            linearised = [linearise() for linearise in ways]
            stacked = stacked_columns(linearised, reweighting)
        blocks = combined_columns(contrasts, results, stacked or linearised, scales)
        splits = (split_variance(b, reweighting, options.robust, contrasts.is_whole) for b in blocks)
        split = VarianceSplit.joined([split for split, _ in splits])
        result = combined_estimates(contrasts, results, split, options.include_model_bias)
        return replace(result, split=naive(result.split)) if any(linear.is_naive for linear in linearised) else result
