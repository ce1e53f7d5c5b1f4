r"""One LP for very many right-hand sides, by remembering optimal bases ("bunching").

The rows are shifted by :math:`r = r_0 + R p`. The costs and the matrix never change, so a basis that was
optimal once stays dual feasible: it is optimal again for every :math:`p` at which its basic variables, which
are affine in :math:`p`, lie within their bounds. Its objective is a lower bound everywhere else, so the
pooled basis with the highest objective is the only one worth checking.

A batch goes through three steps:

1. *Look up.* Each row is checked against its best pooled basis.
2. *Learn.* HiGHS solves a row that none fits, and its basis joins the pool. That costs several plain solves,
   so it is paid for with credit, which the pool earns when rows share a basis.
3. *Stack.* When the credit is spent, HiGHS solves the rest as a :class:`Stack`, and the pool learns nothing.

Below, ``rows`` are positions in the batch, ``points`` are their parameters as :func:`as_points` extends them,
and a *slot* is the number of a pooled basis. Each step writes its answers into ``batch``, and returns the
rows that it left.

The method is in ``_try`` and ``_learn``. Credit, habits, slices and walls only save time.
"""

from collections import deque
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index
from .bases import PARAMETERS, VALUE, Bases, as_points
from .batch import Batch as Batch
from .forms import elastic, padded
from .highs import LP, Status
from .simplex import Simplex, Vertex
from .stack import Answers, Stack, Starts, copies_for
from .walls import Walls

MAX_HABITS = 4  # batch sizes remembered, so that a side call does not disturb a training run
MAX_PASSES = 8  # remembered for each size, since a line search comes back towards earlier points
PASS_SAMPLE = 64  # rows by which passes are compared

FIRST_CREDIT = 10.0  # bases learned on trust
TRUSTED_CELLS = 200_000  # in those bases together, so that a large LP gets fewer
MAX_CREDIT = 200.0  # carried from one batch to the next
TRICKLE = 1 / 64  # credit for every row, so that the pool notices when bases do repeat
REWARD = 0.1  # for a row that shares a basis: about what it saves, as a share of the cost of learning one
STACK_SHARE = 1 / 3  # of rows left over, from which a warm stack of the whole batch is quicker

HINT_CELLS = 30_000  # in the table of scores, below which scoring all bases is quicker than trying hints
MIN_SLICE = 128  # rows looked up at once: few while the pool is learning, so that later rows profit
MAX_SLICE = 8192
ROWS_PER_BASIS = 16  # added to the first slice, since a fuller pool has less to learn
LEAST_FILL = 1 / 4  # of a stack: no more rows than this are quicker to solve one by one

VIOLATED = 1e-6  # a total violation that proves an LP infeasible


