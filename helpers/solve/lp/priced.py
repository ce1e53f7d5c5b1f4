r"""LPs whose costs or coefficients move with the parameters, by remembering optimal bases.

With fixed costs an old basis stays dual feasible, which is what :class:`Pool` relies on. Here it does not, so
a basis is tested on both sides: it is optimal where its basic variables lie within their bounds, and no other
variable has a reduced cost that would pay to move it. HiGHS solves the rows that no basis fits.

With a slack :math:`s` for each row the LP reads :math:`Mx - s = r`, and variables are numbered columns first.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index
from .bases import MAX_BASES
from .batch import Batch
from .check import NEGLIGIBLE, ROUNDING, smallest, would_improve
from .family import Family
from .highs import TIGHT, SavedBasis, Status
from .simplex import Simplex, Vertex

MAX_ROWS = 200  # above this, testing a basis costs more than it can save
MAX_CELLS = 6_000_000  # in the stored inverses, and in the arrays of one test
FAVOURITES = 16  # the most used bases, which are tried on every row
LONGEST_RUN = 64  # rows given to HiGHS between attempts to share a basis, while those attempts fail


class PricedPool:
    """Solves the LPs of a family, with the calls of :class:`Pool`.

    The ``slope`` of a batch is the part of the derivative that passes through the right-hand sides.
    """

    def __init__(self, family: Family, n_outputs: int = 0) -> None:
        self.family = family.padded()
        lp = self.family.lp
        self.width = family.R.shape[1]
        self.n_outputs = n_outputs
        self.solver_calls = 0
        self.m, self.n = lp.matrix.shape
        self._matrix = sparse.hstack([lp.matrix, -sparse.eye_array(self.m)], format="csc")
        self._simplex = Simplex(self.family.at(family.typical))
        self._last: SavedBasis | None = None

        # A ring of bases: the basic variables, and the bound at which each of the others rests.
        self._capacity = int(np.clip(MAX_CELLS // (self.m**2 + self.n + self.m), 1, MAX_BASES))
        self._basic = np.zeros((self._capacity, self.m), dtype=int)
        self._resting = np.zeros((self._capacity, self.n + self.m))
        self._reuses = np.zeros(self._capacity, dtype=int)
        self._stored = 0
        self._last_slots: Index = np.empty(0, dtype=int)

    def solve(self, p: Array, derivatives: bool = False) -> Batch:
        """Solve for each row of ``p``, first trying that row's basis in the last batch, for training."""
        batch = Batch.blank(p, self.n_outputs, derivatives)
        batch.value[:] = np.nan  # until the row is solved
        if self.m > MAX_ROWS and not (derivatives and self.n_outputs):
            for row in range(len(p)):
                self._run(p, row, batch)
            return batch
        if len(self._last_slots) == len(p):
            rows = np.flatnonzero(self._last_slots >= 0)
            self._try(p, rows, self._last_slots[rows], batch)
        self._last_slots = batch.basis
        for slot in np.argsort(-self._reuses, kind="stable")[:FAVOURITES]:
            if self._reuses[slot]:
                self._share(p, slot, batch)

        run = 1
        while (pending := _pending(batch)).size:
            slots = self._solve_with_highs(p, pending[:run], batch)
            is_shared = len(slots) > 0 and self._share(p, slots[0], batch)
            run = 1 if is_shared else min(2 * run, LONGEST_RUN, self._capacity)
        return batch

    def _run(self, p: Array, row: int, batch: Batch) -> Vertex | None:
        """Have HiGHS solve one row, and record the answer. Returns its basis if it has an optimum."""
        family = self.family
        self.solver_calls += 1
        self._simplex.change_to(family.at(p[row]))
        found = self._simplex.vertex(np.zeros(self.m), self._last)
        if not isinstance(found, Vertex):
            batch.value[row] = np.inf if found is Status.INFEASIBLE else -np.inf
            return None
        self._last = found.saved
        self._record(p, np.array([row]), found.x[None], found.duals[None], batch)
        return found

    @cached_property
    def _inverses(self) -> Array:
        return np.zeros((self._capacity, self.m, self.m))

    @cached_property
    def _dense(self) -> Array:
        """A row for each variable, holding its column of the matrix."""
        return self._matrix.T.toarray()

    def _solve_with_highs(self, p: Array, rows: Index, batch: Batch) -> Index:
        """Solve these rows one by one, and return the slots in which their bases are stored."""
        vertices = {row: vertex for row in rows if (vertex := self._run(p, row, batch))}
        solved = np.array(list(vertices), dtype=int)
        slots = np.array([self._store(vertex) for vertex in vertices.values()], dtype=int)
        batch.basis[solved] = slots
        if batch.derivatives and self.n_outputs and vertices:
            x = np.array([vertex.x for vertex in vertices.values()])
            self._add_jacobians(solved, self._invert(p[solved], slots), self._basic[slots], x, batch)
        return slots

    def _store(self, vertex: Vertex) -> int:
        slot = self._stored % self._capacity
        self._stored += 1
        self._basic[slot] = np.flatnonzero(vertex.basic)
        self._reuses[slot] = 0
        self._resting[slot] = vertex.resting(self.family.lp)
        if not self.family.moving:
            self._inverses[slot] = np.linalg.inv(self._dense[vertex.basic].T)
        return slot

    def _share(self, p: Array, slot: int, batch: Batch) -> bool:
        """Try one basis on all the unsolved rows, and tell whether it fitted any."""
        fitted = self._try(p, _pending(batch), np.array([slot]), batch)
        self._reuses[slot] += fitted
        return fitted > 0

    def _try(self, p: Array, rows: Index, slots: Index, batch: Batch) -> int:
        """Record and count the rows whose basis is optimal. ``slots`` has one per row, or one for all."""
        fitted = 0
        for start in range(0, len(rows), self._capacity):
            part = slice(start, start + self._capacity)
            fitted += self._test(p, rows[part], slots if len(slots) == 1 else slots[part], batch)
        return fitted

    def _test(self, p: Array, rows: Index, slots: Index, batch: Batch) -> int:
        family = self.family
        lp = family.lp
        points = p[rows]
        basic = np.broadcast_to(self._basic[slots], (len(rows), self.m))
        inverse = self._invert(points, slots)

        # The primal side: the basic variables make up what the resting ones leave of the right-hand side.
        x = np.broadcast_to(self._resting[slots], (len(rows), self.n + self.m)).copy()
        side = family.r0 + (family.R @ points.T - self._matrix @ x.T).T
        for i, j, k, slope in family.moving:
            side[:, i] -= slope * points[:, k] * x[:, j]
        np.put_along_axis(x, basic, (inverse @ side[:, :, None])[:, :, 0], axis=1)
        lower, upper = lp.limits
        is_feasible = ((x >= lower - TIGHT) & (x <= upper + TIGHT)).all(axis=1)

        # The dual side: no variable may be worth moving. Where the costs tie, the tie rule decides.
        cost = np.pad(self.family.costs(points), [(0, 0), (0, self.m)])
        duals, reduced = self._price(cost, points, basic, inverse)
        if self.n_outputs:
            perturbation = np.broadcast_to(self._simplex.perturbation, cost.shape)
            _, tie_costs = self._price(perturbation, points, basic, inverse)
            reduced = np.where(reduced == 0, tie_costs, reduced)
        fits = is_feasible & ~would_improve(lp, x, reduced).any(axis=1)

        done = rows[fits]
        self._record(p, done, x[fits], duals[fits], batch)
        batch.basis[done] = np.broadcast_to(slots, len(rows))[fits]
        if batch.derivatives and self.n_outputs and done.size:
            own = inverse if len(inverse) == 1 else inverse[fits]
            self._add_jacobians(done, own, basic[fits], x[fits], batch)
        return len(done)

    def _price(self, cost: Array, points: Array, basic: Index, inverse: Array) -> tuple[Array, Array]:
        """The duals of each row's basis, and the reduced costs, with those that are rounding set to zero."""
        duals = (np.take_along_axis(cost, basic, axis=1)[:, None, :] @ inverse)[:, 0]
        reduced = cost - duals @ self._dense.T
        terms = np.abs(cost) + np.abs(duals) @ np.abs(self._dense.T)
        for i, j, k, slope in self.family.moving:
            term = slope * points[:, k] * duals[:, i]
            reduced[:, j] -= term
            terms[:, j] += np.abs(term)
        reduced[np.abs(reduced) <= ROUNDING * terms + NEGLIGIBLE * smallest(cost)] = 0.0
        return duals, reduced

    def _invert(self, points: Array, slots: Index) -> Array:
        """The inverse of each basis matrix. That of a singular one is NaN, which passes no test."""
        if not self.family.moving:
            return self._inverses[slots]
        basic = np.broadcast_to(self._basic[slots], (len(points), self.m))
        matrices = self._dense[basic].transpose(0, 2, 1)
        for i, j, k, slope in self.family.moving:
            matrices[:, i] += (basic == j) * slope * points[:, [k]]
        is_singular = np.linalg.slogdet(matrices)[0] == 0
        matrices[is_singular] = np.eye(self.m)
        inverse = np.linalg.inv(matrices)
        is_singular |= np.abs(inverse).max(axis=(1, 2)) > 1 / TIGHT
        inverse[is_singular] = np.nan
        return inverse

    def _add_jacobians(self, rows: Index, inverse: Array, basic: Index, x: Array, batch: Batch) -> None:
        """The derivative of each row's outputs. Costs choose the basis but move no variable within it."""
        is_output = basic[:, None, :] == np.arange(self.n_outputs)[:, None]
        response = is_output.astype(float) @ np.nan_to_num(inverse)  # of each output to each right-hand side
        jacobians = response @ self.family.R.toarray()
        for i, j, k, slope in self.family.moving:
            jacobians[:, :, k] -= response[:, :, i] * slope * x[:, [j]]
        batch.jacobians.append((rows, lambda slope: np.einsum("nj,njk->nk", slope, jacobians)))

    def _record(self, p: Array, rows: Index, x: Array, duals: Array, batch: Batch) -> None:
        batch.value[rows] = (self.family.costs(p[rows]) * x[:, : self.n]).sum(axis=1)
        batch.outputs[rows] = x[:, : self.n_outputs]
        if batch.derivatives:
            batch.slope[rows] = (self.family.R.T @ duals.T).T


def _pending(batch: Batch) -> Index:
    return np.flatnonzero(np.isnan(batch.value))
