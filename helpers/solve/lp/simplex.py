r"""One LP, solved for one shift of its rows at a time, with ties broken by a fixed rule.

The LP is :math:`\min c^\top x` with :math:`s_l \le M x - r \le s_u` and bounds on :math:`x`. Of its optimal
solutions we take the one that minimises a fixed, generic, positive weighting of the distances of variables
and rows from their bounds. Adding a tiny multiple of that weighting to the costs, the *perturbation*, finds
it in one run. The basis is then checked at the true costs, and plain HiGHS decides if it fails.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...model.arrays import Array, Index
from .check import reduced_costs, would_improve
from .forms import restricted
from .highs import LP, SHORT_RUNS, SavedBasis, Solver, SolverFailed, Status
from .plain import Vertex, read_vertex, solve_plain

PERTURBATION = 1e-5  # far above the solver's tolerance, and far below the smallest cost of a restated model
RELATIVE_PERTURBATION = 1e-12  # of a cost so large that the above would be lost in rounding
DENSE = 100_000  # cells in a matrix that is still quicker to handle dense


def perturbation_of(cost: Array, lower: Array, upper: Array) -> Array:
    """The extra cost of each variable, which draws it to its lower bound, or else to its upper one."""
    weights = np.random.RandomState(0).uniform(1, 2, len(cost))  # a stream that NumPy keeps fixed
    side = np.where(np.isfinite(lower), 1.0, np.where(np.isfinite(upper), -1.0, 0.0))
    return weights * np.maximum(PERTURBATION, RELATIVE_PERTURBATION * np.abs(cost)) * side * (lower < upper)


def tie_rule(lp: LP) -> Array:
    """The perturbation of all the variables. A slack's is divided by its row's largest coefficient."""
    m, n = lp.matrix.shape
    entries = lp.matrix.tocoo()
    sizes = np.ones(n + m)
    np.maximum.at(sizes, n + entries.row, np.abs(entries.data))
    return perturbation_of(np.append(lp.cost, np.zeros(m)), *lp.limits) / sizes


class Simplex:
    """An LP and its tie rule. Give ``perturbation`` to follow the rule of another."""

    def __init__(self, lp: LP, perturbation: Array | None = None) -> None:
        self.perturbation = tie_rule(lp) if perturbation is None else perturbation
        self.m, self.n = lp.matrix.shape
        self.is_small = self.m * self.n <= DENSE
        self._take(lp)

    def change_to(self, lp: LP) -> None:
        """Go on with another LP of the same shape. That is quicker than making a new solver."""
        self._take(lp)
        self.solver.load(replace(lp, cost=self.perturbed_cost))

    def part(self, rows: Index, columns: Index) -> "Simplex":
        """An independent part of the LP, under this tie rule."""
        perturbation = self.perturbation[np.append(columns, self.n + rows)]
        return Simplex(restricted(self.lp, rows, columns), perturbation)

    @cached_property
    def solver(self) -> Solver:
        return Solver(replace(self.lp, cost=self.perturbed_cost), **SHORT_RUNS)

    @cached_property
    def columns(self) -> Any:
        """The matrix, in the form from which columns are quickest to take."""
        return self.lp.matrix.toarray(order="F") if self.is_small else self.lp.matrix.tocsc()

    def run(self, r: Array) -> Status | None:
        """Solve at the shift ``r`` and the perturbed costs, and leave the answer in ``solver``."""
        moved = (r != self._shift).nonzero()[0]
        shift = r[moved]
        self.solver.set_rows(moved, self.lp.row_lower[moved] + shift, self.lp.row_upper[moved] + shift)
        self._shift[moved] = shift
        with suppress(SolverFailed):
            return self.solver.run()
        return None

    def vertex(self, r: Array, start: SavedBasis | None = None) -> Vertex | Status:
        """The optimal basis that the tie rule picks, or the reason why there is none."""
        lp = self.lp
        if start is not None:
            self.solver.restore(start)
        status = self.run(r)
        if status is Status.INFEASIBLE:
            return status
        if status is Status.OPTIMAL:
            vertex = read_vertex(self.solver, lp, self.solver.duals_for(lp.cost), r)
            improving = would_improve(lp, vertex.resting(lp), reduced_costs(lp, vertex.duals))
            if not (improving & ~vertex.basic).any():
                return vertex

        shifted = replace(lp, row_lower=lp.row_lower + r, row_upper=lp.row_upper + r)
        return solve_plain(shifted, self.tie_cost)

    def _take(self, lp: LP) -> None:
        self.lp = lp
        of_slacks = lp.transposed @ self.perturbation[self.n :]  # as costs on the columns that move them
        self.tie_cost = self.perturbation[: self.n] + of_slacks
        self.perturbed_cost = lp.cost + self.tie_cost
        self._shift = np.zeros(self.m)  # that the solver holds
