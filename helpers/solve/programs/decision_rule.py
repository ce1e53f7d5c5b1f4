r"""The best linear decision rule: decisions :math:`z_n = \Theta^\top \phi_n`, feasible in every row.

The mean cost is convex and piecewise linear in :math:`\Theta`. One LP finds its minimum when the data are
small. Otherwise cutting planes close in on it from both sides, and the LP decides if they give up.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Model
from ..engine import Engine, within_bounds
from ..forms import coefficients, first_stage_lp, plan_family
from ..lp.batch import Minimum
from ..lp.check import lower_bound
from ..lp.cutting_planes import Cuts, minimise
from ..lp.highs import FEASIBLE, LP, Status
from ..lp.plain import solve_plain
from .l_shaped import WARM_UP, ExpectedCost
from .stochastic import Programs

SMALL = 20_000  # coefficients in the extensive form, up to which one LP is always quicker
MODERATE = 1_000_000  # and up to which it is, unless the rows share bases
GROUPS = 32  # cuts per step, which the blocks share


def best_rule(
    engine: Engine, design: Array, xi: Array, tolerance: float, max_iter: int, tick: Callable[[], object]
) -> Minimum:
    """``x`` holds theta, a row per column of ``design``, the first of which must be constant at 1.

    Integers are taken as continuous.
    """
    programs = Programs(engine.relaxation.model)
    units = programs.units
    model = units.model
    best = None
    if coefficients(model, len(xi)) > SMALL and model.C is None and not model.known_rows:
        constant = programs.solve(xi, np.full(len(xi), 1 / len(xi)))
        if constant.status is Status.OPTIMAL:
            best = _by_cuts(model, design, xi / units.xi, constant.x / units.z, tolerance, max_iter, tick)
    best = best or _one_lp(model, design, xi / units.xi)
    theta = best.x * np.tile(units.z, design.shape[1])
    return replace(best, x=theta, value=best.value * units.cost, bound=best.bound * units.cost)


def _one_lp(model: Model, design: Array, xi: Array) -> Minimum:
    """A copy of both stages for each row, and equations that tie each copy's z to the rule."""
    family = plan_family(model)
    copies = [family.at(row) for row in xi]
    n = len(xi)
    n_z = len(model.c)
    rule = sparse.kron(design, sparse.eye_array(n_z))
    own_z = sparse.kron(sparse.eye_array(n), sparse.eye_array(n_z, len(family.lp.cost)))
    free = np.full(rule.shape[1], np.inf)  # theta has no bounds
    blocks = [[None, sparse.block_diag([copy.matrix for copy in copies])], [rule, -own_z]]
    lp = LP(
        cost=np.append(np.zeros(len(free)), model.costs(xi)),
        matrix=sparse.block_array(blocks, format="csr"),
        row_lower=np.append([copy.row_lower for copy in copies], np.zeros(n * n_z)),
        row_upper=np.append([copy.row_upper for copy in copies], np.zeros(n * n_z)),
        lower=np.append(-free, np.tile(family.lp.lower, n)),
        upper=np.append(free, np.tile(family.lp.upper, n)),
    )
    best = solve_plain(lp, solver="ipm", presolve="on")
    if isinstance(best, Status):
        return Minimum(best, np.zeros(len(free)))
    constant = float(xi.mean(axis=0) @ model.k1 + model.k0)
    value = float(lp.cost @ best.x) / n + constant
    bound = lower_bound(lp, best.x, best.duals) / n + constant
    return Minimum(Status.OPTIMAL, best.x[: len(free)], value, min(bound, value))


def _by_cuts(
    model: Model,
    design: Array,
    xi: Array,
    z: Array,
    tolerance: float,
    max_iter: int,
    tick: Callable[[], object],
) -> Minimum | None:
    """Start from the constant rule ``z``. A first-stage limit is cut from the row that breaks it most."""
    n = len(xi)
    spare = WARM_UP if coefficients(model, n) <= MODERATE else np.inf
    order = np.lexsort(design.round().T[::-1])  # like rows share a cut
    xi = xi[order]
    design = design[order]
    weights = np.full(n, 1 / n)
    expected = ExpectedCost(Engine(model), xi, weights, design, GROUPS, spare)
    sides, limits = _first_stage_limits(model)

    def oracle(theta: Array) -> Cuts | None:
        tick()
        decisions = design @ theta.reshape(-1, len(z))
        excess = decisions @ sides.T - limits
        broken = excess.max(axis=0) > FEASIBLE
        if not broken.any():
            return expected.cuts(within_bounds(model, decisions))
        worst = excess.argmax(axis=0)[broken]
        return Cuts(excess.max(axis=0)[broken], expected.in_theta(worst, sides[broken]), feasible=False)

    start = np.append(z, np.zeros((design.shape[1] - 1) * len(z)))
    free = np.full(len(start), np.inf)
    no_rows = sparse.csr_array((0, len(start)))
    everywhere = LP(np.zeros(len(start)), no_rows, np.empty(0), np.empty(0), -free, free)
    radius = max(np.abs(z).max(), 1.0) / 50
    return minimise(oracle, everywhere, start, radius, max_iter, tolerance)


def _first_stage_limits(model: Model) -> tuple[Array, Array]:
    """Every finite bound and constraint of the first stage, as ``sides @ z <= limits``."""
    first = first_stage_lp(model)
    sides = np.vstack([np.eye(len(model.c)), first.matrix.toarray()])
    limits = np.concatenate([first.upper, first.row_upper, -first.lower, -first.row_lower])
    finite = np.isfinite(limits)
    return np.vstack([sides, -sides])[finite], limits[finite]
