"""The note that goes to the analyst with a public-use file. It is plain text, and holds no unit records."""

import json
import textwrap
from collections.abc import Iterable, Iterator

import numpy as np

from calimp_core.errors import listing
from calimp_core.imputation.result import Completed
from calimp_core.release.note_code import python_lines, r_lines, stata_lines
from calimp_core.release.public_file import STEM, PublicFile
from calimp_core.release.release import Release

NOTE_NAME = f"{STEM}_note.txt"
_ROLES = {
    "weight": "the final weight",
    "stratum": "the stratum, by number",
    "psu": "the first-stage unit, by number",
    "fpc": "the stratum's sampling fraction",
}


def _literal(text: str) -> str:
    """The user's text in quotes and on one line."""
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in quoted)


def _names(names: Iterable[str]) -> str:
    return listing([_literal(name) for name in names], most=1000)


def analyst_note(release: Release, file: PublicFile, data: Completed) -> str:
    opening = (
        f"{STEM}.csv has {len(file.frame):,} rows. Missing values of {_names(release.names)} are imputed, and adjusted "
        "so that the ordinary formulas below give the producer's estimates and standard errors, with the effect of "
        "nonresponse and imputation included (Da Silva and Zhang 2019). Observed values are unchanged."
    )
    sections = {
        "Valid for": _bullets(_valid(release, file)),
        "Not valid for": _bullets(_invalid(release, file, data)),
        "Added columns": _bullets(_columns(release, file)),
        "R": r_lines(release, file),
        "Stata": stata_lines(release, file),
        "Python": python_lines(release, file),
        "What you should get": "\n".join(_figures(release)),
    }
    parts = [f"==== {title} ====\n\n{text}" for title, text in sections.items()]
    return "\n\n".join(["Note for the analyst", textwrap.fill(opening, 100, break_long_words=False), *parts]) + "\n"


def _bullets(sentences: Iterable[str]) -> str:
    wrapper = textwrap.TextWrapper(100, "- ", "  ", break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, sentences))


def _where(by: tuple[str, ...]) -> str:
    if len(by) > 1:
        return f"in each combination of {_names(by)}"
    return f"in each category of {_names(by)}" if by else "in the whole population"


def _valid(release: Release, file: PublicFile) -> Iterator[str]:
    statistic, names = release.spec.statistic, _names(release.names)
    for served, columns in zip(release.served[::-1], file.levels[::-1], strict=True):
        factor = " Multiply the standard error by its factor, as the lines below do." if any(columns.factors) else ""
        each = "each of " if len(release.names) > 1 else ""
        yield f"The {statistic} of {each}{names} {_where(served.level.by)}, with its standard error.{factor}"
    if release.is_joint:
        where = _where(release.served[0].level.by)
        yield f"Ratios, differences and other smooth functions of those {statistic}s {where}."
    if release.spec.domain_form != "software":
        yield (
            f"Domains need the paper's {release.spec.domain_form} formula, as in the lines below. A program's usual "
            "domain estimate gives another standard error."
        )


def _invalid(release: Release, file: PublicFile, data: Completed) -> Iterator[str]:
    other = "means" if release.spec.statistic == "total" else "totals"
    yield f"Standard errors of {other}, of any other domain, and of comparisons between domains."
    if len(release.names) > 1 and (not release.is_joint or len(release.served) > 1):
        where = "for sums of those domains" if release.is_joint else "anywhere"
        yield f"Standard errors of ratios and differences of the variables {where}."
    yield f"Quantiles, distributions and regressions with {_names(release.names)}, or a single unit's value."
    rest = [name for name, item in data.variables.items() if name not in release.names and item.imputed.any()]
    if rest := [name for name in rest if name in file.frame]:
        yield f"Standard errors for {_names(rest)}, whose imputed values are not adjusted."
    yield "The producer's standard errors of other variables: the formulas do not know how the weights were made."
    yield "Any estimate after rows are dropped or values rounded."


def _columns(release: Release, file: PublicFile) -> Iterator[str]:
    yield from (f"{name}: {_ROLES[role]}." for role, name in file.design.items())
    for served, columns in zip(release.served, file.levels, strict=True):
        if columns.domain:
            yield f"{columns.domain}: the domain by {_names(served.level.by)}."
        for name, factor in zip(release.names, columns.factors, strict=True):
            if factor:
                yield f"{factor}: the factor for the standard error of {_literal(name)} {_where(served.level.by)}."
    yield from (f"{_literal(flag)}: 1 where {_literal(name)} is imputed." for name, flag in file.flags.items())
    for name, column in file.applies.items():
        elsewhere = " Elsewhere it is written as 0." if name in release.names else ""
        yield f"{_literal(column)}: 1 where {_literal(name)} applies.{elsewhere}"
    for name, variable in zip(release.names, file.variables, strict=True):
        if variable in file.renamed:
            yield f"The lines below call column {file.renamed[variable] + 1}, {_literal(name)}, {variable}."


def _figures(release: Release) -> Iterator[str]:
    yield f"{'estimate':>18} {'standard error':>18} {'factor':>12}  variable and domain"
    for j, name in enumerate(release.names):
        for served in release.served[::-1]:
            targets = served.targets
            columns = (targets.estimates[:, j], np.sqrt(targets.variances[:, j]), served.factors[:, j])
            for label, estimate, se, factor in zip(served.level.labels, *columns, strict=True):
                domain = _literal(label) if label else "whole population"
                yield f"{estimate:18.10g} {se:18.10g} {factor:12.8g}  {_literal(name)}, {domain}"
