"""A completed sample, and what the variance needs to know about its imputed values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from calimp_core.errors import Finding
from calimp_core.files.table import Table
from calimp_core.imputation.operator import LinearImputation
from calimp_core.imputation.plan import Plan
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide, rows_by_group
from calimp_core.recipe.imputation import ImputationSpec

Item = TypeVar("Item", bound=np.generic)
FEWEST_IN_CLASS = 8


@dataclass(frozen=True, eq=False)
class ImputationModel:
    """μ̂ and σ̂² of Beaumont and Bissonnette (2011), eq. 4.1, on all rows; 0 on those that take no part.

    cell: equal for the rows that share a fit, and -1 where there is none.
    """

    mean: Vector
    variance: Vector
    cell: Indices


class ClassModel:
    """A mean and a variance in classes of units that share a fit of `model` and have similar means under it.

    A fit on r observed units gets about √r classes, each with at least `FEWEST_IN_CLASS` of them.
    """

    def __init__(self, model: ImputationModel, observed: Mask) -> None:
        self.observed, self.classes, count = observed, np.zeros(len(observed), dtype=np.intp), 0
        for rows in rows_by_group(model.cell + 1, int(model.cell.max()) + 2):
            known = np.sort(model.mean[rows[observed[rows]]])
            wanted = max(1, min(int(len(known) ** 0.5), len(known) // FEWEST_IN_CLASS))
            limits = np.unique(known[np.arange(1, wanted) * len(known) // wanted])
            self.classes[rows] = count + np.searchsorted(limits[limits > known[:1]], model.mean[rows], "right")
            count += len(limits) + 1
        self.model, self.sizes = model, np.bincount(self.classes, observed)

    def __call__(self, values: Vector) -> ImputationModel:
        if values.ndim == 2:
            mean, variance = np.stack([(model.mean, model.variance) for model in map(self, values)], axis=1)
            return ImputationModel(mean, variance, self.model.cell)
        mean = divide(np.bincount(self.classes, values * self.observed), self.sizes, otherwise=0.0)[self.classes]
        squares = np.bincount(self.classes, (values - mean) ** 2 * self.observed)
        variance = divide(squares, np.maximum(self.sizes - 1, 0), otherwise=0.0)[self.classes]
        return ImputationModel(mean, variance, self.model.cell)


@dataclass(frozen=True, eq=False)
class ImputedVariable:
    """One variable's imputation. Every array runs over all rows of the sample.

    observed, imputed: together, the rows that enter the estimates.
    step: the index in `methods` of the method that filled the row, or -1.
    noise: the random residual that was added to the row, and `has_noise` where.
    model: for a numeric variable. `model_of` fits one to other values, such as a category's indicator,
    or to a row of them for each of several.
    plan: the methods and groups behind the operator.
    mixes_models: whether methods with different predictors each fill a good share of the gaps.
    shared: for a household item, the member who stands for each row. All else is about those members alone.
    adjusted: the rows whose value was moved to keep the edit rules, if there are any. The move is part of `noise`.
    imputed_predictors: the variables whose imputed values were used to impute this one.
    """

    name: str
    observed: Mask
    imputed: Mask
    step: Indices
    methods: tuple[str, ...]
    operator: LinearImputation
    noise: Vector
    has_noise: Mask
    model: ImputationModel | None
    model_of: Callable[[Vector], ImputationModel]
    plan: Plan
    mixes_models: bool
    shared: Indices | None = None
    adjusted: Mask | None = None
    imputed_predictors: tuple[str, ...] = ()

    def by_row(self, values: NDArray[Item]) -> NDArray[Item]:
        """Each row's entry, which for a household item is that of the member who stands for it."""
        return values if self.shared is None else values[..., self.shared]

    @property
    def filled(self) -> Mask:
        """All the rows that got a value."""
        return self.by_row(self.imputed)

    @cached_property
    def is_computed(self) -> bool:
        """Whether any value comes from a formula, and so need not be a value that can occur."""
        by_formula = [step for step, name in enumerate(self.methods) if name != "expert"]
        return any(((self.step == step) & (self.operator.donor < 0)).any() for step in by_formula)

    @cached_property
    def keeps_distribution(self) -> bool:
        """Whether the imputed values spread as real ones do, coming from donors or with random residuals."""
        by_formula = np.array([*(name != "expert" for name in self.methods), False])[self.step]
        return (
            "auxiliary_value" not in self.methods
            and not (by_formula & (self.operator.donor < 0) & ~self.has_noise).any()
        )

    def of_function(self, values: Vector) -> "ImputedVariable":
        """The imputation of a function of the variable, which a donor method fills with the donor's own `values`.

        Where residuals were added at random, all that the operator does not predict of the function is noise.
        """
        noise = np.where(self.has_noise, values - self.operator.apply(values), 0.0)
        if "nearest_neighbour" not in self.methods or self.model is None:
            return replace(self, noise=noise, model=None)
        # A neighbour follows the function however it bends with the predictors, as a straight line would not.
        return replace(self, noise=noise, model=None, model_of=ClassModel(self.model, self.observed))


@dataclass(frozen=True, eq=False)
class Completed:
    """The sample's table with its gaps filled. With no `variables`, all values count as observed.

    hierarchies: those that were run, in their order. followers: the source of each recode that follows imputed values.
    remainders: the variables that the edit rules fill from the imputed values of others, and their recodes.
    """

    table: Table
    variables: Mapping[str, ImputedVariable] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    hierarchies: tuple[ImputationSpec, ...] = ()
    followers: Mapping[str, str] = field(default_factory=dict)
    remainders: tuple[str, ...] = ()

    @cached_property
    def filled(self) -> list[str]:
        """The variables and recodes that have imputed values."""
        imputed = (name for name, variable in self.variables.items() if variable.imputed.any())
        return [*imputed, *self.followers, *self.remainders]

    def imputation_of(self, name: str) -> ImputedVariable | None:
        """The operator that filled a variable, if any did. That of donors fills the variable's recodes too."""
        variable = self.variables.get(self.followers.get(name, name))
        if variable is None or not variable.imputed.any():
            return None
        is_copied = not variable.is_computed and variable.adjusted is None
        return variable if is_copied or name not in self.followers else None
