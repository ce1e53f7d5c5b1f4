r"""The L-shaped method: minimise the expected cost :math:`\sum_n w_n G(z_n, \xi_n)` from its tangents.

The expected cost is split into terms, each with its own cuts: one for each group of like scenarios. A step
costs one decision in all the scenarios, which is quick if they share bases. If they do not, the method gives
up, unless the extensive form would be slower still.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index
from ..engine import Engine
from ..forms import first_stage_lp
from ..lp.cutting_planes import Cuts, minimise
from .check import Proposal
from .start import start_near

GROUPS = 100  # cuts per step: more take fewer steps, but slow the master down
MAX_STEPS = 100
UNSHARED = 0.75  # the method gives up if HiGHS has to solve more than this share of the second stages


class Visit(NamedTuple):
    """The expected cost of a decision, and its cost in each scenario."""

    value: float
    z: Array | None = None
    costs: Array | None = None


class ExpectedCost:
    """The expected cost as a function of theta, where scenario n meets the decision ``design[n] @ theta``.

    A stochastic program has one decision for all, so its design is a column of ones. Neighbours in ``xi``
    should be alike: each of the ``groups`` runs of them shares a cut.
    """

    def __init__(
        self, engine: Engine, xi: Array, weights: Array, design: Array, groups: int, may_give_up: bool
    ) -> None:
        self.engine = engine
        self.xi = xi
        self.design = design
        self.may_give_up = may_give_up
        self._first_call = engine.recourse.solver_calls
        self._steps = 0
        self._hints: Index | None = None
        self.best = Visit(np.inf)

        # The matrix of the weighted sums over each group, times each column of the design.
        n, d = design.shape
        self._groups = min(groups, n)
        sums = (np.arange(n) * self._groups // n)[:, None] * d + np.arange(d)
        cells = (sums.ravel(), np.repeat(np.arange(n), d))
        self._sums = sparse.csr_array(((weights[:, None] * design).ravel(), cells))

    def cuts(self, z: Array) -> Cuts | None:
        """The tangents in theta at ``z``, one decision or a row for each scenario. None means giving up."""
        calls = self.engine.recourse.solver_calls - self._first_call
        if self.may_give_up and calls > UNSHARED * self._steps * len(self.xi):
            return None
        self._steps += 1
        costs = self.engine.cost(z, self.xi, True, self._hints)
        self._hints = costs.basis
        if np.isinf(costs.value).any():
            return self._feasibility_cuts(z, np.flatnonzero(costs.value == np.inf))
        values = (self._sums @ costs.value).reshape(self._groups, -1)[:, 0]
        if values.sum() < self.best.value:
            self.best = Visit(values.sum(), z, costs.value)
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
    engine: Engine, xi: Array, weights: Array, tie_cost: Array, last: Proposal | None, may_give_up: bool
) -> Proposal | None:
    """The optimum, or None if the method gives up or finds none."""
    if (start := start_near(engine, xi, weights, last)) is None:
        return None
    order = np.argsort(xi.sum(axis=1), kind="stable")  # like scenarios share a cut
    xi = xi[order]
    weights = weights[order]
    expected = ExpectedCost(engine, xi, weights, np.ones((len(xi), 1)), GROUPS, may_give_up)
    region = replace(first_stage_lp(engine.model, xi), cost=tie_cost)
    best = minimise(expected.cuts, region, start.z, start.radius, MAX_STEPS * (1 if may_give_up else 100))
    if best is None or (may_give_up and not best.converged):
        return None
    miss = float(np.abs(best.x - start.z).max()) if last and len(last.xi) == len(xi) else None
    costs = expected.best.costs if expected.best.z is best.x else None
    return Proposal(xi, weights, best.x, best.bound, costs=costs, miss=miss)
