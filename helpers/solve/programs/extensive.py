"""A stochastic program as its extensive form: one LP with a copy of the second stage for each scenario.

In a series, each scenario takes the place of the most similar one of the program before, and HiGHS goes on
from that program's basis. If there is none of the same size, it starts from that program's decision.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ...model.arrays import Array, Index, Model
from ..engine import Engine
from ..forms import extensive_form, recourse_lp
from ..lp.check import is_feasible, lower_bound
from ..lp.forms import padded
from ..lp.highs import DEVEX, LP, STRICT, SavedBasis, Solver, SolverFailed, Status
from ..lp.plain import Vertex, solve_plain
from ..lp.simplex import Simplex
from .check import Proposal
from .start import Start, start_near

LARGE = 50_000  # coefficients, from which a start from a decision is quicker than a cold one
SPARE = 16  # a series that gains a scenario each day is given room for about this many more
MAX_MATCHED = 2000  # scenarios, beyond which matching them takes longer than it saves


def by_one_run(
    engine: Engine, xi: Array, weights: Array, tie_cost: Array, last: Proposal | None
) -> Proposal | None:
    """HiGHS's optimum with ``tie_cost`` added to the costs of z, or None if it finds none."""
    model = engine.model
    if last and 0 < abs(len(xi) - len(last.xi)) < SPARE and np.ptp(weights) == 0:
        xi, weights = _repeated(xi, len(last.xi) if len(last.xi) > len(xi) else len(xi) + SPARE - 1)
    basis = last.basis if last and len(last.xi) == len(xi) <= MAX_MATCHED else None
    if last and basis:
        order = _match(last.xi, xi)
        xi = xi[order]
        weights = weights[order]

    lp = padded(extensive_form(model, xi, weights))
    solver = Solver(lp, **STRICT, presolve="on")
    solver.set_costs(lp.cost[: len(tie_cost)] + tie_cost)
    with suppress(SolverFailed):
        if basis:
            solver.configure(DEVEX)
            solver.restore(basis)
        elif last and lp.matrix.nnz > LARGE and (start := start_near(engine, xi, weights, last)):
            _go_near(solver, model, xi, start)
        if solver.run() is Status.OPTIMAL:
            return _proposal(model, xi, weights, lp, solver.x, solver.exact_duals(lp), solver.save())
    return None


def _go_near(solver: Solver, model: Model, xi: Array, start: Start) -> None:
    """Take the optimal second stages for the start as one basis, and solve in a box that moves and widens.

    Without a box the dual simplex method would first throw each decision to one of its bounds.
    """
    z = start.z
    quantity, variable = model.pairs.T
    shifts = model.h(xi) - model.T0 @ z - (xi[:, quantity] * z[variable]) @ model.T1.T  # h - T z
    simplex = Simplex(recourse_lp(model))
    vertices = [vertex for shift in shifts if isinstance(vertex := simplex.vertex(shift), Vertex)]
    if len(vertices) < len(xi):
        return

    def in_extensive_form(masks: list[Index], for_z: bool, for_own_rows: bool) -> Index:
        columns, slacks = np.hsplit(np.array(masks), [simplex.n])
        own_rows = np.full(len(model.a_lower) + 1, for_own_rows)
        return np.concatenate([np.full(len(z), for_z), columns, for_z, slacks, own_rows], axis=None)

    basic = in_extensive_form([vertex.basic for vertex in vertices], False, True)
    solver.start_from(basic, in_extensive_form([vertex.is_low for vertex in vertices], True, True))
    radii = np.full(len(z), start.radius)
    for _ in range(6):
        solver.set_bounds(np.maximum(z - radii, model.z_lower), np.minimum(z + radii, model.z_upper))
        solver.run()
        moved = solver.x[: len(z)]
        is_held = np.abs(moved - z) > 0.99 * radii
        if not is_held.any():
            break
        radii[is_held] *= 3
        z = moved
    solver.set_bounds(model.z_lower, model.z_upper)


def by_plain_highs(model: Model, xi: Array, weights: Array, tie_cost: Array) -> Proposal | Status:
    """The optimum at the true costs from a cold start, or the reason why there is none."""
    lp = padded(extensive_form(model, xi, weights))
    best = solve_plain(lp, np.pad(tie_cost, (0, len(lp.cost) - len(tie_cost))), presolve="on")
    if isinstance(best, Status):
        return best
    return _proposal(model, xi, weights, lp, best.x, best.duals, best.saved)


def _proposal(
    model: Model, xi: Array, weights: Array, lp: LP, x: Array, duals: Array, basis: SavedBasis
) -> Proposal:
    n_z = len(model.c)
    bound = lower_bound(lp, x, duals) + float(weights @ xi @ model.k1) + model.k0
    y = x[n_z:-1].reshape(len(xi), -1) if is_feasible(lp, x) else None
    return Proposal(xi, weights, x[:n_z], bound, y, basis=basis)


def _repeated(xi: Array, size: int) -> tuple[Array, Array]:
    """Equally likely scenarios as ``size`` rows and their weights. A repeated one shares its weight."""
    rows = np.arange(size) % len(xi)
    return xi[rows], 1 / (len(xi) * np.bincount(rows)[rows])


def _match(old: Array, new: Array) -> Index:
    """For each old scenario, the new one that lies alike among its fellows."""
    distances = cdist(_standardised(old), _standardised(new), "sqeuclidean")
    return linear_sum_assignment(distances)[1]


def _standardised(xi: Array) -> Array:
    spread = xi.std(axis=0)
    return (xi - xi.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
