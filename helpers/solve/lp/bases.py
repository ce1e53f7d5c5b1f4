r"""Remembered optimal bases of an LP whose rows are shifted by :math:`r = r_0 + R p`.

In a basis every variable is affine in :math:`p`, so all that it says is a linear map of the *point*
:math:`(p, 1)`.

A basis is kept as one matrix, so that ``points @ maps`` gives all its *readings* at once. Its columns are:

1. the objective;
2. the variables that are reported;
3. a *margin* for each finite bound of a basic variable. The basis is optimal where none is negative.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dgesv
from scipy.sparse.linalg import splu

from ...model.arrays import Array, Index
from .batch import Jacobian
from .highs import TIGHT, SavedBasis
from .simplex import Simplex, Vertex

PARAMETERS = slice(None, -1)  # the entries of a point
ONE = -1
VALUE = 0  # of a reading

MAX_BYTES = 200_000_000  # for the bases of one pool
MAX_BASES = 4096  # scoring more would take longer than HiGHS does
CACHE = 60_000  # cells in a product that stays in the processor's cache


def as_points(p: Array) -> Array:
    """Each row of ``p``, followed by 1."""
    return np.column_stack([p, np.ones(len(p))])


class Bases:
    """The bases that fit in memory, each in a slot. ``shift`` maps a point to the shift of the rows."""

    def __init__(self, simplex: Simplex, shift: Array, n_outputs: int) -> None:
        self.simplex = simplex
        self.shift = shift
        self.n_outputs = n_outputs
        lower, upper = simplex.lp.limits
        two_sided = int(np.count_nonzero(np.isfinite(lower) & np.isfinite(upper)))
        most_margins = simplex.m + min(simplex.m, two_sided)  # a basis with fewer gets zeros
        self.n_readings = 1 + n_outputs + most_margins
        self.outputs = slice(1, 1 + n_outputs)  # of a reading
        self.margins = slice(1 + n_outputs, None)

        width = shift.shape[1]
        capacity = int(np.clip(MAX_BYTES // (shift.itemsize * width * self.n_readings), 1, MAX_BASES))
        self.maps: list[Array] = []
        self.values = np.empty((capacity, width))  # the objective of each basis
        self._scores = np.empty_like(self.values)  # and that with the tie rule's perturbation
        self._saved: list[SavedBasis] = []
        self._last_used = np.zeros(capacity, dtype=np.int64)
        self._batch = 0

        # What the maps of every basis are made from. Lower bounds are in row 0, and upper bounds in row 1.
        self._offsets = np.array([-lower, upper]) + TIGHT
        self._is_bounded = np.isfinite(self._offsets)
        self._costs = np.column_stack([simplex.lp.cost, simplex.perturbed_cost])

    def __len__(self) -> int:
        return len(self.maps)

    def start_batch(self) -> None:
        self._batch += 1

    def use(self, slots: Index) -> int:
        """Note that these slots served a row each, and count the rows that were not a slot's first."""
        last_used = self._last_used[: len(self)]
        used_before = np.count_nonzero(last_used == self._batch)
        last_used[slots] = self._batch
        first_uses = np.count_nonzero(last_used == self._batch) - used_before
        return len(slots) - int(first_uses)

    def best(self, points: Array) -> Index:
        """The slot whose basis has the highest objective at each point."""
        scores = np.ascontiguousarray(self._scores[: len(self)].T)  # which makes the products quicker
        step = 1 + CACHE // len(self)
        pieces = [(points[i : i + step] @ scores).argmax(axis=1) for i in range(0, len(points), step)]
        return np.concatenate(pieces)

    def nearest(self, point: Array) -> SavedBasis | None:
        """The best basis at this point, which is few pivots from the optimal one."""
        return self._saved[(self._scores[: len(self)] @ point).argmax()] if self.maps else None

    def read(self, points: Array, slots: Index) -> Array:
        """What its basis says at each point. ``slots`` are in order."""
        readings = np.empty((len(points), self.n_readings))
        for slot, run in _runs(slots):
            points[run].dot(self.maps[slot], out=readings[run])
        return readings

    def jacobian(self, slots: Index) -> Jacobian:
        """The derivative of the outputs with respect to p, for a row in each of these slots."""
        runs = [(self.maps[slot], run) for slot, run in _runs(slots)]  # a slot may get another basis later

        def pull_back(slope: Array) -> Array:
            gradient = np.empty((len(slope), self.shift.shape[1]))
            for maps, run in runs:
                np.matmul(slope[run], maps[:, self.outputs].T, out=gradient[run])
            return gradient[:, PARAMETERS]

        return pull_back

    def fit(self, readings: Array) -> Index:
        """For each row of readings, whether its basis is optimal: B^-1 r >= 0 in the standard form."""
        return readings[:, self.margins].min(axis=1, initial=0.0) >= 0

    def add(self, vertex: Vertex) -> int:
        """Store a basis, in place of the one least recently used if all slots are taken."""
        maps, score = self._as_maps(vertex)
        if len(self) < len(self.values):
            slot = len(self)
            self.maps.append(maps)
            self._saved.append(vertex.saved)
        else:
            slot = int(self._last_used.argmin())
            self.maps[slot] = maps
            self._saved[slot] = vertex.saved
        self._scores[slot] = score
        self.values[slot] = maps[:, VALUE]
        self._last_used[slot] = self._batch
        return slot

    def _as_maps(self, vertex: Vertex) -> tuple[Array, Array]:
        """The matrix of a basis, and its score."""
        basic = vertex.basic.nonzero()[0]
        columns = basic[: basic.searchsorted(self.simplex.n)]
        resting = vertex.resting(self.simplex.lp)
        variables = self._basic_variables(vertex, resting, columns).T  # a map in each column
        maps = np.zeros((len(variables), self.n_readings))

        objectives = variables[:, : len(columns)] @ self._costs.take(columns, axis=0)
        objectives[ONE] += resting[: self.simplex.n] @ self._costs
        maps[:, VALUE], score = objectives.T

        if self.n_outputs:
            shown = columns[columns < self.n_outputs]
            outputs = maps[:, self.outputs]
            outputs[ONE] = resting[: self.n_outputs]
            outputs[:, shown] = variables[:, : len(shown)]

        # A margin is the distance of a variable from one of its bounds, plus a tolerance.
        bound, position = self._is_bounded.take(basic, axis=1).nonzero()
        margins = variables[:, position] * np.where(bound, -1.0, 1.0)
        margins[ONE] += self._offsets[bound, basic.take(position)]
        maps[:, self.margins][:, : len(bound)] = margins
        return maps, score

    def _basic_variables(self, vertex: Vertex, resting: Array, columns: Index) -> Array:
        """Solve the tight rows for the basic columns. The slacks of the loose rows follow."""
        simplex = self.simplex
        side = self.shift
        if np.count_nonzero(resting):
            side = side.copy()
            side[:, ONE] += resting[simplex.n :] - simplex.columns @ resting[: simplex.n]

        # Put the tight rows first. There are as many as there are basic columns.
        count = len(columns)
        if not count:
            return -side
        rows = vertex.basic[simplex.n :].argsort(kind="stable")
        block = simplex.columns[:, columns][rows]
        side = side.take(rows, axis=0)
        if simplex.is_small:
            x = dgesv(block[:count], side[:count])[2]  # np.linalg.solve, without its overhead
        else:
            x = splu(block[:count].tocsc()).solve(side[:count])
        return np.concatenate([x, block[count:] @ x - side[count:]])


def _runs(slots: Index) -> Iterator[tuple[int, slice]]:
    """Each distinct slot, and where it stands among ``slots``, which are in order."""
    firsts = [0, *((slots[1:] != slots[:-1]).nonzero()[0] + 1).tolist()]
    ends = [*firsts[1:], len(slots)]
    return zip(slots[firsts].tolist(), map(slice, firsts, ends), strict=True)
