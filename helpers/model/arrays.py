r"""A two-stage program with fixed recourse, as arrays.

For one scenario :math:`\xi` the problem is to minimise :math:`c(\xi)^\top z + q(\xi)^\top y + k(\xi)`
subject to

.. math:: a_l \le A z \le a_u, \qquad s_l \le T(\xi) z + W y - h(\xi) \le s_u,

and fixed bounds on :math:`z` and :math:`y`, some of which may have to be integers. Whatever depends on
:math:`\xi` is affine in it. A maximisation is stored with its objective negated.

This is the paper's one-scenario problem (6)-(8), with the user's own inequalities and bounds. For a fixed
:math:`z` its optimal value is :math:`G(z, \xi)`, and the part in :math:`y` is the second stage (3)-(5).

The last entries of :math:`\xi` may be known when deciding. A first-stage constraint that depends on them is
stored as one of the rows with :math:`T` and :math:`h`, since it changes with the scenario too.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]
Index = NDArray[Any]

CANCELLED = 1e-13  # a cost below this share of its fixed part is a rounding error, and counts as zero


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The arrays of a two-stage problem, named as in the formula at the top of this file."""

    name: str
    sense: int  # 1 to minimise, -1 to maximise; c, q and the constant are already multiplied by it
    uncertain: tuple[str, ...]
    named: bool  # False when the uncertain quantities have only positions
    example: Array

    first_stage: tuple[str, ...]
    c: Array
    z_lower: Array
    z_upper: Array
    A: sparse.csr_array
    a_lower: Array
    a_upper: Array

    second_stage: tuple[str, ...]
    q: Array
    y_lower: Array
    y_upper: Array

    rows: tuple[str, ...]
    W: sparse.csr_array
    s_lower: Array  # (-inf, 0) for a <= row, (0, inf) for a >= row, (0, 0) for an equation
    s_upper: Array
    h0: Array  # h(xi) = h0 + H xi
    H: sparse.csr_array
    T0: sparse.csr_array  # T(xi) z = T0 z + T1 p, where p[i] = xi[pairs[i, 0]] * z[pairs[i, 1]]
    T1: sparse.csr_array
    pairs: Index
    k0: float  # k(xi) = k0 + k1 xi
    k1: Array

    known: tuple[str, ...] = ()  # the last names of ``uncertain``, whose values are known when deciding
    known_rows: tuple[int, ...] = ()  # the rows that are first-stage constraints with known values in them
    whole: tuple[int, ...] = ()  # the integer variables, by their position in (z, y)
    C: sparse.csr_array | None = None  # the costs of (z, y) are (c, q) + C xi; None if they are fixed
    sizes: Array | None = None  # the typical size of each quantity, if a history gave it
    first_rows: tuple[str, ...] = ()  # the names of the rows of A

    @property
    def fixed_T(self) -> bool:
        """Whether the technology matrix T is the same in every scenario."""
        return len(self.pairs) == 0

    @property
    def fixed_q(self) -> bool:
        """Whether the second-stage costs are the same in every scenario."""
        return self.C is None or self.C[len(self.c) :].nnz == 0

    @property
    def whole_recourse(self) -> bool:
        """Whether any second-stage variable is an integer."""
        return any(j >= len(self.c) for j in self.whole)

    @property
    def typical(self) -> Array:
        """A positive size for each quantity."""
        sizes = np.abs(self.example) if self.sizes is None else self.sizes
        return np.where(sizes > 0, sizes, 1.0)

    @property
    def prices(self) -> sparse.csr_array:
        """C, or a matrix of zeros if the costs are fixed."""
        shape = (len(self.c) + len(self.q), len(self.uncertain))
        return sparse.csr_array(shape) if self.C is None else self.C

    @property
    def typical_costs(self) -> Array:
        """The size of the cost of each variable of (z, y)."""
        return np.abs(np.append(self.c, self.q)) + abs(self.prices) @ self.typical

    def costs(self, xi: Array) -> Array:
        """The costs of (z, y) in one scenario, or in each row of ``xi``."""
        fixed = np.append(self.c, self.q)
        if self.C is None:
            return np.broadcast_to(fixed, (*xi.shape[:-1], len(fixed)))
        costs = fixed + (self.C @ xi.T).T
        return np.where(np.abs(costs) <= CANCELLED * np.abs(fixed), 0.0, costs)

    def h(self, xi: Array) -> Array:
        """The right-hand side of one scenario, or of each row of ``xi``."""
        return self.h0 + (self.H @ xi.T).T

    def T(self, xi: Array) -> sparse.csr_array:
        """The technology matrix of one scenario."""
        quantity, variable = self.pairs.T
        shape = (len(self.pairs), len(self.c))
        spread = sparse.csr_array((xi[quantity], (np.arange(shape[0]), variable)), shape=shape)
        return self.T0 + self.T1 @ spread
