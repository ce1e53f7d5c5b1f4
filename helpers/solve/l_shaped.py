r"""The cuts of the L-shaped method: tangents of the expected cost :math:`\sum_n w_n G(z_n, \xi_n)`.

The expected cost is split into terms, each with its own cuts: one for each group of like scenarios, and where
the second stage falls into independent blocks, one for each block as well.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.arrays import Array, Index, Model
from .engine import Engine, within_bounds
from .extensive import first_stage_lp
from .lp.blocks import total
from .lp.cutting_planes import Cuts
from .lp.forms import padded
from .lp.highs import FEASIBLE, TIGHT, Solver, Status
from .lp.small_blocks import Shares

PLANS = 8  # one-scenario plans, whose spread suggests how far the optimum may be
SPREAD_SHARE = 1 / 4  # of that spread is the first radius: a wider box wastes the first steps
SIZE_SHARE = 1 / 10  # or this share of their size, if the plans are all equal
LEAST_SHARE = 1 / 1000  # and never less than this one
LEAST_RADIUS = 1 / 32  # the share of that radius that is searched however well earlier starts did
RECENT = 5  # programs, by whose starts the next start is judged
WORST = 1000  # scenarios without recourse that are searched for distinct feasibility cuts


class Unbounded(Exception):
    """The expected cost falls without end."""


class ExpectedCost:
    """The expected cost as a function of theta, where scenario n meets the decision ``design[n] @ theta``.

    A stochastic program has one decision for all, so its design is a column of ones. Neighbours in ``xi``
    should be alike: each of the ``groups`` runs of them shares a cut. Unless a cut must be exact, HiGHS
    solves only ``effort`` scenarios for it, and pooled duals give valid tangents for the others.
    """

    def __init__(
        self, engine: Engine, xi: Array, weights: Array, design: Array, groups: int, effort: float
    ) -> None:
        self.engine = engine
        self.xi = xi
        self.weights = weights
        self.design = design
        self.groups = groups
        self.effort = effort
        self.steps = 0
        self._hints: Index | None = None
        self._pool = engine.blocks or engine.recourse
        self._calls_before = self._pool.solver_calls
        self._averages: dict[int, sparse.csr_array] = {}

    @property
    def calls(self) -> int:
        """The scenarios that HiGHS has solved for these cuts."""
        return self._pool.solver_calls - self._calls_before

    def cuts(self, z: Array, exact: bool) -> Cuts:
        """The tangents in theta at the decisions ``z``: one for all scenarios, or a row for each."""
        self.steps += 1
        if blocks := self.engine.blocks:
            shares = blocks.by_block(self.engine.parameters(z, self.xi))
            if not np.isfinite(shares.values).all():
                return self._without_optimum(z, total(shares.values))
            return self._cuts_by_block(shares, z)

        costs = self.engine.cost(z, self.xi, True, self._hints, np.inf if exact else self.effort)
        self._hints = costs.basis
        if np.isinf(costs.value).any():
            return self._without_optimum(z, costs.value)
        values = self._sums(self.groups, costs.value[:, None])[:, 0, 0]
        slopes = self._sums(self.groups, costs.slope).reshape(len(values), -1)
        return Cuts(values, slopes, exact=costs.exact)

    def in_theta(self, rows: Index, slopes: Array) -> Array:
        """The chain rule, from a slope in the decision of each of these rows."""
        return (self.design[rows, :, None] * slopes[:, None, :]).reshape(len(rows), -1)

    def _sums(self, groups: int, table: Array) -> Array:
        """Weighted sums of the rows of ``table``: for each group, times each column of the design."""
        n, d = self.design.shape
        groups = min(groups, n)
        if groups not in self._averages:
            sums = (np.arange(n) * groups // n)[:, None] * d + np.arange(d)
            cells = (sums.ravel(), np.repeat(np.arange(n), d))
            self._averages[groups] = sparse.csr_array(((self.weights[:, None] * self.design).ravel(), cells))
        return (self._averages[groups] @ table).reshape(groups, d, -1)

    def _without_optimum(self, z: Array, values: Array) -> Cuts:
        """Tangents of the violation in the rows without recourse: the worst row for each distinct slope.

        If every row has recourse, the infinite ``values`` are those of unbounded rows.
        """
        lost = np.flatnonzero(values == np.inf)
        if not lost.size:
            raise Unbounded
        broken = self.engine.violation(z if z.ndim == 1 else z[lost], self.xi[lost])
        worst = np.argsort(-broken.value, kind="stable")[:WORST]
        worst = worst[np.unique(broken.slope[worst], axis=0, return_index=True)[1]]
        return Cuts(broken.value[worst], self.in_theta(lost[worst], broken.slope[worst]), feasible=False)

    def _cuts_by_block(self, shares: Shares, z: Array) -> Cuts:
        """Cuts for the first stage and for each block."""
        model = self.engine.model
        n_z = len(model.c)
        values = [self.weights @ (z @ model.c + self.xi @ model.k1 + model.k0)]
        slopes = [np.outer(self.weights @ self.design, model.c).reshape(1, -1)]
        for kind in self._kinds:
            groups = max(1, self.groups // len(kind.blocks))
            values.append(self._sums(groups, shares.values[:, kind.blocks])[:, 0])
            sums = self._sums(groups, kind.pulls(shares.duals, self.xi))
            groups, d, _ = sums.shape
            in_z = kind.to_slopes @ sums.reshape(groups * d, -1).T
            by_block = in_z.reshape(len(kind.blocks), n_z, groups, d)
            slopes.append(np.einsum("bzgd->gbdz", by_block).reshape(-1, d * n_z))
        return Cuts(np.concatenate(values, axis=None), np.concatenate(slopes))

    @cached_property
    def _kinds(self) -> list["_Kind"]:
        """The small blocks share the groups, as do the large."""
        blocks = self.engine.blocks
        assert blocks is not None
        masks = (blocks.small, ~blocks.small)
        return [_Kind(self.engine.model, blocks.labels.rows, mask) for mask in masks if mask.any()]


class _Kind:
    """Some blocks of the second stage. The slope of each in z is the duals of its rows times -T(xi)."""

    def __init__(self, model: Model, block_of_row: Index, chosen: Index) -> None:
        self.blocks = np.flatnonzero(chosen)
        self._rows = np.flatnonzero(chosen[block_of_row])
        fixed = model.T0[self._rows].tocoo()
        moving = model.T1[self._rows].tocoo()
        self._moving_rows = moving.row
        self._quantities, moved = model.pairs[moving.col].T

        # A matrix from the pulls to the slopes, which stand block after block.
        n_z = len(model.c)
        position = np.searchsorted(self.blocks, block_of_row[self._rows])
        slopes = n_z * position[np.append(fixed.row, moving.row)] + np.append(fixed.col, moved)
        pulls = np.append(fixed.row, len(self._rows) + np.arange(moving.nnz))
        shape = (n_z * len(self.blocks), len(self._rows) + moving.nnz)
        self.to_slopes = sparse.csr_array((-np.append(fixed.data, moving.data), (slopes, pulls)), shape)

    def pulls(self, duals: Array, xi: Array) -> Array:
        """The dual of each row, and then for each uncertain coefficient of T, its row's dual times its xi."""
        duals = duals[:, self._rows]
        if not self._quantities.size:
            return duals
        return np.hstack([duals, duals[:, self._moving_rows] * xi[:, self._quantities]])


