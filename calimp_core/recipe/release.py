"""The recipe's [release] and [imputed_file] tables."""

from calimp_core.recipe.base import Spec


class ReleaseSpec(Spec):
    """A file for secondary users, by calibrated imputation."""


class ImputedFileSpec(Spec):
    """Inference from a hot-deck file without flags."""
