r"""The L-shaped method: minimise the expected cost :math:`\sum_n w_n G(z_n, \xi_n)` from its tangents.

The expected cost is split into terms, each with its own cuts: one for each group of like scenarios. A step
costs one decision in all the scenarios, which is quick if they share bases. If they do not, the method gives
up once it has had HiGHS solve as many second stages as the extensive form would be worth.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index
from ..engine import Engine, within_bounds
from ..forms import first_stage_lp
from ..lp.check import is_feasible
from ..lp.cutting_planes import Cuts, minimise
from .check import Proposal

GROUPS = 100  # cuts per step: more take fewer steps, but slow the master down
PLANS = 8  # one-scenario plans, whose spread suggests how far the optimum may be


class ExpectedCost:
    """The expected cost as a function of theta, where scenario n meets the decision ``design[n] @ theta``.

    A stochastic program has one decision for all, so its design is a column of ones. Neighbours in ``xi``
    should be alike: each of the ``groups`` runs of them shares a cut. HiGHS may solve ``budget`` scenarios.
    """

    def __init__(
        self, engine: Engine, xi: Array, weights: Array, design: Array, groups: int, budget: float
    ) -> None:
        self.engine = engine
        self.xi = xi
        self.design = design
        self._last_call = engine.recourse.solver_calls + budget
        self._hints: Index | None = None

        # The matrix of the weighted sums over each group, times each column of the design.
        n, d = design.shape
        self._groups = min(groups, n)
        sums = (np.arange(n) * self._groups // n)[:, None] * d + np.arange(d)
        cells = (sums.ravel(), np.repeat(np.arange(n), d))
        self._sums = sparse.csr_array(((weights[:, None] * design).ravel(), cells))

    def cuts(self, z: Array) -> Cuts | None:
        """The tangents in theta at ``z``, one decision or a row for each scenario. None means giving up."""
        if self.engine.recourse.solver_calls > self._last_call:
            return None
        costs = self.engine.cost(z, self.xi, True, self._hints)
        self._hints = costs.basis
        if np.isinf(costs.value).any():
            return self._feasibility_cuts(z, np.flatnonzero(costs.value == np.inf))
        values = (self._sums @ costs.value).reshape(self._groups, -1)[:, 0]
        return Cuts(values, (self._sums @ costs.slope).reshape(self._groups, -1))

    def in_theta(self, rows: Index, slopes: Array) -> Array:
        """The chain rule, from a slope in the decision of each of these rows."""
        return (self.design[rows, :, None] * slopes[:, None, :]).reshape(len(rows), -1)

    def _feasibility_cuts(self, z: Array, lost: Index) -> Cuts | None:
        """Tangents of the violation in the rows without recourse: the worst row for each distinct slope."""
        if not lost.size:  # the rows are unbounded instead
            return None
        broken = self.engine.violation(z if z.ndim == 1 else z[lost], self.xi[lost])
        worst = np.argsort(-broken.value, kind="stable")[: 10 * GROUPS]
        worst = worst[np.unique(broken.slope[worst], axis=0, return_index=True)[1]]
        return Cuts(broken.value[worst], self.in_theta(lost[worst], broken.slope[worst]), feasible=False)


def by_cuts(
    engine: Engine,
    xi: Array,
    weights: Array,
    tie_cost: Array,
    last: Proposal | None,
    budget: float,
    steps: int,
) -> Proposal | None:
    """The optimum, or None if the method gives up. It starts from the plan for the mean scenario."""
    model = engine.model
    order = np.argsort(xi.sum(axis=1), kind="stable")  # like scenarios share a cut
    xi = xi[order]
    weights = weights[order]
    region = replace(first_stage_lp(model, xi), cost=tie_cost)

    plans = engine.plan(np.vstack([weights @ xi, xi[:: 1 + len(xi) // PLANS]])).outputs
    plans = plans[np.isfinite(plans).all(axis=1)]
    if not len(plans):
        return None
    radius = max(plans.std(axis=0).max() / 4, np.abs(plans).max() / 1000, 1 / 32)
    starts = list(plans)

    # In a series, the optimum lies off the plan for the mean much as the last one did.
    if last is not None:
        last_plan = engine.plan((last.weights @ last.xi)[None]).outputs[0]
        starts = [within_bounds(model, plans[0] + last.z - last_plan), last.z, *starts]
        radius = radius if last.distance is None else np.clip(last.distance / 2, radius / 32, radius)

    start = next((z for z in starts if is_feasible(region, z)), None)
    if start is None:
        return None
    expected = ExpectedCost(engine, xi, weights, np.ones((len(xi), 1)), GROUPS, budget)
    best = minimise(expected.cuts, region, start, radius, steps)
    if best is None:
        return None
    return Proposal(xi, weights, best.x, best.bound, distance=float(np.abs(best.x - start).max()))
