"""The columns of a public-use file, and where the analyst's lines find them."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.design.file_design import design_columns
from calimp_core.errors import Finding, Fix, InputError, quoted, rows_text, say
from calimp_core.files.codes import with_codes_apart
from calimp_core.imputation.result import Completed
from calimp_core.recipe.release import ReleaseSpec
from calimp_core.release.identifiers import why_an_identifier
from calimp_core.release.release import Release
from calimp_core.variables.asked import not_applicable

STEM = "public_use"
# Names that R, Stata and pandas all leave as they are. No other text of the user's ever enters a line of code.
_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,19}")
_RESERVED = re.compile(
    r"byte|double|float|if|in|int|long|str[0-9]*|strL|using|with|else|repeat|while|function|for|next|break"
    r"|TRUE|FALSE|NULL|Inf|NaN|NA(_.*)?|v[0-9]+"
)


@dataclass(frozen=True)
class LevelColumns:
    """The column of domain labels, None for the whole population; and each variable's factor, None if it is 1."""

    domain: str | None
    factors: tuple[str | None, ...]


@dataclass(frozen=True, eq=False)
class PublicFile:
    """design: the column of each of weight, stratum, psu and fpc that the file has.

    variables: the name that each calibrated variable has in the analyst's lines.
    renamed: the position, from 0, of those that must be given that name first.
    left_out: the sample's columns that the file lacks, and why.
    """

    frame: pd.DataFrame
    design: dict[str, str]
    variables: tuple[str, ...]
    renamed: dict[str, int]
    levels: list[LevelColumns]
    flags: dict[str, str]
    findings: tuple[Finding, ...]
    left_out: dict[str, str]
    applies: dict[str, str]


def is_plain_name(name: str) -> bool:
    return bool(_PLAIN.fullmatch(name)) and not _RESERVED.fullmatch(name)


def public_file(
    release: Release,
    data: Completed,
    spec: ReleaseSpec,
    identifiers: Collection[str],
    internal: Collection[str],
    studied: Collection[str] = (),
    categorical: Collection[str] = (),
) -> PublicFile:
    """`identifiers`, and columns that look like them but are not `studied`, stay only on request.

    `internal` columns describe the producer's design, and always go.
    """
    table, rows = with_codes_apart(data.table, categorical), release.rows
    dropped = set(map(table.resolve, spec.drop))
    if needed := dropped & {*release.names, *release.served[0].level.by}:
        raise InputError(f"{quoted(sorted(needed))} is calibrated or forms domains, so it must stay.", "Keep it.")
    if exposed := [name for name in release.served[0].level.by if name in identifiers and not spec.identifiers]:
        raise InputError(f"The domains would reveal {quoted(exposed)}.", "Keep identifiers, or choose other domains.")
    leading = [name for name in identifiers if spec.identifiers and name not in dropped]
    others = [name for name in table.columns if name not in {*release.names, *identifiers, *internal, *dropped}]
    kept = set(map(table.resolve, spec.keep))
    if refused := [name for name in table.columns if name in kept & {*identifiers, *internal, *dropped} - {*leading}]:
        raise InputError(
            f"{quoted(refused)} is to be kept, but is also left out, a declared identifier or a part of the design.",
            "Take it off the columns to keep.",
        )
    exempt = {*kept, *studied, *release.served[0].level.by}
    likely = {name: why for name in others if name not in exempt and (why := why_an_identifier(table, name))}
    reasons = dict.fromkeys(internal, "it describes the design or the response")
    reasons |= dict.fromkeys(identifiers, "it is a declared identifier") | dict.fromkeys(dropped, "you left it out")
    reasons |= {name: f"it looks like an identifier: {why}" for name, why in likely.items()}
    others = [name for name in others if spec.identifiers or name not in likely]
    left_out = {name: why for name, why in reasons.items() if name not in {*leading, *release.names, *others}}
    taken = {name.casefold() for name in (*leading, *release.names, *others)}
    columns: dict[str, Any] = {}

    def unused(name: str) -> str:
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        return name

    def add(name: str, values: Any) -> str:
        columns[name := unused(name)] = values
        return name

    columns |= {name: table.categories(name).to_objects()[rows] for name in leading}
    design = {role: add(role, values) for role, values in design_columns(release.served[0].level.formula.design)}
    variables, renamed = [], {}
    for j, name in enumerate(release.names):
        variables.append(name if is_plain_name(name) else unused(f"y{j + 1}"))
        if variables[-1] != name:
            renamed[variables[-1]] = len(columns)
        columns[name] = release.after[:, j]
    levels = []
    for number, served in enumerate(release.served):
        level = served.level
        suffix = "" if number == 0 else f"_{number}" if level.by else "_all"
        domain = add(f"domain{suffix}", np.array(level.labels, dtype=object)[level.codes]) if level.by else None
        factors = [
            None if (factor == 1).all() else add(f"{variable}_factor{suffix}", factor[level.codes])
            for variable, factor in zip(variables, served.factors.T, strict=True)
        ]
        levels.append(LevelColumns(domain, tuple(factors)))
    columns |= {name: table[name].take(rows).to_array() for name in others}
    filtered = [name for name in table.relations.applies if name in columns and name not in table.relations.derived]
    applies = {name: add(f"{name}_applies", (~not_applicable(data.table, name))[rows].astype(int)) for name in filtered}
    flagged = [name for name, item in data.variables.items() if spec.flags and name in columns and item.imputed.any()]
    flags = {name: add(f"{name}_imputed", data.variables[name].filled[rows].astype(int)) for name in flagged}
    findings = tuple(_cautions(release, [*leading, *likely] if spec.identifiers else [], spec.flags))
    if likely and not spec.identifiers:
        message = f"The public-use file leaves out what looks like an identifier: {quoted(likely, 10)}."
        fix = Fix("Keep it in the file", "release.keep", (*spec.keep, *likely))
        remedy = "If such a column identifies nobody, keep it in the file."
        findings += (Finding("release_likely_identifiers", "export", message, remedy, fixes=(fix,)),)
    return PublicFile(
        pd.DataFrame(columns), design, tuple(variables), renamed, levels, flags, findings, left_out, applies
    )


def _cautions(release: Release, identifiers: list[str], flags: bool) -> Iterator[Finding]:
    if identifiers:
        message = f"The file holds imputed values beside {quoted(identifiers)}, which the law may forbid for persons."
        remedy = "Leave the identifiers out unless you know that it is allowed (Lundström and Särndal 2001, 7.4)."
        yield Finding("release_identifiers", "export", message, remedy)
    if not flags and (release.after != release.before).any():
        message = "Calibrated values have many decimals, so they can be told from observed ones even without flags."
        yield Finding("release_decimals", "export", message, "Rounding them would miss the targets.", "note")
    negative = release.served[0].level.formula.design.weights < 0
    if negative.any():
        message = say(
            "The weight is negative in ", rows_text(negative), " of the public-use file, which Stata refuses."
        )
        yield Finding("release_negative_weights", "export", message, "Calibrate with raking or bounds.")
