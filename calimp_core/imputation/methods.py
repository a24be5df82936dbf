"""The imputation methods (Lundström and Särndal 2001, section 7.2.3): whom each reaches, and how it fills them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from calimp_core.auxiliary.matrix import ModelMatrix, model_matrix
from calimp_core.auxiliary.model import term_text
from calimp_core.calibration.weighting import Weighting
from calimp_core.design.sample import Sample
from calimp_core.errors import InputError, quoted, say, setting
from calimp_core.files.categories import Categories
from calimp_core.files.crossing import Crossing
from calimp_core.files.table import Table
from calimp_core.imputation.donors import nearest_donors, random_donors, scaled_points
from calimp_core.imputation.regression import Predictors, Regression
from calimp_core.imputation.scope import is_category
from calimp_core.imputation.two_part import drawn_factors, nonzero_chances
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.linalg.cells import CellMatrix
from calimp_core.recipe.imputation import MethodName, MethodSpec, ModelName

Stream = Callable[[], np.random.Generator]  # Gives the group's random numbers, to a method that needs them.

MAX_CATEGORIES = 15_000


class Unusable(Exception):
    """A method cannot serve a group; the argument says why."""


@dataclass(frozen=True, eq=False)
class Filling:
    """How `rows` are filled: from donors, by a regression, or with given values."""

    rows: Indices
    donors: Indices | None = None
    regression: Regression | None = None
    values: Vector | None = None


class Method(ABC):
    """One step of a hierarchy. Predictors come from `table`."""

    options: ClassVar[frozenset[str]]  # The keys of its spec that the method reads.
    predictors_needed: ClassVar[tuple[int, float]] = (0, 0)
    serves_categories: ClassVar[bool] = False
    needs_donors: ClassVar[bool] = True
    is_random: ClassVar[bool] = False  # Whether it adds noise to its predictions without being asked.
    default_model: ClassVar[ModelName | None] = None
    shortfall: ClassVar[str] = ""  # Why it may leave some of a group's rows unfilled.

    def __init__(self, spec: MethodSpec, sample: Sample, table: Table, weighting: Weighting | None) -> None:
        self.spec, self.sample, self.table, self.weighting = spec, sample, table, weighting
        unweighted = np.ones(table.rows) if sample.multiplicity is None else sample.multiplicity
        self.weights = sample.design.weights if spec.weighted else unweighted
        self.model_name = spec.model or self.default_model

    @cached_property
    def obstacles(self) -> dict[str, Mask]:
        """The rows that the method cannot reach, by the reason."""
        found = {}
        for name in self.spec.using:
            if is_category(self.sample, name):
                found[f'"{name}" is missing'] = self.table.categories(name).missing
            else:
                found[f'"{name}" is missing'] = np.isnan(self.table.numbers(name))
        if self.model_name == "ratio" or self.spec.method == "ratio":
            found[f'"{self.spec.using[0]}" is zero or negative'] = self._size <= 0
        if self.spec.factor:
            factor = self.table.numbers(self.spec.factor)
            found[f'"{self.spec.factor}" is missing'] = np.isnan(factor)
            found[f'"{self.spec.factor}" is zero or negative'] = factor <= 0
        return found

    def prepare(self, name: str, groups: Crossing, donors: Mask) -> None:  # noqa: B027 - most need only the group
        """Look at all the groups of the variable `name`, before any is filled."""

    @abstractmethod
    def fill(self, pool: Indices, recipients: Indices, stream: Stream) -> Filling:
        """Fill those of `recipients` that it can, from the observed rows `pool` of the same group."""

    @cached_property
    def _size(self) -> Vector:
        if len(self.spec.using) != 1:
            raise InputError(
                "A ratio model needs exactly one predictor.",
                say("Choose one", setting("imputation.methods.using"), ", or use regression."),
            )
        return self.table.numbers(self.spec.using[0])

    @cached_property
    def matrix(self) -> ModelMatrix:
        """A constant and the predictors."""
        return model_matrix(self.table, [(), *((name,) for name in self.spec.using)], partial(is_category, self.sample))

    def _ratio_predictors(self) -> Predictors:
        return Predictors(CellMatrix(self._size[:, None]), self._variance_function(self._size), self.weights)

    def _variance_function(self, otherwise: Vector) -> Vector:
        """1/c, for the weights q = d c of (7.2.5)."""
        if self.spec.factor is None:
            if self.spec.factor_power != -1:
                raise InputError("A power is given for the weights of a fit, but no variable.", "Name it.")
            return otherwise
        factor = self.table.numbers(self.spec.factor)
        with np.errstate(over="ignore"):
            function = np.where(factor > 0, factor, 1.0) ** -self.spec.factor_power
        if not ((function > 1e-100) & (function < 1e100)).all():
            raise InputError(f'The weights from "{self.spec.factor}" are out of range.', "Use a power nearer to zero.")
        return function

    def _regression_predictors(self) -> Predictors:
        widest = max(self.matrix.blocks, key=lambda block: block.cells.count)
        if widest.cells.count > MAX_CATEGORIES:
            raise InputError(
                f'The predictor "{term_text(widest.term)}" has {widest.cells.count:,} categories, and a regression '
                f"takes at most {MAX_CATEGORIES:,}.",
                "Remove it if it is an identifier. Otherwise merge its categories, or impute within them as groups.",
            )
        return Predictors(self.matrix.x, self._variance_function(np.ones(self.table.rows)), self.weights)

    @cached_property
    def model_predictors(self) -> Predictors | None:
        """The parametric part of the imputation model, or None where the imputed value is itself the model's mean."""
        return self._ratio_predictors() if self.model_name == "ratio" else self._regression_predictors()


