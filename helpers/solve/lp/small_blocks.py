"""The pools of many small, independent LPs of one shape, kept side by side in arrays.

The idea is that of :mod:`pool`, but each step serves all the blocks at once, and one call to HiGHS finds a
new basis for each. A block's *point* is the shift of its rows followed by a 1, and a basis is a few linear
maps of it. The entries of a point run along an early axis, and the long axes come last, where NumPy is quick.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, Index
from .highs import TIGHT, Status
from .simplex import Simplex, Vertex

HUGE = 1e300  # stands for infinity in a product


class Shares(NamedTuple):
    """The answers for a batch of shifts, with a row for each."""

    values: Array  # of each block; a row that has no optimum has inf or -inf in one of them
    duals: Array
    outputs: Array
    pull_back: Callable[[Array], Array]  # from derivatives with respect to outputs to those to the shifts


class SmallBlocks:
    """``count`` blocks that lie one after another in ``simplex``, each reporting its first ``n_outputs``."""

    def __init__(self, simplex: Simplex, count: int, n_outputs: int) -> None:
        self.simplex = simplex
        self.count = count
        self.n_outputs = n_outputs
        self.solver_calls = 0
        self.m = m = simplex.m // count
        self.n = n = simplex.n // count

        entries = simplex.lp.matrix.tocoo()
        self._matrix = np.zeros((count, m, n + m))  # with the slacks
        self._matrix[entries.row // m, entries.row % m, entries.col % n] = entries.data
        self._matrix[:, :, n:] = -np.eye(m)

        # The last two axes are the block and the slot.
        self._scores = np.empty((m + 1, count, 0))
        self._values = np.empty((m + 1, count, 0))
        self._margins = np.empty((2 * m, m + 1, count, 0))
        self._outputs = np.empty((n_outputs, m + 1, count, 0))
        self._slots: list[dict[bytes, int]] = [{} for _ in range(count)]
        self._grow()

    def solve(self, shifts: Array) -> Shares:
        """In the products, b is the block, n the row of the batch, and j the entry of a point."""
        n_rows = len(shifts)
        points = np.ones((self.m + 1, self.count, n_rows))
        points[:-1] = shifts.reshape(n_rows, self.count, self.m).T

        slots = self._best(points)
        margins = np.einsum("ijbn,jbn->ibn", _pick(self._margins, slots), points)
        verdicts = self._learn(shifts, points, slots, missing=(margins < 0).any(axis=0))

        value_maps = _pick(self._values, slots)
        values = np.einsum("jbn,jbn->bn", value_maps, points)
        values[0] += verdicts
        output_maps = _pick(self._outputs, slots)
        outputs = np.einsum("ijbn,jbn->ibn", output_maps, points)

        def pull_back(slope: Array) -> Array:
            by_block = slope.reshape(outputs.T.shape).T
            return np.einsum("ibn,ijbn->jbn", by_block, output_maps[:, :-1]).T.reshape(n_rows, -1)

        duals = value_maps[:-1].T.reshape(n_rows, -1)
        return Shares(values.T, duals, outputs.T.reshape(n_rows, -1), pull_back)

    def _best(self, points: Array) -> Index:
        """For each block and row, the slot whose basis has the highest objective."""
        slots = np.zeros(points.shape[1:], dtype=int)
        highest = np.full(slots.shape, -np.inf)
        for slot in range(max(map(len, self._slots))):
            scores = np.einsum("jb,jbn->bn", self._scores[..., slot], points)
            np.maximum(slots, slot * (scores > highest), out=slots)
            np.maximum(highest, scores, out=highest)
        return slots

    def _learn(self, shifts: Array, points: Array, slots: Index, missing: Index) -> Array:
        """Mend ``slots`` where a basis is ``missing``. Returns 0 for each row, or inf or -inf if it fails."""
        verdicts = np.zeros(len(shifts))
        mixing = True  # whether each block may take its shift from a row of its own
        while (open_rows := np.flatnonzero(missing.any(axis=0))).size:
            rows = missing.argmax(axis=1) if mixing else np.full(self.count, open_rows[0])
            self.solver_calls += 1
            found = self.simplex.vertex(points[:-1, np.arange(self.count), rows].T.ravel())
            if isinstance(found, Vertex):
                blocks = np.flatnonzero(missing[np.arange(self.count), rows])
                new = self._add(found, blocks)
                margins = np.einsum("ijb,jbn->ibn", self._margins[..., blocks, new], points[:, blocks])
                fits = (margins >= 0).all(axis=0) & missing[blocks]
                fits[np.arange(len(blocks)), rows[blocks]] = True
                slots[blocks] = np.where(fits, new[:, None], slots[blocks])
                missing[blocks] &= ~fits
            elif mixing:  # one of these rows has no optimum, so take them one at a time
                mixing = False
            else:
                verdicts[open_rows[0]] = np.inf if found is Status.INFEASIBLE else -np.inf
            missing[:, verdicts != 0] = False
        return verdicts

    def _add(self, vertex: Vertex, blocks: Index) -> Index:
        """Store the bases that these blocks have in ``vertex``, and return their slots."""
        basic = self._by_block(vertex.basic)[blocks]
        resting = self._by_block(vertex.resting(self.simplex.lp))[blocks]
        slots = np.empty(len(blocks), dtype=int)
        for i, block in enumerate(blocks.tolist()):
            known = self._slots[block]
            slots[i] = known.setdefault(basic[i].tobytes() + resting[i].tobytes(), len(known))
        if slots.max() >= self._scores.shape[-1]:
            self._grow()

        simplex = self.simplex
        variables = self._variables(self._matrix[blocks], basic, resting)
        columns = variables[:, : self.n]
        for table, cost in ((self._values, simplex.lp.cost), (self._scores, simplex.perturbed_cost)):
            table[..., blocks, slots] = np.einsum("bi,bij->jb", cost.reshape(self.count, -1)[blocks], columns)
        self._outputs[..., blocks, slots] = np.moveaxis(columns[:, : self.n_outputs], 0, -1)

        shape = (len(blocks), self.m)
        lower, upper = (self._by_block(limit)[blocks][basic].reshape(shape) for limit in simplex.lp.limits)
        in_basis = variables[basic].reshape(*shape, -1)
        margins = np.concatenate([in_basis, -in_basis], axis=1)
        margins[:, :, -1] += np.concatenate([-lower, upper], axis=1) + TIGHT
        self._margins[..., blocks, slots] = np.moveaxis(np.minimum(margins, HUGE), 0, -1)
        return slots

    def _variables(self, matrix: Array, basic: Index, resting: Array) -> Array:
        """Each variable of each block, as a linear map of the block's point."""
        count = len(matrix)
        side = np.zeros((count, self.m, self.m + 1))
        side[:, :, :-1] = np.eye(self.m)
        side[:, :, -1] = -np.einsum("bij,bj->bi", matrix, resting)
        basis = matrix.swapaxes(1, 2)[basic].reshape(count, self.m, self.m).swapaxes(1, 2)
        variables = np.zeros((*basic.shape, self.m + 1))
        variables[:, :, -1] = resting
        variables[basic] = np.linalg.solve(basis, side).reshape(-1, self.m + 1)
        return variables

    def _by_block(self, variables: Index) -> Index:
        """From all columns followed by all slacks, to a row for each block."""
        columns, slacks = np.split(variables, [self.simplex.n])
        return np.hstack([columns.reshape(self.count, -1), slacks.reshape(self.count, -1)])

    def _grow(self) -> None:
        """Add half as many slots again. An empty one has the lowest score, and no margin that holds."""
        more = self._scores.shape[-1] // 2 + 1

        def longer(table: Array, constant: float) -> Array:
            empty = np.zeros((*table.shape[:-1], more))
            empty[..., -1, :, :] = constant
            return np.concatenate([table, empty], axis=-1)

        self._scores = longer(self._scores, -HUGE)
        self._values = longer(self._values, 0.0)
        self._margins = longer(self._margins, -1.0)
        self._outputs = longer(self._outputs, 0.0)


def _pick(table: Array, slots: Index) -> Array:
    """Each block's entries in its ``slots``."""
    *shape, count, capacity = table.shape
    cells = slots + capacity * np.arange(count)[:, None]
    return table.reshape(*shape, count * capacity).take(cells, axis=-1)
