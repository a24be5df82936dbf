"""The coefficients of linear and logistic regression, linearised as by Binder (1983)."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from calimp_core.errors import Finding, InputError, labels_text, quoted, say
from calimp_core.estimation.distribution_terms import members
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import Linearised, Term
from calimp_core.estimation.model_fit import ModelFit, fit_model
from calimp_core.estimation.results import Estimator
from calimp_core.estimation.statistics.statistic import Columns, Reading, Statistic
from calimp_core.estimation.study_values import StudyValues, study_values
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import parse_condition, truth
from calimp_core.imputation.residual_tests import StandardResiduals
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Dense, Indices, Mask, Vector, divide

MAX_COEFFICIENTS = 100
INTERCEPT = "(intercept)"
BINDER = Estimator(
    "binder",
    "The coefficients solve weighted estimating equations, and their linearised variables are those of Binder (1983). "
    "The variance does not assume that the model is true.",
)


class Predictor(NamedTuple):
    """A numeric variable, or the indicator of one category."""

    name: str
    category: str | None = None

    def __str__(self) -> str:
        return self.name if self.category is None else f"{self.name}={self.category}"


@dataclass(frozen=True, eq=False)
class _Fitted:
    y: StudyValues
    predictors: list[StudyValues]
    x: Dense
    members: list[Indices]
    fits: list[ModelFit]

    @property
    def coefficients(self) -> Dense:
        """(domains, coefficients)."""
        return np.array([np.where(fit.identified, fit.coefficients, np.nan) for fit in self.fits])


class Regression(Statistic, called="regression"):
    """One result for each coefficient. A categorical predictor's first category is its reference."""

    label = "Linear regression"
    noun = "coefficient"
    required: ClassVar[tuple[str, ...]] = ("variable", "using")
    is_logistic: ClassVar[bool] = False
    serves_flag_free = False

    # Set for each output: its place among the coefficients, and what the outputs share.
    _place: int
    _category: str | None
    _predictors: list[Predictor]
    _last: dict[str, tuple[tuple[object, ...], Any]]

    @classmethod
    def in_words(cls, name: str, probability: float | None = None) -> str:
        return f"coefficient {name}" if ":" in name else f"{cls.label.lower()} of {name}"

    @property
    def parts(self) -> Mapping[str, str]:
        return {"term": self._terms[self._place]}

    def outputs(self, data: Completed, rows: Mask) -> list[Self]:
        self.check_keys()
        spec, table, shared = self.spec, data.table, copy(self)
        shared._category, shared._last = self._outcome(table, rows), {}
        if spec.where is not None and (inside := rows & (truth(parse_condition(spec.where), table) > 0)).any():
            rows = inside
        names = list(dict.fromkeys(map(table.resolve, spec.using)))
        if table.resolve(spec.variable or "") in names:
            raise InputError(f'"{spec.variable}" is among its own predictors.', "Remove it from them.")
        shared._predictors = [predictor for name in names for predictor in _predictors(table, name, rows)]
        if len(shared._terms) > MAX_COEFFICIENTS:
            problem = f'"{spec.title}" has {len(shared._terms):,} coefficients, and the limit is {MAX_COEFFICIENTS}.'
            raise InputError(problem, "Group the predictors that have many categories.")
        title = spec.name or str(Predictor(spec.title, shared._category))
        outputs = [copy(shared) for _ in shared._terms]
        for place, (output, term) in enumerate(zip(outputs, shared._terms, strict=True)):
            output._place, output.name = place, f"{title}:{term}"
        return outputs

    def readings(self) -> Iterator[Reading]:
        if self.spec.variable:
            yield Reading(self.spec.variable, None if self.spec.category is None else (self.spec.category,))
        yield from (Reading(name, ()) for name in self.spec.using)

    def columns(self, table: Table) -> Columns:
        """Whether a column is read as categories follows from the column."""
        columns = super().columns(table)
        read = map(table.resolve, filter(None, (*self.spec.using, self.spec.variable if self.is_logistic else None)))
        as_numbers = {name for name in columns.study if not table.is_categorical(name)} - {*columns.domains}
        return columns._replace(categorical=columns.categorical.union(read) - as_numbers)

    def values(self, data: Completed, weights: Vector, domains: Domains) -> Vector:
        return self._fitted(data, weights, domains).coefficients[:, self._place]

    def replicated(self, data: Completed, weights: Sequence[Vector], domains: Domains) -> Dense:
        def of_all() -> Dense:
            return np.array([self._fitted(data, replicate, domains).coefficients for replicate in weights])

        return np.asarray(self._once("replicated", (data, weights, domains), of_all))[:, :, self._place]

    def linearise(self, data: Completed, weights: Vector, domains: Domains, adjusted: bool = False) -> Linearised:
        """z = a (y − μ), with a the coefficient's entry of (Σ w v x x')⁻¹ x, and its slopes in what was imputed."""
        fitted, place = self._fitted(data, weights, domains), self._place
        self._refuse_faults(fitted.fits[0])
        read = dict(enumerate([fitted.y, *fitted.predictors]))
        imputed = {at: item for at, item in read.items() if item.imputation is not None}
        # The first row of each array is for the whole population, and the second for each unit's own domain.
        variable, a = np.zeros((2, 2, len(weights)))
        slopes = {at: np.zeros_like(a) for at in imputed}
        for column, (rows, fit) in enumerate(zip(fitted.members, fitted.fits, strict=True)):
            layer, x, residuals = min(column, 1), fitted.x[rows], fitted.y.values[rows] - fit.means
            a[layer, rows] = own = x @ fit.inverse[place] * fit.identified[place]
            variable[layer, rows] = own * residuals * (_inflation(x, weights[rows], fit, place) if adjusted else 1)
            for at, slope in slopes.items():
                by_predictor = fit.inverse[place, at] * residuals - own * fit.spread * fit.coefficients[at]
                slope[layer, rows] = by_predictor * fit.identified[place] if at else own
        terms, is_whole = [], np.arange(domains.count) == 0
        for layer, columns in enumerate((1.0 * is_whole, 1.0 * ~is_whole)[: domains.count]):
            rest = variable[layer] - sum(slopes[at][layer] * item.values for at, item in imputed.items())
            terms.append(Term((_fixed(rest),), columns))
            terms += [Term((item, _fixed(slopes[at][layer])), columns) for at, item in imputed.items()]
        # A coefficient is a ratio whose denominator is the square of what the other predictors leave of its own.
        information = np.zeros(len(weights))
        information[fitted.members[0]] = a[0, fitted.members[0]] ** 2 * fitted.fits[0].spread
        return Linearised(
            fitted.coefficients[:, place],
            domains,
            terms,
            denominators=[(), (_fixed(information),)],
            estimators=(BINDER,),
            findings=self._once("findings", (fitted,), lambda: tuple(self._findings(fitted, domains, data))),
        )

    def _outcome(self, table: Table, rows: Mask) -> str | None:
        """The category that is modelled, if the study variable is not taken as numbers."""
        return None

    @property
    def _terms(self) -> list[str]:
        return [INTERCEPT, *map(str, self._predictors)]

    def _fitted(self, data: Completed, weights: Vector, domains: Domains) -> _Fitted:
        def fit() -> _Fitted:
            y = study_values(data, domains.rows, self.spec.variable or "", self._category)
            predictors = [study_values(data, domains.rows, *predictor) for predictor in self._predictors]
            x = np.column_stack([np.ones(len(weights)), *(predictor.values for predictor in predictors)])
            groups = members(domains)
            fits = [fit_model(x[rows], y.values[rows], weights[rows], self.is_logistic) for rows in groups]
            return _Fitted(y, predictors, x, groups, fits)

        fitted: _Fitted = self._once("fit", (data, weights, domains), fit)
        return fitted

    def _once(self, what: str, arguments: tuple[object, ...], compute: Any) -> Any:
        """The coefficients are asked for one after another, on the very same arguments."""
        if what not in self._last or any(a is not b for a, b in zip(arguments, self._last[what][0], strict=True)):
            self._last[what] = (arguments, compute())
        return self._last[what][1]

    def _refuse_faults(self, fit: ModelFit) -> None:
        title, terms = self.spec.title, np.array(self._terms)
        if fit.diverging.any():
            separating = quoted(terms[fit.diverging]) if fit.diverging[1:].any() else "the constant alone"
            raise InputError(
                f'The logistic regression of "{title}" has no solution: the outcome is predicted perfectly for some '
                f"units by {separating}. This is separation.",
                "Merge the categories in which all units have the same outcome, or leave that predictor out.",
                code="separation",
            )
        if not fit.identified.any():
            problem = f'The regression of "{title}" has {len(terms)} coefficients, and too few respondents for them.'
            raise InputError(problem, "Use fewer predictors.")
        if not fit.identified.all():
            raise InputError(
                f'In the regression of "{title}", {quoted(terms[~fit.identified], 8)} cannot be told apart: they are '
                "collinear, or one of them does not vary.",
                "Leave out a predictor that follows from the others.",
                code="collinear",
            )

    def _findings(self, fitted: _Fitted, domains: Domains, data: Completed) -> Iterator[Finding]:
        title, by_domain = self.spec.title, list(zip(domains.labels, fitted.fits, strict=True))
        faults = {
            "separation": [label for label, fit in by_domain if fit.diverging.any()],
            "collinearity or too few units": [
                label for label, fit in by_domain if not (fit.identified.all() or fit.diverging.any())
            ],
        }
        for fault, labels in faults.items():
            if labels:
                message = say(
                    f'Coefficients of "{title}" are left empty for ', labels_text(labels, 4), f", by {fault}."
                )
                yield Finding("no_coefficient", "variance", message, "Merge domains, or use fewer predictors.")
        if imputed := list(dict.fromkeys(each.name for each in fitted.predictors if each.imputation is not None)):
            message = (
                f'The regression of "{title}" has imputed values in {quoted(imputed)}. Single imputation of a '
                "predictor seldom keeps its relation to the outcome, so the coefficients may be biased."
            )
            yield Finding("imputed_predictor", "imputation", message, "Use multiple imputation.")
        if ignored := _left_out(fitted, self._predictors, data.table):
            message = (
                f'The imputation of "{fitted.y.name}" leaves out {quoted(ignored)}, which explains its residuals. So '
                f'the regression of "{title}" understates that relation, and its intervals may miss.'
            )
            yield Finding("predictor_not_in_imputation", "imputation", message, "Add it to the imputation.")


