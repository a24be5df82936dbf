"""The recipe's [output] table."""

from calimp_core.recipe.base import Spec


class OutputSpec(Spec):
    """The formats in which results are written."""
