"""The reweighting variance with its small-sample and clustering terms put back."""

from typing import NamedTuple

import numpy as np

from calimp_core.design.design import Design
from calimp_core.estimation.response_residuals import Level, ResponseSquares, togetherness
from calimp_core.estimation.results import Estimator
from calimp_core.estimation.reweighting import ExactLinearisation, inflation
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Vector, divide

CLUSTERS_REFUSE = Estimator(
    "cluster_response",
    "The statuses show that the members of a cluster tend to refuse together, and the nonresponse part allows for it.",
)


class UnitLeverages(NamedTuple):
    """own: h, each first-stage unit's share of a fit. centred: the part of it that centring in its stratum stands for.

    The design's factor n/(n − 1) already makes up for that part, so it must not be adjusted for twice.
    """

    own: Vector
    centred: Vector

    def inflation(self, sizes: Indices) -> Vector:
        """Bell and McCaffrey's 1/(1 − h) in place of n/(n − 1), for units in strata of these `sizes`."""
        return inflation(np.minimum((self.own - self.centred) * sizes / np.maximum(sizes - 1, 1), self.own))


class AdjustedLinearisation(ExactLinearisation):
    """`ExactLinearisation` with the final weights themselves, so that the scale of the design weights cannot matter."""

    estimator = Estimator(
        "adjusted",
        "The variance comes from linearising the weights as they were computed, with the residuals of the calibration. "
        "What is known for nonrespondents too is summed over the whole sample.",
    )
    is_exact = True

    @property
    def estimators(self) -> tuple[Estimator, ...]:
        by_cluster = any(level.codes is self.design.clusters for level in self._squares.levels)
        return (*super().estimators, CLUSTERS_REFUSE) if by_cluster else super().estimators

    @cached_property
    def weights(self) -> Vector:
        return self.weighting.weights

    @cached_property
    def nonresponse_share(self) -> Vector:
        """A linear calibration can give v_s below 1, which no response probability has."""
        return 1 - 1 / np.maximum(self._inverse_propensity, 1.0)

    @cached_property
    def sampling_weights(self) -> Vector:
        return self.weights * np.sqrt(self._sampling_inflation)

    @cached_property
    def unit_leverages(self) -> UnitLeverages:
        design, regression = self.design, self.regression
        if design.clusters is None:
            own = self._leverages()
        else:
            own = regression.group_leverages(design.clusters, design.unit_count)
            if self._fitted_response is not None:
                np.maximum.at(own, design.clusters, self._leverages())
        of_unit, of_row, sizes = design.centring
        return UnitLeverages(own, (regression.group_leverages(of_row, len(sizes)) / sizes)[of_unit])

    @cached_property
    def _inverse_propensity(self) -> Vector:
        """Where the final weights stand in for it, they are put on the scale of the design weights."""
        weighting, d = self.weighting, self.design.weights
        if weighting.proxy_rule != "final_weights" or weighting.sample.spec.respondents_only:
            return weighting.inverse_propensity
        return weighting.inverse_propensity * divide(d @ weighting.sets.eligible, d @ weighting.inverse_propensity, 1.0)

    @cached_property
    def _sampling_inflation(self) -> Vector:
        if not self.leverage:
            return self._inflation
        of_unit, _, sizes = self.design.centring
        return _by_row(self.design, self.unit_leverages.inflation(sizes[of_unit]))

    @cached_property
    def _inflation(self) -> Vector:
        """For the nonresponse part: of the row, or of its cluster as far as clusters refuse as a whole."""
        if not (self.leverage and self.nonresponse_share.any()):
            return np.ones(len(self.weights))
        if self.design.clusters is None:
            return inflation(self.unit_leverages.own)
        together = sum(level.share for level in self._squares.levels if level.codes is self.design.clusters)
        of_cluster = _by_row(self.design, inflation(self.unit_leverages.own))
        return (1 - together) * inflation(self._leverages()) + together * of_cluster

    @cached_property
    def _squares(self) -> ResponseSquares:
        design, homes, sets = self.design, self.weighting.households, self.weighting.sets
        if design.clusters is None or sets.full_response:
            return ResponseSquares.of_households(self.weighting)
        statuses = (sets.responded, sets.eligible, self._inverse_propensity)
        if homes is None or homes.count == design.unit_count:
            return ResponseSquares(
                [Level(design.clusters, design.unit_count, togetherness(design.clusters, *statuses))]
            )
        of_homes = togetherness(homes.codes, *statuses)
        of_clusters = min(togetherness(design.clusters, *statuses, apart=homes.codes), of_homes)
        return ResponseSquares(
            [
                Level(homes.codes, homes.count, of_homes - of_clusters),
                Level(design.clusters, design.unit_count, of_clusters),
            ]
        )


def _by_row(design: Design, by_unit: Vector) -> Vector:
    return by_unit if design.clusters is None else by_unit[design.clusters]
