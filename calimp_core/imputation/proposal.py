"""A sound first hierarchy for a variable, from the predictors that explain it best."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calimp_core.design.columns import role_columns
from calimp_core.design.sample import Sample
from calimp_core.imputation.chance import Chance
from calimp_core.imputation.methods import make_method
from calimp_core.imputation.plan import Plan, make_plan
from calimp_core.imputation.scope import among_those_asked, is_category, is_coded
from calimp_core.linalg.arrays import Mask, Vector, divide
from calimp_core.recipe.imputation import ImputationSpec, MethodName, MethodSpec
from calimp_core.variables.asked import filters_of

_MAX_PREDICTORS = 4
_MAX_CATEGORIES = 50
_MIN_DONORS_PER_GROUP = 10
_MIN_EXPLAINED = 0.01
_STRONG = 0.5


def describe_method(spec: MethodSpec) -> str:
    name = "GREG-conformable regression" if spec.method == "greg" else spec.method.replace("_", " ")
    within = "" if spec.groups is None else f" within {', '.join(spec.groups) or 'the whole sample'}"
    return name + (f" on {', '.join(spec.using)}" if spec.using else "") + within


def propose(sample: Sample, name: str, as_categories: bool = False) -> ImputationSpec:
    """The first proposal, with no regression that cannot be fitted.

    What looks like codes is imputed from donors and forms groups. Donors also serve an amount that a regression would
    make negative.

    as_categories: whether the estimates use the variable's values as categories.
    """
    sample = among_those_asked(sample, name)
    numeric = [other for other, column in sample.table.columns.items() if column.kind == "number"]
    coded = {other for other in numeric if not sample.is_categorical(other) and is_coded(sample, other)}
    with_codes = replace(sample, table=replace(sample.table, codes=sample.table.codes | coded))
    if as_categories or is_coded(sample, name):
        return first_proposal(with_codes, name, by_donor=True)
    spec = first_proposal(with_codes, name)
    if not spec.groups and (slopes := [other for other in spec.methods[0].using if other in coded]):
        groups = _groups(sample, slopes[:1], sample.counted & ~sample.table[name].missing())
        using = tuple(other for other in spec.methods[0].using if other not in groups)
        spec = spec.but(groups=groups, methods=(MethodSpec(method="regression" if using else "mean", using=using),))
    spec = _fitting(sample, spec)
    if spec.range and spec.methods[0].method == "regression":
        plan, gaps = _plan(sample, spec), sample.table[name].missing()
        if (plan.operator(gaps).apply(sample.table.numbers(name)) < 0).any():
            return first_proposal(with_codes, name, by_donor=True)
    return spec


def _fitting(sample: Sample, spec: ImputationSpec) -> ImputationSpec:
    """With those predictors of its regression that leave no unit out."""
    if _reaches_all(sample, spec):
        return spec
    others = tuple(method for method in spec.methods if method.method not in ("regression", "mean"))
    using: tuple[str, ...] = ()
    for predictor in (other for method in spec.methods if method.method == "regression" for other in method.using):
        wider = MethodSpec(method="regression", using=(*using, predictor))
        using = wider.using if _reaches_all(sample, spec.but(methods=(*others, wider))) else using
    return spec.but(methods=(*others, MethodSpec(method="regression" if using else "mean", using=using)))


def _reaches_all(sample: Sample, spec: ImputationSpec) -> bool:
    return all(method.method != "regression" for method in spec.methods) or not _plan(sample, spec).unfilled.any()


def _plan(sample: Sample, spec: ImputationSpec) -> Plan:
    gaps, methods = sample.table[spec.variable].missing(), [make_method(m, sample, sample.table) for m in spec.methods]
    return make_plan(spec.variable, methods, spec.groups, sample.counted & ~gaps, sample.counted & gaps, Chance((1,)))


def first_proposal(sample: Sample, name: str, by_donor: bool = False) -> ImputationSpec:
    """Ratio for a variable that a positive size explains, else regression; donors for categories and 0/1.

    Weaker methods follow until every unit is reached.
    """
    table = sample.table
    ranked, missing = _ranked_predictors(sample, name), sample.counted & table[name].missing()
    observed = sample.counted & ~missing
    complete = [other for other in ranked if not (table[other].missing() & sample.counted).any()]
    if by_donor or sample.is_categorical(name) or np.isin(table.numbers(name)[observed], (0, 1)).all():
        numeric = [other for other in complete if not is_category(sample, other)][:2]
        groups = _groups(sample, [other for other in complete if is_category(sample, other)], observed)
        method = MethodSpec(method="nearest_neighbour", using=(*numeric,)) if numeric else MethodSpec(method="hot_deck")
        return ImputationSpec(variable=name, groups=groups, methods=(method,))

    methods, waiting = list[MethodSpec](), missing
    for size in [other for other in ranked if ranked[other] > _STRONG and _is_size(sample, other, name)][:2]:
        if waiting.any() or not methods:
            methods.append(MethodSpec(method="ratio", using=(size,)))
            waiting = waiting & table[size].missing()
    groups = (
        _groups(sample, [other for other in complete if is_category(sample, other)][:1], observed) if methods else ()
    )
    using = tuple(other for other in complete[:_MAX_PREDICTORS] if other not in groups)
    if waiting.any() or not methods:
        methods += [MethodSpec(method="regression", using=using)] if using else []
        methods += [MethodSpec(method="mean")] if groups or not using else []
    nonnegative = not (table.numbers(name)[observed] < 0).any()
    return ImputationSpec(variable=name, groups=groups, methods=(*methods,), range=(0, np.inf) if nonnegative else None)


def propose_using(sample: Sample, name: str, predictors: Sequence[str]) -> ImputationSpec:
    """The one method that suits a variable and the predictors that the user chose, all of which it uses."""
    sample, using = among_those_asked(sample, name), tuple(map(sample.table.resolve, predictors))
    observed = sample.counted & ~sample.table[name].missing()
    if is_coded(sample, name) or np.isin(sample.table.numbers(name)[observed], (0, 1)).all():
        groups = tuple(other for other in using if is_category(sample, other))
        numeric = tuple(other for other in using if other not in groups)
        method = MethodSpec(method="nearest_neighbour", using=numeric) if numeric else MethodSpec(method="hot_deck")
        return ImputationSpec(variable=name, groups=groups, methods=(method,))
    kind: MethodName = "ratio" if len(using) == 1 and _is_size(sample, using[0], name) else "regression"
    return ImputationSpec(variable=name, methods=(MethodSpec(method=kind if using else "mean", using=using),))


def candidate_methods(sample: Sample, name: str) -> list[MethodSpec]:
    """Methods worth comparing for a variable."""
    sample = among_those_asked(sample, name)
    ranked = list(_ranked_predictors(sample, name))[:_MAX_PREDICTORS]
    numeric = tuple(other for other in ranked if not is_category(sample, other))[:2]
    methods = [MethodSpec(method="hot_deck")]
    methods += [MethodSpec(method="nearest_neighbour", using=(other,)) for other in numeric]
    if sample.is_categorical(name):
        return methods
    methods += [MethodSpec(method="ratio", using=(other,)) for other in numeric if _is_size(sample, other, name)]
    methods += [MethodSpec(method="regression", using=(*ranked,))] if ranked else []
    return [*methods, MethodSpec(method="mean")]


def _ranked_predictors(sample: Sample, name: str) -> dict[str, float]:
    """The share of the variable's variance that each other column explains, less chance; the best first."""
    table, spec = sample.table, sample.spec
    taken = {table.resolve(name), *role_columns(table, spec)}
    gaps = table[name].missing()
    observed, missing = sample.counted & ~gaps, sample.counted & gaps
    if sample.is_categorical(name):
        codes = table.categories(name).codes
        values = (codes == np.bincount(codes[observed], minlength=1).argmax()).astype(float)
    else:
        values = table.numbers(name)
    shares = {}
    for other, column in table.columns.items():
        if (
            other in taken
            or table.resolve(name) in filters_of(table, [other])
            or (column.kind == "mixed" and not is_category(sample, other))
        ):
            continue
        known = ~column.missing()
        if (known & observed).sum() > 5 and (known[missing].sum() >= 0.3 * missing.sum()):
            shares[other] = _explained(sample, other, values, known & observed)
    return {
        other: shares[other] for other in sorted(shares, key=lambda key: -shares[key]) if shares[other] > _MIN_EXPLAINED
    }


