"""The recipe's [diagnostics] table."""

from calimp_core.recipe.base import Spec


class DiagnosticsSpec(Spec):
    """Response tables, model selection and bias diagnostics."""
