r"""Plans, costs and their exact derivatives for batches of scenarios.

These are the two LPs of the bilevel problem (54)-(56). The *plan* (56) solves the one-scenario problem
(6)-(8) for a forecast. The *cost* :math:`G(z, \xi)` solves the second stage (3)-(5) for a plan and the
scenario that came. An optimal basis makes the plan affine in the forecast, which gives :math:`dz/d\hat\xi`;
the second stage's duals give :math:`dG/dz`, as in (30). Their product, :func:`pull_back`, is the gradient
that trains a forecast.

Each LP is handed to a :class:`Pool`, which solves it for many right-hand sides. :class:`Blocks` and
:class:`RandomTPool` answer the same calls for special models, and a first reading can skip them.

Everything here takes checked matrices, minimises, and reports an infeasible row as ``inf`` and an unbounded
one as ``-inf``.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..model.arrays import Array, Index, Model
from .extensive import plan_lp, recourse_lp
from .lp.batch import Batch
from .lp.batch import pull_back as pull_back
from .lp.blocks import Blocks, blocks_of, pool_for
from .lp.forms import elastic
from .lp.pool import Pool
from .random_t import RandomTPool

CELLS = 1_000_000  # numbers handed to a pool at once, which bounds the memory
FINE = 1e3  # for breaking a row of the elastic model, in multiples of the largest cost


@dataclass
class Costs:
    """G(z, xi) for each of n scenarios."""

    value: Array
    slope: Array  # dG/dz, of shape (n, n_z), if asked for
    basis: Index  # hints for a similar batch
    exact: bool = True  # False if some values are only lower bounds


class Engine:
    """The basis pools of one model. A new engine starts cold, and its results then repeat bit for bit."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def planner(self) -> Pool | Blocks | RandomTPool:
        """The one-scenario problem, whose parameter is the scenario."""
        model = self.model
        return self.planner_at(model.example) if model.fixed_T else RandomTPool(model)

    @cached_property
    def recourse(self) -> Pool | Blocks:
        """The second stage, whose parameter is given by :meth:`parameters`."""
        model = self.model
        shift = sparse.hstack([-model.T0, model.H, -model.T1], format="csr")  # h - T z in (4), less h0
        return pool_for(recourse_lp(model), model.h0, shift)

    @cached_property
    def blocks(self) -> Blocks | None:
        """The independent blocks of the second stage, if it has any."""
        return blocks_of(self.recourse)

    @cached_property
    def elastic(self) -> "Engine":
        """The engine of the model whose second-stage rows may be broken, at a price far above all others."""
        model = self.model
        largest_cost = float(np.abs(np.append(model.c, model.q)).max()) or 1.0
        lp = elastic(recourse_lp(model), FINE * largest_cost)
        return Engine(replace(model, q=lp.cost, W=lp.matrix, y_lower=lp.lower, y_upper=lp.upper))

    def planner_at(self, xi: Array) -> Pool | Blocks:
        """The one-scenario problem with T held at its value in the scenario ``xi``."""
        model = self.model
        fixed_rows = len(model.a_lower)  # the first stage's own, which no scenario shifts
        h0 = np.append(model.h0, np.zeros(fixed_rows))
        H = sparse.vstack([model.H, sparse.csr_array((fixed_rows, len(xi)))])
        return pool_for(plan_lp(model, xi), h0, H, n_outputs=len(model.c))

    def plan(self, xi: Array, derivatives: bool = False, hints: Index | None = None) -> Batch:
        """The one-scenario decision (48) for each row of xi, in ``outputs``: shape (n, n_z)."""
        batch = self.planner.solve(xi, derivatives, hints)
        batch.outputs = within_bounds(self.model, batch.outputs)
        return batch

    def cost(
        self,
        z: Array,
        xi: Array,
        derivatives: bool = False,
        hints: Index | None = None,
        effort: float = np.inf,
    ) -> Costs:
        """G(z, xi) for each row of xi; ``z`` is one decision or has a row for each.

        With a finite ``effort``, some values may be only lower bounds; see :meth:`Pool.solve`.
        """
        model = self.model
        costs = self._evaluate(self.recourse, z, xi, derivatives, hints, effort)
        costs.value += z @ model.c + xi @ model.k1 + model.k0
        costs.slope += model.c
        return costs

    def violation(self, z: Array, xi: Array) -> Costs:
        """By how much the second-stage rows must be broken, in all, and the slope of that in z."""
        return self._evaluate(self.recourse.violation, z, xi, derivatives=True, hints=None, effort=np.inf)

    def parameters(self, z: Array, xi: Array) -> Array:
        """The numbers in which ``h(xi) - T(xi) z`` is affine: z, xi, and the products that T holds."""
        n_z = len(self.model.c)
        n_both = n_z + xi.shape[1]
        p = np.empty((len(xi), n_both + len(self.model.pairs)))
        p[:, :n_z] = z
        p[:, n_z:n_both] = xi
        if not self.model.fixed_T:
            quantity, variable = self.model.pairs.T
            p[:, n_both:] = xi[:, quantity] * p[:, variable]
        return p

    def _evaluate(
        self, pool: Pool | Blocks, z: Array, xi: Array, derivatives: bool, hints: Index | None, effort: float
    ) -> Costs:
        """The value of the LP in ``pool`` for each row, and its slope in z, a slice of rows at a time."""
        n = len(xi)
        n_slopes = n if derivatives else 0
        costs = Costs(
            np.empty(n), slope=np.empty((n_slopes, len(self.model.c))), basis=np.empty(n, dtype=int)
        )
        step = max(1, CELLS // pool.width)
        for first in range(0, n, step):
            rows = slice(first, first + step)
            own_z = z[rows] if z.size > len(self.model.c) else z
            own_hints = None if hints is None else hints[rows]
            batch = pool.solve(self.parameters(own_z, xi[rows]), derivatives, own_hints, effort)
            costs.value[rows] = batch.value
            costs.basis[rows] = batch.basis
            costs.exact &= batch.exact
            if derivatives:
                costs.slope[rows] = self._slope_in_z(batch.slope, xi[rows])
        return costs

    def _slope_in_z(self, slope: Array, xi: Array) -> Array:
        """The chain rule, from a slope in the parameters."""
        n_z = len(self.model.c)
        in_z = slope[:, :n_z]
        for product, (quantity, variable) in enumerate(self.model.pairs, start=n_z + xi.shape[1]):
            in_z[:, variable] += slope[:, product] * xi[:, quantity]
        return in_z


def within_bounds(model: Model, z: Array) -> Array:
    """Decisions without what the solver's tolerance lets stray beyond a bound, and without negative zeros."""
    return z.clip(model.z_lower, model.z_upper) + 0.0
