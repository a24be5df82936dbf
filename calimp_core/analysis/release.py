"""The public-use file of a recipe's [release]."""

import io
import math
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.stages import at_step
from calimp_core.errors import Finding, InputError, quoted, say, setting
from calimp_core.estimation.chained import unserved
from calimp_core.files.codebook import Codebook
from calimp_core.files.table import Table
from calimp_core.files.writing import FILE_ENDINGS, table_bytes
from calimp_core.imputation.result import Completed
from calimp_core.lazy import cached_property
from calimp_core.recipe import Recipe
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.output import OutputSpec
from calimp_core.recipe.release import ReleaseSpec
from calimp_core.release import summary
from calimp_core.release.domain import NoSolution
from calimp_core.release.note import NOTE_NAME, analyst_note
from calimp_core.release.public_file import STEM, PublicFile, public_file
from calimp_core.release.release import Release, calibratable, calibrate_release, with_typed_targets


@dataclass(frozen=True, eq=False)
class PublicUseFile:
    """A file that meets its targets, with its note and the tables that describe it."""

    release: Release
    completed: Completed
    columns: PublicFile
    omissions: tuple[Finding, ...]
    index: pd.Index | None = None
    codebook: Codebook | None = None

    @property
    def data(self) -> pd.DataFrame:
        frame = self.columns.frame
        return frame if self.index is None else frame.set_axis(self.index[self.release.rows])

    @property
    def listing(self) -> pd.DataFrame:
        """The file's columns, and then those of the sample that it lacks, with the reason."""
        rows = [(name, True, "") for name in self.columns.frame]
        rows += [(name, False, why) for name, why in self.columns.left_out.items()]
        return pd.DataFrame(rows, columns=["column", "in_file", "reason"])

    @cached_property
    def note(self) -> str:
        return analyst_note(self.release, self.columns, self.completed)

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """The targets, beside what the analyst's formula gives before and after."""
        return summary.comparison(self.release)

    @cached_property
    def movement(self) -> pd.DataFrame:
        return summary.movement(self.release)

    @cached_property
    def correlations(self) -> pd.DataFrame | None:
        return summary.correlations(self.release) if self.release.is_joint else None

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (*self.omissions, *self.columns.findings, *self.release.findings)

    def to_zip(self, output: OutputSpec | None = None) -> bytes:
        """The data as CSV, which the note's lines read, and in the chosen format; and the note."""
        output = output or OutputSpec()
        formats = dict.fromkeys(("csv", output.format))
        files = {
            STEM + FILE_ENDINGS[name]: table_bytes(self.data, name, output.guard_formulas, self.codebook)
            for name in formats
        }
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in (files | {NOTE_NAME: self.note.encode()}).items():
                archive.writestr(name, content)
        return packed.getvalue()


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    if analysis.recipe.release is None:
        return Outputs()
    file = public_use_file(analysis)
    tables = {"release_targets": file.comparison, "release_movement": file.movement}
    if file.correlations is not None:
        tables["release_correlations"] = file.correlations
    return Outputs(tables, {STEM: file.data}, {NOTE_NAME: file.note}, file.findings)


def public_use_file(analysis: Analysis) -> PublicUseFile:
    """A file on which ordinary survey software gives the analysis's estimates and standard errors, as [release] asks.

    The result has the `data`, the `note` for the analyst, and a `comparison` with the targets. Where there is no
    solution, the `InputError` says which other choices have one.
    """
    recipe, spec = analysis.recipe, analysis.recipe.release or ReleaseSpec()
    try:
        release = _calibrated(analysis, spec)
    except NoSolution as failure:
        ways = [sentence[0].lower() + sentence[1:] for sentence in ways_out(analysis)]
        remedy = f"What would work: {'; or '.join(ways)}." if ways else ""
        refusal = NoSolution(str(failure), remedy, failure.condition, failure.place)
        refusal.step = "export"
        raise refusal from None
    sample = recipe.sample

    def columns(*names: str | None) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, (analysis.table.find(name) for name in names if name))))

    identifiers = columns(sample.identifier, recipe.calibration.household, sample.cluster)
    internal = columns(sample.weight, sample.probability, sample.population_size, sample.response)
    studied = columns(*(name for estimate in recipe.estimate for name in (estimate.variable, estimate.denominator)))
    with at_step("export"):
        roles = (identifiers, internal, studied, analysis.sample.categorical)
        file = analysis.cache.call(public_file, release, analysis.completed, spec, *roles, keep=1)
    omissions = (*_omissions(recipe, release, analysis.table), *_steps_left_out(analysis, release))
    unkeyed = {"index": analysis.index, "codebook": analysis.codebook}
    return analysis.cache.call(PublicUseFile, release, analysis.completed, file, omissions, keep=1, unkeyed=unkeyed)


