"""One run of a study: a sample, its nonresponse, and every treatment's estimates from it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calimp_core.analysis import Analysis
from calimp_core.analysis.cache import Cache, Result
from calimp_core.calibration.weighting import Weighting
from calimp_core.design.building import build_design
from calimp_core.design.observed import Observed
from calimp_core.errors import InputError, quoted, say, setting
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn
from calimp_core.files.crossing import Crossing
from calimp_core.files.source import MemorySource, Source
from calimp_core.files.table import Table
from calimp_core.garbage import without_garbage_collection
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Mask, Vector, group_sums
from calimp_core.simulation import treatments
from calimp_core.simulation.designs import check_design, design_columns, is_always_alike, second_phase
from calimp_core.simulation.inference import FIGURES, INFER, PARTS
from calimp_core.simulation.mechanism import Mechanism
from calimp_core.simulation.populations import load_population
from calimp_core.simulation.refusals import refusal_in_study
from calimp_core.simulation.sampling import Sampler
from calimp_core.simulation.study import Study
from calimp_core.simulation.targets import Targets

FIELDS = (*FIGURES, "respondents", *PARTS, "full_response_estimate")
REFUSED, ANY_WARNING = "refused", "any"
_RESPONDENTS = FIELDS.index("respondents")
_TRIAL_RUNS = 10
_KEPT = 64
_ROWS_ABREAST = 10_000


@dataclass(frozen=True, eq=False)
class Runs:
    """values: (runs, treatments, targets, FIELDS), NaN where a run gave no estimate.

    warned: in how many runs a treatment drew each warning or was refused, by (treatment, code). The code
    ANY_WARNING counts the runs with at least one.
    wording: the first such message.
    """

    values: Dense
    warned: Counter[tuple[int, str]] = field(default_factory=Counter)
    wording: dict[tuple[int, str], str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def __add__(self, later: "Runs") -> "Runs":
        values = np.concatenate([self.values, later.values])
        return Runs(values, self.warned + later.warned, later.wording | self.wording)

    def of(self, treatment: int, target: int) -> dict[str, np.ndarray]:
        return dict(zip(FIELDS, self.values[:, treatment, target].T, strict=True))


@dataclass(frozen=True, eq=False)
class Draw:
    """A sample's true `columns`, and who gave which of them."""

    rows: Indices
    columns: dict[str, Column]
    answered: dict[str, Mask]
    responded: Mask
    seed: int

    @cached_property
    def observed(self) -> Table:
        """As it comes back from the field."""
        blanked = {name: _blanked(self.columns[name], given) for name, given in self.answered.items()}
        return Table(treatments.SAMPLE, self.columns | blanked | _status(self.responded), len(self.rows))

    @cached_property
    def complete(self) -> Table:
        """As it would under full response."""
        return Table(treatments.SAMPLE, self.columns | _status(np.ones_like(self.responded)), len(self.rows))


