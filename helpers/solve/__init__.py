"""Solving: batches of LPs on a pool of bases, and the stochastic program."""

from .solution import Solution
from .theory.assumptions import Assumptions, check_assumptions
from .theory.bilevel import BilevelSolution, solve_bilevel
from .theory.optimal_scenario import OptimalScenario, find_optimal_scenario
from .two_stage import TwoStage

__all__ = [
    "Assumptions",
    "BilevelSolution",
    "OptimalScenario",
    "Solution",
    "TwoStage",
    "check_assumptions",
    "find_optimal_scenario",
    "solve_bilevel",
]
