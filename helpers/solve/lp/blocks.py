"""An LP that falls into independent blocks, for very many right-hand sides.

A hundred products with two bases each make an LP with 2**100 bases, which never repeat. Block by block they
do. So each large block gets a pool of its own, and small blocks of one shape are pooled side by side.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...model.arrays import Array, Index
from .batch import Batch, pull_back
from .pool import Pool
from .simplex import Simplex
from .small_blocks import Shares, SmallBlocks

MIN_ROWS = 5  # a smaller LP has few bases even as a whole
LARGEST_SHARE = 0.5  # of the rows; with a larger block, the whole LP has not many more bases than that
SMALL_ROWS = 6  # a block within both limits has so few bases that all are worth keeping
SMALL_VARIABLES = 24
CELLS = 100_000  # shifts handled at once, which bounds the memory


class Labels(NamedTuple):
    """The block of each row and of each column, counted from 0."""

    rows: Index
    columns: Index


def find_blocks(matrix: sparse.csr_array) -> Labels | None:
    """The sets of rows and columns that no coefficient links, or None if one has too many of the rows."""
    m, n = matrix.shape
    if m < MIN_ROWS or matrix.nnz == 0:
        return None
    starts = np.append(matrix.indptr, np.full(n, matrix.nnz))
    links = sparse.csr_array((np.ones(matrix.nnz), matrix.indices + m, starts), shape=(m + n, m + n))
    labels = connected_components(links, directed=False)[1]
    sizes = np.bincount(labels)
    if np.count_nonzero(sizes > 1) < 2 or np.bincount(labels[:m]).max() > LARGEST_SHARE * m:
        return None
    labels[sizes[labels] == 1] = sizes.argmax()  # an empty row or column is no LP, so it joins one
    labels = np.unique(labels, return_inverse=True)[1]
    return Labels(labels[:m], labels[m:])


class _LargeBlock:
    """One block with its own pool, whose parameter is the shift of the rows that move."""

    def __init__(self, simplex: Simplex, r0: Array, moving: Index, n_outputs: int) -> None:
        self.moving = moving
        selection = sparse.eye_array(len(r0), format="csr")[:, moving]
        self.pool = Pool(simplex.lp, np.where(moving, 0.0, r0), selection, n_outputs, simplex)

    @property
    def solver_calls(self) -> int:
        return self.pool.solver_calls

    def solve(self, shifts: Array) -> Shares:
        batch = self.pool.solve(shifts[:, self.moving], derivatives=True)

        def to_shifts(slope: Array) -> Array:
            return self._in_all_rows(pull_back(batch, slope))

        return Shares(batch.value[:, None], self._in_all_rows(batch.slope), batch.outputs, to_shifts)

    def _in_all_rows(self, slope: Array) -> Array:
        full = np.zeros((len(slope), len(self.moving)), order="F")
        full[:, self.moving] = slope
        return full


@dataclass
class _Part:
    """One or more blocks, where they lie in the LP, and what solves them."""

    blocks: Index
    rows: Index
    outputs: Index
    solver: SmallBlocks | _LargeBlock


class Blocks:
    """Stands in for the pool ``undivided``. It needs no hints."""

    def __init__(self, undivided: Pool, labels: Labels) -> None:
        self.undivided = undivided
        self.labels = labels
        self.width = undivided.width
        self._rows = np.bincount(labels.rows)  # of each block
        self._columns = np.bincount(labels.columns)
        self.count = len(self._rows)
        self.small = (self._rows <= SMALL_ROWS) & (self._rows + self._columns <= SMALL_VARIABLES)

    @cached_property
    def _parts(self) -> list[_Part]:
        return [self._part(blocks) for blocks in self._gather_by_shape()]

    @property
    def solver_calls(self) -> int:
        """The calls of the part that needed most: together the parts make one LP."""
        return max(part.solver.solver_calls for part in self._parts)

    def solve(self, p: Array, derivatives: bool = False, hints: Index | None = None) -> Batch:
        batch = Batch.blank(p, self.undivided.n_outputs, derivatives)
        step = max(1, CELLS // len(self.undivided.r0))
        for first in range(0, len(p), step):
            rows = np.arange(first, min(first + step, len(p)))
            shares = self._by_block(p[rows])
            batch.value[rows] = _total(shares.values)
            solved = np.isfinite(batch.value[rows])[:, None]
            batch.outputs[rows] = np.where(solved, shares.outputs, np.nan)
            if derivatives:
                batch.slope[rows] = self.undivided.in_parameters(shares.duals * solved)
                batch.jacobians.append((rows, partial(self._pull_back, shares, solved)))
        return batch

    def _by_block(self, p: Array) -> Shares:
        """The value of each block apart, for each row of ``p``."""
        shifts = self.undivided.shifts(p)
        values = np.empty((len(p), self.count), order="F")  # parts fill whole columns
        duals = np.empty_like(shifts)
        outputs = np.empty((len(p), self.undivided.n_outputs))
        answers = [(part, part.solver.solve(shifts[:, part.rows])) for part in self._parts]
        for part, shares in answers:
            values[:, part.blocks] = shares.values
            duals[:, part.rows] = shares.duals
            outputs[:, part.outputs] = shares.outputs

        def to_shifts(slope: Array) -> Array:
            gradient = np.empty_like(shifts)
            for part, shares in answers:
                gradient[:, part.rows] = shares.pull_back(slope[:, part.outputs])
            return gradient

        return Shares(values, duals, outputs, to_shifts)

    def _pull_back(self, shares: Shares, solved: Index, slope: Array) -> Array:
        return self.undivided.in_parameters(shares.pull_back(np.where(solved, slope, 0.0)))

    def _gather_by_shape(self) -> list[Index]:
        """Each large block alone, and the small ones of each shape together."""
        outputs = np.bincount(self.labels.columns[: self.undivided.n_outputs], minlength=self.count)
        groups: dict[tuple[int, ...], list[int]] = {}
        for block, shape in enumerate(zip(self._rows, self._columns, outputs, strict=True)):
            groups.setdefault(shape if self.small[block] else (block,), []).append(block)
        return [np.array(blocks) for blocks in groups.values()]

    def _part(self, blocks: Index) -> _Part:
        undivided = self.undivided
        rows = _members(self.labels.rows, blocks)
        columns = _members(self.labels.columns, blocks)
        outputs = columns[columns < undivided.n_outputs]
        simplex = undivided.simplex.part(rows, columns)
        count = len(blocks)
        if self.small[blocks[0]]:
            return _Part(blocks, rows, outputs, SmallBlocks(simplex, count, len(outputs) // count))
        moving = np.diff(undivided.R.indptr)[rows] > 0
        return _Part(blocks, rows, outputs, _LargeBlock(simplex, undivided.r0[rows], moving, len(outputs)))


def _total(values: Array) -> Array:
    """The sum of each row's blocks. One infeasible block makes the LP so, even if another is unbounded."""
    with np.errstate(invalid="ignore"):
        sums = values.sum(axis=1)
    return np.where(np.isnan(sums), np.inf, sums)


def _members(labels: Index, blocks: Index) -> Index:
    """The positions that belong to these blocks, block after block."""
    members = np.flatnonzero(np.isin(labels, blocks))
    return members[np.argsort(labels[members], kind="stable")]
