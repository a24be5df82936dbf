"""Joining a file of answers to the sample by identifier."""

from dataclasses import replace

import numpy as np

from calimp_core.errors import Finding, InputError, Severity, cells_text, counted, quoted, rows_text, say, setting
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn, Column
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask
from calimp_core.recipe.files import AnswersSpec

ANSWERED = "answered"


def join_answers(sample: Table, identifier: str | None, answers: Table, spec: AnswersSpec) -> Table:
    """The sample's rows with the columns of the answers, and the column "answered", which is yes or no."""
    if identifier is None:
        raise InputError(f"{answers.name} is joined by identifier, but the sample has none.", "Choose its column.")
    key = answers.resolve(spec.identifier or identifier)
    units, given = sample.categories(identifier), answers.categories(key)
    found = [units.find(label) for label in given.labels]
    unit = np.array([-1 if code is None else code for code in [*found, None]], dtype=np.intp)[given.codes]
    if answers.rows and (unit < 0).all():
        raise InputError(
            say(
                f"No identifier in {answers.name} (",
                cells_text(given.labels, 3),
                f") occurs in {sample.name} (",
                cells_text(units.labels[:3]),
                ").",
            ),
            "Check that both identifier columns are the right ones.",
        )
    chosen, repeats = _one_row_each(answers, key, unit, len(units.labels), spec)
    rows = np.append(chosen, -1)[units.codes]
    columns, clashes = dict(sample.columns), []
    for name, column in answers.columns.items():
        own, joined = sample.find(name), column.take_or_blank(rows)
        if name == key:
            continue
        if own is None or sample[own].missing().all():
            columns[own or name] = joined
        elif (_differs(sample[own], joined) & ~joined.missing()).any():
            columns[f"{name} (answers)"] = joined
            clashes.append(name)
    if sample.find(ANSWERED) is None and answers.find(ANSWERED) is None:
        columns[ANSWERED] = CategoryColumn(Categories((rows >= 0).astype(np.int32), ("no", "yes")))
    findings = [*sample.findings, *answers.findings, *repeats, *_strays(answers, given, unit < 0)]
    if clashes:
        message = f"{quoted(clashes)} differs between {sample.name} and {answers.name}; the name means the sample's."
        findings.append(Finding("answers_clash", "data", message, f'The other is called "{clashes[0]} (answers)".'))
    message = f"{answers.name} has answers from {(rows >= 0).sum():,} of the {counted(sample.rows, 'sampled unit')}."
    findings.append(Finding("answers_joined", "data", message, severity="note"))
    return replace(sample, columns=columns, findings=tuple(findings), labels={**answers.labels, **sample.labels})


def _differs(one: Column, other: Column) -> Mask:
    if one.kind == other.kind == "number":
        return (one.to_array() != other.to_array()) & ~(one.missing() & other.missing())
    return np.asarray(one.categories().to_objects() != other.categories().to_objects())


def _one_row_each(
    answers: Table, key: str, unit: Indices, units: int, spec: AnswersSpec
) -> tuple[Indices, list[Finding]]:
    """Each unit's row among the answers, or -1."""
    rows = np.flatnonzero(unit >= 0)[:: -1 if spec.duplicates == "last" else 1]
    answered, first = np.unique(unit[rows], return_index=True)
    chosen = np.full(units, -1, dtype=np.intp)
    chosen[answered] = rows[first]
    extra = np.setdiff1d(rows, chosen)
    if not len(extra):
        return chosen, []
    kept = chosen[unit[extra]]
    differing = np.zeros(len(extra), dtype=bool)
    for name, column in answers.columns.items():
        differing |= name != key and _differs(column.take(extra), column.take(kept))
    involved = np.isin(unit, unit[extra[differing] if differing.any() else extra])
    labels = dict.fromkeys(answers.categories(key).take(involved).to_objects())
    problem = say(
        f"{answers.name} has several rows for the identifier ", cells_text(labels), ": ", rows_text(involved), "."
    )
    if differing.any() and spec.duplicates == "refuse":
        raise InputError(
            say(problem, " Their answers differ."),
            say("Remove the duplicates, or keep one", setting("answers.duplicates", "first", "last"), "."),
        )
    outcome = f"The {spec.duplicates} of each counts." if differing.any() else "They are alike, and count once."
    severity: Severity = "warning" if differing.any() else "note"
    return chosen, [Finding("answers_duplicates", "data", say(problem, f" {outcome}"), severity=severity)]


def _strays(answers: Table, given: Categories, stray: Mask) -> list[Finding]:
    if not stray.any():
        return []
    labels = dict.fromkeys(label or "" for label in given.take(stray).to_objects())
    message = say(
        f"Left out of {answers.name}: {counted(int(stray.sum()), 'row')} whose identifier is not in the ",
        "sample, ",
        cells_text(labels),
        " in ",
        rows_text(stray),
        ".",
    )
    return [Finding("answers_strays", "data", message, "Check them for typing errors.")]
