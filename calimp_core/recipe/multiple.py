"""The recipe's [multiple_imputation] table."""

from calimp_core.recipe.base import Spec


class MultipleImputationSpec(Spec):
    """Multiple imputation, in place of single imputation."""
