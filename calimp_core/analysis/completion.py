"""How a sample becomes complete data sets with weights. Single imputation, or none, gives a sequence of one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from calimp_core.analysis.anonymous import without_identifiers
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.questions import about_questions, further_flags, with_deductions
from calimp_core.analysis.stages import Stages
from calimp_core.auxiliary.model import parse_model
from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding, Fix, InputError
from calimp_core.estimation.chained import MANY_ROWS, RepeatedSteps, Reruns
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.inference import VarianceMethod
from calimp_core.estimation.linearisation import Linearisation
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.categories import Categories
from calimp_core.files.codes import with_codes_apart
from calimp_core.imputation.flags import about_flags, named_like_flags
from calimp_core.imputation.proposal import propose
from calimp_core.imputation.result import Completed
from calimp_core.recipe.defaults import VarianceOptions
from calimp_core.recipe.estimate import EstimateSpec


class Completion(ABC):
    is_multiple: ClassVar[bool] = False

    def __init__(self, stages: Stages) -> None:
        self.stages = stages

    @property
    def options(self) -> VarianceOptions:
        """The variance options within each data set."""
        return self.stages.defaults.variance

    @abstractmethod
    def weightings(self, progress: Progress | None = None) -> Sequence[Weighting]:
        """One for each data set, or a single one where they all share it."""

    @abstractmethod
    def data_sets(self, progress: Progress | None = None) -> Sequence[DataSet]:
        """Equal for equal choices, so that it can key the cache."""

    @abstractmethod
    def first_data(self) -> Completed:
        """The first completed data set, which needs no weights."""

    def method(self) -> VarianceMethod:
        linearisation, supplied = Linearisation(self.options), self.stages.sample.design.supplied
        if supplied is None:
            return linearisation
        from calimp_core.estimation.replicates import Replicates

        return Replicates(linearisation, supplied, self.stages.recipe.imputation, falls_back=True)

    @abstractmethod
    def findings(self) -> tuple[Finding, ...]:
        """What the imputation and the weighting found."""

    def about_estimate(self, spec: EstimateSpec) -> tuple[Finding, ...]:
        """What the imputation leaves out of an estimate, beyond what the variance method can see."""
        sample = self.stages.sample
        if not (self.stages.recipe.imputation or named_like_flags(tuple(sample.table.columns))):
            return ()
        used = sorted(statistic_of(spec).columns(sample.table).study)
        return tuple(about_flags(sample.table, sample.counted, used, self.stages.recipe.imputation))

    def about_result(self, result: Estimates) -> Iterator[Finding]:
        return iter(())

    @abstractmethod
    def is_imputed(self, progress: Progress | None = None) -> bool:
        """Whether any value was imputed."""

    def writes_completed(self) -> bool:
        return self.is_imputed() or bool(self.stages.table.relations.deduced)

    @abstractmethod
    def completed_data(self) -> pd.DataFrame:
        """The table of completed.csv: every input row and column, with each imputed value's method and donor."""

    def completed_output(self) -> Outputs:
        return Outputs(unit_tables={"completed": self.completed_data()})

    def check_output_size(self) -> None:  # noqa: B027 - one data set always fits
        """Refuse, before any work is done, a completed.csv that would be too large."""

    @abstractmethod
    def tables(self, progress: Progress | None = None) -> Outputs:
        """The tables that describe the imputation."""


def unused_name(name: str, frame: pd.DataFrame) -> str:
    """A name for an added column that hides none of the user's."""
    return unused_name(f"{name}_", frame) if name in frame else name


