"""A sample without design weights, such as a poll."""

from calimp_core.design.guessing import guess_roles
from calimp_core.errors import Finding, Fix, figure
from calimp_core.files.table import Table
from calimp_core.recipe.sample import SampleSpec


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
    for key, what in (("weight", "a weight"), ("probability", "an inclusion probability")):
        if key in guesses:
            name = guesses[key].value
            message = f'All units have equal weights, but the column "{name}" looks like {what}.'
            fix = Fix(f"Use {name}", f"sample.{key}", name)
            findings.append(Finding("unused_weight", "data", message, "If it is one, use it.", fixes=(fix,)))
    return weight, findings
