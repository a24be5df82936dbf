"""A register variable outside the model, treated as a study variable, so that the bias left in it can be seen."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd

from calimp_core.auxiliary.totals import Totals
from calimp_core.calibration.weighting import Weighting, weigh
from calimp_core.diagnostics.balance import Profile, represented_rows
from calimp_core.errors import Finding, InputError, figure, say
from calimp_core.estimation.intervals import standard_error
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.files.crossing import describe_cell
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Mask, Matrix, Vector, dense, divide, from_entries
from calimp_core.linalg.residuals import Residuals
from calimp_core.recipe.calibration import CalibrationSpec

MAX_CATEGORIES = 50
FALSE_ALARMS = 0.05  # The chance of any finding at all, if no hold-out variable is biased.
SMALLEST_LARGE_BIAS = 0.02  # In standard deviations.
FEW_RESPONDENTS = 10
COLUMNS = (
    *("variable", "category", "compared_with", "reference", "expansion", "weighted", "bias_before", "bias", "se"),
    *("sd", "large", "note"),
)


def hold_out_table(
    variance: ReweightingVariance, names: tuple[str, ...], totals: Totals | None, with_totals: frozenset[str]
) -> pd.DataFrame:
    """For each variable's mean, or each category's share, the weighted respondents less a known reference.

    The reference is the whole sample under the same calibration, so that sampling error cancels. A variable
    that the nonrespondents lack is compared with the population.
    """
    check, frames = _HoldOut(variance), []
    for name in names:
        try:
            frames.append(check.rows(name, totals if name in with_totals else None))
        except InputError as error:
            frames.append(pd.DataFrame({"variable": [name], "category": "", "compared_with": "", "note": error.note}))
    table = pd.concat(frames or [pd.DataFrame()], ignore_index=True).reindex(columns=COLUMNS)
    testable = table["note"] == ""
    critical = NormalDist().inv_cdf(1 - FALSE_ALARMS / 2 / max(int(testable.sum()), 1))
    limit = np.maximum(critical * table["se"], SMALLEST_LARGE_BIAS * table["sd"])
    return table.assign(large=testable & (table["bias"].abs() > limit))


def scope_is_unknown(weighting: Weighting) -> bool:
    """Whether the weights leave out overcoverage that cannot be left out of the nonrespondents too."""
    spec = weighting.spec
    return (
        spec.coverage == "direct"
        and spec.coverage_alternative == 1
        and bool(weighting.sample.response.out_of_scope.any())
    )


def hold_out_findings(table: pd.DataFrame) -> Iterator[Finding]:
    """One finding for each variable with a large bias, about its worst category; the worst variable first."""
    large = table[table["large"]]
    worst_first = large.iloc[np.argsort(-(large["bias"] / large["sd"]).abs().to_numpy(), kind="stable")]
    for row in worst_first.drop_duplicates("variable").itertuples():
        what = (
            "share of " + describe_cell([row.variable], [row.category]) if row.category else f'mean of "{row.variable}"'
        )
        yield Finding(
            "hold_out_bias",
            "bias",
            say(
                f"The weights leave a bias of {figure(row.bias, 3)} (standard error {figure(row.se, 2)}) in the ",
                what,
                f", which is {figure(row.reference, 4)} in the {row.compared_with}. Study variables related to ",
                "it are likely to be biased too.",
            ),
            f'Add "{row.variable}" to the model.',
        )


class _HoldOut:
    def __init__(self, variance: ReweightingVariance) -> None:
        self.variance, self.weighting = variance, variance.weighting
        self.sample, self.vector = variance.weighting.sample, variance.weighting.vector
        self.weighted_rows = self.weighting.sets.calibrated

    @cached_property
    def full_response(self) -> Weighting | None:
        """The linear calibration of the whole sample; None if the nonrespondents lack what it needs."""
        spec = self.weighting.spec
        if self.vector is not None and not self.vector.known_for_sample:
            return None
        kept = {"model", "sample_model", "factor", "factor_power", "household", "ridge", "coverage", "fixed"}
        treatment = self.sample.treatment.but(nonrespondents="impute")
        everyone = replace(self.sample, treatment=treatment, counted=~self.sample.response.out_of_scope)
        try:
            return weigh(everyone, self.vector, CalibrationSpec(**spec.model_dump(include=kept)))
        except InputError:
            return None

    def rows(self, name: str, totals: Totals | None) -> pd.DataFrame:
        sample, d = self.sample, self.sample.design.weights
        profile = Profile(sample, sample.table.resolve(name), represented_rows(self.weighting))
        if len(profile.categories) > MAX_CATEGORIES:
            raise InputError(f'"{name}" has more than {MAX_CATEGORIES} categories.', "Merge or group them.")
        weighted, expansion = profile.means(self.weighting.weights), profile.means(d * sample.responding)
        unsure = scope_is_unknown(self.weighting)
        if profile.known_for_sample and not sample.responding.all() and not (unsure and totals):
            source, before = "sample", profile.means(d)
            reference = profile.means(self.full_response.weights) if self.full_response else before
            variance = self._against_sample(profile, weighted)
        elif totals is not None:
            source, before = "population", profile.population_means(totals)
            variable = self._linearised(profile, weighted, self.weighted_rows)
            reference, variance = before, np.sum(self.variance.split(variable), axis=0)
        else:
            raise InputError(f'"{name}" is known neither for nonrespondents nor for the population.', "Choose another.")
        deviations, se = profile.deviations(), standard_error(variance)
        fixed = np.abs(variance) <= 1e-16 * deviations**2
        bias = np.where(np.abs(weighted - reference) <= 1e-8 * deviations, 0.0, weighted - reference)
        reasons = {
            "The model fixes it, so it shows nothing.": fixed & (bias == 0),
            "Too few respondents to judge.": self._few(profile),
            "The estimated variance is negative.": np.isnan(se),
            "The reference holds nonrespondents that may be outside the population.": unsure and source == "sample",
        }
        notes = np.select(list(reasons.values()), list(reasons), "")
        columns = (profile.name, profile.categories, source, reference, expansion, weighted, expansion - before, bias)
        return pd.DataFrame(
            dict(zip(COLUMNS, (*columns, np.where(fixed, 0.0, se), deviations, False, notes), strict=True))
        )

    def _few(self, profile: Profile) -> np.ndarray:
        """Where so few respondents are expected, inside or outside a category, that no normal test holds."""
        known = profile.sums(np.ones(self.sample.table.rows))
        expected = known * self.sample.responding.sum() / known.sum()
        return (np.minimum(expected, expected.sum() - expected) if len(known) > 1 else expected) < FEW_RESPONDENTS

    def _against_sample(self, profile: Profile, means: Vector) -> Vector:
        if self.full_response is not None:
            # A constant in the model absorbs the centring, and the indicators of categories can stay sparse.
            blocks = self.vector.matrix.blocks if self.vector and not self.weighting.spec.ridge else ()
            absorbed = any(block.values is None for block in blocks)

            def variable_on(rows: Mask) -> Matrix:
                return self._indicators(profile, rows) if absorbed else self._linearised(profile, means, rows)

            independent = self._nonresponse_variance(variable_on(self.weighted_rows))
            if self.sample.design.clusters is None:
                return independent
            return independent * self._clustering(variable_on(profile.rows), self.full_response)
        # The reference is not calibrated, so the sampling error of what the totals explain does not cancel.
        variable, design, weighting = (
            self._linearised(profile, means, self.weighted_rows),
            self.sample.design,
            self.weighting,
        )
        explained = Residuals(variable - self.variance.residuals(variable)[1].to_dense())
        overlap = design.diagonal * weighting.weights * (weighting.weights - design.weights)
        return self.variance.split(variable)[1] + design.residual_variance(explained, weighting.weights, overlap)

    def _nonresponse_variance(self, variable: Matrix) -> Vector:
        """With g e for e. Lundström and Särndal take g as 1, which fails for totals far from the sample's."""
        d, v_s, variance = self.sample.design.weights, self.weighting.inverse_propensity, self.variance
        residuals = variance.residuals(variable)[0]
        with_g = residuals.squares((d * self.weighting.g) ** 2 * v_s * (v_s - 1))
        return variance.split(variable)[1] * divide(with_g, residuals.squares(variance.nonresponse_per_unit), 1.0)

    def _clustering(self, variable: Matrix, full_response: Weighting) -> Vector:
        """What units that respond together in a cluster multiply the variance by; at least 1.

        A register variable shows this, since the nonrespondents' residuals are known too.
        """
        design, homes = self.sample.design, self.weighting.households
        residuals, changes = self.variance.residuals(variable)[0], self.weighting.weights - full_response.weights

        def squares(groups: Indices, count: int) -> Vector:
            return residuals.summed(groups, count, changes).squares(np.ones(count))

        assert design.clusters is not None
        allowed_for = squares(homes.codes, homes.count) if homes else residuals.squares(changes**2)
        return np.maximum(divide(squares(design.clusters, design.unit_count), allowed_for, 1.0), 1.0)

    def _indicators(self, profile: Profile, rows: Mask) -> Matrix:
        """The variable, or an indicator for each category, over the estimated population size."""
        block = profile.block
        values = np.where(rows, 1.0 if block.values is None else block.values, 0.0)
        scaled = divide(values, self.weighting.weights.sum())[:, None]
        return from_entries(np.maximum(block.cells.codes, 0)[:, None], scaled, block.cells.count)

    def _linearised(self, profile: Profile, means: Vector, rows: Mask) -> Dense:
        centres = np.outer(rows, divide(means, self.weighting.weights.sum()))
        return dense(self._indicators(profile, rows)) - centres
