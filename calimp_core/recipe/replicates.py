"""The recipe's [replicates] table."""

from calimp_core.recipe.base import Spec


class ReplicatesSpec(Spec):
    """Replicate weights."""
