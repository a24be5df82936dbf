"""The weight share method: a household that several persons lead to has its weight divided by their number."""

import numpy as np

from calimp_core.design.design import Design
from calimp_core.errors import Finding, InputError, rows_text, say
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask, divide


def shared(design: Design, table: Table, name: str, strata: Indices, responded: Mask) -> tuple[Design, list[Finding]]:
    """Nonrespondents seldom tell their links. They get the mean share of their stratum's respondents, so that a
    straight expansion gives what adjusting the persons' weights first, and dividing them afterwards, would give.
    """
    links = table.numbers(name)
    unknown = np.isnan(links)
    table.require(name, unknown & responded, "number of links", "Every respondent needs it.")
    if (few := links < 1).any():
        raise InputError(
            say(f'The number of links "{name}" is below 1 in ', rows_text(few), "."),
            "It counts every unit of the frame that leads to the row, the one that was drawn included.",
        )
    shares, findings = 1 / np.where(unknown, 1.0, links), []
    if unknown.any():
        weights = design.weights * responded
        means = divide(
            np.bincount(strata, weights * shares), np.bincount(strata, weights), weights @ shares / weights.sum()
        )
        shares = np.where(unknown, means[strata], shares)
        message = say(
            f'The number of links "{name}" is unknown for the nonrespondents in ',
            rows_text(unknown),
            ", so they are taken to be like the respondents of their stratum. The variance of a total leaves that out.",
        )
        findings.append(Finding("links_unknown", "data", message, "Calibrate to the number of households."))
    return design.reweighted(shares), findings
