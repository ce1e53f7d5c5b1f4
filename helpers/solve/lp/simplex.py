r"""One LP, solved for one shift of its rows at a time, with ties broken by a fixed rule.

The LP is :math:`\min c^\top x` with :math:`s_l \le M x - r \le s_u` and bounds on :math:`x`. Of its optimal
solutions we take the one that minimises a fixed, generic, positive weighting of the distances of variables
and rows from their bounds. Adding a tiny multiple of that weighting to the costs, the *tilt*, finds it. Each
basis is then checked at the true costs, and a smaller multiple is tried if the tilt was enough to lose
optimality.

Variables are numbered columns first, then one slack per row.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index
from .forms import entries_of, repeated, restricted
from .highs import DEVEX, FEASIBLE, LP, SCHEDULED, STEADY, TIGHT, SavedBasis, Solver, Status, cost_unit

TILTS = (1.0, 1e-3, 0.0)  # the multiples to try, in turn
TILT = 1e-5  # in cost units: far above the solver's tolerance, and far below the smallest cost
RELATIVE_TILT = 1e-12  # of a cost so large that TILT would be lost in rounding
ROUNDING = 1e-14  # the relative error to expect in a reduced cost
DENSE = 100_000  # cells in a matrix that is still quicker to handle dense


class Vertex(NamedTuple):
    """An optimal basis."""

    basic: Index  # a mask over the variables
    resting: Array  # the bound at which each variable outside the basis rests; zero for those in it
    saved: SavedBasis  # for HiGHS to start from


def column_tilt(cost: Array, lower: Array, upper: Array) -> Array:
    """The extra cost of each variable, which draws it to its lower bound, or else to its upper one."""
    count = len(cost)
    weights = _WEIGHTS[:count] if count <= len(_WEIGHTS) else _generic_weights(count)
    side = np.where(np.isfinite(lower), 1.0, np.where(np.isfinite(upper), -1.0, 0.0))
    return weights * np.maximum(TILT, RELATIVE_TILT * np.abs(cost)) * side * (lower < upper)


def _generic_weights(count: int) -> Array:
    return np.random.RandomState(0).uniform(1, 2, count)  # a stream that NumPy keeps fixed


_WEIGHTS = _generic_weights(4096)  # drawn once, since seeding takes as long as a small solve


class Simplex:
    """An LP and its tie rule. Give ``unit`` and ``tilt`` to follow the rule of another."""

    def __init__(self, lp: LP, unit: float | None = None, tilt: Array | None = None) -> None:
        self.lp = lp
        self.m, self.n = lp.matrix.shape
        self.is_small = self.m * self.n <= DENSE
        self.lower = np.concatenate([lp.lower, lp.row_lower])
        self.upper = np.concatenate([lp.upper, lp.row_upper])
        self.unit = unit or cost_unit(lp.cost)
        # A slack costs nothing, so HiGHS's negative numbers for slacks may index this from the end.
        self.cost = np.concatenate([lp.cost / self.unit, np.zeros(self.m)])
        self.tilt = self._own_tilt() if tilt is None else tilt  # the extra cost of each variable
        self.solver: Solver  # the one that ran last
        self._solvers: dict[float, Solver] = {}
        self._shifts: dict[float, Array] = {}  # that each solver holds

        has_lower = np.isfinite(self.lower)
        has_upper = np.isfinite(self.upper)
        self._home = np.where(has_lower, self.lower, np.where(has_upper, self.upper, 0.0))
        self._boxed = has_lower & has_upper & (self.lower < self.upper)
        self._has_boxes = bool(self._boxed.any())
        self.two_sided = int(np.count_nonzero(has_lower & has_upper))
        self._middle = (self._home + np.where(self._boxed, self.upper, 0.0)) / 2
        self._positions = np.append(np.arange(self.n), self.n + np.arange(self.m)[::-1])  # by HiGHS's numbers
        self._floor = self.lower + FEASIBLE
        self._ceiling = self.upper - FEASIBLE
        self._noise = TIGHT + ROUNDING * np.abs(self.cost).max()

    def copies(self, count: int) -> "Simplex":
        """Independent copies as one LP, each under this tie rule."""
        tilt = np.append(np.tile(self.tilt[: self.n], count), np.tile(self.tilt[self.n :], count))
        return Simplex(repeated(self.lp, count), self.unit, tilt)

    def part(self, rows: Index, columns: Index) -> "Simplex":
        """An independent part of the LP, under this tie rule."""
        tilt = self.tilt[np.append(columns, self.n + rows)]
        return Simplex(restricted(self.lp, rows, columns), self.unit, tilt)

    @cached_property
    def columns(self) -> Any:
        """The matrix, in the form from which columns are quickest to take."""
        return self.lp.matrix.toarray(order="F") if self.is_small else self.lp.matrix.tocsc()

    @cached_property
    def tilted_cost(self) -> Array:
        """The tilted cost of each column, which takes in the tilt of the slacks that it moves."""
        return self.cost[: self.n] + self.tilt[: self.n] + self._worth(self.tilt[self.n :])

    def solver_for(self, tilt: float) -> Solver:
        """The solver whose costs hold this multiple of the tilt."""
        if tilt not in self._solvers:
            cost = self.cost[: self.n]
            if tilt:
                cost = cost + tilt * (self.tilted_cost - cost)
            options = {"dual_feasibility_tolerance": TIGHT, **DEVEX, **SCHEDULED, **STEADY}
            self._shifts[tilt] = np.zeros(self.m)
            self._solvers[tilt] = Solver(replace(self.lp, cost=cost), **options)
        return self._solvers[tilt]

    def run(self, r: Array, tilt: float = 0.0) -> Status:
        """Solve at the shift ``r`` and leave the answer in ``solver``."""
        self.solver = self.solver_for(tilt)
        moved = (r != self._shifts[tilt]).nonzero()[0]
        shift = r[moved]
        self.solver.set_rows(moved, self.lp.row_lower[moved] + shift, self.lp.row_upper[moved] + shift)
        self._shifts[tilt][moved] = shift
        return self.solver.run()

    def vertex(self, r: Array, start: SavedBasis | None = None) -> Vertex | Status:
        """The optimal basis that the tie rule picks, or the reason why there is none."""
        if start is not None:
            self.solver_for(TILTS[0]).restore(start)
        for tilt in TILTS:
            status = self.run(r, tilt)
            if status is Status.INFEASIBLE or (status is Status.UNBOUNDED and not tilt):
                return status
            if status is Status.UNBOUNDED:  # perhaps only because of the tilt
                continue
            order = self.solver.basic
            found = self._read_vertex(order, r)
            duals = self.solver.basis_duals(self.cost[order])
            if not np.count_nonzero(self.would_improve(found.resting, duals) & ~found.basic):
                break
        return found

    def basic_mask(self, order: Index) -> Index:
        """From :attr:`Solver.basic` to a mask over the variables."""
        basic = np.zeros(self.n + self.m, dtype=bool)
        basic[self._positions[order]] = True
        return basic

    def with_slacks(self, x: Array, r: Array) -> Array:
        """All the variables, for one solution or a row of each."""
        return np.concatenate([x, (self.lp.matrix @ x.T).T - r], axis=-1)

    def would_improve(self, point: Array, duals: Array) -> Index:
        """Whether each variable is free to move in a direction that lowers the true objective."""
        reduced = np.concatenate([self.cost[: self.n] - self._worth(duals), duals], axis=-1)
        up = (reduced < -self._noise) & (point < self._ceiling)
        down = (reduced > self._noise) & (point > self._floor)
        return up | down

    def _worth(self, duals: Array) -> Array:
        """``duals @ matrix``. For a single row, SciPy takes longer to start than NumPy to finish."""
        if duals.ndim > 1:
            return (self._transposed @ duals.T).T
        rows, columns, values = self._entries
        return np.bincount(columns, values * duals[rows], self.n).astype(float, copy=False)

    def _read_vertex(self, order: Index, r: Array) -> Vertex:
        basic = self.basic_mask(order)
        resting = self._home.copy()
        if self._has_boxes:
            high = self._boxed & (self.with_slacks(self.solver.x, r) > self._middle)
            resting[high] = self.upper[high]
        resting[basic] = 0.0
        return Vertex(basic, resting, self.solver.save())

    def _own_tilt(self) -> Array:
        """A slack's tilt is divided by its row's largest coefficient, to keep it small in the columns."""
        rows, _, values = self._entries
        sizes = np.ones(self.n + self.m)
        np.maximum.at(sizes, self.n + rows, np.abs(values))
        return column_tilt(self.cost, self.lower, self.upper) / sizes

    @cached_property
    def _entries(self) -> tuple[Index, Index, Array]:
        rows, columns, values = entries_of(self.lp.matrix)
        return rows, columns.astype(int), values  # or np.bincount would convert them in every call

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.lp.matrix.T)
