"""One variable's model of multiple imputation, fitted in each of its groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calimp_core.auxiliary.matrix import ModelMatrix, model_matrix
from calimp_core.design.sample import Sample
from calimp_core.errors import InputError, counted, say
from calimp_core.files.columns import CategoryColumn
from calimp_core.files.crossing import Crossing
from calimp_core.files.table import Table
from calimp_core.imputation.cluster_draws import ClusteredBootstrap, ClusteredRegression
from calimp_core.imputation.matching import PredictiveMeanMatching, matching_cells
from calimp_core.imputation.methods import Unusable
from calimp_core.imputation.multiple_draws import (
    MIN_CLASS,
    ApproximateBayesianBootstrap,
    BayesianRegression,
    Drawer,
    predicted_scores,
    variance_factors,
)
from calimp_core.imputation.regression import Predictors, Regression
from calimp_core.imputation.scope import as_predictors, is_category, is_coded
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector, compact, representatives, rows_by_group
from calimp_core.recipe.defaults import ImputationOptions
from calimp_core.recipe.multiple import PriorName, VariableModelSpec

_MAX_SCORES = 20
_MAX_JOINT_COLUMNS = 300


@dataclass(frozen=True, eq=False)
class Fit:
    """`group` holds the categories that name it."""

    group: tuple[str, ...]
    donors: Indices
    recipients: Indices
    drawer: Drawer


def cuts_clusters(sample: Sample, groups: Crossing) -> bool:
    """Whether some cluster has units in several groups."""
    if sample.design.clusters is None:
        return False
    clusters, codes = sample.design.clusters[groups.codes >= 0], groups.codes[groups.codes >= 0]
    return bool((codes != codes[representatives(clusters, sample.design.unit_count)][clusters]).any())


@dataclass(frozen=True, eq=False)
class Fitter:
    """rows: those that take part, in the order in which they are served. values: numbers, or category codes."""

    sample: Sample
    model: VariableModelSpec
    prior: PriorName
    options: ImputationOptions
    rows: Indices
    observed: Mask
    values: Vector
    size: Vector

    def fits(self, table: Table, unfilled: set[str]) -> list[Fit]:
        """On the predictors as `table` has them, less those that are `unfilled`."""
        using, by, varying = (
            [name for name in names if name not in unfilled]
            for names in (self.model.using, self.model.groups, self.model.variance_groups or ())
        )
        table = as_predictors(self.sample, table, using, by, blanks=True)
        groups, classes = table.crossing(by, self._inside), [table.categories(name).codes + 1 for name in varying]
        codes = [name for name in using if name in varying and self._has_donors_for_each_code(table, name, by)]
        table = table.with_columns({name: CategoryColumn(table.categories(name)) for name in codes})
        matrix = self._matrix(table, [(), *((name,) for name in using)])
        predictors = Predictors(matrix.x, self.size, np.ones(table.rows))
        parts = list(self._parts(groups, matrix, predictors))
        if not (
            parts
            and self.options.allows_for_design
            and self.model.cluster_effect
            and cuts_clusters(self.sample, groups)
        ):
            return [
                Fit(
                    groups.values(group),
                    donors,
                    recipients,
                    self._drawer(predictors, donors, recipients, groups, classes),
                )
                for group, donors, recipients in parts
            ]
        # A cluster has one effect, so groups that share clusters are fitted together, each with its own coefficients.
        slopes = tuple(by) if groups.count * matrix.width <= _MAX_JOINT_COLUMNS else ()
        matrix = self._matrix(table, [tuple(by), *((*slopes, name) for name in using if name not in slopes)])
        predictors = replace(predictors, x=matrix.x)
        donors, recipients = self.rows[self.observed[self.rows]], self.rows[~self.observed[self.rows]]
        if self.model.method != "bootstrap" and slopes:
            factors = variance_factors(Regression(predictors, donors), self.values, self.rows, [groups.codes])
            size = self.size.copy()
            size[self.rows] *= np.maximum(factors, 1e-4)
            predictors = replace(predictors, variance_function=size)
        return [Fit((), donors, recipients, self._drawer(predictors, donors, recipients, groups, classes))]

    @cached_property
    def _inside(self) -> Mask:
        return np.bincount(self.rows, minlength=len(self.observed)) > 0

    def _matrix(self, table: Table, terms: Sequence[tuple[str, ...]]) -> ModelMatrix:
        def is_categorical(name: str) -> bool:
            return is_category(self.sample, name) or (table[name].kind, self.sample.table[name].kind) == (
                "text",
                "number",
            )

        return model_matrix(table, terms, is_categorical, self._inside)

    def _has_donors_for_each_code(self, table: Table, name: str, by: Sequence[str]) -> bool:
        """Whether numbers that name domains can have a coefficient each, in place of one slope."""
        if self.sample.is_categorical(name) or not is_coded(self.sample, name):
            return False
        cells = table.crossing([*by, name], self._inside)
        return bool(np.bincount(cells.codes[self._inside & self.observed], minlength=cells.count).min() >= MIN_CLASS)

    def _parts(
        self, groups: Crossing, matrix: ModelMatrix, predictors: Predictors
    ) -> Iterator[tuple[int, Indices, Indices]]:
        """Each group that has recipients, with its donors and those; a refusal if one cannot be fitted."""
        for group, places in enumerate(rows_by_group(groups.codes[self.rows], groups.count)):
            members = self.rows[places]
            donors, recipients = members[self.observed[members]], members[~self.observed[members]]
            if not len(recipients):
                continue
            try:
                check_fit(matrix, predictors if self.model.method != "bootstrap" else None, donors, recipients)
            except Unusable as obstacle:
                raise InputError(
                    say(
                        f'"{self.model.variable}" cannot be imputed in ',
                        groups.describe(group),
                        f", which has {counted(len(donors), 'donor')}: ",
                        obstacle.args[0],
                        ".",
                    ),
                    "Use wider groups or fewer predictors, or merge categories.",
                ) from None
            yield group, donors, recipients

    def _drawer(
        self, predictors: Predictors, donors: Indices, recipients: Indices, groups: Crossing, classes: list[Indices]
    ) -> Drawer:
        model, rows, portable = self.model, np.concatenate([donors, recipients]), self.options.by_identifier
        clusters = self.sample.design.clusters if model.cluster_effect else None
        cells = compact(groups.codes[rows], groups.count)[0]
        if model.method == "bootstrap" and clusters is None and not model.using:
            return ApproximateBayesianBootstrap(donors, len(recipients))
        fit = Regression(predictors, donors)
        if model.method == "bootstrap" and clusters is None:
            scores = predicted_scores(fit, self._outcomes, rows)
            return ApproximateBayesianBootstrap(donors, len(recipients), scores, portable)

        def regression(values: Vector) -> BayesianRegression:
            factors = variance_factors(fit, values, rows, classes) if classes else None
            if clusters is None:
                return BayesianRegression(predictors, values, donors, recipients, self.prior, factors, fit)
            arguments = (predictors, values, donors, recipients, self.prior, clusters, factors, fit)
            return ClusteredRegression(*arguments, portable=portable)

        if model.method == "bootstrap":
            # The second of two categories says nothing more.
            outcomes = self._outcomes[:1] if len(self._outcomes) == 2 else self._outcomes
            can_divide = len(donors) >= max(2 * MIN_CLASS, fit.rank + 1)
            return ClusteredBootstrap([*map(regression, outcomes if can_divide else ())], donors, cells)
        if model.method == "regression":
            return regression(self.values)
        cells = matching_cells(cells, [codes[rows] for codes in classes], len(donors))
        size = self.size if model.size else None
        return PredictiveMeanMatching(regression(self.values), self.values, donors, recipients, cells, size)

    @cached_property
    def _outcomes(self) -> list[Vector]:
        """What the classes of the bootstrap should tell apart: the variable, or its commonest categories."""
        name = self.model.variable
        if not (is_coded(self.sample, name) if self.options.matches_amounts else self.sample.is_categorical(name)):
            return [self.values]
        codes, counts = np.unique(self.values[self.observed], return_counts=True)
        commonest = codes[np.argsort(-counts, kind="stable")[:_MAX_SCORES]]
        return [(self.values == code).astype(float) for code in commonest]


def check_fit(matrix: ModelMatrix, predictors: Predictors | None, donors: Indices, recipients: Indices) -> None:
    """Raise `Unusable` if a group cannot be imputed; with `predictors`, by a regression on them."""
    if len(donors) < 2:
        raise Unusable("the uncertainty of the imputed values cannot be estimated from fewer than two")
    if predictors is None:
        return
    fit = Regression(predictors, donors)
    if len(donors) <= fit.rank:
        raise Unusable("there are no more donors than coefficients")
    if fit.determines(recipients).all():
        return
    for block in matrix.blocks:
        if len(absent := np.setdiff1d(block.cells.codes[recipients], block.cells.codes[donors])):
            raise Unusable(say("no donor has a recipient's category, ", block.cells.describe(int(absent[0]))))
    raise Unusable("predictors are collinear among the donors alone")
