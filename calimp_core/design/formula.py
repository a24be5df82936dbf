"""The complete-sample formulas that an analyst applies to a file (Da Silva and Zhang 2019, eq. 2, 19 and 20)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calimp_core.design.design import Design
from calimp_core.errors import InputError, say
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import (
    Dense,
    Indices,
    Mask,
    Vector,
    compact,
    group_sums,
    rows_by_group,
)
from calimp_core.recipe.release import DomainForm


@dataclass(frozen=True, eq=False)
class DomainLayout:
    """The first-stage units and the strata that hold a domain's rows, each numbered from 0.

    sizes: n_h, which may count units outside the domain. factors: (1 − f_h) n_h/(n_h − 1).
    strata: each stratum's number in the design.
    """

    rows: Indices
    unit: Indices
    unit_stratum: Indices
    sizes: Indices
    factors: Vector
    strata: Indices

    def unit_totals(self, weighted: Dense) -> Dense:
        return group_sums(weighted, self.unit, len(self.unit_stratum))

    def covariance(self, unit_totals: Dense, centre: Vector | None) -> Dense:
        """Σ_h factor_h Σ_i (u_hi − centre_h)⊗², around each stratum's mean unless `centre` is given."""
        count, factors = len(self.sizes), self.factors
        means = group_sums(unit_totals, self.unit_stratum, count) / self.sizes[:, None]
        centres = means if centre is None else np.broadcast_to(centre, means.shape)
        outside = self.sizes - np.bincount(self.unit_stratum, minlength=count)
        deviations = unit_totals - centres[self.unit_stratum]
        return (deviations.T * factors[self.unit_stratum]) @ deviations + (centres.T * factors * outside) @ centres

    def stratum_variances(self, unit_totals: Vector) -> Vector:
        """Each stratum's part of one variable's variance."""
        squares, sums = (np.bincount(self.unit_stratum, values) for values in (unit_totals**2, unit_totals))
        return self.factors * (squares - sums**2 / self.sizes)

    @property
    def is_sampled(self) -> Mask:
        """The first-stage units that add to the variance, as those of a take-all stratum do not."""
        return (self.factors > 0)[self.unit_stratum]


@dataclass(frozen=True, eq=False)
class Formula:
    """What the analyst computes in each domain.

    design: the file's weights, strata, clusters and sampling fractions.
    domains: each row's domain, numbered from 0; None for the whole population alone.
    form: "software" keeps all n units, with zeros outside the domain. "separate" takes the domain as a sample of
    n_d, and "centred" does so around the whole sample's mean, eq. 19; both ignore strata and clusters.
    """

    design: Design
    domains: Indices | None = None
    form: DomainForm = "software"
    statistic: Literal["total", "mean"] = "total"
    domain_names: Sequence[str] = ()
    stratum_names: Sequence[str] = ()

    def describe(self, domain: int) -> str:
        if self.domain_names:
            return self.domain_names[domain]
        return "the whole population" if self.domains is None else f"domain {domain}"

    @cached_property
    def layouts(self) -> list[DomainLayout]:
        if self.design.first_stage.lonely.any():
            raise InputError("A stratum of the file has only one first-stage unit.", "Merge it with another stratum.")
        everyone = [np.arange(len(self.design.weights))]
        members = everyone if self.domains is None else rows_by_group(self.domains, int(self.domains.max()) + 1)
        return [self._layout(domain, rows) for domain, rows in enumerate(members)]

    def _layout(self, domain: int, rows: Indices) -> DomainLayout:
        stage = self.design.first_stage
        if self.form != "software":
            if len(rows) < 2:
                raise InputError(
                    say(f"The {self.form} form divides by n_d − 1, but ", self.describe(domain), " has only one row."),
                    "Merge it with another domain, or use the form that survey software reproduces.",
                )
            size, zeros = np.array([len(rows)]), np.zeros(len(rows), dtype=np.intp)
            return DomainLayout(rows, np.arange(len(rows)), zeros, size, size / (size - 1), zeros[:1])
        unit, units = compact(rows if stage.clusters is None else stage.clusters[rows], len(stage.unit_stratum))
        unit_stratum, strata = compact(stage.unit_stratum[units], len(stage.sizes))
        return DomainLayout(rows, unit, unit_stratum, stage.sizes[strata], stage.factors[strata], strata)

    def centre(self, whole_totals: Vector) -> Vector | None:
        """t/n for the centred form."""
        return whole_totals / len(self.design.weights) if self.form == "centred" else None

    def apply(self, values: Dense) -> tuple[Dense, Dense]:
        """The estimates, (domains, variables), and their covariances, (domains, variables, variables)."""
        values = values.reshape(len(values), -1)
        centre = self.centre(self.design.weights @ values)
        estimates, covariances = [], []
        for layout in self.layouts:
            weights, linearised = self.design.weights[layout.rows], values[layout.rows]
            estimate = weights @ linearised
            if self.statistic == "mean":
                estimate = estimate / weights.sum()
                linearised = (linearised - estimate) / weights.sum()
            estimates.append(estimate)
            covariances.append(layout.covariance(layout.unit_totals(weights[:, None] * linearised), centre))
        return np.array(estimates), np.array(covariances)
