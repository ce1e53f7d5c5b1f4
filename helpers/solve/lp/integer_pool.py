"""Mixed-integer programs for a batch of parameters, and the choice of a pool for any family.

1. Solve the relaxations on a pool. Where the integer variables come out integral, they are optimal.
2. Search for the integers of the other rows with HiGHS, once for each distinct row.
3. Round and fix the integers, and solve for the rest on a pool. That gives the values, the
   tie rule and the derivatives, since a small change of the parameters leaves the integers alone.
"""

from dataclasses import replace

import numpy as np

from ...model.arrays import Array, Index
from .batch import Batch, pull_back
from .blocks import LARGEST_SHARE, LEAST_ROWS, Blocks, find_blocks
from .family import Family
from .highs import TIGHT
from .pool import Pool
from .priced import PricedPool
from .search import check_rounding, search

MAX_REMEMBERED = 20_000_000  # numbers in the rows whose integers are kept


class IntegerPool:
    """Solves the mixed-integer programs of a family, with the calls of :class:`Pool`."""

    def __init__(self, family: Family, n_outputs: int = 0) -> None:
        self.family = family
        self.n_outputs = n_outputs
        self.width = family.R.shape[1]
        self._searches = 0
        self._relaxed: AnyPool = pool_for(
            replace(family, integers=family.integers[:0]), int(family.integers.max()) + 1
        )
        self._fixed: AnyPool = pool_for(family.with_integers_given(), n_outputs)
        self._found: dict[bytes, tuple[float, Array]] = {}

    @property
    def solver_calls(self) -> int:
        return self._searches + self._relaxed.solver_calls + self._fixed.solver_calls

    def solve(self, p: Array, derivatives: bool = False) -> Batch:
        """Solve for each row of ``p``."""
        relaxed = self._relaxed.solve(p)
        batch = Batch.blank(p, self.n_outputs, derivatives)
        batch.value = relaxed.value
        integers = relaxed.outputs[:, self.family.integers]
        is_integral = (np.abs(integers - integers.round()) <= TIGHT).all(axis=1)
        for row in np.flatnonzero(~is_integral & (batch.value < np.inf)):
            batch.value[row], integers[row] = self._search(p[row])
        if (rows := np.flatnonzero(np.isfinite(batch.value))).size:
            self._complete(p, rows, integers[rows].round() + 0.0, batch)
        return batch

    def _search(self, p: Array) -> tuple[float, Array]:
        """The optimal value of one program, and its integers."""
        family = self.family
        if len(self._found) * (len(p) + len(family.integers)) > MAX_REMEMBERED:
            self._found.clear()
        if (key := p.tobytes()) not in self._found:
            best = search(family.at(p), family.integers)
            self._found[key] = (best.value, best.x[family.integers])
            self._searches += 1
        return self._found[key]

    def _complete(self, p: Array, rows: Index, integers: Array, batch: Batch) -> None:
        """Step 3, for the rows that have an optimum."""
        fixed = self._fixed.solve(np.hstack([p[rows], integers]), batch.derivatives)
        check_rounding(batch.value[rows], fixed.value, self.family.costs(self.family.typical))
        is_output = self.family.integers < self.n_outputs
        fixed.outputs[:, self.family.integers[is_output]] = integers[:, is_output]
        batch.value[rows] = fixed.value
        batch.outputs[rows] = fixed.outputs
        if batch.derivatives:
            batch.slope[rows] = fixed.slope[:, : self.width]
            batch.jacobians.append((rows, lambda slope: pull_back(fixed, slope)[:, : self.width]))


AnyPool = Pool | Blocks | PricedPool | IntegerPool


def pool_for(family: Family, n_outputs: int = 0) -> AnyPool:
    """The quickest pool that is exact for the family. It reports the first ``n_outputs`` variables."""
    if len(family.integers):
        return IntegerPool(family, n_outputs)
    if family.C.nnz or family.moving:
        return PricedPool(family, n_outputs)
    if not family.lp.matrix.nnz:
        family = family.padded()
    pool = Pool(family.lp, family.r0, family.R, n_outputs)
    labels = find_blocks(pool.lp.matrix.tocsr(), LEAST_ROWS, LARGEST_SHARE)
    return pool if labels is None else Blocks(pool, labels)
