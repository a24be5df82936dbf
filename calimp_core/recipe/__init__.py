"""Every choice of an analysis, as frozen typed models."""

from calimp_core.recipe.recipe import Recipe

__all__ = ["Recipe"]
