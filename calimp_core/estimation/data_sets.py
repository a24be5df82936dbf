"""A completed data set with its weights: the input of every variance method."""

from dataclasses import dataclass

from calimp_core.calibration.weighting import Weighting
from calimp_core.design.sample import Sample
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Vector


@dataclass(frozen=True)
class DataSet:
    """Single imputation gives one, with the operators that filled it. Multiple imputation gives several, without."""

    reweighting: ReweightingVariance
    data: Completed

    @property
    def weighting(self) -> Weighting:
        return self.reweighting.weighting

    @property
    def sample(self) -> Sample:
        return self.weighting.sample

    @property
    def weights(self) -> Vector:
        return self.weighting.estimation_weights
