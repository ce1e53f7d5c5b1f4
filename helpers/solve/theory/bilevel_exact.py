r"""The single-level model as a mixed-integer program that needs no guessed big M.

Every piece of the lower level's value is listed, and binaries :math:`\delta_j` choose one for each
observation. The observation's variables are a sum of copies :math:`v_j`, one for each piece, and every
constraint :math:`a^\top v \ge b` becomes :math:`a^\top v_j \ge b\,\delta_j`. This is the convex hull
formulation of the choice. The bounds on the forecast switch off the copies that are not chosen, so neither
the plans nor the duals need a bound.
"""

from itertools import combinations, islice
from math import comb

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...model.arrays import Array
from ..lp.batch import Minimum
from ..lp.highs import LP
from ..lp.search import search
from .bilevel_model import SingleLevel

MOST_COLUMNS = 200  # constraints plus variables of the one-scenario problem
MOST_BASES = 500_000  # LP bases that are enumerated
MOST_PIECES = 2_000  # pieces that are tested for redundancy, with one LP each
MOST_BINARIES = 2_000
CLOSED = 1e-9  # the relative gap at which the search ends
CELLS = 1_000_000  # matrix entries in one batch of LP bases
SINGULAR = 1e10  # an LP basis counts as singular if its condition, whatever the scaling, exceeds this
NOISE = 1e-9  # a reduced cost counts as zero below this share of its terms,
ROUNDING = 1e-13  # plus this share of the largest cost


def choose_pieces(single: SingleLevel, max_seconds: float) -> tuple[Array | None, Minimum]:
    """The best piece for each observation, or None if no solution was found, and the solver's result."""
    pieces = _needed(_all_pieces(single), single.low, single.high)
    n = len(single.xi)
    _check_size("binary variables", n * len(pieces), MOST_BINARIES)

    def with_copies(own: Array, binaries: Array) -> Array:
        """The variables are theta, then for each piece a copy of the other variables and n binaries."""
        return np.pad(np.tile(np.append(own, binaries), len(pieces)), (single.theta.size, 0))

    costs = single.lp.cost[single.theta.size :]
    binary = with_copies(np.zeros(len(costs)), np.ones(n)) == 1
    bounds = (np.where(binary, 0, -np.inf), np.where(binary, 1, np.inf))
    lp = LP(with_copies(costs, np.zeros(n)), *_hull(single, pieces), *bounds)
    result = search(lp, np.flatnonzero(binary), max_seconds, CLOSED)
    if not np.isfinite(result.value):
        return None, result
    chosen = result.x[binary].reshape(len(pieces), n).argmax(axis=0)
    return pieces[chosen], result


def _hull(single: SingleLevel, pieces: Array) -> tuple[sparse.csr_array, Array, Array]:
    """Constraints and their limits: copies sum to the forecast, one piece is chosen, and (74)-(79) hold."""
    n = len(single.xi)
    n_theta = single.theta.size
    links = single.lp.matrix[single.links]
    totals = sparse.block_diag([links[:, n_theta:], sparse.eye_array(n)])
    theta = sparse.vstack([links[:, :n_theta], sparse.csr_array((n, n_theta))])
    equal = np.append(np.zeros(links.shape[0]), np.ones(n))

    switched = _switched_constraints(single)
    copies = []
    for piece in pieces:
        gaps = single.gaps(np.tile(piece, (n, 1)))[:, n_theta:]
        duality = sparse.hstack([-gaps, piece[0] * sparse.eye_array(n)])  # (79)
        copies.append(sparse.vstack([switched, duality]))

    blocks = [[theta, sparse.hstack([totals] * len(pieces))], [None, sparse.block_diag(copies)]]
    matrix = sparse.block_array(blocks, format="csr")
    rest = matrix.shape[0] - len(equal)
    return matrix, np.pad(equal, (0, rest)), np.append(equal, np.full(rest, np.inf))


