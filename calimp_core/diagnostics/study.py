"""Principle (ii): how the study variables vary between categories (Lundström and Särndal 2001, Example 3.2.4)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calimp_core.design.sample import Sample
from calimp_core.diagnostics.response import Variation
from calimp_core.errors import InputError, suggestion
from calimp_core.files.crossing import Crossing
from calimp_core.linalg.arrays import Mask, Vector, divide

MAX_STUDY_CATEGORIES = 30
MEAN_COLUMNS = ["variable", "category", "study_variable", "study_category", "respondents", "mean"]


@dataclass(frozen=True, eq=False)
class StudyVariable:
    """`values` holds the numbers under None, or else each category's indicator; 0 outside `answered`."""

    name: str
    answered: Mask
    values: dict[str | None, Vector]

    def followed(self, category: str | None) -> tuple[str, Vector]:
        """The title and the values, NaN where unanswered, of the variable or of one category."""
        if category is None:
            category = max(self.values, key=lambda label: self.values[label].sum())
        elif None in self.values:
            raise InputError(f'"{self.name}" is numeric, so it has no category "{category}".', "Remove the category.")
        elif category not in self.values:
            hint = suggestion(category, map(str, self.values))
            raise InputError(f'No respondent has {self.name} = "{category}".', hint)
        title = self.name if category is None else f"{self.name}={category}"
        return title, np.where(self.answered, self.values[category], np.nan)


def study_variable(sample: Sample, name: str, coded: bool = False) -> StudyVariable:
    """The respondents' own answers. Imputed values would only repeat the imputation model.

    With `coded`, numbers are taken for categories.
    """
    table = sample.table
    answered = sample.response.respondent & sample.counted & ~table[name].missing()
    if not answered.any():
        raise InputError(f'No respondent has a value of "{name}".', "Choose another study variable.")
    if not (coded or sample.is_categorical(name)):
        return StudyVariable(name, answered, {None: np.where(answered, table.numbers(name), 0.0)})
    cells = table.crossing([name], answered)
    if cells.count > MAX_STUDY_CATEGORIES:
        raise InputError(
            f'The study variable "{name}" has {cells.count:,} categories; the tables take {MAX_STUDY_CATEGORIES}.',
            "Merge categories, or choose another study variable.",
        )
    return StudyVariable(name, answered, {cells.values(c)[0]: 1.0 * (cells.codes == c) for c in range(cells.count)})


def expansion_weights(sample: Sample, answered: Mask) -> Vector:
    """Straight expansion within strata, as in Lundström and Särndal's Tables 3.2.7-3.2.12."""
    weights, stratum = sample.design.weights * ~sample.response.out_of_scope, sample.strata.codes
    factors = divide(np.bincount(stratum, weights), np.bincount(stratum, weights * answered), otherwise=0.0)
    return weights * answered * factors[stratum]


def study_means(study: StudyVariable, weights: Vector, cells: Crossing) -> pd.DataFrame:
    """The mean, or each category's share, in each category of one candidate; NaN where nobody answered."""
    codes = np.maximum(cells.codes, 0)
    sizes = np.bincount(codes, weights, cells.count)
    means = [divide(np.bincount(codes, weights * values, cells.count), sizes) for values in study.values.values()]
    columns = [
        cells.names[0],
        np.tile(cells.variables[0].to_objects(), len(means)),
        study.name,
        np.repeat([label or "" for label in study.values], cells.count),
        np.tile(np.bincount(codes, study.answered, cells.count).astype(int), len(means)),
        np.concatenate(means),
    ]
    return pd.DataFrame(dict(zip(MEAN_COLUMNS, columns, strict=True)))


def study_variation(study: StudyVariable, weights: Vector) -> Variation:
    """Summed over a categorical variable's indicators, the share explained is Goodman and Kruskal's τ."""
    return Variation(study.values.values(), weights, study.answered)
