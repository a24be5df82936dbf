"""What an imputation leaves out of an estimate's groups, of the design or of the calibration."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from calimp_core.auxiliary.model import term_text
from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding, listing, say
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.imputed_items import ImputedItem, Modelled
from calimp_core.estimation.linearised import Linearised
from calimp_core.estimation.results import Estimates
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide, group_sums
from calimp_core.linalg.entries import layer_sums
from calimp_core.linalg.residuals import Residuals
from calimp_core.recent import Value

STRONG_OMISSION = 0.1
# In standard errors. Chance alone makes the imputed units differ somewhat on a term that is not the estimate's own.
LARGE_BIAS_OF_GROUPS, LARGE_BIAS_OF_TERMS = 0.4, 0.75


class OmittedTerm(NamedTuple):
    """A classification, with -1 for a row in no class, and with a slope in each class if `slope` is given.

    is_shared: whether it is the same for every estimate, so that what it explains of an item need be found only once.
    """

    text: str
    variables: tuple[str, ...]
    codes: Indices
    slope: Vector | None = None
    is_shared: bool = False

    def explained(self, item: Modelled) -> float:
        """Its share of the model's residual variance; 0 unless that is significant."""
        return self._once(self._explained, item)

    def bias(self, item: ImputedItem) -> Vector:
        """The error that the imputation makes in each column if the residuals follow the term."""
        expected = self._once(self._expected_residuals, item.modelled)
        if self.slope is not None:
            return item.error.totals(expected)
        if expected.ndim == 1:
            return item.error.totals(expected[self.codes + 1])
        return Residuals(group_sums(item.error.values, self.codes + 1, expected.shape[1])).totals(expected)

    def _once(self, compute: Callable[[Modelled], Value], item: Modelled) -> Value:
        key = (compute.__name__, self.text)
        return item.diagnosed.call(key, lambda: compute(item)) if self.is_shared else compute(item)

    def _explained(self, item: Modelled) -> float:
        return item.standardised.explained_by(self.codes, self.slope)

    def _expected_residuals(self, item: Modelled) -> Vector:
        """By row if the term has a slope, and otherwise by class, after one for the rows in no class."""
        places, observed = np.add(self.codes, 1, dtype=np.intp), item.imputation.observed

        def by_class(products: Vector, squares: Vector | Mask) -> Vector:
            sizes = np.bincount(places, squares)
            ratios = divide(layer_sums(places, products, len(sizes)), sizes, otherwise=0.0)
            ratios[:, 0] = 0.0
            return ratios.reshape(*products.shape[:-1], -1)

        expected = by_class(item.residuals, observed)
        if self.slope is None:
            return expected
        slope = np.nan_to_num(self.slope)
        slope = slope - by_class(observed * slope, observed)[places]
        return expected.take(places, -1) + slope * by_class(slope * item.residuals, observed * slope**2).take(
            places, -1
        )


class Omission(NamedTuple):
    """is_group: whether the term is the estimate's own. biased: the columns where it matters, if that can be told."""

    term: OmittedTerm
    is_group: bool
    biased: Mask | None


def omissions(
    item: ImputedItem, linear: Linearised, where: str | None, data_set: DataSet, se: Vector | None
) -> Iterator[Omission]:
    """With `se`, the standard errors of the item's columns, only the terms whose bias matters beside them."""
    groups = ((term, True) for term in _groups_of(item, linear, where, data_set.data.table))
    for term, is_group in (*groups, *((term, False) for term in _terms_of(data_set.weighting))):
        if se is None:
            yield Omission(term, is_group, None)
            continue
        bias, limit = term.bias(item), LARGE_BIAS_OF_GROUPS if is_group else LARGE_BIAS_OF_TERMS
        bias, own = (bias.reshape(se.shape), se) if se.ndim == 2 else (bias, se[: len(bias)])
        if np.count_nonzero(biased := (np.abs(bias) > limit * own) & (own > 0)):
            yield Omission(term, is_group, biased)


def _groups_of(item: ImputedItem, linear: Linearised, where: str | None, table: Table) -> Iterator[OmittedTerm]:
    """Each classification by which a statistic tells an item's units apart."""
    name, domains = item.imputation.name, linear.domains
    if domains.cells is not None:
        yield OmittedTerm(listing(domains.cells.names), domains.cells.names, domains.cells.codes)
    if where is not None:
        yield OmittedTerm(f"the condition {where}", (), domains.rows.astype(np.intp))
    terms = (term.factors for term in linear.terms if any(factor.name == name for factor in term.factors))
    others = (factor.name for factors in terms for factor in factors if factor.category and factor.name != name)
    yield from (OmittedTerm(other, (other,), table.categories(other).codes) for other in dict.fromkeys(others))


def _terms_of(weighting: Weighting) -> Iterator[OmittedTerm]:
    """The strata, and the terms of the calibration."""
    strata, blocks = weighting.sample.strata, weighting.vector.matrix.blocks if weighting.vector else ()
    terms = {strata.names: (strata, None)} | {block.term: (block.cells, block.values) for block in blocks}
    return (OmittedTerm(term_text(term), term, by.codes, slope, True) for term, (by, slope) in terms.items() if term)


def about_groups(result: Estimates, item: Modelled, term: OmittedTerm, biased: Mask | None) -> Iterator[Finding]:
    """An imputation that ignores a classification pulls its groups toward one another."""
    if (biased is None or biased.any()) and term.explained(item) > 0:
        message = say(
            f'The imputation of "{item.imputation.name}" does not follow {term.text}, which explains its residuals. '
            f'So "{result.name}" understates how those groups differ, and its interval may miss',
            "" if biased is None else say(" for ", result.named_domains(biased)),
            ".",
        )
        yield Finding("domain_not_in_imputation", "imputation", message, _remedy(item, term))


def about_term(result: Estimates, item: Modelled, term: OmittedTerm, biased: Mask | None) -> Iterator[Finding]:
    """Against assumption (4.2) of Beaumont and Bissonnette (2011). With `biased`, the variance is robust to that."""
    lead = f'The imputation of "{item.imputation.name}" does not follow {term.text}, which '
    if biased is None:
        if (share := term.explained(item)) > STRONG_OMISSION:
            message = (
                f"{lead}is used in the design or the calibration and explains {share:.0%} of its residual variance. "
                f'The variance split of "{result.name}" is then unreliable.'
            )
            yield Finding("auxiliary_not_in_imputation", "imputation", message, _remedy(item, term))
    elif biased.any() and term.explained(item) > 0:
        message = say(
            f'{lead}explains its residuals and differs between those who gave it and the others. So "{result.name}" '
            "is likely biased for ",
            result.named_domains(biased),
            ".",
        )
        yield Finding("auxiliary_not_in_imputation", "imputation", message, _remedy(item, term))


def _remedy(item: Modelled, term: OmittedTerm) -> str:
    """What the recipe does not have yet."""
    methods = item.imputation.plan.methods
    predictors = {method.table.find(name) for method in methods for name in method.spec.using}
    if not term.variables:
        return "Impute within groups that keep the units that meet it apart from the others."
    if not predictors.issuperset(term.variables):
        return "Impute within groups of it, or with a method that has it as a predictor."
    return "As a predictor it does not capture this. Impute within groups of it, cutting it into classes if need be."