@dataclass
class _Habit:
    """What is known of the batches of one size. Most likely they are the same rows, in training."""

    passes: deque[tuple[Array, Starts]] = field(default_factory=lambda: deque(maxlen=MAX_PASSES))
    setbacks: int = 0  # batches on end that the pool did not serve

    @property
    def look_up(self) -> bool:
        """The pool gets another chance after 1, 2, 4, 8, ... setbacks."""
        return self.setbacks.bit_count() <= 1

    def starts_for(self, points: Array) -> Starts:
        """The bases of the recent pass that lay nearest, in a copy that is kept as this pass's own."""
        sample = points[:: 1 + len(points) // PASS_SAMPLE].copy()
        distances = [np.abs(sample - earlier).sum() for earlier, _ in self.passes]
        starts = dict(self.passes[int(np.argmin(distances))][1]) if distances else {}
        self.passes.append((sample, starts))
        return starts


class Pool:
    """Solves ``lp`` with its rows shifted by ``r0 + R @ p``, reporting the first ``n_outputs`` variables.

    ``simplex`` is that of ``lp``, if its ties are to follow the rule of a larger LP.
    """

    def __init__(
        self, lp: LP, r0: Array, R: sparse.csr_array, n_outputs: int = 0, simplex: Simplex | None = None
    ) -> None:
        if lp.matrix.nnz == 0:
            lp = padded(lp)
            r0 = np.append(r0, 0.0)
            R = sparse.vstack([R, sparse.csr_array((1, R.shape[1]))])
        self.lp = lp
        self.r0 = r0
        self.R = sparse.csr_array(R)
        self.n_outputs = n_outputs
        self.simplex = simplex or Simplex(lp)
        self.width = R.shape[1] + 2  # of a point
        self.solver_calls = 0  # the rows that HiGHS has solved

        shift = np.column_stack([self.R.toarray(), r0, np.zeros(len(r0))])  # r = shift @ point
        self.bases = Bases(self.simplex, shift, n_outputs)
        self._walls = Walls(self.width)
        self._credit = min(FIRST_CREDIT, TRUSTED_CELLS / shift.size)
        self._ran_out = True  # of effort, in the last batch that had a limit
        self._random = np.random.default_rng(0)
        self._copies = copies_for(self.simplex)
        self._stacks: dict[int, Stack] = {}
        self._habits: dict[int, _Habit] = {}

    @cached_property
    def violation(self) -> "Pool":
        """The pool of the LP that minimises the total violation of the rows."""
        costless = replace(self.lp, cost=np.zeros_like(self.lp.cost))
        return Pool(elastic(costless, 1.0), self.r0, self.R)

    def shifts(self, p: Array) -> Array:
        """The shift of the LP's rows for each row of ``p``."""
        return self.r0 + (self.R @ p.T).T

    def in_parameters(self, slopes: Array) -> Array:
        """The chain rule, from slopes in the shift of the rows to slopes in ``p``."""
        return (self._R_transposed @ slopes.T).T

    @cached_property
    def _R_transposed(self) -> sparse.csc_array:
        return self.R.T  # which takes SciPy longer than a small product does

    def covers(self, p: Array, share: float, effort: int) -> bool:
        """Whether the pool serves this share of the rows, once it has learned up to ``effort`` more bases."""
        points = as_points(p)
        batch = Batch.blank(p, self.n_outputs, derivatives=False)
        rows = np.arange(len(p))
        rows = self._look_up(points, rows, batch)
        rows = self._random.permutation(rows)
        for _ in range(effort):
            rows = self._learn(points, rows, batch, self.solver_calls + 1)
            if np.mean(batch.basis >= 0) >= share:
                return True
        return False

    def solve(
        self, p: Array, derivatives: bool = False, hints: Index | None = None, effort: float = np.inf
    ) -> Batch:
        """Solve for each row of ``p``, trying the basis in ``hints`` first.

        After ``effort`` calls to HiGHS, the rows that are left get the lower bound of the best pooled basis.
        """
        points = as_points(p)
        batch = Batch.blank(p, self.n_outputs, derivatives)
        self.bases.start_batch()
        if effort < np.inf:
            self._estimate(points, batch, effort)
            return batch

        # 1 and 2. Look up and learn, unless the pool has lately failed batches like this one.
        self._credit = min(self._credit, MAX_CREDIT) + TRICKLE * len(p)
        seen_before = len(p) in self._habits
        habit = self._habit(len(p))
        every_row = np.arange(len(p))
        left = self._look_up_and_learn(points, hints, batch) if habit.look_up else every_row
        if not left.size:
            habit.setbacks = 0
            return batch

        # 3. Stack the rows that are left, or all of them if they may restart from their own last bases.
        if len(left) <= LEAST_FILL * self._copies:
            habit.setbacks = 0
        elif seen_before and len(left) > STACK_SHARE * len(p):
            habit.setbacks += 1
            batch = Batch.blank(p, self.n_outputs, derivatives)
            left = self._stack(points, every_row, batch, self._copies, habit.starts_for(points))
        else:
            habit.setbacks = 0
            starts = habit.starts_for(points) if len(left) == len(p) else {}
            left = self._stack(points, left, batch, self._copies, starts)
        if len(left) >= self._copies > 1:  # one row without an optimum spoils its whole run
            left = self._walls.screen(points, left, batch)
            left = self._stack(points, left, batch, copies=1, starts={})

        # HiGHS solves the last rows one by one, whatever the credit.
        self._learn(points, left, batch, limit=np.inf)
        return batch

    def _habit(self, size: int) -> _Habit:
        habit = self._habits.pop(size, _Habit())
        if len(self._habits) == MAX_HABITS:
            del self._habits[next(iter(self._habits))]  # the one unused for longest
        self._habits[size] = habit
        return habit

    def _look_up_and_learn(self, points: Array, hints: Index | None, batch: Batch) -> Index:
        """Steps 1 and 2, slice by slice. Returns the rows left over."""
        pending = np.arange(len(points))
        if hints is not None and len(self.bases) * self.width > HINT_CELLS:
            hinted = hints >= 0
            missed = self._try(points, pending[hinted], hints[hinted], batch)
            pending = np.sort(np.concatenate([missed, pending[~hinted]]))

        size = MIN_SLICE + ROWS_PER_BASIS * len(self.bases)
        left = [pending[:0]]
        while pending.size:
            rows = pending[:size]
            pending = pending[size:]
            rows = self._look_up(points, rows, batch)
            size = min(2 * size, MAX_SLICE) if len(rows) < MIN_SLICE else max(size // 2, MIN_SLICE)
            left.append(self._learn(points, np.sort(rows), batch) if rows.size else rows)

        rows = np.concatenate(left)
        if rows.size and len(left) > 2 and self._credit >= 1:  # the later slices have earned some
            rows = self._look_up(points, rows, batch)
            rows = self._learn(points, np.sort(rows), batch)
        return rows

    def _look_up(self, points: Array, rows: Index, batch: Batch) -> Index:
        """Step 1. Returns the rows that no pooled basis fits."""
        if not self.bases:
            return rows
        return self._try(points, rows, self.bases.best(points.take(rows, axis=0)), batch)

    def _try(self, points: Array, rows: Index, slots: Index, batch: Batch) -> Index:
        """Check each row against its candidate basis, record those that fit, and return the others."""
        if not rows.size:
            return rows

        # Sort the rows by their candidate, so that each basis takes one product.
        order = slots.astype(np.int16).argsort(kind="stable")  # short integers sort in linear time
        rows = rows[order]
        slots = slots[order]
        readings = self.bases.read(points.take(rows, axis=0), slots)

        # Where it fits, a basis gives the value, its slope and the outputs.
        fits = self.bases.fit(readings)
        self._record(rows, slots, readings, fits, batch)

        # Each row after the first that a basis serves in this batch earns credit.
        self._credit += REWARD * self.bases.use(slots[fits])
        return rows[~fits]

    def _learn(self, points: Array, rows: Index, batch: Batch, limit: float | None = None) -> Index:
        """Call HiGHS row by row, and offer each new basis to the other rows. Returns the rows left over.

        It stops when ``solver_calls`` reaches ``limit``, or without one, when the credit is spent.
        """
        rows = self._walls.screen(points, rows, batch)
        price = 1 if limit is None else 0  # of a basis, in credit
        while rows.size:
            is_spent = self._credit < 1 if limit is None else self.solver_calls >= limit
            if self.bases and is_spent:
                break
            self.solver_calls += 1
            point = points[rows[0]]
            found = self.simplex.vertex(self.bases.shift @ point, self.bases.nearest(point))
            if isinstance(found, Vertex):
                slot = self.bases.add(found)
                fits = self._share(slot, points, rows, batch)
                sharers = np.count_nonzero(fits) - 1
                self._credit += REWARD * sharers - price
                rows = rows[~fits]
            elif found is Status.INFEASIBLE:
                batch.value[rows[0]] = np.inf
                tangent = self.violation.solve(point[None, PARAMETERS], derivatives=True)
                self._walls.add(point, tangent.value[0], tangent.slope[0])
                rows = self._walls.screen(points, rows[1:], batch)
            else:  # unbounded here, so unbounded wherever it is feasible
                violation = self.violation.solve(points[rows, PARAMETERS]).value
                batch.value[rows] = np.where(violation > VIOLATED, np.inf, -np.inf)
                rows = rows[:0]
        return rows

    def _share(self, slot: int, points: Array, rows: Index, batch: Batch) -> Index:
        """Record the first row, whose basis this is, and the others that it fits. Returns their mask."""
        readings = points.take(rows, axis=0) @ self.bases.maps[slot]
        fits = self.bases.fit(readings)
        fits[0] = True
        self._record(rows, np.full(len(rows), slot), readings, fits, batch)
        return fits

    def _record(self, rows: Index, slots: Index, readings: Array, fits: Index, batch: Batch) -> None:
        """Write the answers of the rows that their bases fit. ``slots`` are in order."""
        rows = rows[fits]
        slots = slots[fits]
        batch.value[rows] = readings[:, VALUE][fits]
        batch.basis[rows] = slots
        if self.n_outputs:
            batch.outputs[rows] = readings[:, self.bases.outputs][fits]
        if batch.derivatives:
            batch.slope[rows] = self.bases.values.take(slots, axis=0)[:, PARAMETERS]
        if batch.derivatives and self.n_outputs and rows.size:
            batch.jacobians.append((rows, self.bases.jacobian(slots)))

    def _stack(self, points: Array, rows: Index, batch: Batch, copies: int, starts: Starts) -> Index:
        """Step 3. It brings ``starts`` up to date, and returns the rows that it could not answer."""
        if not rows.size:
            return rows
        if copies not in self._stacks:
            self._stacks[copies] = Stack(self.simplex, copies, tie_rule=self.n_outputs > 0)
        stack = self._stacks[copies]
        shifts = self.shifts(points[rows, PARAMETERS])
        answers = stack.solve(shifts, starts, with_x=self.n_outputs > 0, with_duals=batch.derivatives)
        starts.update(answers.bases)
        self.solver_calls += len(rows)

        done = rows[answers.solved]
        batch.value[done] = answers.values[answers.solved]
        batch.outputs[done] = answers.x[answers.solved, : self.n_outputs]
        if batch.derivatives:
            batch.slope[done] = self.in_parameters(answers.duals[answers.solved])
            if self.n_outputs and done.size:
                batch.jacobians.append((done, partial(self._pull_back, stack, answers)))
        return rows[~answers.solved]

    def _pull_back(self, stack: Stack, answers: Answers, slope: Array) -> Array:
        all_slopes = np.zeros((len(answers.solved), self.n_outputs))
        all_slopes[answers.solved] = slope
        return self.in_parameters(stack.pull_back(answers.bases, all_slopes)[answers.solved])

    def _estimate(self, points: Array, batch: Batch, effort: float) -> None:
        """Look up and learn until ``effort`` is spent. The other rows get the pool's best lower bound.

        Rows are taken in random order, so that the few new bases come from all over the batch. If the last
        batch ran out of effort, this one will likely do so soon, so it is checked a slice at a time.
        """
        limit = self.solver_calls + effort
        pending = self._random.permutation(len(points)) if self._ran_out else np.arange(len(points))
        size = MIN_SLICE // 2 if self._ran_out else MAX_SLICE
        rows = pending[:0]
        while pending.size and not rows.size:
            missed = self._look_up(points, pending[:size], batch)
            rows = self._learn(points, self._random.permutation(missed), batch, limit)
            pending = pending[size:]
            size = min(4 * size, MAX_SLICE)
        self._ran_out = rows.size > 0
        if not self._ran_out:
            return
        rows = np.append(rows, pending)
        points = points.take(rows, axis=0)
        values = self.bases.values.take(self.bases.best(points), axis=0)
        batch.value[rows] = np.vecdot(values, points)
        batch.exact = False
        if batch.derivatives:
            batch.slope[rows] = values[:, PARAMETERS]