def _explained(sample: Sample, predictor: str, values: Vector, rows: Mask) -> float:
    centred = values[rows] - values[rows].mean()
    if is_category(sample, predictor):
        codes = sample.table.categories(predictor).codes[rows]
        sizes = np.bincount(codes)
        explained = divide(np.bincount(codes, centred) ** 2, sizes, 0.0).sum()
        parameters = int(np.count_nonzero(sizes)) - 1
    else:
        x = sample.table.numbers(predictor)[rows]
        explained, parameters = float(divide((centred @ (x - x.mean())) ** 2, len(x) * x.var(), 0.0)), 1
    if parameters >= min(_MAX_CATEGORIES, len(centred) / 5):
        return 0.0
    return float(divide(explained, centred @ centred, 0.0) - 3 * parameters / len(centred))


def _is_size(sample: Sample, predictor: str, name: str) -> bool:
    """Whether the variable is roughly proportional to a positive predictor."""
    if is_category(sample, predictor):
        return False
    x, y = sample.table.numbers(predictor)[sample.counted], sample.table.numbers(name)[sample.counted]
    both = ~np.isnan(x + y)
    if (x <= 0).any() or x[both].var() == 0:
        return False
    slope = np.cov(x[both], y[both], bias=True)[0, 1] / x[both].var()
    return bool(slope > 0 and abs(y[both].mean() - slope * x[both].mean()) < 0.25 * abs(y[both].mean()))


def _groups(sample: Sample, candidates: list[str], observed: Mask) -> tuple[str, ...]:
    """As many of `candidates` as leave enough donors in every group."""
    groups: tuple[str, ...] = ()
    for candidate in candidates[:3]:
        cells = sample.table.crossing((*groups, candidate), sample.counted)
        if np.bincount(cells.codes[observed], minlength=cells.count).min() >= _MIN_DONORS_PER_GROUP:
            groups = (*groups, candidate)
    return groups
