"""The recipe's [bias] table."""

from calimp_core.recipe.base import Spec


class BiasSpec(Spec):
    """Bias diagnostics."""
