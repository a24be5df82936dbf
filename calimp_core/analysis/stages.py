"""The stages from a recipe to a weighted and imputed sample."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.analysis.cache import Cache
from calimp_core.analysis.inputs import Inputs
from calimp_core.auxiliary.derivations import derivations
from calimp_core.auxiliary.matrix import resolve_terms
from calimp_core.auxiliary.model import Term, parse_model
from calimp_core.auxiliary.recode import Recoding, recode_table, recode_totals, source_variable
from calimp_core.auxiliary.totals import MarginShape, Totals
from calimp_core.auxiliary.vector import AuxiliaryVector, build_vector
from calimp_core.calibration.weighting import Weighting, effective_spec, weigh
from calimp_core.design.building import build_design
from calimp_core.design.observed import Observed, observed_rows
from calimp_core.design.sample import Sample, build_sample
from calimp_core.errors import Finding, InputError, Step, renumbered
from calimp_core.errors.text import Rows, parts_of
from calimp_core.estimation.choice import reweighting_variance
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.files.categories import loose
from calimp_core.files.codebook import Codebook
from calimp_core.files.columns import CategoryColumn
from calimp_core.files.described import described
from calimp_core.files.source import Source
from calimp_core.files.table import Table
from calimp_core.imputation.result import Completed
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask
from calimp_core.recipe import Recipe
from calimp_core.recipe.defaults import Defaults, defaults
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.recipe.variable import RuleSpec, VariableSpec
from calimp_core.variables.asked import filters_of
from calimp_core.variables.preparing import prepared


@contextmanager
def at_step(step: Step) -> Iterator[None]:
    """Let a refusal say on which page it can be mended."""
    try:
        yield
    except InputError as error:
        error.step = error.step or step
        raise


def _with_relations(
    observed: Observed, variables: Sequence[VariableSpec], rules: Sequence[RuleSpec], recodings: Sequence[Recoding]
) -> Observed:
    return replace(observed, table=prepared(observed.table, variables, rules, derivations(recodings)))


def _analysed_rows(file: Table, observed: Observed) -> Table:
    return file if observed.rows is None else file.take(observed.positions)


def _is_conformable(spec: ImputationSpec) -> bool:
    return any(method.method == "greg" for method in spec.methods)


def _completed_in(sample: Sample, table: Table, names: tuple[str, ...]) -> Sample:
    return sample.completed_by(sample.table.with_columns({name: table[name] for name in names}))


class Stages:
    """Each stage is computed when first asked for, and kept in the cache by the parts of the recipe that it reads."""

    def __init__(self, recipe: Recipe, source: Source, cache: Cache) -> None:
        self.recipe, self.source, self.cache = recipe, source, cache
        self.inputs = Inputs(recipe, source, cache)

    @cached_property
    def defaults(self) -> Defaults:
        """What is in force where the recipe leaves a choice to its version."""
        return defaults(self.recipe)

    @cached_property
    def _recoded(self) -> tuple[Table, tuple[Recoding, ...]]:
        with at_step("data"):
            table = self.inputs.sample_table()
        if flagged := tuple((place, spec) for place, spec in enumerate(self.recipe.imputation) if spec.flag):
            from calimp_core.imputation.flags import before_imputation

            with suppress(InputError):  # The imputation refuses, while the pages can still offer what mends it.
                table = self.cache.call(before_imputation, table, flagged)
        with at_step("auxiliary"):
            return self.cache.call(recode_table, table, self.recipe.recode, self.recipe.treatment.missing_category)

    @cached_property
    def observed(self) -> Observed:
        """The file after recodes, and those of its rows that are analysed."""
        table = self._recoded[0]
        if descriptions := tuple((v.name, v.label, v.order) for v in self.recipe.variable if v.label or v.order):
            with at_step("data"):
                table = self.cache.call(described, table, descriptions)
        return self.cache.call(observed_rows, table, self.recipe.sample)

    @property
    def table(self) -> Table:
        """The sample's table after recodes and before imputation: the rows that are analysed."""
        with suppress(InputError):  # The sample refuses, while the pages can still offer the columns to mend it.
            return self._prepared.table
        return self.observed.table

    @cached_property
    def _prepared(self) -> Observed:
        recipe = self.recipe
        described = tuple(
            VariableSpec(**spec.model_dump(include={"name", "applies", "same_within"}))
            for spec in recipe.variable
            if spec.applies or spec.same_within
        )
        if not (described or recipe.rule or recipe.recode):
            return self.observed
        with at_step("imputation"):
            return self.cache.call(_with_relations, self.observed, described, recipe.rule, self._recoded[1])

    @cached_property
    def sample(self) -> Sample:
        with at_step("data"):
            totals = self.inputs.stated_totals()
            classifiers = totals.classifiers if totals else frozenset()
            return self.cache.call(
                build_sample,
                self._prepared,
                self.recipe.sample,
                self.defaults.treatment,
                classifiers,
                self.defaults.selection,
                self.inputs.population_size() if self.recipe.sample.is_unweighted else None,
                unkeyed={"designed": partial(self.cache.call, build_design)},
            )

    @property
    def codebook(self) -> Codebook:
        return Codebook((self.table, self.inputs.sample_table()))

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
    def calibration_variables(self) -> set[str]:
        with at_step("auxiliary"):
            spec = effective_spec(self.sample, self.recipe.calibration)
            texts = (spec.model, spec.sample_model, spec.propensity.model if spec.propensity else "")
            names = [name for text in texts for term in parse_model(text) for name in term]
            own = {self.table.resolve(name) for name in (*names, spec.factor) if name}
            return own | {*filters_of(self.table, own)}

    @cached_property
    def calibrated_sample(self) -> Sample:
        """The sample as the calibration sees it: with those of its variables filled that the recipe imputes."""
        sample = self.sample
        lacking = [
            name
            for name in sorted(self.calibration_variables)
            if np.count_nonzero(sample.table[name].missing() & sample.counted)
        ]
        table = self._imputed_before_calibration(lacking) if lacking else sample.table
        names = tuple(name for name in lacking if table[name] is not sample.table[name])
        return self.cache.call(_completed_in, sample, table, names) if names else sample

    def _imputed_before_calibration(self, names: Sequence[str]) -> Table:
        """GREG-conformable imputation needs the weights, and so comes after them."""
        table, specs = self.sample.table, self.recipe.imputation
        imputed = [table.resolve(name) for spec in specs for name in (spec.variable, *spec.together_with)]
        if not {*names, *map(table.relations.origin, names)} & {*imputed, *filters_of(table, imputed)}:
            return table
        return self._imputed(tuple(spec for spec in specs if not _is_conformable(spec)), None).table

    @cached_property
    def vector(self) -> AuxiliaryVector | None:
        """The auxiliary vector, or None where the design weights stand."""
        sample = self.calibrated_sample
        with at_step("auxiliary"):
            spec = effective_spec(sample, self.recipe.calibration)
            terms = parse_model(spec.model)
            if not terms and not parse_model(spec.sample_model):
                return None
            return self.cache.call(
                build_vector, sample, spec.model, spec.sample_model, self.totals_for(terms), spec.household, keep=6
            )

    @cached_property
    def weighting(self) -> Weighting:
        with at_step("calibration"):
            return self.cache.call(weigh, self.calibrated_sample, self.vector, self.recipe.calibration, keep=6)

    @cached_property
    def reweighting_variance(self) -> ReweightingVariance:
        return self.cache.call(reweighting_variance, self.weighting, self.defaults.variance, keep=6)

    @cached_property
    def completed(self) -> Completed:
        """The data after single imputation."""
        if not self.recipe.imputation:
            return self.cache.call(Completed, self.sample.table)
        specs = self.recipe.imputation
        return self._imputed(specs, self.weighting if any(map(_is_conformable, specs)) else None)

    def _imputed(self, specs: tuple[ImputationSpec, ...], weighting: Weighting | None) -> Completed:
        from calimp_core.imputation.hierarchy import impute, predictors_first

        with at_step("imputation"):
            specs = predictors_first(self.sample.table, specs) if self.defaults.imputation.predictors_first else specs
            keyed = self.defaults.imputation.by_identifier
            return self.cache.call(impute, self.sample, specs, self.recipe.seed, weighting, keyed, True, self.given)

    @cached_property
    def given(self) -> Table | None:
        """The rows that are analysed, with the values that were imputed elsewhere; None if there are no flags."""
        flagged = tuple((place, spec) for place, spec in enumerate(self.recipe.imputation) if spec.flag)
        if not flagged:
            return None
        from calimp_core.imputation.flags import before_imputation

        with at_step("imputation"):
            self.cache.call(before_imputation, self.inputs.sample_table(), flagged)
        return self.cache.call(_analysed_rows, self.inputs.sample_table(), self.observed)

    def in_file(self, text: str) -> str:
        """A sentence with its rows numbered as in the file, where not all of them are analysed."""
        if not parts_of(text, Rows):
            return text
        with suppress(InputError):
            if self.observed.rows is not None:
                return renumbered(text, self.observed.rows.astype(np.intp))
        return text

    def found_in_file(self, findings: Iterable[Finding]) -> tuple[Finding, ...]:
        return tuple(replace(f, message=self.in_file(f.message), remedy=self.in_file(f.remedy)) for f in findings)

    @contextmanager
    def refusing_in_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.args = error.problem, error.remedy = self.in_file(error.problem), self.in_file(error.remedy)
            raise

    def unit_table(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """`columns` over all rows of the file, after `row` and the identifier if there is one.

        In a row that is not analysed, an array of weights gets 0, and a series stays empty.
        """
        file, weights = self.observed.file, [name for name, values in columns.items() if isinstance(values, np.ndarray)]
        leading: dict[str, Any] = {"row": range(1, file.rows + 1)}
        if self.recipe.sample.identifier:
            name = file.resolve(self.recipe.sample.identifier)
            label = f"{name}_identifier" if name == "row" or name in columns else name
            leading[label] = file.categories(name).to_objects()
        whole = self.observed.with_all_rows(pd.DataFrame(columns), weights)
        return self.indexed(pd.concat([pd.DataFrame(leading), whole], axis=1))

    def indexed(self, units: pd.DataFrame, rows: Indices | Mask | slice = slice(None)) -> pd.DataFrame:
        """A table of the file's `rows`, with their index if the sample was given as a data frame."""
        return units if self.index is None else units.set_axis(self.index[rows])

    @property
    def index(self) -> pd.Index | None:
        """The index of the sample, if it was given as a data frame."""
        return self.source.index(self.inputs.path(self.recipe.sample.file))
