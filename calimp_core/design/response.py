"""Who responded, from the status codes."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from calimp_core.errors import Finding, InputError, Severity, cells_text, rows_aside, rows_text, say, suggestion
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.sample import SampleSpec

CLASSES = ("respondent", "nonrespondent", "unknown_eligibility", "overcoverage", "overcoverage_nonrespondent")


@dataclass(frozen=True, eq=False)
class Response:
    """Five sets of rows that partition the sample (Lundström and Särndal 2001, Figure 11.1.1).

    respondent is r_p and nonrespondent o_p; overcoverage responded from outside the target population,
    and overcoverage_nonrespondent did not; unknown_eligibility is nonrespondents who may be either.
    """

    respondent: Mask
    nonrespondent: Mask
    unknown_eligibility: Mask
    overcoverage: Mask
    overcoverage_nonrespondent: Mask

    @property
    def out_of_scope(self) -> Mask:
        return self.overcoverage | self.overcoverage_nonrespondent


def classify_response(table: Table, spec: SampleSpec) -> tuple[Response, list[Finding]]:
    given = [getattr(spec, name) or () for name in CLASSES]
    if spec.response is None:
        if any(given):
            raise InputError("Response codes are given, but no response column.", "Name the column of the codes.")
        return Response(*(np.full(table.rows, name == "respondent") for name in CLASSES)), []

    status = table.categories(spec.response)
    table.require(spec.response, status.missing, "response status", "Give every sampled unit a status code.")
    present = np.bincount(status.codes, minlength=len(status.labels)).tolist()
    class_of = [-1] * len(status.labels)
    findings = []
    for number, labels in enumerate(given):
        for label in labels:
            code = status.find(label)
            if code is None:
                message = f'No row has the status "{label}" in "{spec.response}".'
                severity: Severity = "warning" if number == 0 else "note"
                findings.append(Finding("unused_status", "data", message, suggestion(label, status.labels), severity))
            elif class_of[code] not in (-1, number):
                raise InputError(f'The status "{label}" is listed in two classes.', "Keep it in one.")
            else:
                class_of[code] = number

    unlisted = [
        label for label, occurs, number in zip(status.labels, present, class_of, strict=True) if occurs and number < 0
    ]
    if unlisted and spec.nonrespondent is not None:
        raise InputError(
            say(
                "The status ",
                cells_text(unlisted),
                f' in "{spec.response}"',
                rows_aside(np.less(class_of, 0)[status.codes]),
                " has not been classified.",
            ),
            "Say whether it means a respondent, a nonrespondent or a unit outside the population.",
        )
    if 0 not in compress(class_of, present):
        raise InputError(
            say(f'No row is a respondent: "{spec.response}" has the codes ', cells_text(status.labels, 10), "."),
            "List the codes that mean a respondent.",
        )
    if len(unlisted) > 1:
        message = say("The statuses ", cells_text(unlisted, 10), " are not classified, and count as nonresponse.")
        findings.append(Finding("unlisted_status", "data", message, "List them under nonrespondent to confirm it."))
    classes = np.array([1 if number < 0 else number for number in class_of], dtype=np.int8)[status.codes]
    response = Response(*(classes == number for number in range(len(CLASSES))))
    if spec.respondents_only and (silent := ~response.respondent & ~response.overcoverage).any():
        raise InputError(
            say("The file is said to hold respondents only, but has nonrespondents in ", rows_text(silent), "."),
            "Turn that option off, or correct the response codes.",
        )
    return response, findings
