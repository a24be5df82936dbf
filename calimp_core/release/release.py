"""From a recipe's [release] to calibrated values, with the factors that go with them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calimp_core.errors import Finding, InputError, counted, figure, listing, quoted, say, setting
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.grammar.rules import parse_rule
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Dense, Mask, divide
from calimp_core.recipe.defaults import VarianceOptions
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.recipe.release import ReleaseSpec
from calimp_core.release.asked import for_everybody
from calimp_core.release.calibrated import CalibratedValues, calibrate_imputations
from calimp_core.release.domain import NoSolution
from calimp_core.release.levels import Level, build_levels
from calimp_core.release.target_sources import level_targets
from calimp_core.release.targets import Targets
from calimp_core.release.typed_targets import filled_in
from calimp_core.variables.asked import filters_of

FEW_VALUES = 12
FAR = 1.0  # In standard deviations of the variable.


@dataclass(frozen=True, eq=False)
class Served:
    """A set of domains that the file is valid for. `factors` is γ, (domains, variables)."""

    level: Level
    targets: Targets
    factors: Dense


@dataclass(frozen=True, eq=False)
class Release:
    """rows: the sample's rows that the file holds. before, after, imputed, bounds: one column for each of `names`.

    served: first the calibrated domains, whose smallest reachable variances are `floors`.
    """

    spec: ReleaseSpec
    names: tuple[str, ...]
    rows: Mask
    before: Dense
    after: Dense
    imputed: Mask
    bounds: Dense
    served: list[Served]
    floors: Dense
    findings: tuple[Finding, ...]

    @property
    def is_joint(self) -> bool:
        return self.spec.joint and len(self.names) > 1


def calibrate_release(
    reweighting: ReweightingVariance,
    data: Completed,
    hierarchies: Sequence[ImputationSpec],
    spec: ReleaseSpec,
    seed: int,
    options: VarianceOptions,
) -> Release:
    names = _variables(reweighting, data, spec)
    joint = spec.joint and len(names) > 1
    _check_options(spec, joint)
    rows = reweighting.weighting.estimation_weights != 0
    data, levels = _levels(reweighting, data, spec, names)
    (own, targets), *sums = level_targets(reweighting, data, hierarchies, spec, options, levels, names)
    before = np.column_stack([data.table.numbers(name)[rows] for name in names])
    imputed = np.column_stack([data.variables[name].imputed[rows] for name in names])
    targets, bounds = targets.or_else(own.formula.apply(before)[0]), _bounds(data, spec, names)

    sets = [list(range(len(names)))] if joint else [[j] for j in range(len(names))]
    results = [
        calibrate_imputations(
            before[:, together],
            imputed[:, together],
            own.formula,
            targets.estimates[:, together],
            targets.covariances[:, together][:, :, together],
            low=bounds[0, together],
            high=bounds[1, together],
            publish_factors=spec.publish_factors,
            seed=seed + together[0],
            names=[names[j] for j in together],
        )
        for together in sets
    ]
    after, floors = np.hstack([result.values for result in results]), np.hstack([result.floors for result in results])
    factors = np.hstack([np.broadcast_to(result.factors[:, None], result.floors.shape) for result in results])

    served = [Served(own, targets, factors), *(_summed(level, found, after, names) for level, found in sums)]
    findings = (
        *(finding for each in served for finding in each.targets.findings),
        *_noise_notes(own, results),
        *_cautions(names, before, after, imputed),
    )
    return Release(spec, names, rows, before, after, imputed, bounds, served, floors, tuple(dict.fromkeys(findings)))


def with_typed_targets(
    reweighting: ReweightingVariance, data: Completed, spec: ReleaseSpec, options: VarianceOptions
) -> ReleaseSpec:
    """A typed target for every variable and domain: the one that `spec` has, or else the analysis's."""
    names = _variables(reweighting, data, spec)
    data, levels = _levels(reweighting, data, spec, names)
    starts = level_targets(reweighting, data, (), spec.but(targets="analysis"), options, levels, names)
    return spec.but(targets="typed", target=filled_in(spec, starts, names))


def _levels(
    reweighting: ReweightingVariance, data: Completed, spec: ReleaseSpec, names: Sequence[str]
) -> tuple[Completed, list[Level]]:
    weighting = reweighting.weighting
    data, spec, asked = for_everybody(data, spec, names)
    levels = build_levels(weighting, data.table, weighting.estimation_weights != 0, spec)
    return data, [level for level in levels if asked is None or asked in level.by]


def calibratable(reweighting: ReweightingVariance, data: Completed) -> list[str]:
    """The numeric variables that have imputed values, and whose values may move freely."""
    sample = reweighting.weighting.sample
    numeric = [name for name, item in data.variables.items() if item.imputed.any() and not sample.is_categorical(name)]
    return [name for name in numeric if not _tie(data, name)]


def _tie(data: Completed, name: str) -> str | None:
    """What calibrated values of the variable would break."""
    table, relations = data.table, data.table.relations
    if name in relations.same_within:
        return "is the same for all members of a household"
    if any(name in map(table.resolve, parse_rule(text).coefficients) for text in relations.rules):
        return "must keep an edit rule"
    return "decides whom other questions apply to" if name in filters_of(table, relations.applies) else None


