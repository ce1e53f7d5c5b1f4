r"""The L-shaped method: minimise the expected cost :math:`\sum_n w_n G(z_n, \xi_n)` from its tangents.

The expected cost is split into terms, each with its own cuts: one for each group of like scenarios, in each
independent block of the second stage. A step costs one decision in all the scenarios, which is quick if they
share bases. If they do not, the method gives up, unless the extensive form would be slower still.
"""

from collections.abc import Iterator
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
WARM_UP = 4.0  # spare passes, for a pool to learn its bases, where much is to be gained by cuts


class Term(NamedTuple):
    """A part of the cost, in each scenario."""

    value: Array
    slope: Array
    variables: Index  # the decision to which each column of the slope belongs
    share: float  # of the groups


class ExpectedCost:
    """The expected cost as a function of theta, where scenario n meets the decision ``design[n] @ theta``.

    A stochastic program has one decision for all, so its design is a column of ones. Neighbours in ``xi``
    should be alike: each of the ``groups`` runs of them shares a cut.
    """

    def __init__(
        self, engine: Engine, xi: Array, weights: Array, design: Array, groups: int, spare: float
    ) -> None:
        self.engine = engine
        self.xi = xi
        self.weights = weights
        self.design = design
        self.groups = groups
        self.spare = spare  # passes over the scenarios that HiGHS may solve beyond UNSHARED, or inf
        self._pool = engine.blocks or engine.recourse
        self._first_call = self._pool.solver_calls
        self._steps = 0
        self.best = (np.inf, np.empty(0), np.empty(0))  # the least value, its decision and its costs
        self._sums: dict[int, sparse.csr_array] = {}

    def cuts(self, z: Array) -> Cuts | None:
        """The tangents in theta at ``z``, one decision or a row for each scenario. None means giving up."""
        calls = self._pool.solver_calls - self._first_call
        if calls > (UNSHARED * self._steps + self.spare) * len(self.xi):
            return None
        self._steps += 1
        terms = list(self._terms(z))
        costs = np.array([term.value for term in terms])
        if np.isinf(costs).any():
            return self._feasibility_cuts(z, np.flatnonzero((costs == np.inf).any(axis=0)))
        if (value := self.weights @ costs.sum(axis=0)) < self.best[0]:
            self.best = (value, z, costs.sum(axis=0))
        values, slopes = zip(*map(self._by_group, terms), strict=True)
        return Cuts(np.concatenate(values), np.vstack(slopes))

    def in_theta(self, rows: Index, slopes: Array) -> Array:
        """The chain rule, from a slope in the decision of each of these rows."""
        return (self.design[rows, :, None] * slopes[:, None, :]).reshape(len(rows), -1)

    def _terms(self, z: Array) -> Iterator[Term]:
        """The cost of the first stage and then that of each block, or without blocks the whole cost."""
        engine = self.engine
        model = engine.model
        xi = self.xi
        decisions = np.arange(len(model.c))
        if (blocks := engine.blocks) is None:
            costs = engine.cost(z, xi, derivatives=True)
            yield Term(costs.value, costs.slope, decisions, 1.0)
            return
        first_costs = model.costs(xi)[:, : len(decisions)]
        yield Term(np.vecdot(first_costs, z) + xi @ model.k1 + model.k0, first_costs, decisions, 0.0)

        # Each parameter of the second stage is linear in one decision at most.
        variables = np.concatenate([decisions, np.zeros(xi.shape[1], dtype=int), model.pairs[:, 1]])
        rates = engine.parameters(np.ones_like(z), xi) - engine.parameters(np.zeros_like(z), xi)
        for block, part in blocks.parts(engine.parameters(z, xi), derivatives=True):
            slope = engine.units.cost * part.slope * rates[:, block.parameters]
            share = len(block.pool.r0) / len(blocks.labels.rows)
            yield Term(engine.units.cost * part.value, slope, variables[block.parameters], share)

    def _by_group(self, term: Term) -> tuple[Array, Array]:
        """The weighted sum of a term over each of its groups, and the slope of that in theta."""
        n, d = self.design.shape
        groups = min(max(int(term.share * self.groups), 1), n)
        if groups not in self._sums:  # a row for each group and each column of the design
            rows = (np.arange(n) * groups // n)[:, None] * d + np.arange(d)
            cells = (rows.ravel(), np.repeat(np.arange(n), d))
            self._sums[groups] = sparse.csr_array(((self.weights[:, None] * self.design).ravel(), cells))
        sums = self._sums[groups]
        slopes = np.zeros((groups * d, len(self.engine.model.c)))
        np.add.at(slopes.T, term.variables, (sums @ term.slope).T)
        return (sums @ term.value)[::d], slopes.reshape(groups, -1)

    def _feasibility_cuts(self, z: Array, lost: Index) -> Cuts | None:
        """Tangents of the violation in the rows without recourse: the worst row for each distinct slope."""
        if not lost.size:  # the rows are unbounded instead
            return None
        broken = self.engine.violation(z if z.ndim == 1 else z[lost], self.xi[lost])
        worst = np.argsort(-broken.value, kind="stable")[: 10 * GROUPS]
        worst = worst[np.unique(broken.slope[worst], axis=0, return_index=True)[1]]
        return Cuts(broken.value[worst], self.in_theta(lost[worst], broken.slope[worst]), feasible=False)


def by_cuts(
    engine: Engine, xi: Array, weights: Array, tie_cost: Array, last: Proposal | None, spare: float
) -> Proposal | None:
    """The optimum, or None if the method gives up or finds none."""
    if (start := start_near(engine, xi, weights, last)) is None:
        return None
    order = np.argsort(xi.sum(axis=1), kind="stable")  # like scenarios share a cut
    xi = xi[order]
    weights = weights[order]
    expected = ExpectedCost(engine, xi, weights, np.ones((len(xi), 1)), GROUPS, spare)
    may_give_up = spare < np.inf
    region = replace(first_stage_lp(engine.model, xi), cost=tie_cost)
    best = minimise(expected.cuts, region, start.z, start.radius, MAX_STEPS * (1 if may_give_up else 100))
    if best is None or (may_give_up and not best.converged):
        return None
    miss = float(np.abs(best.x - start.z).max()) if last and len(last.xi) == len(xi) else None
    _, z, costs = expected.best
    return Proposal(xi, weights, best.x, best.bound, costs=costs if z is best.x else None, miss=miss)
