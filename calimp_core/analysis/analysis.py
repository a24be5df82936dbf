"""A recipe applied to its files, up to estimates and their covariances."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from calimp_core.analysis.cache import Cache
from calimp_core.analysis.completion import Completion, SingleCompletion
from calimp_core.analysis.exclusion import about_exclusion, offering_exclusion
from calimp_core.analysis.outputs import Progress
from calimp_core.analysis.spelling import loose_matches
from calimp_core.analysis.stages import Stages, at_step
from calimp_core.analysis.table_specs import Question, all_estimates, cells_frame, is_of_categories, questions
from calimp_core.calibration.total_tests import about_totals
from calimp_core.calibration.weighting import Weighting
from calimp_core.design.replicates import Replication
from calimp_core.errors import Finding, Fix, InputError
from calimp_core.estimation.coded import about_codes
from calimp_core.estimation.contrasts import Contrasts, Sourced, covariance_matrix, differences
from calimp_core.estimation.inference import Resources, VarianceMethod, infer
from calimp_core.estimation.replicate_weights import ReplicateWeights, replicate_weights
from calimp_core.estimation.results import Estimates, estimates_frame
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.project import open_saved
from calimp_core.files.source import Content, MemorySource, Source
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense
from calimp_core.recent import Value
from calimp_core.recipe import Recipe
from calimp_core.recipe.estimate import EstimateSpec, told_apart
from calimp_core.recipe.recipe import validated


class Analysis(Stages):
    """A recipe applied to its files. Each stage is computed when first asked for.

    `recipe` is a `Recipe`, or a dictionary with the keys of the TOML file. `files` maps the file names in the recipe
    to data frames or to the bytes of files; a data frame by itself is taken as the sample.
    """

    def __init__(
        self,
        recipe: Recipe | Mapping[str, Any],
        files: Source | Mapping[str, Content] | pd.DataFrame,
        cache: Cache | None = None,
    ) -> None:
        if not isinstance(recipe, Recipe | Mapping):
            problem = f"The recipe is a {type(recipe).__name__}, and neither a Recipe nor a dictionary."
            raise InputError(problem, "Read a file with Analysis.open, and TOML text with Recipe.from_toml.")
        recipe = recipe if isinstance(recipe, Recipe) else Recipe.from_dict(recipe)
        super().__init__(recipe, _source(files, recipe), cache or Cache())
        self.known: dict[Hashable, Any] = {}

    @staticmethod
    def open(path: str | Path) -> "Analysis":
        """The analysis of a recipe file or a project file. Files that it does not hold are sought beside it."""
        project, source = open_saved(path)
        return Analysis(project.recipe, source)

    def but(self, **changes: Any) -> "Analysis":
        """The analysis with parts of the recipe changed, as by `Recipe.but`. Untouched stages are shared."""
        return Analysis(self.recipe.but(**changes), self.source, self.cache)

    def __repr__(self) -> str:
        return f"Analysis of this recipe:\n\n{self.recipe.to_toml()}"

    def aside(self) -> "Analysis":
        """The same analysis for trials, whose results must not crowd these out of the cache."""
        return Analysis(self.recipe, self.source, self.cache.fork())

    def with_distinct_names(self) -> "Analysis":
        """For output: estimates that would share a name and differ in `where` are named after their conditions."""
        specs = told_apart(self.recipe.estimate)
        return self if specs == self.recipe.estimate else self.but(estimate=specs)

    @property
    def completion(self) -> Completion:
        """Single or multiple imputation. Nothing else in the estimation asks which it is."""
        if self.recipe.multiple_imputation is None:
            return SingleCompletion(self)
        from calimp_core.analysis.multiple import MultipleCompletion

        return MultipleCompletion(self)

    def _imputed_before_calibration(self, names: Sequence[str]) -> Table:
        """Under multiple imputation, what stands for all the calibrations is that of the first data set."""
        completion = self.completion
        return completion.first_data().table if completion.is_multiple else super()._imputed_before_calibration(names)

    def estimate(
        self, spec: EstimateSpec | Mapping[str, Any], progress: Progress | None = None
    ) -> tuple[Estimates, ...]:
        """Any statistic under this recipe's treatment, whether the recipe lists it or not.

        `spec` has the keys of an [[estimate]] table. There is one result, or one for each category.
        """
        spec = _estimate_spec(spec)
        return self.once(spec, lambda: self._estimated(spec, progress))

    def once(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """A result of this analysis, by what it is of. Unlike those in the cache, it can come from another process."""
        if (value := self.known.get(key)) is None:
            value = self.known[key] = compute()
        return cast(Value, value)

    def _estimated(self, spec: EstimateSpec, progress: Progress | None) -> tuple[Estimates, ...]:
        completion = self.completion
        with self.refusing_in_file(), at_step("variance"):
            completion.weightings(progress)
            found = (*completion.about_estimate(spec), *about_codes(self.sample, statistic_of(spec)))
        with offering_exclusion(self.recipe, spec), self.refusing_in_file(), at_step("variance"):
            data_sets, method = completion.data_sets(progress), completion.method()
            results = self.cache.call_with_others(
                infer,
                lambda specs: (data_sets, specs, method),
                spec.but(compare=False) if spec.compare else spec,
                lambda: self._same_question.get(spec.subject, ()) if is_of_categories(spec) else (),
                self.cache_size,
                {"resources": self._resources(progress)},
            )
        found += tuple(about_exclusion(self, spec))
        return tuple(result.with_findings(*found, *completion.about_result(result)) for result in results)

    @cached_property
    def _same_question(self) -> dict[Hashable, list[EstimateSpec]]:
        """The recipe's estimates by their subject. The shares of one question are quickest by all domains at once."""
        specs, by_subject = [*told_apart(self.recipe.estimate)], defaultdict(list)
        with suppress(InputError):
            specs += [spec for question in self.questions for spec in question.specs]
        for spec in dict.fromkeys(spec.but(compare=False) if spec.compare else spec for spec in specs):
            by_subject[spec.subject].append(spec)
        return dict(by_subject.items())

    def compared(self, spec: EstimateSpec | Mapping[str, Any]) -> tuple[Estimates, ...]:
        """For each result of an estimate, the difference between each pair of its domains."""
        spec, completion = _estimate_spec(spec), self.completion
        keys, keep = (completion.data_sets(), completion.method(), spec), max(8, len(self.recipe.estimate))
        with at_step("variance"):
            return self.cache.call(_compared, *keys, keep=keep, unkeyed={"analysis": self})

    def contrasted(self, contrasts: Contrasts) -> Estimates:
        """Linear combinations of estimates, with the full variance split."""
        return self.each_contrasted([contrasts])[0]

    def each_contrasted(self, requests: Sequence[Contrasts]) -> list[Estimates]:
        """Those of one question by different domains share their work."""
        with at_step("variance"):
            found = infer(self.completion.data_sets(), requests, self.completion.method(), self._resources(None))
        return [result for (result,) in found]

    def covariance(self, results: Sequence[Sourced]) -> Dense:
        """The covariance matrix of all the domains of some results, each given with its estimate."""
        with at_step("variance"):
            return covariance_matrix(results, self.contrasted)

    def inferred(
        self, specs: Sequence[EstimateSpec], method: VarianceMethod | None = None, progress: Progress | None = None
    ) -> list[tuple[Estimates, ...]]:
        """The results of each estimate, by the recipe's variance method or by another."""
        with self.refusing_in_file(), at_step("variance"):
            arguments = (self.completion.data_sets(progress), tuple(specs), method or self.completion.method())
            keep, unkeyed = self.cache_size, {"resources": self._resources(progress)}
            return self.cache.call(infer, *arguments, keep=keep, unkeyed=unkeyed)

    def _resources(self, progress: Progress | None) -> Resources:
        workers = self.recipe.replicates.workers if self.recipe.replicates else None
        return Resources(progress, workers, self.replicate_weights)

    def replicate_weights(
        self, weighting: Weighting, replication: Replication, workers: int | None, progress: Progress | None
    ) -> ReplicateWeights:
        """They are large, so only the last are kept."""
        unkeyed = {"workers": workers, "progress": progress}
        return self.cache.call(replicate_weights, weighting, replication, keep=1, unkeyed=unkeyed)

    @cached_property
    def results(self) -> tuple[Estimates, ...]:
        """The results of all the recipe's estimates, in order."""
        return tuple(result for spec in told_apart(self.recipe.estimate) for result in self.estimate(spec))

    @property
    def questions(self) -> list[Question]:
        """The row variables of the recipe's tables."""
        return questions(self)

    @cached_property
    def cache_size(self) -> int:
        """How many estimates' results are kept."""
        cells = sum(len(table.rows) * (1 + len(table.columns)) for table in self.recipe.table)
        return max(64, 2 * (len(self.recipe.estimate) + cells))

    def table_cells(self, spec: EstimateSpec) -> tuple[Estimates, ...]:
        """As `estimate`, for one of a table, whose refusal is mended on the Tables page."""
        try:
            return self.estimate(spec)
        except InputError as error:
            step = "tables" if error.step == "variance" else error.step
            tables = (self.recipe.table.index(each.table) for each in self.questions if spec in each.specs)
            fixes = [Fix("Tabulate those who answered", f"table.{index}.gaps", "exclude") for index in tables][:1]
            offered = fixes if error.code == "gaps" and spec.gaps != "exclude" else []
            raise InputError(error.problem, error.remedy, step, (*offered, *error.fixes), error.code) from None

    def estimates(self, progress: Progress | None = None) -> pd.DataFrame:
        """The table of estimates.csv: the recipe's estimates, and then the cells of its tables."""
        specs = all_estimates(self) if progress else []
        for place, spec in enumerate(specs if specs[1:] else ()):
            assert progress is not None
            progress(place / len(specs), f"Estimate {place + 1:,} of {len(specs):,}")
            (self.estimate if place < len(self.recipe.estimate) else self.table_cells)(spec)
        own = estimates_frame(self.results)
        if not self.questions:
            return own
        cells = cells_frame(self.questions, self.table_cells)
        return pd.concat([own, cells] if len(own) else [cells], ignore_index=True)

    def differences(self) -> pd.DataFrame:
        """The table of differences.csv: each `domain` less its `versus`, for the estimates that have `compare`."""
        results = [
            result for spec in told_apart(self.recipe.estimate) if spec.compare for result in self.compared(spec)
        ]
        if not results:
            raise InputError("No estimate compares its domains.", "Ask for that in an estimate that has domains.")
        return estimates_frame(results)

    def weights(self) -> pd.DataFrame:
        """The table of weights.csv: every input row, in order, and with its index if the sample is a data frame.

        Where the weights differ between multiple imputations, `weight` is their mean, and each has a column.
        """
        with self.refusing_in_file():
            each = [weighting.estimation_weights + 0.0 for weighting in self.completion.weightings()]
        columns = {"design_weight": self.sample.design.weights, "weight": np.mean(each, axis=0)}
        return self.unit_table(columns | {f"weight_{m}": w for m, w in enumerate(each, 1) if len(each) > 1})

    def findings(self) -> list[Finding]:
        """What the stages up to the estimates found, and which names were matched despite their spelling."""
        return [*self.stage_findings(), *loose_matches(self.recipe, self.table)]

    def stage_findings(self) -> list[Finding]:
        """What the stages up to the estimates found."""
        with self.refusing_in_file():
            of_totals = self.cache.call(about_totals, self.completion.weightings()[0])
            stages = [
                self.sample.findings,
                self.completion.findings(),
                of_totals,
                *(result.findings for result in self.results),
            ]
        return list(dict.fromkeys(self.found_in_file(finding for stage in stages for finding in stage)))