class Forerunners:
    """Earlier programs as a guide: the next optimum lies off the plan for its mean much as theirs did."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._optimum: Array | None = None  # of the last program
        self._margin = np.zeros_like(model.c)  # that optimum, less the plan
        self._misses: list[float] = []  # how far each start that was suggested lay from its optimum

    def start(self, plan: Array, radius: float) -> tuple[Array, float]:
        """A decision that the first stage allows and a radius, in place of those of :func:`first_guess`."""
        if self._optimum is None:
            return plan, radius
        model = self.model
        start = within_bounds(model, plan + self._margin)
        rows = model.A @ start
        if (rows < model.a_lower - TIGHT).any() or (rows > model.a_upper + TIGHT).any():
            start = self._optimum
        usual_miss = float(np.mean(self._misses[-RECENT:])) if self._misses else radius
        return start, max(usual_miss / 2, LEAST_RADIUS * radius)

    def note(self, plan: Array, start: Array, optimum: Array) -> None:
        if self._optimum is not None:
            self._misses.append(float(np.abs(optimum - start).max()))
        self._optimum = optimum
        self._margin = optimum - plan


class Guess(NamedTuple):
    plan: Array  # a decision to start from
    radius: float  # to search in
    has_ray: bool  # True if the program is known to be unbounded, unless it is infeasible


def first_guess(engine: Engine, xi: Array, weights: Array) -> Guess | None:
    """What a few one-scenario plans suggest, or None if the first stage allows no decision."""
    model = engine.model
    spaced = xi[:: -(-len(xi) // PLANS)]
    planned = engine.plan(np.vstack([weights @ xi, spaced]))
    has_ray = model.fixed_T and planned.value.min() == -np.inf  # all scenarios then share their rays
    plans = planned.outputs[np.isfinite(planned.value)]
    if not len(plans):
        anywhere = Solver(padded(replace(first_stage_lp(model), cost=np.zeros_like(model.c))))
        if anywhere.run() is not Status.OPTIMAL:
            return None
        plans = anywhere.x[None, :-1]
    size = size_of(plans) or float(np.abs(model.h(spaced)).max(initial=0.0)) or 1.0
    spread = float(plans.std(axis=0).max())
    radius = max(SPREAD_SHARE * spread or SIZE_SHARE * size, LEAST_SHARE * size)
    return Guess(plans[0], radius, has_ray)


def size_of(decisions: Array) -> float:
    """The largest decision, or zero if that is only rounding, which would make a search box of no width."""
    size = float(np.abs(decisions).max())
    return size if size > FEASIBLE else 0.0
