"""Multiple imputation: impute M times, and calibrate and estimate in each completed data set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.analysis.anonymous import without_identifiers
from calimp_core.analysis.completion import Completion, unused_name
from calimp_core.analysis.multiple_stages import (
    Calibrations,
    about_estimate,
    calibrations,
    findings,
    imputations,
    models_in_force,
    multiple_spec,
)
from calimp_core.analysis.outputs import InParts, Outputs, Progress
from calimp_core.analysis.questions import further_flags, with_deductions
from calimp_core.analysis.stages import Stages, at_step
from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding, Fix, InputError, quoted
from calimp_core.estimation.choice import reweighting_variance
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.inference import VarianceMethod
from calimp_core.estimation.linearisation import Linearisation
from calimp_core.estimation.replicates import Replicates
from calimp_core.estimation.results import Estimates
from calimp_core.files.codes import with_codes_apart
from calimp_core.imputation.multiple import MultipleImputation, gaps
from calimp_core.imputation.result import Completed
from calimp_core.lazy import cached_property
from calimp_core.memory import require_memory
from calimp_core.recipe.defaults import VarianceOptions
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.variables.asked import answered

MAX_FMI_PER_IMPUTATION = 0.03
MAX_COMPLETED_CELLS = 300_000_000
_FEWER = "Use fewer imputations or columns, or leave the completed data sets out."
_LEAVE_OUT = (Fix("Leave them out", "multiple_imputation.export", False),)
_SINGLE_ONLY = ("robust", "include_model_bias")


class _DataSets(Sequence[DataSet]):
    """Each is made when it is asked for, so that only the first is ever held."""

    def __init__(self, calibrated: Calibrations, options: VarianceOptions) -> None:
        self.imputation, self.weightings, self.options = calibrated.imputation, calibrated.weightings, options
        self.first = DataSet(reweighting_variance(self.weightings[0], options), Completed(self.imputation.table(0)))

    def __len__(self) -> int:
        return self.imputation.count

    def __getitem__(self, number: Any) -> Any:
        if range(len(self))[number] == 0:
            return self.first
        own = reweighting_variance(self.weightings[number], self.options) if len(self.weightings) > 1 else None
        return DataSet(own or self.first.reweighting, Completed(self.imputation.table(number)))


def _first_data(imputation: MultipleImputation) -> Completed:
    return Completed(imputation.table(0))


class MultipleCompletion(Completion):
    """`var_imputation` is (1 + 1/M) B, `var_naive` is Ū, and sampling and nonresponse are the two parts of Ū."""

    is_multiple = True

    @cached_property
    def options(self) -> VarianceOptions:
        # The design's degrees of freedom are the complete-data degrees of Barnard and Rubin.
        options = self.stages.defaults.variance
        interval = "t" if options.interval == "normal" else options.interval
        return replace(options, interval=interval, robust=False, include_model_bias=False)

    def weightings(self, progress: Progress | None = None) -> Sequence[Weighting]:
        self.stages.given  # noqa: B018 - flags that cannot be read are refused
        for place, spec in enumerate(self.stages.recipe.imputation):
            if spec.exclude:
                problem = f'Multiple imputation cannot keep units out of the fits and donors of "{spec.variable}".'
                fix = Fix("Keep no unit out", f"imputation.{place}.exclude", None)
                raise InputError(problem, "Use single imputation, or remove the condition.", "imputation", (fix,))
        return calibrations(self.stages, progress).weightings

    def data_sets(self, progress: Progress | None = None) -> Sequence[DataSet]:
        return self.stages.cache.call(_DataSets, calibrations(self.stages, progress), self.options)

    def first_data(self) -> Completed:
        return self.stages.cache.call(_first_data, imputations(self.stages))

    def method(self) -> VarianceMethod:
        stages, linearisation = self.stages, Linearisation(self.options)
        if multiple_spec(stages).within == "linearised" or stages.sample.design.supplied:
            return super().method()
        with at_step("variance"):
            jackknife = stages.cache.call(stages.sample.design.replicates, "jackknife", None, stages.recipe.seed)
        return Replicates(linearisation, jackknife, falls_back=True)

    def findings(self) -> tuple[Finding, ...]:
        return (*findings(self.stages), *calibrations(self.stages).findings)

    def about_estimate(self, spec: EstimateSpec) -> tuple[Finding, ...]:
        if spec.outliers:
            problem = (
                f'"{spec.title}" is to be adjusted for outliers, which cannot be pooled over multiple imputations.'
            )
            raise InputError(problem, "Use single imputation, or do not adjust it.")
        found = (*super().about_estimate(spec), *about_estimate(imputations(self.stages), spec))
        if unused := [key for key in _SINGLE_ONLY if getattr(self.stages.recipe.variance, key)]:
            message = f"Multiple imputation does not use the variance options {quoted(unused)}."
            found += (Finding("unused_variance_options", "variance", message, "They serve single imputation.", "note"),)
        return found

    def about_result(self, result: Estimates) -> Iterator[Finding]:
        count = multiple_spec(self.stages).imputations
        share = result.split.imputation[0] / result.variance[0] if result.variance[0] > 0 else 0.0
        if share > MAX_FMI_PER_IMPUTATION * count:
            message = f'With {count} imputations, the standard error of "{result.name}" depends on the seed.'
            yield Finding("few_imputations", "imputation", message, "Use more imputations.", "note")

    def is_imputed(self, progress: Progress | None = None) -> bool:
        return bool(imputations(self.stages, progress).variables)

    def writes_completed(self) -> bool:
        return multiple_spec(self.stages).export and self.is_imputed()

    def completed_data(self) -> pd.DataFrame:
        return completed_data(self.stages)

    def completed_output(self) -> Outputs:
        return Outputs(in_parts={"completed": InParts(lambda: _completed_sets(self.stages), self.completed_data)})

    def check_output_size(self) -> None:
        incomplete = (gaps(self.stages.sample, model.variable).any() for model in models_in_force(self.stages))
        if multiple_spec(self.stages).export and any(incomplete):
            _check_size(self.stages)

    def tables(self, progress: Progress | None = None) -> Outputs:
        return Outputs({"multiple_imputation": model_table(self.stages)} if self.is_imputed() else {})


def completed_data(stages: Stages) -> pd.DataFrame:
    """completed.csv: the completed data sets one below the other, with each imputed value's method and donor."""
    _check_size(stages)
    count, sets = multiple_spec(stages).imputations, _completed_sets(stages)
    first = next(sets)
    size = 2 * count * int(first.memory_usage().sum())
    require_memory(size, f"One table of {count:,} completed data sets", _FEWER, _LEAVE_OUT)
    stacked = pd.concat([first, *sets], ignore_index=True)
    if not stages.recipe.output.identifiers:
        return stacked
    return stages.indexed(stacked, np.tile(np.arange(stages.observed.file.rows), count))