class Experiment:
    """A checked study with its population. Run i depends on the seed and i alone."""

    def __init__(self, study: Study, source: Source) -> None:
        _check(study)
        self.study = study
        self.population = population = load_population(study.population, source, study.design)
        self.sampler = Sampler(population, study.design)
        self.unit_response = Mechanism(population, study.unit_response)
        self.item_response = {population.resolve(s.variable): Mechanism(population, s) for s in study.item_response}
        if len(self.item_response) < len(study.item_response):
            raise InputError("An item has two response mechanisms.", "Keep one for each variable.")
        self.treatments = [treatments.spelt_out(treatment, source) for treatment in study.treatment]
        self.targets = Targets(treatments.with_filters(population, self.treatments), study.estimate)
        self.recipes = [
            treatments.recipe_for(treatment, study, tuple(filter(population.find, treatment.categorical)))
            for treatment in self.treatments
        ]
        self._answers = self._asked_variables()

    def _asked_variables(self) -> set[str]:
        """What only respondents give: the items, and the study variables that no treatment takes from a register."""

        def columns(names: Iterable[str]) -> set[str]:
            return set(filter(None, map(self.population.find, names)))

        imputed = [n for r in self.recipes for spec in r.imputation for n in (spec.variable, *spec.together_with)]
        known = columns(name for recipe in self.recipes for name in treatments.auxiliary_variables(recipe))
        return {*self.item_response, *columns(imputed), *(set().union(*self.targets.variables) - known)}

    def draw(self, run: int) -> Draw:
        rng = np.random.default_rng([self.study.seed, run])
        rows, weights = self.sampler.draw(rng)
        responded = self.unit_response.draw(rows, rng)
        if self.study.cluster_response < 1:
            responded = responded & self._taking_part(rows, rng)
        of_design = design_columns(self.sampler, rows, weights, rng)
        if phase := self.study.design.second_phase:
            of_phase, responded = second_phase(phase, self.population, rows, responded, rng)
            of_design |= of_phase
        answered = dict.fromkeys(self._answers, responded)
        answered |= {name: responded & item.draw(rows, rng) for name, item in self.item_response.items()}
        columns = {name: column.take(rows) for name, column in self.population.columns.items()}
        return Draw(rows, columns | of_design, answered, responded, int(rng.integers(2**31)))

    def _taking_part(self, rows: Indices, rng: np.random.Generator) -> Mask:
        """The rows whose cluster does not refuse as a whole."""
        clusters = self._clusters
        return (rng.random(clusters.count) < self.study.cluster_response)[clusters.codes[rows]]

    @cached_property
    def _clusters(self) -> Crossing:
        return self.population.crossing([*self.study.design.strata, self.study.design.cluster or ""])

    def _under_full_response(self, draw: Draw, treatment: int, cache: Cache) -> Vector:
        """Each target's estimate if the same sample had answered in full, with the same calibration."""
        source = MemorySource({treatments.SAMPLE: draw.complete, treatments.FRAME: self.population})
        analysis = Analysis(self.recipes[treatment], source, cache)
        return cache.call(self._estimated, draw, analysis.observed, analysis.weighting)

    def _estimated(self, draw: Draw, observed: Observed, weighting: Weighting) -> Vector:
        rows = draw.rows[observed.positions]
        return self.targets.under(group_sums(weighting.estimation_weights, rows, self.population.rows))

    def analysis(self, draw: Draw, treatment: int, cache: Cache | None = None) -> Analysis:
        """The product's own analysis of one drawn sample."""
        table = draw.complete if self.treatments[treatment].full_response else draw.observed
        source = MemorySource({treatments.SAMPLE: table, treatments.FRAME: self.population})
        return Analysis(self.recipes[treatment].model_copy(update={"seed": draw.seed}), source, cache)

    def run(self, start: int, stop: int) -> Runs:
        runs = Runs(np.full((stop - start, len(self.treatments), len(self.targets), len(FIELDS)), np.nan))
        lasting, step = Cache(), max(1, _ROWS_ABREAST // int(self.sampler.sizes.sum() * self.sampler.members.mean()))
        for first in range(start, stop, step):
            values = runs.values[first - start : first - start + step]
            for key, message in self._run_abreast(first, values, lasting):
                runs.warned[key] += 1
                runs.wording.setdefault(key, message)
        return runs

    @without_garbage_collection()
    def _run_abreast(self, first: int, values: Dense, lasting: Cache) -> list[tuple[tuple[int, str], str]]:
        """Fill the `values` of a few runs, and return each message with its treatment and code."""
        has_one_design = is_always_alike(self.study.design) and not any(recipe.recode for recipe in self.recipes)
        draws, messages = [self.draw(first + place) for place in range(len(values))], []
        caches = [_RunCache(self.population, lasting, has_one_design) for _ in draws]
        for index, treatment in enumerate(self.treatments):
            analyses = [self.analysis(draw, index, cache) for draw, cache in zip(draws, caches, strict=True)]
            if treatment.inference != "flag_free" and not analyses[0].completion.is_multiple:
                _compute_abreast(analyses)
            for draw, analysis, own in zip(draws, analyses, values[:, index], strict=True):
                messages += [((index, code), text) for code, text in self._judge(draw, analysis, index, own).items()]
        return messages

    def _judge(self, draw: Draw, analysis: Analysis, treatment: int, values: Dense) -> dict[str, str]:
        """Fill (targets, FIELDS), and return the warnings or the refusal by their codes."""
        try:
            messages = self._record(analysis, treatment, values)
            messages |= {ANY_WARNING: ""} if messages else {}
            if self.study.judge_nonresponse:
                values[:, -1] = self._under_full_response(draw, treatment, analysis.cache)
        except InputError as error:
            values[:], messages = np.nan, {REFUSED: refusal_in_study(error)}
        given = (True, {}) if self.treatments[treatment].full_response else (draw.responded, draw.answered)
        values[:, _RESPONDENTS] = self.targets.respondents(draw.rows, *given)
        return messages

    def _record(self, analysis: Analysis, treatment: int, values: Dense) -> dict[str, str]:
        inference = self.treatments[treatment].inference
        # Somebody who holds only the file without flags never sees the producer's warnings.
        findings = [] if inference == "flag_free" else analysis.stage_findings()
        for result in INFER[inference](analysis):
            columns = [FIELDS.index(name) for name in result.figures]
            for domain, figures in zip(result.domains, np.array([*result.figures.values()]).T, strict=True):
                if (target := self.targets.place(result.name, result.statistic, domain)) is not None:
                    values[target, columns] = figures
            findings += result.findings
        return {finding.code: finding.message for finding in findings if finding.severity == "warning"}

    def try_out(self) -> None:
        """Refuse a treatment that fails on each of the first samples, since the fault is then in the study."""
        failing = set(range(len(self.treatments)))
        for run in range(_TRIAL_RUNS):
            trial = self.run(run, run + 1)
            failing = {index for index in failing if trial.warned[index, REFUSED]}
            if not failing:
                return
        index = min(failing)
        raise InputError(
            f'The treatment "{self.treatments[index].name}" was refused on each of the first {_TRIAL_RUNS} samples:',
            trial.wording[index, REFUSED],
        )


def _compute_abreast(analyses: Sequence[Analysis]) -> None:
    """Stage by stage, since small samples are quicker while a stage's code stays in the processor's cache."""
    for stage in ("calibrated_sample", "vector", "weighting", "results"):
        for analysis in analyses:
            with suppress(InputError):  # It is raised again when the run is recorded.
                getattr(analysis, stage)


class _RunCache(Cache):
    """Shares stages among the treatments of one run, and what comes from the population among all runs.

    So it does with the design, if all samples have the same.
    """

    def __init__(self, population: Table, lasting: Cache, has_one_design: bool) -> None:
        super().__init__()
        self.population, self.lasting, self.has_one_design = population, lasting, has_one_design

    def call(
        self, function: Callable[..., Result], *arguments: Any, keep: int = 3, unkeyed: dict[str, Any] | None = None
    ) -> Result:
        if arguments and arguments[0] is self.population:
            return self.lasting.call(function, *arguments, keep=_KEPT, unkeyed=unkeyed)
        if function is build_design and self.has_one_design:
            return self.lasting.call(_designed, *arguments[1:], keep=_KEPT, unkeyed={"observed": arguments[0]})
        return Cache.call(self, function, *arguments, keep=max(keep, _KEPT), unkeyed=unkeyed)


def _designed(*arguments: Any, observed: Observed) -> Any:
    return build_design(observed, *arguments)


def _check(study: Study) -> None:
    check_design(study.design)
    if not study.estimate:
        raise InputError("The study has nothing to estimate.", say("Add an estimate", setting("estimate"), "."))
    if not study.treatment:
        raise InputError("The study has no treatment.", "Add at least one.")
    if study.cluster_response < 1 and study.design.cluster is None:
        raise InputError("Whole clusters are to refuse, but the design has none.", "Name the cluster variable.")
    names = [treatment.name for treatment in study.treatment]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"Several treatments are named {quoted(sorted(repeated))}.", "Give each its own name.")


def _status(responded: Mask) -> dict[str, Column]:
    labels = (treatments.NONRESPONDENT, treatments.RESPONDENT)
    return {treatments.STATUS: CategoryColumn(Categories(responded.astype(np.int32), labels))}


def _blanked(column: Column, given: Mask) -> Column:
    if column.kind == "number":
        return NumberColumn(np.where(given, column.numbers(""), np.nan))
    old = column.categories()
    return CategoryColumn(Categories(np.where(given, old.codes, -1), old.labels, old.aliases))
