"""The stages from a recipe to estimates."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from calimp_core.analysis.cache import Cache
from calimp_core.analysis.inputs import Inputs
from calimp_core.analysis.spelling import loose_matches
from calimp_core.auxiliary.matrix import resolve_terms
from calimp_core.auxiliary.model import Term, parse_model
from calimp_core.auxiliary.recode import Recoding, recode_table, recode_totals, source_variable
from calimp_core.auxiliary.totals import MarginShape, Totals
from calimp_core.auxiliary.vector import AuxiliaryVector, build_vector
from calimp_core.calibration.weighting import Weighting, effective_spec, weigh
from calimp_core.design.sample import Sample, build_sample
from calimp_core.errors import Finding, InputError, Step
from calimp_core.estimation.estimator import estimate
from calimp_core.estimation.results import Estimates, estimates_frame
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.files.categories import loose
from calimp_core.files.columns import CategoryColumn
from calimp_core.files.source import Content, MemorySource, Source
from calimp_core.files.table import Table
from calimp_core.imputation.result import Completed
from calimp_core.lazy import cached_property
from calimp_core.recipe import Recipe
from calimp_core.recipe.estimate import EstimateSpec


@contextmanager
def at_step(step: Step) -> Iterator[None]:
    """Let a refusal say on which page it can be mended."""
    try:
        yield
    except InputError as error:
        error.step = error.step or step
        raise


class Analysis:
    """A recipe applied to its files. Each stage is computed when first asked for.

    `files` maps the file names in the recipe to data frames or file contents.
    """

    def __init__(
        self, recipe: Recipe | Mapping[str, Any], files: Source | Mapping[str, Content], cache: Cache | None = None
    ) -> None:
        self.recipe = recipe if isinstance(recipe, Recipe) else Recipe.from_dict(recipe)
        self.source = files if isinstance(files, Source) else MemorySource(files)
        self.cache = cache or Cache()
        self.inputs = Inputs(self.recipe, self.source, self.cache)

    @staticmethod
    def open(path: str | Path) -> "Analysis":
        """The analysis of a recipe file or a project file."""
        from calimp_core.analysis.project import open_project

        return open_project(path)[0]

    def but(self, **changes: Any) -> "Analysis":
        """The analysis with parts of the recipe replaced. Stages that they do not touch are shared."""
        return Analysis(self.recipe.but(**changes), self.source, self.cache)

    def aside(self) -> "Analysis":
        """The same analysis for trials, whose results must not crowd these out of the cache."""
        return Analysis(self.recipe, self.source, self.cache.fork())

    @cached_property
    def _recoded(self) -> tuple[Table, tuple[Recoding, ...]]:
        with at_step("data"):
            table = self.inputs.sample_table()
        with at_step("auxiliary"):
            return self.cache.call(recode_table, table, self.recipe.recode, self.recipe.treatment.missing_category)

    @property
    def table(self) -> Table:
        """The sample's table after recodes and before imputation."""
        return self._recoded[0]

    @cached_property
    def sample(self) -> Sample:
        with at_step("data"):
            totals = self.inputs.stated_totals()
            classifiers = totals.classifiers if totals else frozenset()
            return self.cache.call(build_sample, self.table, self.recipe.sample, self.recipe.treatment, classifiers)

    def recode_like_sample(self, table: Table) -> Table:
        """Another table, such as a known population, with the sample's groups and merges."""
        for recoding in self._recoded[1]:
            table = table.with_columns(
                {recoding.name: CategoryColumn(recoding.relabel(table.categories(recoding.source)))}
            )
        return table

    def _margin_shape(self, term: Term) -> MarginShape:
        classifiers = (source_variable(name, self._recoded[1]) for name in term if self.sample.is_categorical(name))
        return tuple(dict.fromkeys(classifiers)), tuple(name for name in term if not self.sample.is_categorical(name))

    def totals_for(self, terms: Sequence[Term]) -> Totals | None:
        """The population totals, recoded like the sample; from a frame, those that `terms` need."""
        with at_step("data"):
            totals = self.inputs.stated_totals()
            if self.recipe.calibration.frame is not None and terms:
                totals = self.inputs.frame_totals([self._margin_shape(t) for t in resolve_terms(self.table, terms)])
        return totals and self.cache.call(recode_totals, totals, self._recoded[1], keep=8)

    def has_totals(self, term: Term) -> bool:
        """Whether the totals or the frame cover a term, so that it can enter at the population level."""
        classifiers, numeric = self._margin_shape(term)
        if self.recipe.calibration.frame is not None:
            return {*map(loose, classifiers + numeric)} <= {*map(loose, self.inputs.frame_columns())}
        totals = self.totals_for([])
        needed = {loose(name) for name in term if name not in numeric}
        return any(
            needed <= {*map(loose, margin.classes)}
            and sorted(loose(":".join(margin.of)).split(":")) == sorted(loose(":".join(numeric)).split(":"))
            for margin in (totals.margins if totals else ())
        )

    @cached_property
    def vector(self) -> AuxiliaryVector | None:
        """The auxiliary vector, or None where the design weights stand."""
        sample = self.sample
        with at_step("auxiliary"):
            spec = effective_spec(sample, self.recipe.calibration)
            terms = parse_model(spec.model)
            if not terms and not parse_model(spec.sample_model):
                return None
            return self.cache.call(build_vector, sample, spec.model, spec.sample_model, self.totals_for(terms), keep=6)

    @cached_property
    def weighting(self) -> Weighting:
        with at_step("calibration"):
            return self.cache.call(weigh, self.sample, self.vector, self.recipe.calibration, keep=6)

    @cached_property
    def reweighting_variance(self) -> ReweightingVariance:
        options = self.recipe.variance
        return self.cache.call(ReweightingVariance, self.weighting, options.leverage, options.whole_sample, keep=6)

    @cached_property
    def completed(self) -> Completed:
        """The data after single imputation."""
        if not self.recipe.imputation:
            return self.cache.call(Completed, self.sample.table)
        from calimp_core.imputation.hierarchy import impute

        conformable = any(method.method == "greg" for spec in self.recipe.imputation for method in spec.methods)
        weighting = self.weighting if conformable else None
        with at_step("imputation"):
            return self.cache.call(impute, self.sample, self.recipe.imputation, self.recipe.seed, weighting)

    def estimate(self, spec: EstimateSpec) -> tuple[Estimates, ...]:
        """Any statistic under this recipe's treatment, whether the recipe lists it or not."""
        with at_step("variance"):
            if self.recipe.multiple_imputation is not None:
                from calimp_core.analysis.multiple import pooled_estimates

                return pooled_estimates(self, spec)
            arguments = (self.reweighting_variance, self.completed, spec, self.recipe.variance)
            return self.cache.call(estimate, *arguments, keep=max(64, 2 * len(self.recipe.estimate)))

    @cached_property
    def results(self) -> tuple[Estimates, ...]:
        return tuple(result for spec in self.recipe.estimate for result in self.estimate(spec))

    def estimates(self) -> pd.DataFrame:
        """The table of estimates.csv."""
        return estimates_frame(self.results)

    def weights(self) -> pd.DataFrame:
        """The table of weights.csv: every input row, in order."""
        if self.recipe.multiple_imputation is not None:
            from calimp_core.analysis.multiple import weights_table

            return weights_table(self)
        sample = self.sample
        weights = {"design_weight": sample.design.weights, "weight": self.weighting.estimation_weights + 0.0}
        return self.unit_table(weights)

    def unit_table(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Columns that run over all rows, after `row` and the identifier if there is one."""
        leading: dict[str, Any] = {"row": range(1, self.table.rows + 1)}
        if self.recipe.sample.identifier:
            name = self.table.resolve(self.recipe.sample.identifier)
            label = f"{name}_identifier" if name == "row" or name in columns else name
            leading[label] = self.table.categories(name).to_objects()
        return pd.DataFrame({**leading, **columns})

    def findings(self) -> list[Finding]:
        """What the stages up to the estimates found, and which names were matched despite their spelling."""
        return [*self.stage_findings(), *loose_matches(self.recipe, self.table)]

    def stage_findings(self) -> list[Finding]:
        stages = [self.sample.findings, *(result.findings for result in self.results)]
        if self.recipe.multiple_imputation is None:
            stages[1:1] = [self.completed.findings, self.weighting.findings]
            stages += [self.reweighting_variance.findings] if self.results else []
        return list(dict.fromkeys(finding for stage in stages for finding in stage))
