"""A stochastic program as its extensive form: one LP with a copy of the second stage for each scenario.

In a series, each scenario takes the place of the most similar one of the program before, and HiGHS goes on
from that program's basis.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ...model.arrays import Array, Index, Model
from ..forms import extensive_form
from ..lp.check import is_feasible, lower_bound
from ..lp.forms import padded
from ..lp.highs import DEVEX, LP, STRICT, SavedBasis, Solver, SolverFailed, Status
from ..lp.plain import solve_plain
from .check import Proposal

MAX_MATCHED = 2000  # scenarios, beyond which matching them takes longer than it saves


def from_last_basis(
    model: Model, xi: Array, weights: Array, tie_cost: Array, last: Proposal | None
) -> Proposal | None:
    """One run of HiGHS, with ``tie_cost`` added to the costs of z. None if that finds no optimum."""
    start = None
    if last is not None and last.basis is not None and len(last.xi) == len(xi) <= MAX_MATCHED:
        start = last.basis
        order = _match(last.xi, xi)
        xi = xi[order]
        weights = weights[order]

    lp = padded(extensive_form(model, xi, weights))
    solver = Solver(replace(lp, cost=lp.cost + _for_all_columns(tie_cost, lp)), **STRICT)
    if start is None:
        solver.configure({"presolve": "on"})
    else:
        solver.configure(DEVEX)
        solver.restore(start)
    with suppress(SolverFailed):
        if solver.run() is Status.OPTIMAL:
            return _proposal(model, xi, weights, lp, solver.x, solver.duals_for(lp.cost), solver.save())
    return None


def by_plain_highs(model: Model, xi: Array, weights: Array, tie_cost: Array) -> Proposal | Status:
    """The optimum at the true costs from a cold start, or the reason why there is none."""
    lp = padded(extensive_form(model, xi, weights))
    best = solve_plain(lp, _for_all_columns(tie_cost, lp), presolve="on")
    if isinstance(best, Status):
        return best
    return _proposal(model, xi, weights, lp, best.x, best.duals, best.saved)


def _proposal(
    model: Model, xi: Array, weights: Array, lp: LP, x: Array, duals: Array, basis: SavedBasis
) -> Proposal:
    n_z = len(model.c)
    bound = lower_bound(lp, x, duals) + float(weights @ xi @ model.k1) + model.k0
    y = x[n_z:-1].reshape(len(xi), -1) if is_feasible(lp, x) else None
    return Proposal(xi, weights, x[:n_z], bound, y, basis)


def _for_all_columns(tie_cost: Array, lp: LP) -> Array:
    return np.pad(tie_cost, (0, len(lp.cost) - len(tie_cost)))


def _match(old: Array, new: Array) -> Index:
    """For each old scenario, the new one that lies alike among its fellows."""
    distances = cdist(old - old.mean(axis=0), new - new.mean(axis=0), "sqeuclidean")
    return linear_sum_assignment(distances)[1]
