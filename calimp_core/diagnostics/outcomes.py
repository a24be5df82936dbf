"""Response, contact, cooperation and refusal rates, in the manner of AAPOR's Standard Definitions."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calimp_core.design.sample import Sample
from calimp_core.diagnostics.candidates import table_categories
from calimp_core.errors import InputError, cells_text, say, setting, suggestion
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide
from calimp_core.recipe.waves import FieldworkSpec

GROUPS_OF_NUMBERS = 5
RATES = {
    "rr1": "Complete interviews, of all units that are or may be eligible",
    "rr2": "Complete and partial interviews, of the same",
    "rr3": "Complete interviews, if units of unknown eligibility are eligible as often as the others",
    "rr4": "Complete and partial interviews, of the same as RR3",
    "con1": "Units reached, of all that are or may be eligible",
    "coop1": "Complete interviews, of the eligible units reached",
    "coop2": "Complete and partial interviews, of the eligible units reached",
    "ref1": "Refusals, of all units that are or may be eligible",
}


class Outcomes(NamedTuple):
    """Sets of rows that partition the sample."""

    complete: Mask
    partial: Mask
    refusal: Mask
    noncontact: Mask
    other: Mask
    unknown: Mask
    ineligible: Mask


def outcomes(sample: Sample, spec: FieldworkSpec) -> Outcomes:
    """A partial interview is a respondent or a nonrespondent, as [sample] says."""
    response = sample.response
    partial = _having(sample, spec.partial, response.respondent | response.nonrespondent, "partial interview")
    silent = response.nonrespondent & ~partial
    refusal = _having(sample, spec.refusal, silent, "refusal")
    noncontact = _having(sample, spec.noncontact, silent & ~refusal, "noncontact")
    rest = (silent & ~refusal & ~noncontact, response.unknown_eligibility, response.out_of_scope)
    return Outcomes(response.respondent & ~partial, partial, refusal, noncontact, *rest)


def _having(sample: Sample, labels: tuple[str, ...], allowed: Mask, kind: str) -> Mask:
    rows = np.zeros(sample.table.rows, dtype=bool)
    for label in labels:
        if sample.spec.response is None:
            problem = f"Status codes of a {kind} are given, but no response column."
            raise InputError(problem, say("Name it", setting("sample.response"), "."), "data")
        status = sample.table.categories(sample.spec.response)
        if (code := status.find(label)) is None:
            problem = say("No row has the status ", cells_text([label]), f", which is to mean a {kind}.")
            raise InputError(problem, f"Remove it. {suggestion(label, status.labels)}")
        rows |= status.codes == code
        if (rows & ~allowed).any():
            problem = say("The status ", cells_text([label]), f" is classified otherwise, and so cannot be a {kind}.")
            raise InputError(
                problem, "Give each code one outcome. Refusals and noncontacts are eligible nonrespondents."
            )
    return rows


def outcome_table(sample: Sample, spec: FieldworkSpec) -> pd.DataFrame:
    """For the whole sample and each category of `by`: counts, rates, and the rates under design weights.

    A rate that needs codes of refusals or noncontacts is left out without them.
    """
    sets, rows = outcomes(sample, spec), sample.table.rows
    classes: list[tuple[str, tuple[str, ...], Indices]] = [("", ("",), np.zeros(rows, dtype=np.intp))]
    for name in spec.by:
        categories = table_categories(sample, name, GROUPS_OF_NUMBERS)
        classes.append((sample.table.resolve(name), categories.labels, categories.codes))
    frames = []
    for name, labels, codes in classes:
        counts = [np.bincount(codes[members], minlength=len(labels)) for members in sets]
        sizes = [np.bincount(codes, sample.design.weights * members, len(labels)) for members in sets]
        columns = {"variable": name, "category": labels, "sampled": np.sum(counts, axis=0)}
        columns |= dict(zip(Outcomes._fields, counts, strict=True)) | _rates(spec, *counts)
        frames.append(pd.DataFrame(columns | {f"weighted_{key}": rate for key, rate in _rates(spec, *sizes).items()}))
    table = pd.concat(frames, ignore_index=True)
    return table[table["sampled"] > 0].reset_index(drop=True)


def _rates(spec: FieldworkSpec, *sizes: Vector | Indices) -> dict[str, Vector]:
    complete, partial, refusal, noncontact, other, unknown, ineligible = sizes
    reached = complete + partial + refusal + other
    eligible = reached + noncontact
    possible, likely = eligible + unknown, eligible + unknown * divide(eligible, eligible + ineligible, otherwise=1.0)
    interviews = {1: complete, 2: complete + partial} if spec.partial else {1: complete}
    rates = {f"rr{number}": divide(count, possible) for number, count in interviews.items()}
    rates |= {f"rr{number + 2}": divide(count, likely) for number, count in interviews.items()}
    if spec.noncontact:
        rates["con1"] = divide(reached, possible)
        rates |= {f"coop{number}": divide(count, reached) for number, count in interviews.items()}
    return rates | ({"ref1": divide(refusal, possible)} if spec.refusal else {})
