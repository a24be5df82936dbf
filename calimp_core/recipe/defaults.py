"""The defaults that depend on a recipe's version, resolved in one place."""

from dataclasses import dataclass

from calimp_core.recipe.estimate import IntervalName, VarianceMethodName
from calimp_core.recipe.multiple import MultipleImputationSpec
from calimp_core.recipe.recipe import Recipe
from calimp_core.recipe.sample import Selection, TreatmentSpec


@dataclass(frozen=True)
class VarianceOptions:
    """The keys of [variance], each with the value that is in force."""

    level: float
    method: VarianceMethodName
    interval: IntervalName
    leverage: bool
    whole_sample: bool
    robust: bool
    include_model_bias: bool

    @property
    def is_adjusted(self) -> bool:
        return self.method == "adjusted"


@dataclass(frozen=True)
class ImputationOptions:
    """`draws`, and `amounts` and `allow_for_design` of [multiple_imputation], with the values that are in force."""

    by_identifier: bool
    matches_amounts: bool
    allows_for_design: bool
    predictors_first: bool = False  # Whether a hierarchy waits for those whose imputed values it is to use.


_UNSTATED = MultipleImputationSpec.model_construct()
AS_RELEASED = ImputationOptions(by_identifier=False, matches_amounts=False, allows_for_design=False)


@dataclass(frozen=True)
class Defaults:
    """What is in force for a recipe: its own keys where it sets them, and else the defaults of its version."""

    variance: VarianceOptions
    imputation: ImputationOptions
    selection: Selection  # What inclusion probabilities mean where [sample] does not say.
    treatment: TreatmentSpec


def defaults(recipe: Recipe) -> Defaults:
    spec, is_first = recipe.variance, recipe.version == 1
    method = spec.method or ("published" if is_first else "adjusted")

    def chosen(option: bool | None) -> bool:
        return method == "adjusted" if option is None else option

    variance = VarianceOptions(
        level=spec.level,
        method=method,
        interval=spec.interval or ("normal" if is_first else "auto"),
        leverage=chosen(spec.leverage),
        whole_sample=chosen(spec.whole_sample),
        robust=chosen(spec.robust),
        include_model_bias=spec.include_model_bias,
    )
    overcoverage = recipe.treatment.known_overcoverage or ("reweighted" if is_first else "own_share")
    return Defaults(
        variance,
        _imputation(recipe),
        "with_replacement" if is_first else "without_replacement",
        recipe.treatment.model_copy(update={"known_overcoverage": overcoverage}),
    )


def _imputation(recipe: Recipe) -> ImputationOptions:
    spec, is_first = recipe.multiple_imputation or _UNSTATED, recipe.version == 1
    return ImputationOptions(
        by_identifier=(recipe.draws or ("rows" if is_first else "identifier")) == "identifier",
        matches_amounts=(spec.amounts or ("regression" if is_first else "matching")) == "matching",
        allows_for_design=not is_first if spec.allow_for_design is None else spec.allow_for_design,
        predictors_first=not is_first,
    )
