"""The estimates and covariances that a public-use file must reproduce."""

from dataclasses import dataclass, replace

import numpy as np

from calimp_core.errors import Finding
from calimp_core.linalg.arrays import Dense


@dataclass(frozen=True, eq=False)
class Targets:
    """estimates: (domains, variables). covariances: (domains, variables, variables), diagonal unless joint."""

    estimates: Dense
    covariances: Dense
    findings: tuple[Finding, ...] = ()

    @property
    def variances(self) -> Dense:
        return np.diagonal(self.covariances, axis1=1, axis2=2)

    def or_else(self, estimates: Dense) -> "Targets":
        """With `estimates` where none was typed."""
        return replace(self, estimates=np.where(np.isnan(self.estimates), estimates, self.estimates))
