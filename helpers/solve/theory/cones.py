"""Questions about an LP that depend only on directions: where can one go from a point, and at what cost?"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index
from ...model.units import cost_unit
from ..lp.forms import padded
from ..lp.highs import LP, Solver, Status
from ..lp.search import search

TOLERANCE = 1e-7  # HiGHS's own
SMALL = 1e-3  # a number that is nearly zero is judged against this share of an ordinary size
APART = 1e-4  # optima of a mixed-integer program that differ by less than this, relatively, are one


def at_zero(bounds: Array) -> Array:
    """The bounds with every finite one moved to zero."""
    return np.where(np.isfinite(bounds), 0.0, bounds)


def solver_for(lp: LP) -> Solver:
    """A solver for ``lp`` with scaled costs and one idle variable at the end."""
    return Solver(padded(replace(lp, cost=lp.cost / cost_unit(lp.cost))))


def only_optimum(lp: LP, x: Array, n: int) -> bool:
    """Whether every optimum of ``lp`` agrees with the optimum ``x`` in the first ``n`` variables.

    Another optimum would lie along a feasible direction that costs nothing. Scaled to fit the unit box, that
    direction has an entry of 1 or -1, so at most ``2 n`` LPs find it.
    """
    row_lower, row_upper = _binding(lp.matrix @ x, abs(lp.matrix) @ abs(x), lp.row_lower, lp.row_upper)
    lower, upper = _binding(x, abs(x), lp.lower, lp.upper)
    solver = solver_for(LP(lp.cost, lp.matrix, row_lower, row_upper, lower, upper))
    box = np.clip([lower[:n], upper[:n]], -1, 1)
    for side, j in np.argwhere(box):
        face = box.copy()
        face[:, j] = box[side, j]
        solver.set_bounds(*face)
        if (status := solver.run()) is Status.INFEASIBLE:
            continue
        terms = lp.cost / cost_unit(lp.cost) * solver.x[:-1]
        if status is Status.UNBOUNDED or terms.sum() <= TOLERANCE * (1 + np.abs(terms).sum()):
            return False
    return True


def only_whole_optimum(lp: LP, whole: Index, x: Array, n: int) -> bool:
    """:func:`only_optimum` with integers: no optimum lies to either side of ``x`` in a generic direction."""
    unit = cost_unit(lp.cost)
    direction = np.zeros(len(x))
    direction[:n] = np.random.default_rng(0).uniform(1, 2, n) / np.maximum(np.abs(x[:n]), 1.0)
    optima = replace(
        lp,
        matrix=sparse.vstack([lp.matrix, sparse.csr_array([lp.cost / unit])], format="csr"),
        row_lower=np.append(lp.row_lower, -np.inf),
        row_upper=np.append(lp.row_upper, lp.cost @ x / unit + TOLERANCE),
    )
    return all(
        search(replace(optima, cost=side), whole).value >= side @ x - APART
        for side in (direction, -direction)
    )


def _binding(values: Array, size: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds on a move from ``values``: zero where a bound is reached, and none elsewhere."""
    slack = TOLERANCE * (size + SMALL * (size.max(initial=0.0) or 1.0))
    return np.where(values - lower <= slack, 0.0, -np.inf), np.where(upper - values <= slack, 0.0, np.inf)