def _switched_constraints(single: SingleLevel) -> sparse.csr_array:
    """The constraints and bounds of one copy, each as ``a @ v - b * delta >= 0``."""
    lp = single.lp
    n = len(single.xi)
    own = slice(single.theta.size, None)
    rows = ~single.links
    matrix = sparse.vstack([lp.matrix[rows], sparse.eye_array(len(lp.cost), format="csr")[own]])[:, own]
    observation = np.concatenate([np.arange(size) * n // size for size in (rows.sum(), matrix.shape[1])])
    lower = np.append(lp.row_lower[rows], lp.lower[own])
    upper = np.append(lp.row_upper[rows], lp.upper[own])
    sides = []
    for sign, side in ((1, lower), (-1, upper)):
        finite = np.flatnonzero(np.isfinite(side))
        cells = (np.arange(len(finite)), observation[finite])
        switches = sparse.csr_array((side[finite], cells), shape=(len(finite), n))
        sides.append(sign * sparse.hstack([matrix[finite], -switches]))
    return sparse.vstack(sides)


def _all_pieces(single: SingleLevel) -> Array:
    """The piece of every dual feasible LP basis of the one-scenario problem."""
    plan = single.plan
    m, n = plan.matrix.shape
    _check_size("rows and variables in the one-scenario problem", m + n, MOST_COLUMNS)
    # With a slack variable for each constraint, the problem is matrix @ v = H f with bounds on v.
    matrix = np.hstack([plan.matrix.toarray(), -np.eye(m)])
    cost = np.append(plan.cost, np.zeros(m))
    lower = np.append(plan.lower, plan.row_lower)
    upper = np.append(plan.upper, plan.row_upper)
    movable = np.flatnonzero(lower < upper)
    candidates = movable if np.linalg.matrix_rank(matrix[:, movable]) == m else np.arange(n + m)
    _check_size("bases in the one-scenario problem", comb(len(candidates), m), MOST_BASES)

    found = []
    choices = combinations(candidates.tolist(), m)
    while batch := list(islice(choices, 1 + CELLS // (m * m + n))):
        bases = np.array(batch)
        bases = bases[np.linalg.det(matrix.T[bases]) != 0]
        inverse = np.linalg.inv(matrix.T[bases])
        growth = (np.abs(inverse) * np.abs(matrix.T[bases]).transpose(0, 2, 1)).max(axis=(1, 2))
        regular = growth < SINGULAR
        duals = np.einsum("bij,bj->bi", inverse[regular], cost[bases[regular]])
        reduced = cost - duals @ matrix
        noise = NOISE * (np.abs(cost) + np.abs(duals) @ np.abs(matrix)) + ROUNDING * np.abs(cost).max()
        at = np.where(np.abs(reduced) <= noise, 0.0, np.where(reduced > 0, lower, upper))
        constant = (reduced * at).sum(axis=1)  # -inf unless the basis is dual feasible
        found.append(np.column_stack([constant, duals @ single.H])[np.isfinite(constant)])
    pieces = np.vstack(found)
    return pieces[np.unique(pieces.round(9) + 0.0, axis=0, return_index=True)[1]]


def _needed(pieces: Array, low: Array, high: Array) -> Array:
    """Drop, one at a time, each piece that exceeds the others at no forecast within the bounds."""
    _check_size("dual vertices in the one-scenario problem", len(pieces), MOST_PIECES)
    keep = np.ones(len(pieces), dtype=bool)
    bounds = [(None, 1.0), *zip(low, high, strict=True)]
    for j, piece in enumerate(pieces):
        keep[j] = False
        excess = pieces[keep] - piece
        matrix = np.column_stack([np.ones(len(excess)), excess[:, 1:]])
        lead = linprog(-np.eye(len(piece))[0], matrix, -excess[:, 0], bounds=bounds)
        keep[j] = not lead.success or -lead.fun > NOISE
    return pieces[keep]


def _check_size(what: str, count: int, most: int) -> None:
    if count > most:
        raise ValueError(
            f"too large for method='milp': there are more than {most:,} {what}; "
            "use method='alternating', or train with AD"
        )
