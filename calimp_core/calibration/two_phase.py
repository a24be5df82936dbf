"""The response model of the two-phase approach (Lundström and Särndal 2001, section 6.1)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calimp_core.auxiliary.matrix import ModelMatrix, model_matrix, require_values
from calimp_core.auxiliary.model import distinct_terms, parse_model
from calimp_core.calibration.coverage import Sets
from calimp_core.calibration.propensity import logistic_propensities
from calimp_core.design.sample import Sample
from calimp_core.errors import (
    Finding,
    InputError,
    counted,
    figure,
    labels_text,
    quoted,
    rows_aside,
    rows_text,
    say,
)
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Vector, divide
from calimp_core.linalg.cells import CellMatrix
from calimp_core.recipe.calibration import PropensitySpec

FEW_RESPONDENTS = 10
LOW_PROPENSITY = 0.1
MAX_CLASSES = 100


@dataclass(frozen=True, eq=False)
class ResponseModel:
    """θ from Σ ω (R − θ) z = 0 over the eligible rows, with R the response indicator.

    weights: ω, the design weights or 1.
    groups: each row's response homogeneity group or propensity class. The logistic method only reports by them.
    """

    spec: PropensitySpec
    matrix: ModelMatrix
    sets: Sets
    weights: Vector
    groups: Indices
    labels: list[str]

    def refitted(self, multiples: Vector) -> "ResponseModel":
        """With each row taken a multiple of times, as in a replicate. The classes stay, or a jackknife would jump."""
        return replace(self, weights=self.weights * multiples)

    @cached_property
    def propensities(self) -> Vector:
        if self.spec.method == "logistic":
            theta = logistic_propensities(self.matrix.x, self.weights, self.sets.responded)
        else:
            theta = self._group_means(self.sets.responded.astype(float))[self.groups]
        unrepresented = (theta == 0) & (self.weights > 0)
        if unrepresented.any():
            groups = [self.labels[group] for group in np.unique(self.groups[unrepresented])]
            who = (
                "units like those in " + rows_text(unrepresented)
                if self.spec.method == "logistic"
                else labels_text(groups)
            )
            remedy = "Use fewer classes" if self.spec.method == "classes" else "Merge categories"
            raise InputError(
                say("The response model has no respondent for ", who, ", so nobody can stand for them."),
                f"{remedy}, or remove a variable from the response model.",
            )
        return theta

    def _group_means(self, values: Vector) -> Vector:
        sums, sizes = (np.bincount(self.groups, self.weights * part, len(self.labels)) for part in (values, 1.0))
        return divide(sums, sizes, otherwise=0.0)

    @cached_property
    def z(self) -> CellMatrix:
        """The variables on which the fit balances respondents and sample, for the variance. Classes count as fixed."""
        if self.spec.method != "classes":
            return self.matrix.x
        return CellMatrix(np.eye(len(self.labels)), self.groups)

    @property
    def _sizes(self) -> list[Indices]:
        """The eligible and the responding rows of each group."""
        sets = (self.sets.eligible, self.sets.responded)
        return [np.bincount(self.groups[rows], minlength=len(self.labels)) for rows in sets]

    def table(self) -> pd.DataFrame:
        """The units, the response rate and the mean propensity of each group or class."""
        sampled, responded = self._sizes
        return pd.DataFrame(
            {
                "group": self.labels,
                "sampled": sampled,
                "respondents": responded,
                "response_rate": self._group_means(self.sets.responded.astype(float)),
                "propensity": self._group_means(self.propensities),
            }
        )

    def findings(self) -> list[Finding]:
        found, remedy = [], "Merge categories, or use a smaller response model."
        low = self.sets.responded & (self.propensities < LOW_PROPENSITY)
        if low.any():
            who = counted(int(low.sum()), "respondent has", "respondents have")
            message = say(
                f"{who} a response propensity below {LOW_PROPENSITY}", rows_aside(low), ", and so a large weight."
            )
            found.append(Finding("low_propensity", "calibration", message, remedy))
        sampled, responded = self._sizes
        few = np.flatnonzero(responded < np.minimum(FEW_RESPONDENTS, sampled))
        if len(few) and self.spec.method != "logistic":
            groups = labels_text([self.labels[group] for group in few])
            message = say(f"Fewer than {FEW_RESPONDENTS} respondents give the response rate of ", groups, ".")
            found.append(Finding("small_response_group", "calibration", message, remedy))
        if self.spec.method == "classes" and len(self.labels) < self.spec.classes:
            message = f"Many propensities are equal, so there are {len(self.labels)} classes, not {self.spec.classes}."
            found.append(Finding("fewer_classes", "calibration", message, severity="note"))
        return found


def response_model(sample: Sample, spec: PropensitySpec, sets: Sets) -> ResponseModel:
    if spec.method != "classes" and spec.classes != PropensitySpec().classes:
        raise InputError(
            f"A number of classes is given, but the method is {spec.method}.", "Remove it, or use classes."
        )
    if not 2 <= spec.classes <= MAX_CLASSES:
        raise InputError(f"The number of propensity classes is {spec.classes}.", f"Choose from 2 to {MAX_CLASSES}.")
    terms = parse_model(spec.model)
    crossed = tuple(name for term in terms for name in term)
    terms = (crossed,) if spec.method == "groups" else ((), *terms)
    matrix = model_matrix(sample.table, distinct_terms(terms), sample.is_categorical, sets.eligible)
    for block in matrix.blocks:
        remedy = 'Nonrespondents need it too. Fill it in, give it a "missing" category, or remove it.'
        require_values(sample.table, block, sets.eligible, "variable of the response model", remedy)
    weights = np.where(sets.eligible, sample.design.weights if spec.weighted else 1.0, 0.0)
    if spec.method != "groups":
        fitted = logistic_propensities(matrix.x, weights, sets.responded)
        groups = np.zeros(len(weights), dtype=np.intp)
        groups[sets.eligible], labels = _classes(fitted[sets.eligible], spec.classes)
        return ResponseModel(spec, matrix, sets, weights, groups, labels)
    (block,) = matrix.blocks
    if block.numeric:
        raise InputError(
            f"Response groups need categories, but {quoted(block.numeric)} holds quantities.",
            "Group it, list it as categorical, or use logistic propensities.",
        )
    labels = [block.cells.label(cell) or "the whole sample" for cell in range(block.cells.count)]
    return ResponseModel(spec, matrix, sets, weights, np.maximum(block.cells.codes, 0), labels)


def _classes(propensities: Vector, count: int) -> tuple[Indices, list[str]]:
    """Classes cut at the quantiles, each including its upper end. Equal propensities share a class."""
    rounded = propensities.round(10)
    cuts = np.quantile(rounded, np.arange(1, count) / count)
    used, classes = np.unique(np.searchsorted(cuts, rounded), return_inverse=True)
    ranges = [(rounded[classes == number].min(), rounded[classes == number].max()) for number in range(len(used))]
    spans = [" to ".join(dict.fromkeys(figure(end, 3) for end in ends)) for ends in ranges]
    return classes, [f"class {number} ({span})" for number, span in enumerate(spans, 1)]
