"""The recipe's [[alternative]] tables."""

from calimp_core.recipe.base import Spec


class AlternativeSpec(Spec):
    """A saved weighting to compare with the current one."""
