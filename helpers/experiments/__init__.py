"""Run the paper's experiments, read their stored results and draw their figures."""

from ..evaluate import Comparison, compare, paired_interval
from ..evaluate.gap import gap_bound
from ..evaluate.methods import NEW_METHODS, PAPER_METHODS
from .bikes import BikeExperiment
from .grid import run_grid
from .plots import plot_costs, plot_gaps
from .results import load_results
from .synthetic import SyntheticExperiment

__all__ = [
    "NEW_METHODS",
    "PAPER_METHODS",
    "BikeExperiment",
    "Comparison",
    "SyntheticExperiment",
    "compare",
    "gap_bound",
    "load_results",
    "paired_interval",
    "plot_costs",
    "plot_gaps",
    "run_grid",
]
