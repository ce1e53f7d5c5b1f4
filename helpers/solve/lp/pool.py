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

The method is in ``_try`` and ``_learn``. Credit and slices only save time.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index
from .bases import PARAMETERS, VALUE, Bases, as_points
from .batch import Batch
from .highs import LP, Status
from .simplex import Simplex, Vertex
from .stack import Answers, Stack, Starts, copies_for

FIRST_CREDIT = 10.0  # bases learned on trust
TRUSTED_CELLS = 200_000  # in those bases together, so that a large LP gets fewer
MAX_CREDIT = 200.0  # carried from one batch to the next
TRICKLE = 1 / 64  # credit for every row, so that the pool notices when bases do repeat
REWARD = 0.1  # for a row that shares a basis: about what it saves, as a share of the cost of learning one
STACK_SHARE = 1 / 3  # of rows left over, from which a warm stack of the whole batch is quicker
SLICES = (128, 8192)  # rows looked up at once: few while the pool is learning, so that later rows profit


@dataclass
class _Training:
    """The last batch that was stacked. One of the same size is likely to be the next pass over its rows."""

    size: int = 0
    starts: Starts = field(default_factory=dict)
    setbacks: int = 0  # passes on end that the pool did not serve


class Pool:
    """Solves ``lp`` with its rows shifted by ``r0 + R @ p``, reporting the first ``n_outputs`` variables.

    ``simplex`` is that of ``lp``, if its ties are to follow the rule of a larger LP.
    """

    def __init__(
        self, lp: LP, r0: Array, R: sparse.csr_array, n_outputs: int = 0, simplex: Simplex | None = None
    ) -> None:
        self.lp = lp
        self.r0 = r0
        self.R = sparse.csr_array(R)
        self.n_outputs = n_outputs
        self.simplex = simplex or Simplex(lp)
        self.width = R.shape[1] + 1  # of a point
        self.solver_calls = 0  # the rows that HiGHS has solved

        self._credit = min(FIRST_CREDIT, TRUSTED_CELLS / (len(r0) * self.width))
        self._slice = SLICES[0]
        self._copies = copies_for(self.simplex)
        self._stacks: dict[int, Stack] = {}
        self._training = _Training()

    @cached_property
    def bases(self) -> Bases:
        shift = np.column_stack([self.R.toarray(), self.r0])  # r = shift @ point
        return Bases(self.simplex, shift, self.n_outputs)

    def solve(self, p: Array, derivatives: bool = False) -> Batch:
        """Solve for each row of ``p``."""
        points = as_points(p)
        batch = Batch.blank(p, self.n_outputs, derivatives)
        self.bases.start_batch()
        self._credit = min(self._credit, MAX_CREDIT) + TRICKLE * len(p)
        is_next_pass = len(p) == self._training.size
        training = self._training if is_next_pass else _Training(len(p))

        # 1 and 2. Look up and learn. In training the pool gets another chance after 1, 2, 4, ... setbacks.
        left = every_row = np.arange(len(p))
        if training.setbacks.bit_count() <= 1:
            left = self._look_up_and_learn(points, batch)

        # 3. Stack the rows that are left, or all of them if they may restart from their own last bases.
        fills_a_stack = 4 * len(left) > self._copies
        is_setback = fills_a_stack and len(left) > STACK_SHARE * len(p)
        training.setbacks = training.setbacks + 1 if is_setback else 0
        if is_setback and (is_next_pass or len(left) == len(p)):
            batch = Batch.blank(p, self.n_outputs, derivatives)
            left = self._stack(points, every_row, batch, self._copies, training.starts)
        elif fills_a_stack:
            left = self._stack(points, left, batch, self._copies, starts={})
        if is_setback:
            self._training = training
        if len(left) >= self._copies > 1:  # one row without an optimum spoils its whole run
            left = self._stack(points, left, batch, copies=1, starts={})

        # HiGHS solves the last rows one by one, whatever the credit.
        self._learn(points, left, batch, on_credit=False)
        return batch

    def _look_up_and_learn(self, points: Array, batch: Batch) -> Index:
        """Steps 1 and 2, slice by slice. Returns the rows left over."""
        pending = np.arange(len(points))
        least, most = SLICES
        left = [pending[:0]]
        while pending.size:
            rows = pending[: self._slice]
            pending = pending[self._slice :]
            rows = self._look_up(points, rows, batch)
            self._slice = min(2 * self._slice, most) if len(rows) < least else max(self._slice // 2, least)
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

    def _learn(self, points: Array, rows: Index, batch: Batch, on_credit: bool = True) -> Index:
        """Call HiGHS row by row, and offer each new basis to the other rows. Returns the rows left over."""
        while rows.size and (self._credit >= 1 or not on_credit):
            self.solver_calls += 1
            point = points[rows[0]]
            found = self.simplex.vertex(self.bases.shift @ point, self.bases.nearest(point))
            if isinstance(found, Vertex):
                slot = self.bases.add(found)
                fits = self._share(slot, points, rows, batch)
                sharers = np.count_nonzero(fits) - 1
                self._credit += REWARD * sharers - on_credit
                rows = rows[~fits]
            else:
                batch.value[rows[0]] = np.inf if found is Status.INFEASIBLE else -np.inf
                rows = rows[1:]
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
            self._stacks[copies] = Stack(self.simplex, copies, break_ties=self.n_outputs > 0)
        stack = self._stacks[copies]
        shifts = self.r0 + (self.R @ points[rows, PARAMETERS].T).T
        answers = stack.solve(shifts, starts)
        starts.update(answers.bases)
        self.solver_calls += len(rows)

        done = rows[answers.solved]
        batch.value[done] = answers.x[answers.solved] @ self.lp.cost
        batch.outputs[done] = answers.x[answers.solved, : self.n_outputs]
        if batch.derivatives:
            batch.slope[done] = answers.duals[answers.solved] @ self.R
            if self.n_outputs and done.size:
                batch.jacobians.append((done, partial(self._pull_back, stack, answers)))
        return rows[~answers.solved]

    def _pull_back(self, stack: Stack, answers: Answers, slope: Array) -> Array:
        all_slopes = np.zeros((len(answers.solved), self.n_outputs))
        all_slopes[answers.solved] = slope
        return stack.pull_back(answers.bases, all_slopes)[answers.solved] @ self.R