def _variables(reweighting: ReweightingVariance, data: Completed, spec: ReleaseSpec) -> tuple[str, ...]:
    names, possible = tuple(dict.fromkeys(map(data.table.resolve, spec.variables))), calibratable(reweighting, data)
    remedy = f"Choose among {quoted(possible)}." if possible else "Impute a numeric variable first."
    if not names:
        raise InputError("The public-use file has no variable to calibrate.", remedy)
    for name in names:
        if name not in possible:
            reason = "is categorical" if reweighting.weighting.sample.is_categorical(name) else "has no imputed values"
            reason = _tie(data, name) or reason if name in data.variables else reason
            raise InputError(f'"{name}" {reason}, so it cannot be calibrated.', remedy)
    if both := set(names) & set(map(data.table.resolve, spec.by)):
        raise InputError(f"{quoted(sorted(both))} cannot both be calibrated and form domains.", "Choose other domains.")
    return names


def _check_options(spec: ReleaseSpec, joint: bool) -> None:
    if spec.target and spec.targets != "typed":
        raise InputError(
            "Targets are typed, but not used.",
            say("Use them", setting("release.targets", "typed"), ", or remove them."),
        )
    if spec.targets == "kim_rao" and joint:
        raise InputError(
            "Kim and Rao's variance gives no covariances.",
            say("Calibrate the variables one by one", setting("release.joint", False), "."),
        )
    if spec.domain_form == "software":
        return
    if not spec.by:
        raise InputError(f"The {spec.domain_form} form is for domains, but there are none.", "Choose domains.")
    if spec.formula != "simple" or spec.statistic != "total" or joint:
        raise InputError(
            f"The {spec.domain_form} form is for totals of one variable at a time, under the simple formula.",
            say(
                "Choose the simple formula",
                setting("release.formula", "simple"),
                ", totals",
                setting("release.statistic", "total"),
                " and one variable at a time",
                setting("release.joint", False),
                ", or use the form of survey software.",
            ),
        )


def _bounds(data: Completed, spec: ReleaseSpec, names: tuple[str, ...]) -> Dense:
    given = {data.table.resolve(name): limits for name, limits in spec.bounds.items()}
    if strays := [name for name in given if name not in names]:
        raise InputError(f"There are bounds for {quoted(strays)}, which is not calibrated.", "Remove them.")
    return np.array([given.get(name, (-np.inf, np.inf)) for name in names], dtype=float).T


def _summed(level: Level, targets: Targets, values: Dense, names: Sequence[str]) -> Served:
    """Domains that the calibrated ones add up to. Their values are fixed by now, so eq. 18 gives them factors."""
    estimates, covariances = level.formula.apply(values)
    targets = targets.or_else(estimates)
    variances, sizes = np.diagonal(covariances, axis1=1, axis2=2), np.abs(level.formula.apply(np.abs(values))[0])
    for domain, j in np.argwhere(~(np.abs(estimates - targets.estimates) <= 1e-9 * sizes))[:1]:
        raise InputError(
            say(
                f'The target of "{names[j]}" for ',
                level.formula.describe(domain),
                f" is {figure(targets.estimates[domain, j])}, but its domains give ",
                f"{figure(estimates[domain, j], 15)}.",
            ),
            "Leave its estimate out, since it follows from theirs.",
        )
    zero = 1e-28 * sizes**2
    agrees = np.abs(variances - targets.variances) <= 1e-10 * variances + zero
    for domain, j in np.argwhere(~agrees & ~((variances > zero) & (targets.variances >= 0)))[:1]:
        place = level.formula.describe(domain)
        raise NoSolution(
            say(
                f'No factor turns the variance {figure(variances[domain, j], 4)} of "{names[j]}" in ',
                place,
                f" into its target, {figure(targets.variances[domain, j], 4)}.",
            ),
            "",
            "floor",
            place,
        )
    return Served(level, targets, np.sqrt(np.where(agrees, 1.0, divide(targets.variances, variances))))


def _noise_notes(level: Level, results: Sequence[CalibratedValues]) -> Iterator[Finding]:
    for result in results:
        if places := listing([level.formula.describe(domain) for domain in np.flatnonzero(result.noise).tolist()]):
            message = say(
                "Condition (14): the imputed values are too alike to stretch in ", places, ", so they got seeded noise."
            )
            yield Finding("release_noise", "export", message, "The targets hold all the same.", "note")


def _cautions(names: Sequence[str], before: Dense, after: Dense, imputed: Mask) -> Iterator[Finding]:
    for name, old, new, moved in zip(names, before.T, after.T, imputed.T, strict=True):
        if old.min() >= 0 and (negative := int((new < 0).sum())):
            message = f'"{name}" was never negative, but has {counted(negative, "negative calibrated value")}.'
            yield Finding("release_negative", "export", message, "Give it a lower bound of 0.")
        if moved.any() and (distance := float(divide(np.abs(new - old)[moved].mean(), old.std()))) > FAR:
            message = f'The imputed values of "{name}" moved by {distance:.1f} standard deviations on average.'
            yield Finding("release_far", "export", message, "Another formula, or means for totals, may move them less.")
        distinct = len(np.unique(old[~moved]))
        if distinct <= FEW_VALUES < (~moved).sum() / 3 and (old != new).any():
            message = f'"{name}" has only {counted(distinct, "observed value")}, and its calibrated values are others.'
            yield Finding("release_discrete", "export", message, "The method is meant for continuous variables.")
