"""A recipe and its files become results, stage by stage, each computed once."""

from calimp_core.analysis.analysis import Analysis

__all__ = ["Analysis"]
