"""Targets that the user types, as [[release.target]]."""

import itertools
from collections.abc import Sequence

import numpy as np

from calimp_core.errors import InputError, listing, quoted, say, setting, suggestion
from calimp_core.files.categories import loose
from calimp_core.linalg.arrays import Dense, divide
from calimp_core.recipe.release import ReleaseSpec, TargetSpec
from calimp_core.release.levels import Level
from calimp_core.release.targets import Targets


def typed_targets(spec: ReleaseSpec, levels: Sequence[Level], names: Sequence[str]) -> list[tuple[Level, Targets]]:
    """A level that sums the calibrated domains is left out if it has no target typed."""
    typed: dict[tuple[str, str], TargetSpec] = {}
    labels = [label for level in levels for label in level.labels]
    for target in spec.target:
        key = (_among(target.variable, names, "variable"), _among(target.domain, labels, "domain"))
        if key in typed:
            raise InputError(f"There are two targets for {_place(*key)}.", "Remove one.")
        typed[key] = target
    found = []
    for level in levels:
        keys = [(name, label) for label in level.labels for name in names]
        absent = [_place(*key) for key in keys if key not in typed]
        if absent and (level is levels[0] or len(absent) < len(keys)):
            raise InputError(f"No target is typed for {listing(absent)}.", "Type its standard error.")
        if absent:
            continue
        rows = [[typed[name, label] for name in names] for label in level.labels]
        joint = spec.joint and level is levels[0]
        estimates = np.array([[target.estimate for target in row] for row in rows], dtype=float)
        found.append((level, Targets(estimates, np.array([_covariances(row, names, joint) for row in rows]))))
    return found


def filled_in(spec: ReleaseSpec, starts: Sequence[tuple[Level, Targets]], names: Sequence[str]) -> list[TargetSpec]:
    """A target for every variable and domain: the figures that `spec` has, and those of `starts` for the rest."""
    labels = [label for level, _ in starts for label in level.labels]
    known = {(_match(target.variable, names), _match(target.domain, labels)): target for target in spec.target}
    # A correlation may be typed with either of its variables.
    known_correlations = {
        (frozenset((name, _match(other, names))), label): value
        for (name, label), target in known.items()
        for other, value in target.correlations.items()
    }
    typed = []
    for level, start in starts:
        is_own = level is starts[0][0]
        errors = np.sqrt(np.maximum(np.nan_to_num(start.variances), 0))
        for (domain, label), (j, name) in itertools.product(enumerate(level.labels), enumerate(names)):
            target = known.get((name, label))
            estimate, se = (target.estimate, target.se) if target else (start.estimates[domain, j], errors[domain, j])
            correlations = divide(start.covariances[domain, j], errors[domain, j] * errors[domain], 0.0).clip(-1, 1)
            pairs = {
                names[k]: known_correlations.get((frozenset((name, names[k])), label), correlations[k])
                for k in (range(j + 1, len(names)) if spec.joint and is_own else ())
            }
            estimate = estimate if is_own else None
            typed.append(TargetSpec(variable=name, domain=label, estimate=estimate, se=se, correlations=pairs))
    return typed


def _place(name: str, label: str) -> str:
    return f'"{name}" in {label or "the whole population"}'


def _match(text: str, known: Sequence[str]) -> str | None:
    matches = [text] if text in known else [name for name in known if loose(name) == loose(text)]
    return matches[0] if len(matches) == 1 else None


def _among(text: str, known: Sequence[str], what: str) -> str:
    if (found := _match(text, known)) is None:
        raise InputError(f'A target names the {what} "{text}", which is not calibrated.', suggestion(text, known))
    return found


def _covariances(row: Sequence[TargetSpec], names: Sequence[str], joint: bool) -> Dense:
    correlations = np.where(np.eye(len(names)) == 1, 1.0, np.nan if joint else 0.0)
    for j, target in enumerate(row):
        place = _place(names[j], target.domain)
        for other, value in target.correlations.items():
            if not joint:
                raise InputError(
                    f"The target for {place} has correlations, which would not be reproduced.",
                    "Remove them: only the calibrated domains of variables that are calibrated jointly have any.",
                )
            k = names.index(_among(other, names, "variable"))
            if not abs(value) <= 1 or abs(correlations[j, k] - value) > 0:
                raise InputError(
                    f'The correlation of {place} with "{other}" is not between −1 and 1, or contradicts another.',
                    "Give it once.",
                )
            correlations[j, k] = correlations[k, j] = value
    if np.isnan(correlations).any():
        pair = [names[index] for index in np.argwhere(np.isnan(correlations))[0]]
        raise InputError(
            f"No correlation is typed between {quoted(pair)} in {row[0].domain or 'the whole population'}.",
            say("Type it, or calibrate the variables one by one", setting("release.joint", False), "."),
        )
    errors = np.array([target.se for target in row])
    return correlations * np.outer(errors, errors)
