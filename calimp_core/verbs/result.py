"""What a verb that estimates returns."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calimp_core.analysis import Analysis
from calimp_core.analysis.completion import unused_name
from calimp_core.errors import Finding, InputError, quoted, suggestion
from calimp_core.estimation.contrasts import Contrasts, Sourced
from calimp_core.estimation.results import estimates_frame
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.categories import loose
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Vector
from calimp_core.recipe import Recipe
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.report.estimates import capital, subject
from calimp_core.verbs.arguments import listed
from calimp_core.verbs.printing import Printed, printed
from calimp_core.verbs.warning import warn

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

WHOLE = "all"


class SurveyResult:
    """Estimates with their standard errors, intervals, variance split and covariances. A verb of `Survey` makes it.

    Each estimate has a label, such as "sex=female", or "all" for the whole population. The labels index `estimate`,
    `se` and `covariance`, and name the estimates in `contrast`. Their order is that of the rows of `table`.
    """

    def __init__(self, analysis: Analysis, specs: Sequence[EstimateSpec]) -> None:
        self._analysis, self.specs = analysis, tuple(specs)
        self._sourced: list[Sourced] = [(spec, result) for spec in specs for result in analysis.estimate(spec)]
        self._compared = [result for spec in specs if spec.compare for result in analysis.compared(spec)]
        self._rows = estimates_frame([result for _, result in self._sourced])

    @property
    def recipe(self) -> Recipe:
        """The survey's recipe with these estimates in it."""
        return self._analysis.recipe

    @property
    def findings(self) -> list[Finding]:
        """The warnings and notes on these estimates, and on the data, imputation and weights that they rest on."""
        own = (finding for result in (*(r for _, r in self._sourced), *self._compared) for finding in result.findings)
        return list(dict.fromkeys([*own, *self._analysis.completion.findings(), *self._analysis.sample.findings]))

    @property
    def table(self) -> pd.DataFrame:
        """A column for each domain variable, and then the columns of estimates.csv.

        The domain variables are missing in the rows of the whole population. Proportions and counts of categories
        have a column `category` too, and regressions a column `term`. A variable that is named like a column of
        estimates.csv gets an underscore.
        """
        keys = self._keys
        return pd.concat([keys.rename(columns=lambda name: unused_name(name, self._rows)), self._rows], axis=1)

    @property
    def estimate(self) -> pd.Series:
        """The estimates, by label."""
        return self._rows["estimate"].set_axis(self._labels)

    @property
    def se(self) -> pd.Series:
        """The standard errors, by label."""
        return self._rows["se"].set_axis(self._labels)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of all the estimates, by label, with nonresponse and imputation allowed for."""
        return pd.DataFrame(self._covariance.copy(), self._labels, self._labels)

    @cached_property
    def _covariance(self) -> Dense:
        return self._analysis.covariance(self._sourced)

    @property
    def differences(self) -> pd.DataFrame:
        """The table of differences.csv: for each pair of domains, `domain` less `versus`."""
        compared = self._compared or [result for spec in self.specs for result in self._analysis.compared(spec)]
        return estimates_frame(compared)

    def contrast(self, *combination: Any, **named: Any) -> pd.DataFrame:
        """Linear combinations of the estimates, each with its interval and variance split, as rows of a data frame.

            means.contrast("female", "male")                      # the first less the second
            means.contrast({"sex=female": 1, "all": -1})          # coefficients by label
            means.contrast([0, 0.5, 0.5])                         # a coefficient for each row of the table
            means.contrast(gap={"female": 1, "male": -1}, ...)    # several, with names

        A label may be cut down to its categories, such as "female" or ("female", "north"), where only one fits.
        """
        if len(combination) == 2 and not any(isinstance(part, Mapping | list) for part in combination):
            first, second = (self._labels[self._place(label)] for label in combination)
            named = {f"{first} less {second}": {first: 1, second: -1} if first != second else {first: 0}, **named}
        elif len(combination) == 1:
            named = {"contrast": combination[0], **named}
        elif combination or not named:
            problem = "A contrast takes two labels, or one set of coefficients, or several sets with names."
            raise InputError(problem, f"Write it like contrast({{{self._labels[-1]!r}: 1, {self._labels[0]!r}: -1}}).")
        matrix = np.column_stack([self._coefficients(each) for each in named.values()])
        result = self._analysis.contrasted(Contrasts.of(self.specs[0].title, self._sourced, matrix, list(named), None))
        known = self.findings
        warn(finding for finding in result.findings if finding not in known)
        table = result.to_frame().rename(columns={"domain": "contrast"})
        return table.drop(columns=["name", "statistic", "probability"])

    def plot(self) -> "Figure":
        """A Plotly figure of the estimates with their intervals. Call its `show()` outside a notebook."""
        from calimp_core.report.figures.variance import coefficient_figure, interval_figure

        if self.specs[0].using and not self.specs[1:]:
            return coefficient_figure(self._rows, self._analysis.defaults.variance.level)
        rows = self._rows.assign(domain=[label if label != WHOLE else "" for label in self._labels])
        is_whole = self._rows["domain"] == ""
        # The whole population's totals would squeeze their domains into a corner.
        rows = rows[~is_whole] if statistic_of(self.specs[0]).is_sum() and not is_whole.all() else rows
        figure = interval_figure(rows, self._analysis.defaults.variance.level, most=len(rows))
        return figure.update_layout(showlegend=False, yaxis_title=None)

    def plot_split(self) -> "Figure":
        """A Plotly figure of the share of each variance that comes from sampling, nonresponse and imputation."""
        from calimp_core.report.figures.variance import split_figure

        rows = self._rows.assign(domain=[label if label != WHOLE else "" for label in self._labels])
        return split_figure(rows, most=len(rows)).update_layout(yaxis_title=None)

    def __repr__(self) -> str:
        return "\n\n".join(part.text() for part in self._printed())

    def _repr_html_(self) -> str:
        return "".join(part.html() for part in self._printed())

    def _printed(self) -> list[Printed]:
        spec, level = self.specs[0], self._analysis.defaults.variance.level
        names = ", ".join(dict.fromkeys(each.title for each in self.specs))
        title = capital(subject(names, spec.statistic, spec.where, spec.probability if not self.specs[1:] else None))
        title += (f", by {' and '.join(spec.by)}" if spec.by else "") + f", with {100 * level:g}% intervals"
        domains = self._keys[self._by].astype(object).fillna(f"({WHOLE})")
        outputs = pd.DataFrame({"name": np.repeat(self._outputs, [len(r.domains) for _, r in self._sourced])})
        parts = [printed(title, pd.concat([outputs[["name"] * self._is_many], domains], axis=1), self._rows)]
        if self._compared:
            rows = estimates_frame(self._compared)
            named = rows.assign(name=np.repeat(self._outputs, [len(result.domains) for result in self._compared]))
            labels = named[["name"] * self._is_many + ["domain", "versus"]]
            parts.append(printed("Differences: domain less versus", labels, rows))
        return parts

    @property
    def _is_many(self) -> bool:
        return len(self._sourced) > 1

    @cached_property
    def _outputs(self) -> list[str]:
        """What tells the results apart."""
        is_mixed = len({result.probability for _, result in self._sourced}) > 1
        return [f"{r.name} {100 * (r.probability or 0):g}%" if is_mixed else r.name for _, r in self._sourced]

    @cached_property
    def _labels(self) -> pd.Index:
        labels = [
            ", ".join(filter(None, [output * self._is_many, domain])) or WHOLE
            for output, (_, result) in zip(self._outputs, self._sourced, strict=True)
            for domain in result.domains
        ]
        return pd.Index(labels)

    @property
    def _by(self) -> list[str]:
        return list(dict.fromkeys(map(self._analysis.table.resolve, self.specs[0].by)))

    @cached_property
    def _keys(self) -> pd.DataFrame:
        """Each row's categories, as numbers where the sample has them so."""
        cells = [result.categories.get(domain, {}) for _, result in self._sourced for domain in result.domains]
        keys = pd.DataFrame({name: self._typed(name, [cell.get(name) for cell in cells]) for name in self._by})
        data, rows = self._analysis.completion.first_data(), self._analysis.sample.counted
        outputs = (output for spec in self.specs for output in statistic_of(spec).outputs(data, rows))
        pairs = zip(outputs, self._sourced, strict=True)
        parts = pd.DataFrame([output.parts for output, (_, result) in pairs for _ in result.domains])
        return pd.concat([keys, parts.rename(columns=lambda name: unused_name(name, keys))], axis=1)

    def _typed(self, name: str, labels: list[str | None]) -> Any:
        table = self._analysis.table
        if table[name].kind == "number":
            numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce")
            if numbers.count() == len(labels) - labels.count(None):
                return numbers.convert_dtypes()
        return pd.Categorical(labels, list(dict.fromkeys(filter(None, labels))))

    def _coefficients(self, combination: Any) -> Vector:
        coefficients = np.zeros(len(self._labels))
        if isinstance(combination, Mapping | pd.Series):
            pairs = [(self._place(label), value) for label, value in combination.items()]
        elif len(values := listed(combination)) == len(coefficients):
            pairs = list(enumerate(values))
        else:
            problem = f"The contrast has {len(values)} coefficients, for the {len(coefficients)} estimates"
            raise InputError(f"{problem} {quoted(self._labels)}.", "Give one for each, or a dictionary by label.")
        for place, value in pairs:
            if not (isinstance(value, Real) and np.isfinite(float(value))):
                raise InputError(f'The coefficient of "{self._labels[place]}" is {value!r}.', "Give a finite number.")
            coefficients[place] += float(value)
        return coefficients

    def _place(self, label: Any) -> int:
        if isinstance(label, str) and self._labels.is_unique and label in self._labels:
            return int(self._labels.get_loc(label))
        wanted = sorted(loose(str(part)) for part in listed(label))
        cells = (sorted(loose(str(part)) for part in row if pd.notna(part)) for row in self._keys.to_numpy(object))
        places = [place for place, cell in enumerate(cells) if cell == wanted]
        if len(places) > 1:
            raise InputError(f"{label!r} fits {quoted(self._labels[places])}.", "Give the whole label.")
        if not places:
            raise InputError(f"No estimate has the label {label!r}.", suggestion(str(label), self._labels))
        return places[0]
