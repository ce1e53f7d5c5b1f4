"""An LP that falls into independent blocks, for very many right-hand sides.

A hundred products with two bases each make an LP with 2**100 bases, which never repeat. Block by block they
do, so each block gets a pool of its own.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...model.arrays import Array, Index
from .batch import Batch, pull_back
from .pool import Pool

LEAST_ROWS = 4  # smaller blocks are joined, so that they share the fixed cost of a pool
LARGEST_SHARE = 0.5  # of the rows; with a larger block, the whole LP has not many more bases than that


class Labels(NamedTuple):
    """The block of each row and of each column."""

    rows: Index
    columns: Index


def find_blocks(matrix: sparse.csr_array, least_rows: int, largest_share: float) -> Labels | None:
    """The sets of rows and columns that no coefficient links, or None if one has too many of the rows."""
    m, n = matrix.shape
    starts = np.append(matrix.indptr, np.full(n, matrix.nnz))
    links = sparse.csr_array((np.ones(matrix.nnz), matrix.indices + m, starts), shape=(m + n, m + n))
    labels = connected_components(links, directed=False)[1]
    sizes = np.bincount(labels)
    labels[sizes[labels] == 1] = sizes.argmax()  # an empty row or column is no LP, so it joins one
    n_rows = np.bincount(labels[:m])
    if m <= least_rows or n_rows.max() > min(largest_share * m, m - 1):
        return None
    joined = (n_rows.cumsum() - n_rows) // least_rows
    return Labels(joined[labels[:m]], joined[labels[m:]])


class _Block(NamedTuple):
    """A block's pool, with the positions of its parameters and outputs among those of the whole LP."""

    pool: Pool
    parameters: Index
    outputs: Index


class Blocks:
    """Stands in for the pool ``undivided``."""

    def __init__(self, undivided: Pool, labels: Labels) -> None:
        self.undivided = undivided
        self.labels = labels
        self.width = undivided.width

    @property
    def solver_calls(self) -> int:
        """The calls of the block that needed most: together the blocks make one LP."""
        return max(block.pool.solver_calls for block in self._blocks)

    def solve(self, p: Array, derivatives: bool = False) -> Batch:
        """Solve each block for each row of ``p``, and put the answers together."""
        batch = Batch.blank(p, self.undivided.n_outputs, derivatives)
        parts = self.parts(p, derivatives)
        for block, part in parts:
            batch.outputs[:, block.outputs] = part.outputs
            batch.slope[:, block.parameters] += part.slope

        # One infeasible block makes the LP infeasible, even if another is unbounded.
        values = np.array([part.value for _, part in parts])
        batch.value = np.where((values == np.inf).any(axis=0), np.inf, values).sum(axis=0)
        unsolved = np.isinf(batch.value)
        batch.outputs[unsolved] = np.nan

        def jacobian(slope: Array) -> Array:
            gradient = np.zeros(p.shape)
            for block, part in parts:
                gradient[:, block.parameters] += pull_back(part, slope[:, block.outputs])
            gradient[unsolved] = 0.0
            return gradient

        if derivatives:
            batch.slope[unsolved] = 0.0
            batch.jacobians.append((np.arange(len(p)), jacobian))
        return batch

    def parts(self, p: Array, derivatives: bool) -> list[tuple[_Block, Batch]]:
        """Each block with its own answers."""
        return [(block, block.pool.solve(p[:, block.parameters], derivatives)) for block in self._blocks]

    @cached_property
    def _blocks(self) -> list[_Block]:
        return [self._block(label) for label in np.unique(self.labels.rows)]

    def _block(self, label: int) -> _Block:
        undivided = self.undivided
        rows = np.flatnonzero(self.labels.rows == label)
        columns = np.flatnonzero(self.labels.columns == label)
        outputs = columns[columns < undivided.n_outputs]
        simplex = undivided.simplex.part(rows, columns)
        R = undivided.R[rows]
        parameters = np.unique(R.indices)
        pool = Pool(simplex.lp, undivided.r0[rows], R[:, parameters], len(outputs), simplex)
        return _Block(pool, parameters, outputs)
