"""One result of an estimate in every replicate, and the variance that follows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calimp_core.errors import Finding, labels_text, say
from calimp_core.linalg.arrays import Dense, Vector


@dataclass(frozen=True, eq=False)
class Replicated:
    """values: (replicates, domains). centres: (domains,), around which they spread. scales: (replicates,)."""

    domains: Sequence[str]
    values: Dense
    centres: Vector
    scales: Vector

    @property
    def variance(self) -> Vector:
        """Σ_r scale_r (θ_r − θ)². As in R survey, a replicate in which a domain has no estimate adds nothing."""
        deviations = self.values - self.centres
        defined = np.isfinite(deviations)
        variance = self.scales @ np.where(defined, deviations, 0.0) ** 2
        # What is left of a calibrated total's variance is the solver's rounding.
        return np.where(defined.any(axis=0), variance * (variance > 1e-20 * self.centres**2), np.nan)

    def findings(self, name: str) -> Iterator[Finding]:
        defined = np.isfinite(self.values - self.centres)
        if len(partly := np.flatnonzero(defined.any(axis=0) & ~defined.all(axis=0))):
            where = labels_text([self.domains[index] or "the whole population" for index in partly.tolist()], 4)
            message = say(
                f'"{name}" has no estimate for ', where, " in some replicates, so their variance is too small there."
            )
            yield Finding("empty_in_replicates", "variance", message, "Merge small domains.")


@dataclass(frozen=True, eq=False)
class ReplicatedEstimate:
    """By output name. It is empty where the replicates cannot serve the estimate, and `findings` then say why."""

    outputs: dict[str, Replicated]
    findings: tuple[Finding, ...] = ()
