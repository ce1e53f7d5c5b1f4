"""One LP by HiGHS alone, from a cold start. It decides whatever a shortcut could not prove.

HiGHS's tolerance on costs is absolute, so beside a huge penalty or a tiny weight it may stop early. It is
then run again on the reduced costs, magnified until what it overlooked is large: the *iterative refinement*
of Gleixner, Steffy and Wolter (2016).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...model.arrays import Array, Index
from .check import reduced_costs, would_improve
from .highs import LP, STRICT, SavedBasis, Solver, Status

LARGEST = 1e6  # cost that HiGHS is shown
ROUNDS = 6  # each gains about nine digits


class Vertex(NamedTuple):
    """An optimal basis, and its solution."""

    x: Array
    duals: Array
    basic: Index  # a mask over the variables
    is_low: Index  # and a mask of those that are nearer to their lower limit than to their upper one
    saved: SavedBasis  # for HiGHS to start from

    def resting(self, lp: LP) -> Array:
        """The limit at which each variable outside the basis rests, and zero for those in it."""
        limits = np.where(self.is_low, *lp.limits)
        return np.where(self.basic | np.isinf(limits), 0.0, limits)


def read_vertex(solver: Solver, lp: LP, duals: Array, shift: Array | float = 0.0) -> Vertex:
    """The solver's basis. It holds ``lp``, with the limits of the rows moved by ``shift``."""
    lower, upper = lp.limits
    x = solver.x
    point = lp.with_slacks(x, shift)
    return Vertex(x, duals, solver.basic_mask, point - lower <= upper - point, solver.save())


def solve_plain(lp: LP, tie_cost: Array | None = None, **options: Any) -> Vertex | Status:
    """An optimum, or the reason why there is none. Among tied optima it has the least ``tie_cost``.

    The LP must have a coefficient, or HiGHS keeps no basis.
    """
    n = len(lp.cost)
    solver = Solver(lp, **STRICT, **options)
    is_equation = np.append(np.zeros(n, dtype=bool), lp.row_lower == lp.row_upper)
    duals = np.zeros(len(lp.row_lower))
    reduced = np.append(lp.cost, duals)
    scale = max(np.abs(lp.cost).max() / LARGEST, 1.0)
    for _ in range(ROUNDS):
        scale = 2.0 ** np.ceil(np.log2(scale))  # a power of two rounds nothing
        shown = np.where(is_equation, 0.0, reduced / scale).clip(-LARGEST, LARGEST)
        solver.set_costs(shown[:n] + lp.transposed @ shown[n:])
        if (status := solver.run()) is not Status.OPTIMAL:
            return status
        solver.configure({"solver": "simplex"})  # which alone can go on from a basis
        duals = duals + scale * (solver.duals - shown[n:])
        reduced = reduced_costs(lp, duals)
        vertex = read_vertex(solver, lp, duals)
        overlooked = np.where(vertex.basic, reduced != 0, would_improve(lp, vertex.resting(lp), reduced))
        if not overlooked.any():
            break
        scale = np.abs(reduced[overlooked]).max()
    return vertex if tie_cost is None else _break_tie(solver, lp, vertex, reduced, tie_cost)


def _break_tie(solver: Solver, lp: LP, vertex: Vertex, reduced: Array, tie_cost: Array) -> Vertex:
    """The optima are the points that leave every variable with a reduced cost where it is."""
    n = len(lp.cost)
    is_held = (reduced != 0) & ~vertex.basic
    lower, upper = (np.where(is_held, vertex.resting(lp), limit) for limit in lp.limits)
    size = np.abs(tie_cost).max() or 1.0
    solver.load(replace(lp, cost=tie_cost / size, lower=lower[:n], upper=upper[:n]))
    solver.set_rows(np.arange(len(lp.row_lower)), lower[n:], upper[n:])
    solver.restore(vertex.saved)
    if solver.run() is not Status.OPTIMAL:  # the optima go on without end, so none has the least
        return vertex
    return read_vertex(solver, lp, vertex.duals)
