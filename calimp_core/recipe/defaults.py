"""The defaults that depend on a recipe's version, resolved in one place."""

from dataclasses import dataclass

from calimp_core.recipe.estimate import IntervalName, VarianceMethodName
from calimp_core.recipe.recipe import Recipe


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
class Defaults:
    """What is in force for a recipe: its own keys where it sets them, and else the defaults of its version."""

    variance: VarianceOptions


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
    return Defaults(variance)
