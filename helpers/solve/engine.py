r"""Plans, costs and their exact derivatives for batches of scenarios.

These are the two LPs of the bilevel problem (54)-(56). The *plan* (56) solves the one-scenario problem
(6)-(8) for a forecast. The *cost* :math:`G(z, \xi)` solves the second stage (3)-(5) for a plan and the
scenario that came. An optimal basis makes the plan affine in the forecast, which gives :math:`dz/d\hat\xi`;
the second stage's duals give :math:`dG/dz`, as in (30). Their product, :func:`pull_back`, is the gradient
that trains a forecast.

Each LP is handed to a :class:`Pool`, which solves it for many right-hand sides. Other pools answer the same
calls for integers, uncertain prices or yields, and independent blocks; a first reading can skip them.

The pools see only the restated model of ``model/units.py``. The engine changes the units on the way in and on
the way out. It takes checked matrices, minimises, and reports an infeasible row as ``inf`` and an unbounded
one as ``-inf``. One engine serves one thread. The arguments ``hints`` and ``effort`` have no effect.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..model.arrays import Array, Index, Model
from ..model.units import SMALLEST_COST, restated
from .forms import nearest_family, plan_family, recourse_family, recourse_lp
from .lp.batch import Batch
from .lp.batch import pull_back as pull_back
from .lp.blocks import Blocks, find_blocks
from .lp.forms import costless, elastic
from .lp.integer_pool import AnyPool, pool_for
from .lp.pool import Pool

CELLS = 1_000_000  # numbers handed to a pool at once, which bounds the memory
MOST_BLOCKS = 200  # with cuts of their own; beyond this many, some are joined
PENALTY = 1e3  # for breaking a row of the elastic model, in multiples of the largest cost


@dataclass
class Costs:
    """G(z, xi) for each of n scenarios."""

    value: Array
    slope: Array  # dG/dz, of shape (n, n_z), if asked for
    basis: Index  # as in a Batch


class Engine:
    """The basis pools of one model. A new engine starts cold, and its results then repeat bit for bit."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.units = restated(model)

    def plan(self, xi: Array, derivatives: bool = False, hints: Index | None = None) -> Batch:
        """The one-scenario decision (48) for each row of xi, in ``outputs``: shape (n, n_z)."""
        units = self.units
        plans = self.planner.solve(xi / units.xi, derivatives)

        def jacobian(slope: Array) -> Array:
            return pull_back(plans, slope * units.z) / units.xi

        return Batch(
            value=plans.value * units.cost,
            outputs=within_bounds(self.model, plans.outputs * units.z),
            slope=plans.slope * (units.cost / units.xi),
            jacobians=[(np.arange(len(xi)), jacobian)] if derivatives else [],
            basis=plans.basis,
        )

    def cost(
        self,
        z: Array,
        xi: Array,
        derivatives: bool = False,
        hints: Index | None = None,
        effort: float = np.inf,
    ) -> Costs:
        """G(z, xi) for each row of xi; ``z`` is one decision or has a row for each."""
        model = self.model
        costs = self._evaluate(self.recourse, z, xi, derivatives)
        first_costs = model.c if model.C is None else model.costs(xi)[:, : len(model.c)]
        costs.value += np.vecdot(first_costs, z) + xi @ model.k1 + model.k0
        if derivatives:
            costs.slope += first_costs
        return costs

    def outcome(self, z: Array, xi: Array) -> Batch:
        """The optimal second-stage variables for each row of xi, in ``outputs``: shape (n, n_y)."""
        best = self._outcomes.solve(self.parameters(z, xi))
        best.outputs = (best.outputs * self.units.y).clip(self.model.y_lower, self.model.y_upper) + 0.0
        return best

    def violation(self, z: Array, xi: Array) -> Costs:
        """By how much the second-stage rows must be broken, in all, and the slope of that in z."""
        return self._evaluate(self._violations, z, xi, derivatives=True)

    def nearest(self, z: Array, xi: Array) -> Array:
        """Each row of ``z`` moved by the least total distance to a decision that the first stage allows.

        Only the known values in its row of ``xi`` count. A row is NaN if they allow no decision.
        """
        model = self.model
        units = self.units
        nearest = within_bounds(model, z)
        integers = [j for j in model.whole if j < len(model.c)]
        nearest[:, integers] = nearest[:, integers].round()
        outside = ~_is_allowed(model, nearest, xi)
        if outside.any():
            known = np.where(np.isin(model.uncertain, model.known), xi[outside], 0.0)
            moved = self._nearest.solve(np.hstack([known / units.xi, z[outside] / units.z]))
            nearest[outside] = within_bounds(model, moved.outputs * units.z)
        return nearest + 0.0

    def parameters(self, z: Array, xi: Array) -> Array:
        """The numbers in which ``h(xi) - T(xi) z`` is affine, restated: z, xi, and the products in T."""
        n_z = len(self.model.c)
        n_both = n_z + xi.shape[1]
        p = np.empty((len(xi), n_both + len(self.model.pairs)))
        p[:, :n_z] = z
        p[:, n_z:n_both] = xi
        p[:, :n_both] *= 1 / np.append(self.units.z, self.units.xi)
        quantity, variable = self.model.pairs.T
        p[:, n_both:] = p[:, n_z + quantity] * p[:, variable]
        return p

    @cached_property
    def relaxation(self) -> "Engine":
        """The engine of the model with its integers made continuous, whose gradients can train a forecast."""
        return Engine(replace(self.model, whole=())) if self.model.whole else self

    @cached_property
    def elastic(self) -> "Engine":
        """The engine of the model whose second-stage rows may be broken, at a price far above all others."""
        model = self.model
        units = self.units
        largest_cost = float(units.model.typical_costs.max()) or SMALLEST_COST
        lp = elastic(recourse_lp(model), PENALTY * largest_cost * units.cost / units.rows)
        added = len(lp.cost) - len(model.q)
        prices = sparse.vstack([model.prices, sparse.csr_array((added, len(model.uncertain)))], format="csr")
        broken = replace(model, q=lp.cost, W=lp.matrix, y_lower=lp.lower, y_upper=lp.upper)
        names = model.second_stage + ("a violation",) * added
        return Engine(replace(broken, second_stage=names, C=prices if prices.nnz else None))

    @cached_property
    def planner(self) -> AnyPool:
        """The one-scenario problem, whose parameter is the scenario."""
        return pool_for(plan_family(self.units.model), len(self.model.c))

    @cached_property
    def recourse(self) -> AnyPool:
        """The second stage, whose parameter is given by :meth:`parameters`."""
        return pool_for(recourse_family(self.units.model))

    @cached_property
    def blocks(self) -> Blocks | None:
        """The second stage split as finely as pays for cuts, or None if it has no independent blocks."""
        pool = self.recourse.undivided if isinstance(self.recourse, Blocks) else self.recourse
        if not isinstance(pool, Pool):
            return None
        labels = find_blocks(pool.lp.matrix.tocsr(), 1 + len(pool.r0) // MOST_BLOCKS, largest_share=1.0)
        return None if labels is None else Blocks(pool, labels)

    def planner_at(self, xi: Array) -> AnyPool:
        """The one-scenario problem with T held at its value in the scenario ``xi``."""
        model = self.model
        fixed = replace(model, T0=model.T(xi), T1=model.T1[:, :0], pairs=model.pairs[:0])
        return pool_for(plan_family(fixed), len(model.c))

    @cached_property
    def _outcomes(self) -> AnyPool:
        return pool_for(recourse_family(self.units.model), len(self.model.q))

    @cached_property
    def _nearest(self) -> AnyPool:
        return pool_for(nearest_family(self.units.model), len(self.model.c))

    @cached_property
    def _violations(self) -> AnyPool:
        family = recourse_family(self.units.model)
        lp = elastic(costless(family.lp), SMALLEST_COST)
        return pool_for(replace(family, lp=lp, C=sparse.csr_array((len(lp.cost), len(family.typical)))))

    def _evaluate(self, pool: AnyPool, z: Array, xi: Array, derivatives: bool) -> Costs:
        """The value of the LP in ``pool`` for each row, and its slope in z, a slice of rows at a time."""
        n = len(xi)
        n_z = len(self.model.c)
        costs = Costs(
            np.empty(n), slope=np.empty((n if derivatives else 0, n_z)), basis=np.empty(n, dtype=int)
        )
        step = max(1, CELLS // pool.width)
        for first in range(0, n, step):
            rows = slice(first, first + step)
            p = self.parameters(z[rows] if z.size > n_z else z, xi[rows])
            batch = pool.solve(p, derivatives)
            costs.value[rows] = batch.value * self.units.cost
            costs.basis[rows] = batch.basis
            if derivatives:
                costs.slope[rows] = self._slope_in_z(batch.slope, p) * (self.units.cost / self.units.z)
        return costs

    def _slope_in_z(self, slope: Array, p: Array) -> Array:
        """The chain rule, from a slope in the parameters."""
        n_z = len(self.model.c)
        in_z = slope[:, :n_z]
        for product, (quantity, variable) in enumerate(self.model.pairs, start=n_z + len(self.units.xi)):
            in_z[:, variable] += slope[:, product] * p[:, n_z + quantity]
        return in_z


def _is_allowed(model: Model, z: Array, xi: Array) -> Index:
    """Whether each decision meets the first-stage constraints, those with known values included."""
    rows = list(model.known_rows)
    quantity, variable = model.pairs.T
    products = xi[:, quantity] * z[:, variable]
    slacks = (model.T0[rows] @ z.T + model.T1[rows] @ products.T).T - model.h(xi)[:, rows]
    values = np.hstack([slacks, (model.A @ z.T).T])
    lower = np.append(model.s_lower[rows], model.a_lower)
    upper = np.append(model.s_upper[rows], model.a_upper)
    return np.asarray(((values >= lower) & (values <= upper)).all(axis=1))


def within_bounds(model: Model, z: Array) -> Array:
    """Decisions without what the solver's tolerance lets stray beyond a bound, and without negative zeros."""
    return z.clip(model.z_lower, model.z_upper) + 0.0
