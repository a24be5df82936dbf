"""What all the estimates of one data set that have the same domains share."""

import numpy as np

from calimp_core.estimation.contributions import Layer, layers, rests_on_one_unit
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.domains import Domains, build_domains, domains_key
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.small_samples import Denominators, Sizes, sizes_of
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.recent import Recent
from calimp_core.recipe.estimate import EstimateSpec


class Layout:
    """The reweighting keeps its layouts, so they do not point back to it: it could not be freed at once."""

    def __init__(self, data_set: DataSet, domains: Domains) -> None:
        self.sample, self.weights, self.domains = data_set.sample, data_set.weights, domains
        self._of_nonresponse = data_set.reweighting.nonresponse_per_unit
        self.respondents = domains.sums(data_set.sample.response.respondent.astype(float))
        self.size, self.counted = domains.size(data_set.weights), domains.counts
        self.empty = self.counted == 0
        self._sizes, self._alone = Recent(2), Recent(2)
        self.last_layers = Recent(1)  # The tests of a table come back for its linearised variable.

    @staticmethod
    def of(data_set: DataSet, spec: EstimateSpec) -> "Layout":
        sample, table = data_set.sample, data_set.data.table
        recent = data_set.reweighting.recent_layouts.about(data_set.data)
        return recent.call(domains_key(table, spec), lambda: Layout(data_set, build_domains(sample, table, spec)))

    @cached_property
    def layers(self) -> list[Layer]:
        return layers(self.sample.design, self.domains)

    @cached_property
    def design_freedom(self) -> Vector:
        sample, cells = self.sample, self.domains.cells
        design, rows = sample.design, self.domains.rows & sample.response.respondent
        by_domain = design.degrees_of_freedom(rows, cells.codes, cells.count) if cells else np.zeros(0)
        return np.concatenate([design.degrees_of_freedom(rows), by_domain])

    @cached_property
    def is_unobserved(self) -> Mask:
        """The rows that stand for others than themselves, through sampling or nonresponse."""
        return (self.sample.design.diagonal > 0) | (self._of_nonresponse > 1e-9)

    @cached_property
    def in_doubt(self) -> Mask:
        """The domains that have such rows."""
        return self.domains.sums(self.is_unobserved.astype(float)) > 0

    def sizes(self, reweighting: ReweightingVariance, denominators: Denominators) -> Sizes:
        key = tuple(denominators)
        return self._sizes.call(key, lambda: sizes_of(reweighting, self.domains, self.layers, key))

    def alone(self, reweighting: ReweightingVariance, denominators: Denominators) -> Mask:
        """The domains in which a statistic rests on one first-stage unit."""
        key = tuple(denominators)
        return self._alone.call(key, lambda: rests_on_one_unit(reweighting, self.domains, self.layers, key))
