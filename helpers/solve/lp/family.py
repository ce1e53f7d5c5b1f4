"""A family of programs that differ by a vector of parameters."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index
from .check import without_rounding
from .forms import padded
from .highs import LP


class Moving(NamedTuple):
    """A coefficient to which ``slope * p[parameter]`` is added."""

    row: int
    column: int
    parameter: int
    slope: float


@dataclass(frozen=True)
class Family:
    """``lp`` with its rows shifted by ``r0 + R @ p``, its costs by ``C @ p``, and ``moving`` applied."""

    lp: LP
    r0: Array
    R: sparse.csr_array
    C: sparse.csr_array
    moving: list[Moving]
    integers: Index  # the columns that must be integers
    typical: Array  # the parameters of the member that sets the tie rule

    def at(self, p: Array) -> LP:
        """The member of the family for one vector of parameters."""
        shift = self.r0 + self.R @ p
        matrix = self.lp.matrix
        if self.moving:
            rows, columns, parameters, slopes = map(np.array, zip(*self.moving, strict=True))
            matrix = matrix + sparse.csr_array((slopes * p[parameters], (rows, columns)), shape=matrix.shape)
        return replace(
            self.lp,
            cost=self.costs(p),
            matrix=matrix,
            row_lower=self.lp.row_lower + shift,
            row_upper=self.lp.row_upper + shift,
        )

    def costs(self, p: Array) -> Array:
        """The costs for one vector of parameters, or a row of each."""
        return without_rounding(self.lp.cost + (self.C @ p.T).T, np.abs(self.lp.cost))

    def padded(self) -> "Family":
        """The same family with one more row and column, since HiGHS keeps no basis without a coefficient."""
        zeros = sparse.csr_array((1, self.R.shape[1]))
        R, C = (sparse.vstack([matrix, zeros], format="csr") for matrix in (self.R, self.C))
        return replace(self, lp=padded(self.lp), r0=np.append(self.r0, 0.0), R=R, C=C)

    def with_integers_given(self) -> "Family":
        """The family of LPs whose last parameters are the values of the integer variables."""
        count = len(self.integers)
        n = len(self.lp.cost)
        lp = replace(
            self.lp,
            matrix=sparse.vstack(
                [self.lp.matrix, sparse.eye_array(n, format="csr")[self.integers]], format="csr"
            ),
            row_lower=np.append(self.lp.row_lower, np.zeros(count)),
            row_upper=np.append(self.lp.row_upper, np.zeros(count)),
        )
        return replace(
            self,
            lp=lp,
            r0=np.append(self.r0, np.zeros(count)),
            R=sparse.block_diag([self.R, sparse.eye_array(count)], format="csr"),
            C=sparse.hstack([self.C, sparse.csr_array((n, count))], format="csr"),
            typical=np.append(self.typical, np.zeros(count)),
            integers=self.integers[:0],
        )
