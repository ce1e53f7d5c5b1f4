"""One mixed-integer program.

It goes to highspy, since the copy of HiGHS behind ``scipy.optimize.milp`` can print stray lines.
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.arrays import Array, Index
from .batch import Minimum
from .check import smallest
from .forms import costless, padded
from .highs import LP, Solver, SolverFailed, Status
from .plain import solve_plain

OPTIONS = {
    "mip_feasibility_tolerance": 1e-8,  # tighter than an LP's, so integers that pass here pass there
    "mip_heuristic_run_feasibility_jump": False,  # it triples the time of a small program
}
LARGEST = 1e13  # cost that the search is shown
AGREEMENT = 1e-5  # between a value before and after its integers are rounded, relatively


def search(
    lp: LP, integers: Index, seconds: float = np.inf, gap: float = 0.0, presolve: bool = True
) -> Minimum:
    """Minimise ``lp`` with these columns as integers.

    The search starts cold, so its answer depends on nothing but ``lp``. If time runs out, ``converged`` is
    false; if no point was found by then, the value is ``inf``.
    """
    deadline = time.perf_counter() + seconds
    options = {
        "mip_rel_gap": float(gap),
        "time_limit": float(seconds),
        "presolve": "on" if presolve else "off",
    }

    # The search takes a small cost for none, so costs are magnified as far as a huge one allows.
    unit = 2.0 ** np.floor(np.log2(min(max(smallest(lp.cost)[0], np.abs(lp.cost).max() / LARGEST), 1.0)))
    solver = Solver(replace(lp, cost=lp.cost / unit), **OPTIONS, **options)
    verdict, has_point, bound = solver.search(integers)
    value = solver.value * unit
    bound = bound * unit if len(integers) else value
    nowhere = np.zeros(len(lp.cost))
    if verdict == "Optimal":
        return Minimum(Status.OPTIMAL, solver.x, value, bound)
    if verdict == "Time limit reached":
        if has_point and len(integers):
            return Minimum(Status.OPTIMAL, solver.x, value, bound, converged=False)
        return Minimum(Status.OPTIMAL, nowhere, converged=False)

    # Any other verdict needs a second opinion. Only a program with an unbounded relaxation can be unbounded.
    left = max(deadline - time.perf_counter(), 0.0)
    relaxed = solve_plain(padded(lp))
    if relaxed is Status.INFEASIBLE:
        return Minimum(Status.INFEASIBLE, nowhere)
    if relaxed is Status.UNBOUNDED:
        if search(costless(lp), integers, left).status is Status.INFEASIBLE:
            return Minimum(Status.INFEASIBLE, nowhere)
        return Minimum(Status.UNBOUNDED, nowhere, -np.inf)
    if presolve:
        return search(lp, integers, left, gap, presolve=False)
    if verdict == "Infeasible":
        return Minimum(Status.INFEASIBLE, nowhere)
    raise SolverFailed(verdict)


def check_rounding(before: Any, after: Any, cost: Array) -> None:
    """Refuse values that owed something to an integer variable being slightly fractional."""
    if not np.all(after <= before + AGREEMENT * (np.abs(before) + 100 * smallest(cost))):
        raise ValueError(
            "the answer changes when its integer variables are rounded, so it cannot be trusted. "
            "Some integer has a far larger coefficient than it needs: make each big M as small as you can"
        )
