"""True values, where the population is known."""

import numpy as np

from calimp_core.estimation.domains import complete_domains
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.table import Table
from calimp_core.imputation.result import Completed
from calimp_core.recipe.estimate import EstimateSpec


def true_values(population: Table, spec: EstimateSpec) -> dict[tuple[str, str], float]:
    """The statistic in the population, by the name and the domain that its estimates have."""
    domains, data = complete_domains(population, spec), Completed(population)
    outputs = statistic_of(spec).outputs(data, np.ones(population.rows, dtype=bool))
    values = {output.name: output.values(data, np.ones(population.rows), domains) for output in outputs}
    return {
        (name, label): float(value)
        for name, by_domain in values.items()
        for label, value in zip(domains.labels, by_domain, strict=True)
    }
