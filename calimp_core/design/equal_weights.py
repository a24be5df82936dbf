"""A sample without design weights, such as a poll."""

import numpy as np

from calimp_core.design.guessing import guess_roles
from calimp_core.errors import Finding, Fix, figure
from calimp_core.files.table import Table
from calimp_core.recipe.sample import SampleSpec

# Amounts have few decimals, and a score that averages some items is a fraction with a small denominator.
_DENOMINATORS = np.array([*range(1, 25), 100, 1000])


def equal_weight(table: Table, spec: SampleSpec, population_size: float | None) -> tuple[float, list[Finding]]:
    """N/n where the totals give N, so that bounds on the ratio to the design weight mean what they do elsewhere."""
    weight = max((population_size or 0.0) / table.rows, 1.0)
    each = f"{figure(weight, 4)}, the population size over the sample size" if weight > 1 else "1"
    message = (
        f"No design weights are given, so every unit starts with the weight {each}. The standard errors take the "
        "sample as random. In an opt-in poll, they tell how much a result would vary if the poll were repeated in the "
        "same way, and not how far those who take part differ from the population."
    )
    findings, guesses = [Finding("equal_weights", "data", message, severity="note")], guess_roles(table)
    names: dict[str, str | None] = {key: guesses[key].value for key in ("weight", "probability") if key in guesses}
    names = names or {"weight": next((name for name in table.columns if _has_values_of_a_weight(table, name)), None)}
    for key, what in (("weight", "a weight"), ("probability", "an inclusion probability")):
        if name := names.get(key):
            message = f'All units have equal weights, but the column "{name}" looks like {what}.'
            fix = Fix(f"Use {name}", f"sample.{key}", name)
            findings.append(Finding("unused_weight", "data", message, "If it is one, use it.", fixes=(fix,)))
    return weight, findings


def _has_values_of_a_weight(table: Table, name: str) -> bool:
    """Positive numbers with long decimals, which average 1 or which many units share, whatever the column is called."""
    if table[name].kind != "number" or table[name].missing().any():
        return False
    values = table.numbers(name)
    first = values[:1000, None] * _DENOMINATORS
    if values.min() <= 0 or (np.abs(first - first.round()) < 0.02).all(axis=0).any():
        return False
    return bool(abs(values.mean() - 1) < 1e-3 or 1 < len(np.unique(values)) <= table.rows / 10)
