"""True values, where the population is known."""

import numpy as np

from calimp_core.estimation.domains import Domains
from calimp_core.estimation.estimator import point_estimates
from calimp_core.files.table import Table
from calimp_core.imputation.result import Completed
from calimp_core.recipe.estimate import EstimateSpec


def true_values(population: Table, spec: EstimateSpec) -> dict[tuple[str, str], float]:
    """The statistic in the population, by the name and the domain that its estimates have."""
    everyone = np.ones(population.rows, dtype=bool)
    domains = Domains(population.crossing(spec.by) if spec.by else None, everyone)
    values = point_estimates(Completed(population), np.ones(population.rows), domains, spec.but(compensation=None))
    return {
        (name, label): float(value)
        for name, by_domain in values.items()
        for label, value in zip(domains.labels, by_domain, strict=True)
    }