class _Fitted(Method):
    options = frozenset({"groups", "weighted", "random_residuals", "model", "using", "factor", "factor_power"})
    shortfall = "no donor has that category of a predictor"

    @cached_property
    def predictors(self) -> Predictors:
        return self._regression_predictors()

    @cached_property
    def model_predictors(self) -> Predictors | None:
        return self.predictors if self.spec.model in (None, "smoother") else super().model_predictors

    def fill(self, pool: Indices, recipients: Indices, stream: Stream) -> Filling:
        regression = Regression(self.predictors, pool)
        self.check(regression)
        return Filling(recipients[regression.determines(recipients)], regression=regression)

    def check(self, regression: Regression) -> None:
        """Raise `Unusable` for a fit that should not be used."""


class Mean(_Fitted):
    options = frozenset({"groups", "weighted", "random_residuals"})


class Ratio(_Fitted):
    default_model = "ratio"
    predictors_needed = (1, 1)

    @cached_property
    def predictors(self) -> Predictors:
        return self._ratio_predictors()


class MultipleRegression(_Fitted):
    predictors_needed = (1, np.inf)

    def check(self, regression: Regression) -> None:
        solver = regression.solver
        numeric = np.repeat([bool(block.numeric) for block in self.matrix.blocks], np.diff(self.matrix.starts))
        if solver.kept.all() or not numeric.any():
            return
        # Categories repeat the constant by construction; only a numeric predictor may not be redundant.
        categories_alone = Regression(
            Predictors(
                self.matrix.x.columns(np.flatnonzero(~numeric)), self.predictors.variance_function, self.weights
            ),
            regression.rows,
        )
        if regression.rank == categories_alone.rank + numeric.sum():
            return
        if len(regression.rows) <= regression.rank:
            raise Unusable("there are too few donors for so many predictors")
        size = np.sqrt(np.maximum(solver.gram.diagonal(), 1e-300))
        dependencies = np.abs(solver.dependencies(np.flatnonzero(~solver.kept))) * size[:, None]
        involved = (dependencies > 1e-6 * dependencies.max(axis=0)).any(axis=1) & numeric
        names = [term_text(self.matrix.locate(column)[0].term) for column in np.flatnonzero(involved)]
        raise Unusable(f"{quoted(names)} is constant or collinear with other predictors among the donors")


class TwoPart(_Fitted):
    """Zero by a fitted chance 1 − φ, and otherwise an amount in proportion to x.

    The expected value is the ratio imputation on φ x, and the rest is noise.
    """

    options = frozenset({"groups", "weighted", "using"})
    predictors_needed = (0, 1)
    is_random = True

    @cached_property
    def _size(self) -> Vector:
        return self.table.numbers(self.spec.using[0]) if self.spec.using else np.ones(self.table.rows)

    @cached_property
    def obstacles(self) -> dict[str, Mask]:
        kinds = {"missing": np.isnan(self._size), "zero or negative": self._size <= 0}
        return {f'"{name}" is {kind}': rows for name in self.spec.using for kind, rows in kinds.items()}

    def prepare(self, name: str, groups: Crossing, donors: Mask) -> None:
        self.values = self.sample.table.numbers(name)
        self.chances = nonzero_chances(self.values, self._size, groups, donors, self.weights)
        expected = self.chances * self._size
        vars(self)["predictors"] = Predictors(CellMatrix(expected[:, None]), expected, self.weights)
        vars(self).pop("model_predictors", None)

    def check(self, regression: Regression) -> None:
        if (self.values[regression.rows] < 0).any():
            raise Unusable("a donor's value is negative")

    def factors(self, pool: Indices, recipients: Indices, rng: np.random.Generator) -> Vector:
        return drawn_factors(self.values, self._size, self.chances, pool, recipients, rng)


