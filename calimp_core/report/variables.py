"""The report's sentences on skipped questions, household items and edit rules."""

from collections.abc import Iterator

from calimp_core.recipe import Recipe


def variable_sentences(recipe: Recipe) -> Iterator[str]:
    for spec in recipe.variable:
        if spec.applies:
            yield f"{spec.name} applies only where {spec.applies}; elsewhere it is neither imputed nor counted."
        if spec.same_within:
            yield f"{spec.name} has one value within each {spec.same_within}, and is imputed once for each."
    for rule in recipe.rule:
        yield f"Imputed values keep the rule {rule.check}, by deduction or by the smallest adjustment."