class Logistic(Regression, called="logistic"):
    """The coefficients are log odds ratios of one category, or of the value 1 of a 0/1 variable."""

    label = "Logistic regression"
    optional = ("category",)
    is_logistic = True

    def _outcome(self, table: Table, rows: Mask) -> str | None:
        name = self.spec.variable or ""
        if self.spec.category is not None:
            return self.spec.category
        if table[name].kind != "text" and not (np.abs(table.numbers(name)[rows] - 0.5) > 0.5).any():
            return None
        cells = table.crossing([name], rows)
        if cells.count != 2:
            problem = f'A logistic regression needs an outcome with two values, and "{name}" has {cells.count:,}.'
            raise InputError(problem, "Choose the category whose odds are modelled.")
        return cells.values(1)[0]


def _predictors(table: Table, name: str, rows: Mask) -> list[Predictor]:
    if not table.is_categorical(name):
        return [Predictor(name)]
    cells = table.crossing([name], rows)
    # A lone category is kept, so that it is refused as not varying. With none, the check for missing values speaks.
    labels = [cells.values(cell)[0] for cell in range(cells.count)] or [""]
    return [Predictor(name, label) for label in labels[1:] or labels]


def _fixed(values: Vector) -> StudyValues:
    """A factor that is taken as known."""
    return StudyValues("", values, function=object())