def _source(files: Source | Mapping[str, Content] | pd.DataFrame, recipe: Recipe) -> Source:
    if isinstance(files, Source):
        return files
    contents = {recipe.sample.file: files} if isinstance(files, pd.DataFrame) else files
    if not (isinstance(contents, Mapping) and all(isinstance(content, Content) for content in contents.values())):
        raise InputError(
            "The files are not given as data frames or bytes.",
            'Pass the sample as a data frame, or a dictionary such as {"sample": frame, "totals": path.read_bytes()}.',
        )
    return MemorySource(contents)


def _estimate_spec(spec: EstimateSpec | Mapping[str, Any]) -> EstimateSpec:
    if not isinstance(spec, EstimateSpec | Mapping):
        example = '{"statistic": "mean", "variable": "income"}'
        raise InputError(f"An estimate cannot be a {type(spec).__name__}.", f"Pass a dictionary such as {example}.")
    return spec if isinstance(spec, EstimateSpec) else validated(EstimateSpec, spec, "estimate")


def _compared(
    data_sets: object, method: VarianceMethod, spec: EstimateSpec, analysis: Analysis
) -> tuple[Estimates, ...]:
    """The first two arguments say, for the cache, all that the `analysis` brings to the result."""
    return tuple(analysis.contrasted(differences(spec, result)) for result in analysis.estimate(spec))
