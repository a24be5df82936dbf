"""How a sample becomes complete data sets with weights. Single imputation, or none, gives a sequence of one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.stages import Stages
from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.inference import VarianceMethod
from calimp_core.estimation.linearisation import Linearisation
from calimp_core.estimation.results import Estimates
from calimp_core.files.codes import with_codes_apart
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
        return ()

    def about_result(self, result: Estimates) -> Iterator[Finding]:
        return iter(())

    @abstractmethod
    def is_imputed(self, progress: Progress | None = None) -> bool:
        """Whether any value was imputed."""

    def writes_completed(self) -> bool:
        return self.is_imputed()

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
        return (*self.stages.completed.findings, *self.stages.weighting.findings)

    def is_imputed(self, progress: Progress | None = None) -> bool:
        return any(variable.imputed.any() for variable in self.stages.completed.variables.values())

    def completed_data(self) -> pd.DataFrame:
        completed, identifier = self.stages.completed, self.stages.recipe.sample.identifier
        table = completed.table
        units = table.categories(identifier).to_objects() if identifier else self.stages.observed.positions + 1
        frame = with_codes_apart(table, self.stages.sample.categorical).to_frame()
        added: dict[str, pd.Series] = {}
        for name, variable in completed.variables.items():
            donor = variable.operator.donor
            flags = {"method": pd.Series(np.array([*variable.methods, None], dtype=object)[variable.step])}
            flags["donor"] = pd.Series(units[donor], dtype=object if identifier else "Int64").where(donor >= 0)
            for suffix, values in flags.items():
                added[unused_name(f"{name}_{suffix}", frame)] = values
        frame = self.stages.observed.with_all_rows(pd.concat([frame, pd.DataFrame(added, frame.index)], axis=1))
        numbers = pd.DataFrame({unused_name("row", frame): np.arange(1, len(frame) + 1)}, frame.index)
        return self.stages.indexed(pd.concat([numbers, frame], axis=1))

    def tables(self, progress: Progress | None = None) -> Outputs:
        from calimp_core.diagnostics.imputation import method_counts

        counts = [method_counts(variable) for variable in self.stages.completed.variables.values()]
        return Outputs({"imputation_methods": pd.concat(counts, ignore_index=True)} if counts else {})