class GregConformable(_Fitted):
    """Regression on the calibration's own vector with q = d c (Remark 7.2.1)."""

    options = frozenset({"random_residuals"})

    @cached_property
    def obstacles(self) -> dict[str, Mask]:
        return {}

    @cached_property
    def predictors(self) -> Predictors:
        if self.weighting is None or self.weighting.vector is None:
            raise InputError(
                "GREG-conformable imputation uses the calibration model, but there is none.", "Choose one."
            )
        factor = self.weighting.factor
        return Predictors(
            self.weighting.vector.x, np.ones(self.table.rows) if factor is None else 1 / factor, self.weights
        )


class AuxiliaryValue(Method):
    options = frozenset({"groups", "model", "using"})
    predictors_needed = (1, 1)
    needs_donors = False

    @cached_property
    def model_predictors(self) -> Predictors | None:
        return None if self.spec.model is None else super().model_predictors

    def given(self) -> Vector:
        return self._size

    def fill(self, pool: Indices, recipients: Indices, stream: Stream) -> Filling:
        return Filling(recipients, values=self._size[recipients])


class HotDeck(Method):
    options = frozenset({"groups", "weighted", "max_donor_uses"})
    serves_categories = True
    shortfall = "every donor has been used as often as allowed"

    def fill(self, pool: Indices, recipients: Indices, stream: Stream) -> Filling:
        chosen = random_donors(self.weights[pool], len(recipients), self.spec.max_donor_uses, stream())
        return Filling(recipients[chosen >= 0], pool[chosen[chosen >= 0]])


class NearestNeighbour(Method):
    options = frozenset({"groups", "weighted", "max_donor_uses", "model", "using"})
    predictors_needed = (1, np.inf)
    serves_categories = True
    default_model = "regression"
    shortfall = HotDeck.shortfall

    @cached_property
    def points(self) -> np.ndarray:
        return scaled_points(self.matrix.blocks[1:], self.sample.counted)

    def fill(self, pool: Indices, recipients: Indices, stream: Stream) -> Filling:
        chosen = nearest_donors(self.points[pool], self.points[recipients], self.spec.max_donor_uses, stream())
        return Filling(recipients[chosen >= 0], pool[chosen[chosen >= 0]])


class Expert(Method):
    """Values typed in for units named by identifier, or by row number where there is none."""

    options = frozenset({"values"})
    serves_categories = True
    needs_donors = False

    @cached_property
    def typed(self) -> dict[int, float | str]:
        identifier = self.sample.spec.identifier
        if identifier:
            units = self.table.categories(identifier)
        else:
            units = Categories(np.arange(self.table.rows), tuple(map(str, range(1, self.table.rows + 1))))
        row_of = np.full(len(units.labels), -1)
        row_of[units.codes] = np.arange(self.table.rows)
        rows = {}
        for unit, value in self.spec.values.items():
            code = units.find(unit)
            if code is None or row_of[code] < 0:
                what = f'"{identifier}"' if identifier else "row number"
                raise InputError(f'An expert value is given for "{unit}", but no unit has that {what}.', "Correct it.")
            rows[int(row_of[code])] = value
        return rows

    @cached_property
    def obstacles(self) -> dict[str, Mask]:
        return {"no value is typed in": ~np.isin(np.arange(self.table.rows), list(self.typed))}

    def fill(self, pool: Indices, recipients: Indices, stream: Stream) -> Filling:
        return Filling(recipients)


METHODS: dict[MethodName, type[Method]] = {
    "mean": Mean,
    "ratio": Ratio,
    "regression": MultipleRegression,
    "greg": GregConformable,
    "auxiliary_value": AuxiliaryValue,
    "nearest_neighbour": NearestNeighbour,
    "hot_deck": HotDeck,
    "expert": Expert,
    "two_part": TwoPart,
}


def switched_method(spec: MethodSpec, name: MethodName) -> MethodSpec:
    """Another method, with those of the options that it can use."""
    kind = METHODS[name]
    kept = spec.model_dump(include={*kind.options, "code"} - {"model"})
    if "using" in kept and kind.predictors_needed[1] == 1:
        kept["using"] = kept["using"][:1]
    return MethodSpec(method=name, **kept)


def make_method(spec: MethodSpec, sample: Sample, table: Table, weighting: Weighting | None = None) -> Method:
    kind = METHODS[spec.method]
    for key in spec.model_dump(exclude_defaults=True, exclude={"method", "code", *kind.options}):
        raise InputError(f'The imputation method {spec.method} does not use "{key}".', "Remove it.")
    least, most = kind.predictors_needed
    if not least <= len(spec.using) <= most:
        amount = "exactly" if least == most else "at least" if least else "at most"
        raise InputError(
            f"The imputation method {spec.method} needs {amount} one predictor.",
            say("Choose it", setting("imputation.methods.using"), "."),
        )
    return kind(spec, sample, table, weighting)
