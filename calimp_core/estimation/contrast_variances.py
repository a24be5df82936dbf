"""The linearised variance of linear combinations of estimates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from operator import itemgetter

import numpy as np
from scipy import sparse

from calimp_core.estimation.contrasts import Contrasts
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.intervals import Uncertainty
from calimp_core.estimation.linearised import LinearColumns
from calimp_core.estimation.results import Bases, Estimates, VarianceSplit
from calimp_core.estimation.solutions import naive, solutions
from calimp_core.estimation.split import split_variance
from calimp_core.estimation.stacking import in_blocks, side_by_side, stacked_columns
from calimp_core.estimation.study_values import StudyValues
from calimp_core.linalg.arrays import Matrix, Vector, dense, divide, group_sums
from calimp_core.linalg.combinations import Combinations
from calimp_core.recipe.defaults import VarianceOptions

_ENTRIES_AT_ONCE = 4_000_000
_COLUMNS_AT_ONCE = 512


def contrasted(data_set: DataSet, requests: Sequence[Contrasts], options: VarianceOptions) -> list[Estimates]:
    """Their first estimates differ only in their domains, and they are all whole or none is."""
    reweighting, solved = data_set.reweighting, [_Solved(data_set, contrasts, options) for contrasts in requests]

    def split_of(columns: LinearColumns) -> VarianceSplit:
        return split_variance(columns, reweighting, options.robust, requests[0].is_whole)[0]

    questions = {place: own.linears[0] for place, own in enumerate(solved) if own.is_one_question}
    layered = {place: columns for place, linear in questions.items() if (columns := side_by_side(linear, reweighting))}
    splits: dict[int, VarianceSplit] = {}
    for places, joined in in_blocks(layered):
        matrices = [solved[place].coefficients for place in places]
        split, limits = split_of(_mixed(joined, matrices)), accumulate((m.shape[1] for m in matrices), initial=0)
        splits |= {
            at: split.mapped(itemgetter(slice(*span))) for at, span in zip(places, pairwise(limits), strict=True)
        }
    for place, own in enumerate(solved):
        if place not in splits:
            splits[place] = VarianceSplit.joined([split_of(columns) for columns in own.columns()])
    return [own.estimates(splits[place]) for place, own in enumerate(solved)]


class _Solved:
    """The results that some contrasts combine, in one data set.

    coefficients: of the columns of those results' linearised variables, one below the other.
    """

    def __init__(self, data_set: DataSet, contrasts: Contrasts, options: VarianceOptions) -> None:
        self.contrasts, self.reweighting, self.options = contrasts, data_set.reweighting, options
        by_name = {
            (spec, solution.estimates.name): solution
            for spec in contrasts.specs
            for _, solution in solutions(data_set, [spec], options, contrasts.outputs_of(spec))
        }
        self.results, ways, self.layers, scales = zip(*(by_name[part[:2]] for part in contrasts.parts), strict=True)
        self.linears = [linearise() for linearise in ways]
        entries, domains = contrasts.coefficients, [result.domains for result in self.results]
        self.rows = contrasts.places(domains)[entries.row]
        data, present = entries.data * np.nan_to_num(np.concatenate(scales))[self.rows], self.rows >= 0
        shape = sum(map(len, domains)), entries.shape[1]
        self.coefficients = sparse.coo_array((data[present], (self.rows[present], entries.col[present])), shape=shape)

    @property
    def is_one_question(self) -> bool:
        """Whether the results are all the layers of one linearised variable, in their order."""
        first = self.linears[0]
        is_shared = first.estimates.ndim == 2 and all(linear is first for linear in self.linears)
        return is_shared and self.layers == tuple(range(len(first.estimates)))

    def columns(self) -> Iterator[LinearColumns]:
        """The linearised variables of the combinations, as many at a time as fit in a modest amount of memory."""
        linears = [linear.layer(layer) for linear, layer in zip(self.linears, self.layers, strict=True)]
        if stacked := stacked_columns(linears, self.reweighting):
            return iter([_mixed(stacked, [self.coefficients])])
        limits, matrix = accumulate((len(r.domains) for r in self.results), initial=0), self.coefficients.tocsc()
        return _multiplied([linear.columns for linear in linears], [matrix[a:b] for a, b in pairwise(limits)])

    def estimates(self, split: VarianceSplit) -> Estimates:
        """Given their variances. The degrees of freedom are Welch's, and at most the largest of the results'."""
        contrasts, results, rows, entries = self.contrasts, self.results, self.rows, self.contrasts.coefficients
        width, include_model_bias = len(contrasts.domains), self.options.include_model_bias

        def summed(values: Callable[[Estimates], Vector], power: int = 1) -> Vector:
            """Σ coefficient^power · values. A domain that is absent from this data set gives NaN."""
            own = np.concatenate([*map(values, results), [np.nan]])[rows]
            return group_sums(entries.data**power * own if power else own, entries.col, width)

        values, apart = summed(lambda r: r.values), summed(lambda r: np.abs(r.variance), 2)
        split = split.scaled(np.where(np.isnan(values + apart), np.nan, 1.0))
        freedom, skewness, bases = np.full(width, np.inf), np.zeros(width), Bases(*np.zeros((4, width)))
        if contrasts.is_whole:
            welch = divide(apart**2, summed(lambda r: r.variance**2 / r.degrees_of_freedom, 4), otherwise=np.inf)
            freedom = np.fmin(welch, max(result.degrees_of_freedom.max() for result in results))
            skewness = divide(summed(lambda r: r.uncertainty.skewness * np.abs(r.variance) ** 1.5, 3), apart**1.5, 0.0)
            respondents = np.nan_to_num(summed(lambda r: r.respondents, 0))
            bases = Bases(
                respondents,
                np.nan_to_num(summed(lambda r: r.bases.answered, 0)),
                divide(summed(lambda r: r.bases.share_imputed * r.respondents, 0), respondents),
                summed(lambda r: r.bases.simple_variance, 2),
            )
        squared_error = split.total + include_model_bias * split.model_bias**2
        uncertainty = Uncertainty(results[0].uncertainty.level, squared_error, freedom, skewness)
        low, high = uncertainty.limits(values)
        estimators = tuple(dict.fromkeys(estimator for result in results for estimator in result.estimators))
        first = results[0]
        shown = naive(split) if any(linear.is_naive for linear in self.linears) else split
        figures = (values, split.total, shown, low, high, uncertainty, bases, estimators)
        result = Estimates(contrasts.name, first.statistic, contrasts.domains, *figures, versus=contrasts.versus)
        return replace(result, categories=first.categories, probability=first.probability, where=first.where)


def _mixed(stacked: LinearColumns, matrices: Sequence[sparse.coo_array]) -> LinearColumns:
    """With one matrix of coefficients for each block."""
    combined = Combinations(sparse.csc_array(sparse.block_diag(matrices, "csc")), stacked.variable.widths)
    slopes = {item: replace(slope, combined=combined) for item, slope in stacked.slopes.items()}
    occupied = {item: slope for item, slope in slopes.items() if slope.occupied_columns().any()}
    return LinearColumns(replace(stacked.variable, combined=combined), occupied)


def _multiplied(columns: Sequence[LinearColumns], matrices: Sequence[Matrix]) -> Iterator[LinearColumns]:
    any_dense = any(isinstance(linear.variable, np.ndarray) for linear in columns)
    rows, entries = columns[0].variable.shape[0], np.zeros(matrices[0].shape[1])
    for linear, matrix in zip(columns, matrices, strict=True):
        width = matrix.shape[0]
        stored = np.full(width, rows) if any_dense else np.bincount(linear.variable.indices, minlength=width)
        entries += stored @ (matrix != 0)
    step = int(np.clip(_ENTRIES_AT_ONCE // max(entries.mean(), rows if any_dense else 1), 1, _COLUMNS_AT_ONCE))

    def times(matrix: Matrix, coefficients: Matrix) -> Matrix:
        return dense(matrix @ coefficients) if any_dense else sparse.csr_array(matrix @ coefficients)

    for start in range(0, len(entries), step):
        variable, slopes = 0, dict[StudyValues, Matrix]()
        for linear, matrix in zip(columns, matrices, strict=True):
            block = matrix[:, start : start + step]
            variable = variable + times(linear.variable, block)
            slopes |= {item: slopes.get(item, 0) + times(slope, block) for item, slope in linear.slopes.items()}
        yield LinearColumns(variable, slopes).take(slice(None))