def _check_size(stages: Stages) -> None:
    count, rows = multiple_spec(stages).imputations, stages.table.rows
    if count * rows * len(stages.table.columns) > MAX_COMPLETED_CELLS:
        problem = f"{count:,} completed data sets of {rows:,} rows are too large for one table."
        raise InputError(problem, _FEWER, fixes=_LEAVE_OUT)


def _completed_sets(stages: Stages) -> Iterator[pd.DataFrame]:
    calibrated, observed = calibrations(stages), stages.observed
    imputation, weightings = calibrated.imputation, calibrated.weightings
    rows, identifier = stages.table.rows, stages.recipe.sample.identifier
    units = stages.table.categories(identifier).to_objects() if identifier else observed.positions + 1
    for number in range(imputation.count):
        added: dict[str, object] = {"final_weight": weightings[number % len(weightings)].estimation_weights + 0.0}
        table = imputation.table(number)
        for name, draws in imputation.variables.items():
            filled, methods = ~np.isnan(draws.values[number]), np.full(rows, None, dtype=object)
            methods[draws.rows[filled]] = draws.model.method
            added[f"{name}_method"] = with_deductions(table, name, pd.Series(methods, dtype=object))
            if draws.donors is not None:
                donors = units[draws.donors[number][filled]]
                added[f"{name}_donor"] = pd.Series(
                    donors, draws.rows[filled], object if identifier else "Int64"
                ).reindex(range(rows))
        added |= further_flags(table, stages.table, imputation.variables)
        data = with_codes_apart(table, stages.sample.categorical).to_frame()
        after = pd.DataFrame({unused_name(name, data): values for name, values in added.items()})
        whole = observed.with_all_rows(pd.concat([data, after], axis=1), [unused_name("final_weight", data)])
        leading = {"imputation": number + 1, "row": np.arange(1, len(whole) + 1)}
        before = pd.DataFrame({unused_name(name, data): values for name, values in leading.items()})
        whole = pd.concat([before, whole], axis=1)
        naming = [unused_name(name, data) for name in ("row", *(f"{name}_donor" for name in imputation.variables))]
        yield whole if stages.recipe.output.identifiers else without_identifiers(stages, whole, naming)


def model_table(stages: Stages) -> pd.DataFrame:
    """One row for each imputed variable: its model, and its observed and imputed values in brief."""
    imputation, rows = imputations(stages), []
    sample = imputation.sample
    for name, draws in imputation.variables.items():
        model, numeric = draws.model, not sample.is_categorical(name)
        observed = sample.counted & answered(sample.table, name)
        row = {
            "variable": name,
            "method": model.method,
            "using": ", ".join(model.using),
            "groups": ", ".join(model.groups),
            "size": model.size or "",
            "cluster_effect": bool(model.cluster_effect),
        }
        means = (
            [
                sample.table.numbers(name)[observed].mean(),
                draws.trace[:, -1].mean() if np.isnan(draws.values).any() else draws.values.mean(),
            ]
            if numeric
            else [np.nan, np.nan]
        )
        rows.append(
            [*row.values(), int(observed.sum()), len(draws.rows), *means, ", ".join(model.variance_groups or ())]
        )
    of_model = ["variable", "method", "using", "groups", "size", "cluster_effect"]
    return pd.DataFrame(
        rows, columns=[*of_model, "observed", "imputed", "observed_mean", "imputed_mean", "variance_groups"]
    )
