"""The verbs that estimate."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from calimp_core.errors import InputError
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.recipe import validated
from calimp_core.verbs.arguments import Names, given, listed
from calimp_core.verbs.result import SurveyResult


class Estimating(ABC):
    """Each verb adds one [[estimate]] table for each variable that it is given."""

    @abstractmethod
    def _result(self, specs: Sequence[EstimateSpec]) -> SurveyResult: ...

    def estimate(
        self,
        statistic: str,
        variable: Names | None = None,
        by: Names | None = None,
        where: str | None = None,
        compare: bool | None = None,
        **keys: Any,
    ) -> SurveyResult:
        """Any statistic, by its name in the recipe. The other verbs take the same `by`, `where` and `compare`.

        variable: the study variable, or a list of several, whose estimates then share one covariance matrix.
        by: the variable, or the variables, whose categories form the domains. The whole population comes first.
        where: a condition such as `'age >= 16 and region = "north"'`. The whole sample still informs the variance,
            so use this and never a subset of the data frame.
        compare: also estimate the difference between each pair of domains, as the result's `differences`.
        keys: further keys of [[estimate]], such as `name`, or `gaps="exclude"` for those who answered.
        """
        common = given(statistic=statistic, by=by, where=where, compare=compare)
        common |= given(**{key: value for key, value in keys.items() if key != "probability"})
        tables = [
            common | given(variable=name, probability=probability)
            for name in listed(variable)
            for probability in listed(keys.get("probability"))
        ]
        if not tables:
            raise InputError("The list of what to estimate is empty.", "Give at least one.")
        return self._result(list(dict.fromkeys(validated(EstimateSpec, table, "estimate") for table in tables)))

    def total(self, variable: Names, by: Names | None = None, **keys: Any) -> SurveyResult:
        """The population total of a numeric variable. `by`, `where` and `compare` are as in `estimate`."""
        return self.estimate("total", variable, by, **keys)

    def mean(self, variable: Names, by: Names | None = None, **keys: Any) -> SurveyResult:
        """The population mean of a numeric variable. `by`, `where` and `compare` are as in `estimate`."""
        return self.estimate("mean", variable, by, **keys)

    def proportion(self, variable: Names, by: Names | None = None, category: Any = None, **keys: Any) -> SurveyResult:
        """The share of units in each category of a variable, or in the one `category`.

        Within each domain the shares add to 1. `by`, `where` and `compare` are as in `estimate`.
        """
        return self.estimate("proportion", variable, by, category=category, **keys)

    def count(
        self, variable: Names | None = None, by: Names | None = None, category: Any = None, **keys: Any
    ) -> SurveyResult:
        """The number of population units: all of them, those in each category of a variable, or in one `category`.

        `by`, `where` and `compare` are as in `estimate`.
        """
        return self.estimate("count", variable, by, category=category, **keys)

    def ratio(self, numerator: Names, denominator: str, by: Names | None = None, **keys: Any) -> SurveyResult:
        """The total of `numerator` over that of `denominator`. `by`, `where` and `compare` are as in `estimate`."""
        return self.estimate("ratio", numerator, by, denominator=denominator, **keys)

    def quantile(
        self, variable: Names, probability: float | Sequence[float], by: Names | None = None, **keys: Any
    ) -> SurveyResult:
        """The least value at or below which the share `probability` of the population lies, with Woodruff's interval.

        `probability` may be a list. `by`, `where` and `compare` are as in `estimate`.
        """
        return self.estimate("quantile", variable, by, probability=probability, **keys)

    def median(self, variable: Names, by: Names | None = None, **keys: Any) -> SurveyResult:
        """The quantile at one half, with Woodruff's interval. `by`, `where` and `compare` are as in `estimate`."""
        return self.estimate("median", variable, by, **keys)

    def expression(self, text: str, by: Names | None = None, **keys: Any) -> SurveyResult:
        """A function of totals, counts, means and medians, like `'mean(income, sex = "female") / mean(income)'`.

        `by`, `where` and `compare` are as in `estimate`.
        """
        return self.estimate("expression", None, by, expression=text, **keys)

    def gini(self, variable: Names, by: Names | None = None, **keys: Any) -> SurveyResult:
        """The Gini coefficient, from 0 to 1. `by`, `where` and `compare` are as in `estimate`."""
        return self.estimate("gini", variable, by, **keys)

    def poverty_rate(self, variable: Names, by: Names | None = None, **keys: Any) -> SurveyResult:
        """The share of units below 60% of the whole population's median, or below another share given as `line`.

        The error of that median counts. `by`, `where` and `compare` are as in `estimate`, and do not move the line.
        """
        return self.estimate("poverty_rate", variable, by, **keys)

    def quintile_ratio(self, variable: Names, by: Names | None = None, **keys: Any) -> SurveyResult:
        """The top fifth's total over the bottom fifth's. `by`, `where` and `compare` are as in `estimate`."""
        return self.estimate("quintile_ratio", variable, by, **keys)

    def regression(self, variable: Names, using: Names, by: Names | None = None, **keys: Any) -> SurveyResult:
        """The coefficients of a linear regression with a constant, on the predictors in `using`.

        A categorical predictor's first category is its reference. With `by`, each domain has a regression of its own.
        """
        return self.estimate("regression", variable, by, using=using, **keys)

    def logistic(
        self, variable: Names, using: Names, by: Names | None = None, category: Any = None, **keys: Any
    ) -> SurveyResult:
        """The coefficients, as log odds ratios, of a logistic regression. The arguments are those of `regression`.

        `category` is the one whose odds are modelled; by default the second, where the variable has two.
        """
        return self.estimate("logistic", variable, by, using=using, category=category, **keys)