def _omissions(recipe: Recipe, release: Release, table: Table) -> Iterator[Finding]:
    """What the recipe's own estimates have, and no formula on the file can give."""
    if release.spec.targets == "typed":
        return
    for spec in recipe.estimate:
        if spec.compensation and table.find(spec.variable or "") in release.names:
            message = f'The public-use file lacks the compensation for undercoverage in "{spec.title}".'
            yield Finding("release_compensation", "export", message, "Publish that term beside the file.")
    if recipe.variance.include_model_bias:
        message = "The public-use file reproduces standard errors, so the analyst's intervals leave out the model bias."
        yield Finding("release_model_bias", "export", message, "To include it, type the root mean squared errors.")


def _steps_left_out(analysis: Analysis, release: Release) -> Iterator[Finding]:
    specs = [EstimateSpec(variable=name, by=release.spec.by) for name in release.names]
    names = unserved(analysis.completion.data_sets()[0], specs, analysis.defaults.variance.is_adjusted)
    if names and release.spec.targets != "typed":
        message = (
            f"The public-use file's standard errors leave out what the imputation of {quoted(names)} adds through the "
            "calibration, a filter or the domains, so they differ from those of the estimates."
        )
        yield Finding(
            "release_steps", "export", message, "To include it, type the estimates' standard errors as targets."
        )


def release_variables(analysis: Analysis) -> list[str]:
    """The variables that can be calibrated."""
    _require_single_imputation(analysis)
    return calibratable(analysis.reweighting_variance, analysis.completed)


def suggested_release(analysis: Analysis) -> ReleaseSpec:
    """A start: the first variable that can be calibrated, with the statistic that the recipe estimates of it.

    A variable that is never negative stays so.
    """
    name = release_variables(analysis)[0]
    estimated = [spec.statistic for spec in analysis.recipe.estimate if spec.variable == name]
    is_mean = "mean" in estimated and "total" not in estimated
    values = analysis.completed.table.numbers(name)[analysis.sample.counted]
    bounds = {} if (values < 0).any() else {name: (0.0, math.inf)}
    return ReleaseSpec(variables=(name,), statistic="mean" if is_mean else "total", bounds=bounds)


def as_typed(analysis: Analysis, spec: ReleaseSpec) -> ReleaseSpec:
    """With the analysis's figures as a start for every target that is not typed yet."""
    return with_typed_targets(analysis.reweighting_variance, analysis.completed, spec, analysis.defaults.variance)


def _require_single_imputation(analysis: Analysis) -> None:
    if analysis.completion.is_multiple:
        raise InputError(
            "A public-use file adjusts the values of one imputation, but the recipe imputes several times.",
            say("Use single imputation, or remove the public-use file", setting("release"), "."),
            "export",
        )


def _calibrated(analysis: Analysis, spec: ReleaseSpec) -> Release:
    _require_single_imputation(analysis)
    recipe, numerical = analysis.recipe, spec.but(identifiers=False, flags=False, drop=(), keep=())
    arguments = (analysis.reweighting_variance, analysis.completed, recipe.imputation, numerical, recipe.seed)
    with at_step("export"):
        return analysis.cache.call(calibrate_release, *arguments, analysis.defaults.variance, keep=10)


def ways_out(analysis: Analysis) -> dict[str, ReleaseSpec]:
    """The small changes to [release] that were tried and give a file, by what they do."""
    spec = analysis.recipe.release or ReleaseSpec()
    working = {sentence: other for sentence, other in _variants(spec) if _works(analysis, other)}
    last_resort = spec.but(publish_factors=True, joint=False)
    if not working and spec.targets != "typed" and _works(analysis, last_resort):
        return {
            say(
                "Publish factors",
                setting("release.publish_factors", True),
                ", one variable at a time",
                setting("release.joint", False),
            ): last_resort
        }
    return working


def _works(analysis: Analysis, spec: ReleaseSpec) -> bool:
    try:
        _calibrated(analysis, spec)
    except InputError:
        return False
    return True


def _variants(spec: ReleaseSpec) -> Iterator[tuple[str, ReleaseSpec]]:
    if spec.formula == "simple":
        changed = spec.but(formula="multistage", domain_form="software")
        yield "Use the formula with strata and clusters" + setting("release.formula", "multistage"), changed
    else:
        yield "Use the simple formula" + setting("release.formula", "simple"), spec.but(formula="simple")
    if spec.formula != "multistage_fpc":
        changed = spec.but(formula="multistage_fpc", domain_form="software")
        yield "Use the formula with sampling fractions" + setting("release.formula", "multistage_fpc"), changed
    if spec.bounds:
        yield "Remove the bounds", spec.but(bounds={})
    if spec.targets != "typed":
        if spec.statistic == "total":
            changed = spec.but(statistic="mean", domain_form="software")
            yield "Serve means instead of totals" + setting("release.statistic", "mean"), changed
        if spec.joint and len(spec.variables) > 1:
            yield "Calibrate one variable at a time" + setting("release.joint", False), spec.but(joint=False)
        if spec.by:
            yield "Leave out the domains", spec.but(by=(), domain_form="software")
    if not spec.publish_factors:
        yield (
            "Publish a factor for the standard error" + setting("release.publish_factors", True),
            spec.but(publish_factors=True),
        )
