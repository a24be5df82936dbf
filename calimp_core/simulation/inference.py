"""The standard errors and intervals that each kind of user gets from one analysed sample."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calimp_core.analysis import Analysis
from calimp_core.errors import Finding, InputError
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.intervals import critical_value, standard_error
from calimp_core.estimation.linearisation import Linearisation
from calimp_core.files.columns import NumberColumn
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Vector
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.release import ItemSpec, ReleaseSpec
from calimp_core.release.flag_free_estimates import flag_free_statistics
from calimp_core.release.hot_deck_file import HotDeckFile, cell_labels, hot_deck_file
from calimp_core.release.release import calibrate_release
from calimp_core.simulation.study import Inference

# var_density is eq. 4.8 of Chen and Shao, for a quantile of a file without flags.
FIGURES = ("estimate", "var_total", "ci_low", "ci_high", "var_sampling", "model_bias", "var_density")
PARTS = ("var_nonresponse", "var_imputation")


@dataclass(frozen=True, eq=False)
class Inferred:
    """One statistic in each domain. `figures` holds those of FIGURES and PARTS that this user has.

    findings: those beyond the analysis's own.
    """

    name: str
    statistic: str
    domains: Sequence[str]
    figures: dict[str, Vector]
    findings: tuple[Finding, ...] = ()


def _named(*figures: Vector) -> dict[str, Vector]:
    return dict(zip(FIGURES, figures, strict=False))


def _symmetric(estimates: Vector, variances: Vector, critical: Vector) -> dict[str, Vector]:
    margin = critical * standard_error(variances)
    return _named(estimates, variances, estimates - margin, estimates + margin)


def _full(analysis: Analysis) -> Iterator[Inferred]:
    for r in analysis.results:
        figures = _named(r.values, r.variance, r.low, r.high, r.split.sampling, r.split.model_bias)
        figures |= dict(zip(PARTS, (r.split.nonresponse, r.split.imputation), strict=True))
        yield Inferred(r.name, r.statistic, r.domains, figures)


def _naive(analysis: Analysis) -> Iterator[Inferred]:
    """Imputed values taken as observed. Of several imputations, that is the mean variance within them."""
    completion = analysis.completion
    for spec in analysis.recipe.estimate:
        if completion.is_multiple:
            results = [r.with_variance(r.split.naive, r.split) for r in analysis.estimate(spec)]
        else:
            as_observed = DataSet(analysis.reweighting_variance, Completed(analysis.completed.table))
            (results,) = Linearisation(completion.options).results(as_observed, [spec])
        for r in results:
            yield Inferred(r.name, r.statistic, r.domains, _named(r.values, r.variance, r.low, r.high))


def _released(analysis: Analysis) -> Iterator[Inferred]:
    """The analyst's complete-sample formula on the public-use file, times any published factor."""
    recipe = analysis.recipe
    for spec in recipe.estimate:
        arguments = (analysis.reweighting_variance, analysis.completed, recipe.imputation, _release_for(analysis, spec))
        release = analysis.cache.call(calibrate_release, *arguments, recipe.seed, analysis.defaults.variance)
        column = release.names.index(analysis.table.resolve(spec.variable or ""))
        with_t = analysis.defaults.variance.interval != "normal"
        freedom = analysis.sample.design.degrees_of_freedom(release.rows) if with_t else np.array([np.inf])
        critical = critical_value(recipe.variance.level, freedom)
        for served in release.served:
            estimates, covariances = served.level.formula.apply(release.after)
            variances = covariances[:, column, column] * served.factors[:, column] ** 2
            figures = _symmetric(estimates[:, column], variances, critical)
            yield Inferred(spec.title, spec.statistic, served.level.labels, figures, release.findings)


def _release_for(analysis: Analysis, spec: EstimateSpec) -> ReleaseSpec:
    """A release that names no variables stands for one file for each estimate."""
    if spec.statistic not in ("total", "mean") or spec.compensation is not None or spec.where is not None:
        raise InputError(
            f'A public-use file serves plain totals or means, and "{spec.title}" is neither.',
            "Remove that estimate, or choose another inference.",
        )
    release, resolve = analysis.recipe.release or ReleaseSpec(publish_factors=True), analysis.table.resolve
    if not release.variables:
        return release.but(variables=(spec.variable,), statistic=spec.statistic, by=spec.by)
    same_domains = not spec.by or [*map(resolve, spec.by)] == [*map(resolve, release.by)]
    same_variable = resolve(spec.variable or "") in map(resolve, release.variables)
    if not (same_variable and same_domains and spec.statistic == release.statistic):
        raise InputError(
            f'The public-use file is not calibrated for the {spec.statistic} "{spec.title}".',
            "Remove the release's variables, so that each estimate gets a file made for it.",
        )
    return release


def _flag_free(analysis: Analysis) -> Iterator[Inferred]:
    """Chen and Shao's correction, from the completed file and its response rates alone."""
    file = _file_without_flags(analysis)
    for spec in analysis.recipe.estimate:
        for statistic in flag_free_statistics(file, spec, analysis.defaults.variance):
            found = [statistic.inference(domain, statistic.items) for domain in range(statistic.domains.count)]
            *plain, density = np.array([(f.estimate, f.variance, f.low, f.high, f.density_variance) for f in found]).T
            figures = _named(*plain) | {"var_density": density}
            yield Inferred(statistic.name, spec.statistic, statistic.domains.labels, figures, file.findings)


def _file_without_flags(analysis: Analysis) -> HotDeckFile:
    """The weighted rows with their final weights. A class's rate is the share of its units that answered."""
    sample, data, weights = analysis.recipe.sample, analysis.completed, analysis.weighting.estimation_weights
    rows = np.flatnonzero(weights)
    table = data.table.with_columns({sample.weight or "": NumberColumn(weights)}).take(rows)
    items = []
    for spec in analysis.recipe.imputation:
        if [(method.method, method.groups) for method in spec.methods] != [("hot_deck", None)]:
            raise InputError(
                f'Inference without flags is for one hot deck, and "{spec.variable}" is imputed otherwise.',
                "Impute it by hot deck alone, within the variable's groups.",
            )
        classes = table.crossing(spec.groups)
        for name in (spec.variable, *spec.together_with):
            item = data.variables.get(table.resolve(name))
            answered = np.ones(len(rows)) if item is None else item.observed[rows]
            rates = (np.bincount(classes.codes, answered) / np.bincount(classes.codes)).tolist()
            by_class = {"class_rates": dict(zip(cell_labels(classes), rates, strict=True)), "classes": spec.groups}
            items.append(ItemSpec(variable=name, **(by_class if spec.groups else {"response_rate": rates[0]})))
    return hot_deck_file(table, sample.but(response=None, respondent=(), nonrespondent=()), items)


INFER: dict[Inference, Callable[[Analysis], Iterator[Inferred]]] = {
    "full": _full,
    "naive": _naive,
    "released": _released,
    "flag_free": _flag_free,
}
