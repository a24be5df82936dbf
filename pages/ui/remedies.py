"""The remedies that one click can apply, in place of the recipe key that they name."""

import re
from dataclasses import dataclass

from calimp_core.errors import Finding


@dataclass(frozen=True)
class Remedy:
    label: str
    path: str
    value: bool | str


REMEDIES = {
    "leverage = true": Remedy("Adjust for leverage", "variance.leverage", True),
    'interval = "t"': Remedy("Use t intervals", "variance.interval", "t"),
    "include_model_bias = true": Remedy("Include the model bias", "variance.include_model_bias", True),
    "robust = true": Remedy("Use the robust variance", "variance.robust", True),
    "whole_sample = true": Remedy("Use the whole sample", "variance.whole_sample", True),
    "guard_formulas = false": Remedy("Keep the text as it is", "output.guard_formulas", False),
}


def remedy_for(finding: Finding) -> Remedy | None:
    return next((remedy for key, remedy in REMEDIES.items() if key in finding.remedy), None)


def without_recipe_key(finding: Finding) -> str:
    return re.sub(r" \(\[\w+\] \w+ = [^)]*\)|, or set \w+ = \w+ under \[\w+\]", "", str(finding))