def _inflation(x: Dense, weights: Vector, fit: ModelFit, place: int) -> Vector:
    """1/√(1 − h) for the leverage h that the other coefficients have; the denominator accounts for its own."""
    solved, weights = x @ fit.inverse, weights * fit.spread
    own = divide(solved[:, place] ** 2, fit.inverse[place, place], otherwise=0.0)
    others = weights * ((solved * x).sum(axis=1) - own)
    return np.asarray(1 / np.sqrt(np.where(others < 1 - 1e-8, 1 - np.maximum(others, 0), 1.0)))


def _left_out(fitted: _Fitted, predictors: list[Predictor], table: Table) -> list[str]:
    """The predictors that explain what the imputation model leaves of the outcome."""
    y, rows = fitted.y, np.zeros(table.rows, dtype=bool)
    if y.imputation is None:
        return []
    rows[fitted.members[0]] = True
    model = y.imputation.model if y.category is None and y.imputation.model else y.imputation.model_of(y.values)
    residuals = StandardResiduals(y.values, model, y.imputation.observed & rows)

    def explained(name: str) -> float:
        if not table.is_categorical(name):
            cells, slope = np.zeros(table.rows, dtype=np.intp), np.nan_to_num(table.numbers(name))
            return residuals.explained_by(cells, slope)
        return residuals.explained_by(table.categories(name).codes)

    return [name for name in dict.fromkeys(predictor.name for predictor in predictors) if explained(name) > 0]
