"""The sample as the later stages see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calimp_core.design.building import build_design
from calimp_core.design.design import Design
from calimp_core.design.equal_weights import equal_weight
from calimp_core.design.links import shared
from calimp_core.design.observed import Observed
from calimp_core.design.response import Response, classify_response
from calimp_core.errors import Finding, Fix, InputError, counted, rows_text, say
from calimp_core.files.crossing import Crossing
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import Comparison, condition_text, parse_condition, rows_meeting, truth
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.recipe.sample import SampleSpec, Selection, TreatmentSpec
from calimp_core.variables.asked import item_missing


@dataclass(frozen=True, eq=False)
class Sample:
    """One row per sampled unit that is analysed: rows with the weight 0, or outside a second phase, are not here.

    counted: the rows whose study values enter the estimates. They are the respondents, less dropped
    incomplete records, plus the nonrespondents that are imputed.
    round_column: in a follow-up, the column that tells its units from the first round's respondents.
    """

    table: Table
    spec: SampleSpec
    treatment: TreatmentSpec
    design: Design
    strata: Crossing
    response: Response
    counted: Mask
    findings: tuple[Finding, ...]
    multiplicity: Vector | None = None  # In a replicate, the factor on each design weight.
    before_imputation: Table | None = None  # Set where `table` has been completed, so that it can be calibrated on.
    round_column: str | None = None
    has_scale: bool = True  # Whether the sum of the design weights estimates the population size.

    @property
    def collected(self) -> Table:
        """The table with all its gaps."""
        return self.before_imputation or self.table

    def completed_by(self, table: Table) -> "Sample":
        return replace(self, table=table, before_imputation=self.collected)

    @cached_property
    def responding(self) -> Mask:
        """The set r that is weighted up to the frame: the counted rows and the overcoverage known as such."""
        if self.treatment.nonrespondents == "impute":
            return np.ones(self.table.rows, dtype=bool)
        return self.counted | self.response.overcoverage

    @cached_property
    def expansion(self) -> tuple[str, ...]:
        """The columns within whose crossing respondents stand for nonrespondents, where no model is given."""
        phase = self.spec.second_phase
        if phase is None:
            return self.strata.names
        # The first round's respondents must not stand for those who refused the follow-up.
        rounds = tuple(filter(None, [self.round_column]))
        of_phase = (*rounds, *(name for name in phase.strata if not self.table[name].missing().any()))
        for names in ((*self.strata.names, *of_phase), of_phase):
            cells = self.table.crossing(list(dict.fromkeys(map(self.table.resolve, names))))
            if np.bincount(cells.codes, self.responding).all():
                return cells.names
        return rounds

    @cached_property
    def imputed_if_silent(self) -> Mask:
        """The rows that are imputed, and not reweighted for, if they do not respond."""
        if condition := self.treatment.impute_where:
            return truth(parse_condition(condition), self.table) == 1
        return np.full(self.table.rows, self.treatment.nonrespondents == "impute")

    def imputing(self, rows: Sequence[int]) -> tuple[Fix, ...]:
        """The change that has the nonrespondents among `rows` imputed, if they can be named."""
        silent = [row for row in rows if self.response.nonrespondent[row] and not self.counted[row]]
        if not (silent and self.spec.identifier):
            return ()
        labels = tuple(self.table.categories(self.spec.identifier).to_objects()[silent])
        parts = [self.treatment.impute_where, condition_text(Comparison(self.spec.identifier, "in", labels))]
        return (Fix("Impute those nonrespondents", "treatment.impute_where", " or ".join(filter(None, parts))),)

    def households(self, name: str) -> Crossing:
        """The households of a column whose labels are nested within the strata and clusters."""
        table, spec = self.table, self.spec
        table.require(name, table.categories(name).missing, "household", "Give every sampled person a household.")
        within = [*spec.strata, spec.cluster] if spec.cluster else []
        return table.crossing(list(dict.fromkeys(map(table.resolve, [*within, name]))))

    def is_categorical(self, name: str) -> bool:
        return self.table.is_categorical(name)

    @property
    def categorical(self) -> frozenset[str]:
        """The columns of numbers that are codes."""
        return self.table.codes


def build_sample(
    observed: Observed,
    spec: SampleSpec,
    treatment: TreatmentSpec,
    classifiers: frozenset[str],
    selection: Selection,
    population_size: float | None = None,
    designed: Callable[..., tuple[Design, Crossing, list[Finding]]] = build_design,
) -> Sample:
    """`classifiers` are the variables that classify the population totals, which makes them categorical.

    `selection` is what inclusion probabilities mean where nothing else is said. `population_size` serves a sample
    without design weights. `designed` may be a cached `build_design`.
    """
    table = observed.table
    if table.rows == 0:
        raise InputError(f"{table.name} has no data rows.", "Provide a file with one row per sampled unit.")
    if spec.identifier:
        _check_identifier(observed.file, spec.identifier)
    if spec.respondents_only and (treatment.nonrespondents == "impute" or treatment.impute_where):
        raise InputError(
            "Nonrespondents are to be imputed, but the file holds respondents only.",
            "Add their rows, or reweight for them.",
            "imputation",
        )
    equal, about_weights = equal_weight(observed.file, spec, population_size) if spec.is_unweighted else (None, [])
    design, strata, findings = designed(observed, spec, selection, equal)
    response, response_findings = classify_response(table, spec)
    rows, treatment_findings = _counted_rows(table, response, treatment)
    if treatment.impute_where:
        chosen, about_chosen = _chosen_nonrespondents(table, response, treatment)
        rows, treatment_findings = rows | chosen, treatment_findings + about_chosen
    if spec.links:
        design, about_links = shared(design, table, spec.links, strata.codes, response.respondent)
        findings = findings + about_links
    of_phase = spec.second_phase.strata if spec.second_phase else ()
    codes = {table.resolve(name) for name in (*spec.categorical, *spec.strata, *of_phase)}
    codes.update(filter(None, map(table.find, classifiers)))
    found = (*table.findings, *about_weights, *findings, *response_findings, *treatment_findings)
    return Sample(
        replace(table, codes=frozenset(codes)),
        spec,
        treatment,
        design,
        strata,
        response,
        rows,
        found,
        round_column=observed.round_column,
        has_scale=not spec.is_unweighted or population_size is not None,
    )


def _check_identifier(table: Table, name: str) -> None:
    identifiers = table.categories(name)
    table.require(name, identifiers.missing, "identifier", "Give every unit one, or use no identifier.")
    repeated = (np.bincount(identifiers.codes) > 1)[identifiers.codes]
    if repeated.any():
        raise InputError(
            say(f'The identifier "{name}" is repeated in ', rows_text(repeated), "."),
            "The file must have one row per sampled unit: remove duplicates, or choose another identifier.",
        )


def _chosen_nonrespondents(table: Table, response: Response, treatment: TreatmentSpec) -> tuple[Mask, list[Finding]]:
    """Those that are imputed while the rest are reweighted for (Lundström and Särndal 2001, Example 7.2.1)."""
    condition, silent = str(treatment.impute_where), response.nonrespondent | response.unknown_eligibility
    if treatment.nonrespondents == "impute":
        fix = Fix("Reweight for the others", "treatment.nonrespondents", "reweight")
        problem = f"All nonrespondents are to be imputed, but also only those that meet {condition}."
        raise InputError(problem, "Reweight for the others, or remove the condition.", "imputation", (fix,))
    try:
        chosen = silent & rows_meeting(condition, table, silent)
    except InputError as error:
        error.step = "imputation"
        raise
    _require_eligible(chosen & response.unknown_eligibility)
    if chosen.any():
        return chosen, []
    message = f"No nonrespondent meets the condition {condition}, so none is imputed."
    return chosen, [Finding("none_imputed", "imputation", message, severity="note")]


def _require_eligible(unknown: Mask) -> None:
    if unknown.any():
        raise InputError(
            say("It is unknown whether ", rows_text(unknown), " belong to the population, so they cannot be imputed."),
            "Reweight for nonrespondents, or classify those status codes.",
            "imputation",
        )


def _counted_rows(table: Table, response: Response, treatment: TreatmentSpec) -> tuple[Mask, list[Finding]]:
    if treatment.nonrespondents == "impute":
        if treatment.drop_incomplete:
            raise InputError(
                "Dropped records are reweighted for, so they cannot be combined with imputing nonrespondents.",
                "Choose one of the two.",
                "imputation",
            )
        _require_eligible(response.unknown_eligibility)
        return response.respondent | response.nonrespondent, []
    rows = response.respondent
    for name in treatment.drop_incomplete:
        rows = rows & ~item_missing(table, name)
    dropped = response.respondent & ~rows
    if not rows.any():
        raise InputError("No respondent has a complete record.", "Impute the missing items instead.", "imputation")
    if not dropped.any():
        return rows, []
    message = say(
        f"Treated as nonresponse: {counted(int(dropped.sum()), 'incomplete record')}, ", rows_text(dropped), "."
    )
    return rows, [Finding("dropped_records", "imputation", message, "Imputation would keep their other answers.")]
