"""Evaluate methods on your own data: the comparison, its intervals, and the bound on the optimality gap."""

from .comparison import Comparison, compare
from .gap import gap_bound
from .intervals import paired_interval
from .methods import METHODS

__all__ = ["METHODS", "Comparison", "compare", "gap_bound", "paired_interval"]
