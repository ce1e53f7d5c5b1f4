r"""The best linear decision rule: decisions :math:`z_n = \Theta^\top \phi_n`, feasible in every row.

The mean cost is convex and piecewise linear in :math:`\Theta`. One LP finds its minimum when the data are
small, or of moderate size and ill suited to cuts. Otherwise cutting planes close in on it from both sides.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..model.arrays import Array, Index, Model
from .engine import Engine, within_bounds
from .extensive import coefficients, first_stage_lp, plan_lp
from .l_shaped import ExpectedCost, size_of
from .lp.cutting_planes import Cuts, Minimum, minimise
from .lp.highs import LP, Solver, Status, cost_unit
from .lp.pool import Pool
from .stochastic import VERY_MANY, Programs

SMALL = 20_000  # coefficients in the extensive form, up to which one LP is always quicker
MODERATE = 1_000_000  # and up to which it is if cuts would be slow
GROUPS = 32  # cuts per step: a power of two, since the rows are halved again and again
EFFORT = 16  # calls to HiGHS per step; more than for a constant rule, since the decisions differ
RADIUS = 0.02  # of the first trust region, as a share of the largest decision
BROKEN = 1e-8  # the same share, by which a decision may pass a first-stage limit


def best_rule(
    engine: Engine, design: Array, xi: Array, tolerance: float, max_iter: int, tick: Callable[[], object]
) -> Minimum:
    """``x`` holds theta, a row per column of ``design``, the first of which must be constant at 1."""
    model = engine.model
    size = coefficients(model, len(xi))
    weights = np.full(len(xi), 1 / len(xi))
    programs = Programs(engine)
    if size <= SMALL:
        return _one_lp(model, design, xi)
    if size <= MODERATE and len(xi) <= VERY_MANY and not programs.bases_repeat(xi, weights):
        return _one_lp(model, design, xi)

    constant = programs.solve(xi, weights)
    if size <= MODERATE and (programs.gave_up_cuts or constant.status is not Status.OPTIMAL):
        return _one_lp(model, design, xi)  # cuts were slow even for a constant rule
    start = np.append(constant.x, np.zeros((design.shape[1] - 1) * len(model.c)))
    if constant.status is Status.UNBOUNDED:
        return replace(constant, x=start)
    order = _like_rows_together(design)
    expected = ExpectedCost(engine, xi[order], weights, design[order], GROUPS, EFFORT)
    return _by_cuts(expected, start, tolerance, max_iter, tick)


def nearest_feasible(model: Model, z: Array) -> Array:
    """Each row of ``z`` moved into the first-stage set by the least total distance."""
    z = within_bounds(model, z)
    rows = (model.A @ z.T).T
    outside = ((rows < model.a_lower) | (rows > model.a_upper)).any(axis=1)
    if outside.any():
        n = len(model.c)
        eye = sparse.eye_array(n)
        lp = LP(  # new z - up + down = old z
            cost=np.append(np.zeros(n), np.ones(2 * n)),
            matrix=sparse.csr_array(sparse.block_array([[eye, -eye, eye], [model.A, None, None]])),
            row_lower=np.append(np.zeros(n), model.a_lower),
            row_upper=np.append(np.zeros(n), model.a_upper),
            lower=np.append(model.z_lower, np.zeros(2 * n)),
            upper=np.append(model.z_upper, np.full(2 * n, np.inf)),
        )
        m = len(lp.row_lower)
        pool = Pool(lp, np.zeros(m), sparse.eye_array(m, n), n_outputs=n)
        z[outside] = within_bounds(model, pool.solve(z[outside]).outputs)
    return z


def _one_lp(model: Model, design: Array, xi: Array) -> Minimum:
    """A copy of both stages for each row, and equations that tie each copy's z to the rule."""
    n = len(xi)
    n_z = len(model.c)
    block = plan_lp(model, xi[0])
    if model.fixed_T:
        copies = sparse.kron(sparse.eye_array(n), block.matrix, format="csr")
    else:
        copies = sparse.block_diag([plan_lp(model, row).matrix for row in xi])
    rule = sparse.kron(design, sparse.eye_array(n_z), format="csr")
    own_z = sparse.kron(sparse.eye_array(n), sparse.eye_array(n_z, len(block.cost)), format="csr")
    shift = np.pad(model.h(xi), [(0, 0), (0, len(model.a_lower))])
    free = np.full(rule.shape[1], np.inf)  # theta has no bounds
    unit = cost_unit(block.cost)
    lp = LP(
        cost=np.append(np.zeros(len(free)), np.tile(block.cost / unit, n)),
        matrix=sparse.csr_array(sparse.block_array([[None, copies], [rule, -own_z]])),
        row_lower=np.append(block.row_lower + shift, np.zeros(n * n_z)),
        row_upper=np.append(block.row_upper + shift, np.zeros(n * n_z)),
        lower=np.append(-free, np.tile(block.lower, n)),
        upper=np.append(free, np.tile(block.upper, n)),
    )
    solver = Solver(lp, solver="ipm", presolve="on")
    if (status := solver.run()) is not Status.OPTIMAL:
        return Minimum(status, np.zeros(len(free)))
    value = float(solver.value * unit / n + xi.mean(axis=0) @ model.k1 + model.k0)
    return Minimum(status, solver.x[: len(free)], value, value)


def _by_cuts(
    expected: ExpectedCost, start: Array, tolerance: float, max_iter: int, tick: Callable[[], object]
) -> Minimum:
    """Theta is free. A first-stage limit enters as a cut, from the row that breaks it most."""
    model = expected.engine.model
    sides, limits = _first_stage_limits(model)
    size = size_of(start) or 1.0

    def oracle(theta: Array, exact: bool) -> Cuts:
        tick()
        z = expected.design @ theta.reshape(-1, len(model.c))
        excess = z @ sides.T - limits
        broken = excess.max(axis=0) > BROKEN * size
        if not broken.any():
            return expected.cuts(within_bounds(model, z), exact)
        worst = excess.argmax(axis=0)[broken]
        return Cuts(excess.max(axis=0)[broken], expected.in_theta(worst, sides[broken]), feasible=False)

    free = np.full(len(start), np.inf)
    no_rows = sparse.csr_array((0, len(start)))
    region = LP(np.zeros(len(start)), no_rows, np.empty(0), np.empty(0), -free, free)
    return minimise(oracle, region, start, RADIUS * size, tolerance, max_iter)


def _first_stage_limits(model: Model) -> tuple[Array, Array]:
    """Every finite bound and constraint of the first stage, as ``sides @ z <= limits``."""
    first = first_stage_lp(model)
    sides = np.vstack([np.eye(len(model.c)), first.matrix.toarray()])
    limits = np.concatenate([first.upper, first.row_upper, -first.lower, -first.row_lower])
    finite = np.isfinite(limits)
    return np.vstack([sides, -sides])[finite], limits[finite]


def _like_rows_together(design: Array) -> Index:
    """An order of the rows, found by halving them along their widest feature until there are GROUPS."""
    groups = [np.arange(len(design))]
    while len(groups) < GROUPS and len(groups[0]) > 1:
        rows = groups.pop(0)
        widest = design[rows].std(axis=0).argmax()
        groups += np.array_split(rows[np.argsort(design[rows, widest], kind="stable")], 2)
    return np.concatenate(groups)