class SingleCompletion(Completion):
    def weightings(self, progress: Progress | None = None) -> Sequence[Weighting]:
        return (self.stages.weighting,)

    def data_sets(self, progress: Progress | None = None) -> Sequence[DataSet]:
        return (DataSet(self.stages.reweighting_variance, self.stages.completed),)

    def first_data(self) -> Completed:
        return self.stages.completed

    def findings(self) -> tuple[Finding, ...]:
        return (*self.imputation_findings(), *self.stages.weighting.findings)

    def imputation_findings(self) -> tuple[Finding, ...]:
        """Less those about the variance that the recipe has allowed for."""
        stages, completed = self.stages, self.stages.completed
        is_repeated = stages.recipe.replicates is not None and stages.recipe.replicates.reimpute
        found = []
        for finding in completed.findings:
            if finding.code != "imputed_predictors":
                found.append(finding)
            elif not self._is_thorough:
                found.append(
                    replace(finding, remedy="Quote the replicates' standard error.") if is_repeated else finding
                )
        return (*about_questions(stages, completed.variables), *found)

    @property
    def _is_thorough(self) -> bool:
        return self.options.is_adjusted and self.stages.table.rows <= MANY_ROWS

    def method(self) -> VarianceMethod:
        stages, formulas = self.stages, super().method()
        if not stages.completed.filled:
            return formulas
        weighting, completed = stages.weighting, stages.completed
        is_imputed = weighting.sample.before_imputation is not None
        totals = stages.totals_for(parse_model(weighting.spec.model)) if is_imputed else None
        arguments = (weighting, completed, totals, stages.recipe.seed, stages.defaults.imputation.by_identifier)
        return RepeatedSteps(formulas, stages.cache.call(Reruns, *arguments, keep=2), self._is_thorough)

    def about_estimate(self, spec: EstimateSpec) -> tuple[Finding, ...]:
        completed, found = self.stages.completed, [*super().about_estimate(spec)]
        filled = {*completed.filled} - {*completed.remainders}
        for name in sorted(filled and filled & statistic_of(spec).columns(completed.table).categorical):
            source = completed.followers.get(name, name)
            variable = completed.variables[source]
            if name == source and variable.is_computed:
                raise InputError(
                    f'"{name}" is used as categories, but some of its values were computed rather than taken from a '
                    "donor.",
                    "Impute it by hot deck or nearest neighbour, or estimate the mean of a 0/1 variable.",
                    "imputation",
                    self._by_donors(name),
                    "computed_categories",
                )
            if not variable.keeps_distribution:
                message = (
                    f'"{name}" groups "{source}", whose imputed values are predictions and so spread too little. Too '
                    f'few of them fall in the outer groups, which biases "{spec.title}".'
                )
                remedy = f'Impute "{source}" from donors, or with random residuals.'
                found.append(
                    Finding("classes_of_predictions", "imputation", message, remedy, fixes=self._by_donors(source))
                )
        return tuple(found)

    def _by_donors(self, name: str) -> tuple[Fix, ...]:
        stages = self.stages
        places = [
            place for place, spec in enumerate(stages.recipe.imputation) if stages.table.find(spec.variable) == name
        ]
        proposal = stages.cache.call(propose, stages.sample, name, True)
        return tuple(Fix("Impute it from donors", f"imputation.{place}", proposal) for place in places)

    def is_imputed(self, progress: Progress | None = None) -> bool:
        return bool(self.stages.completed.filled)

    def completed_data(self) -> pd.DataFrame:
        completed, identifier = self.stages.completed, self.stages.recipe.sample.identifier
        table = completed.table
        units = table.categories(identifier).to_objects() if identifier else self.stages.observed.positions + 1
        frame = with_codes_apart(table, self.stages.sample.categorical).to_frame()
        added: dict[str, pd.Series] = {}
        for name, variable in completed.variables.items():
            donor = variable.by_row(variable.operator.donor)
            methods = Categories(variable.by_row(variable.step), variable.methods)
            flags = {"method": with_deductions(table, name, pd.Series(methods.to_texts()))}
            if variable.adjusted is not None:
                flags["method"][variable.adjusted & flags["method"].isin(variable.methods)] += ", adjusted"
            flags["donor"] = pd.Series(units[donor], dtype=object if identifier else "Int64").where(donor >= 0)
            for suffix, values in flags.items():
                added[unused_name(f"{name}_{suffix}", frame)] = values
        added |= {
            unused_name(name, frame): flag
            for name, flag in further_flags(table, self.stages.table, completed.variables).items()
        }
        if not self.stages.recipe.output.identifiers:
            weight, naming = (
                unused_name("final_weight", frame),
                [unused_name(f"{n}_donor", frame) for n in completed.variables],
            )
            added[weight] = pd.Series(self.stages.weighting.estimation_weights + 0.0)
            frame = self.stages.observed.with_all_rows(pd.concat([frame, pd.DataFrame(added)], axis=1), [weight])
            return without_identifiers(self.stages, frame, naming)
        frame = self.stages.observed.with_all_rows(pd.concat([frame, pd.DataFrame(added, frame.index)], axis=1))
        numbers = pd.DataFrame({unused_name("row", frame): np.arange(1, len(frame) + 1)}, frame.index)
        return self.stages.indexed(pd.concat([numbers, frame], axis=1))

    def tables(self, progress: Progress | None = None) -> Outputs:
        from calimp_core.diagnostics.imputation import method_counts

        counts = [method_counts(variable) for variable in self.stages.completed.variables.values()]
        return Outputs({"imputation_methods": pd.concat(counts, ignore_index=True)} if counts else {})
