"""The path at which the first release offered these names."""

from calimp_core.design.formula import Formula
from calimp_core.design.stratified import plain_design

__all__ = ["Formula", "plain_design"]
