r"""Minimise a sum of convex piecewise-linear functions over a polyhedron, by cuts in a trust region.

Tangents of a convex function lie below it, so the master LP, which minimises the highest tangent of each
term, gives a lower bound and a point to try next. A box around the best point keeps early steps from leaping
about (Linderoth and Wright, 2003). With the expected recourse costs as terms this is the L-shaped method.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array
from .batch import Minimum
from .check import ROUNDING, lower_bound
from .highs import LP, SHORT_RUNS, TIGHT, Solver, SolverFailed, Status

WIDEST = 1e12  # times the first radius: a box that grows beyond this is running away
SETBACKS = 3  # the box shrinks after this many bad steps, or one that is this many times worse than promised
STEEPEST = 1e4  # coefficient in the master; a steeper cut is divided by a factor of its own


@dataclass
class Cuts:
    """Tangents at one point: of each term of the objective, or of constraints ``g(x) <= 0`` it breaks."""

    values: Array
    slopes: Array
    feasible: bool = True


def minimise(
    oracle: Callable[[Array], Cuts | None],
    region: LP,
    start: Array,
    radius: float,
    max_steps: int,
    tolerance: float = 0.0,
) -> Minimum | None:
    """Minimise the sum of the oracle's terms over the rows and bounds of ``region``, which holds ``start``.

    It stops when the master is exact at its own optimum, or within the relative ``tolerance`` of the value.
    The costs of ``region`` are added to the objective to break ties, but count in neither value nor bound.
    The result is None if the oracle gives up by returning None, or if no optimum is found.
    """
    master = _Master(region)
    box = _TrustRegion(start, radius)
    x = start

    def at_centre(converged: bool) -> Minimum:
        value = box.value - float(region.cost @ box.centre)
        return Minimum(Status.OPTIMAL, box.centre, value, master.bound(), converged)

    with suppress(SolverFailed):
        for _ in range(max_steps):
            if (cuts := oracle(x)) is None or box.radius > WIDEST * radius:
                return None

            # 1. Add the cuts at x, and move the box there if x is the best point so far.
            value = float(cuts.values.sum() + region.cost @ x) if cuts.feasible else np.inf
            is_exact = not master.add(cuts, x)
            if is_exact and not box.is_at_edge(x):
                return Minimum(Status.OPTIMAL, x, float(cuts.values.sum()), master.bound())
            box.judge(x, value, is_exact)

            # 2. Go to the master's best point in the box.
            while (trial := master.solve(box.centre, box.radius)) is None:
                box.radius *= 4  # the feasibility cuts leave no point in the box
                if box.radius > WIDEST * radius:
                    return None
            x, estimate = trial
            box.promised = box.value - estimate
            if box.value < np.inf and np.abs(x - box.centre).max() <= TIGHT:
                return at_centre(converged=True)  # the master is exact there already

            # 3. If that promises little, see whether the box was all that held x back.
            if tolerance and box.promised <= tolerance * abs(box.value) < np.inf:
                if box.value - (bound := master.bound()) <= 10 * tolerance * abs(box.value):
                    return Minimum(Status.OPTIMAL, box.centre, box.value, bound)
                box.radius *= 2
        if box.value < np.inf:
            return at_centre(converged=False)
    return None


class _TrustRegion:
    """A box around the best point so far, which grows after good steps and shrinks after bad ones."""

    def __init__(self, centre: Array, radius: float) -> None:
        self.centre = centre
        self.value = np.inf
        self.radius = radius
        self.promised = 0.0  # the gain that the master expected of the last step
        self._least_radius = radius / 1000
        self._setbacks = 0

    def is_at_edge(self, x: Array) -> bool:
        return bool(np.abs(x - self.centre).max() > 0.99 * self.radius)

    def judge(self, x: Array, value: float, is_exact: bool) -> None:
        """Take in the value at ``x``. Where the master was exact, its slopes outrank rounded values."""
        gain = self.value - value if value < np.inf else -np.inf
        if gain > 0 or is_exact or self.value == np.inf:
            if (is_exact or gain > self.promised / 2) and self.is_at_edge(x):
                self.radius *= 4 if is_exact else 2
            self.centre = x
            self.value = value
            self._setbacks = 0
        elif value < np.inf:
            self._setbacks += 1
            if -gain > self.promised * (1 if self._setbacks >= SETBACKS else SETBACKS):
                self.radius = max(self.radius / 2, self._least_radius)
                self._setbacks = 0


class _Master:
    """The LP of all the cuts. Its columns are the point, and then an estimate of each term."""

    def __init__(self, region: LP) -> None:
        self.region = region
        self._n = len(region.cost)
        self._estimates = np.empty(0)  # at the last solution; none before the first feasible point
        self._last = np.full(self._n, np.nan)  # the point of the last cuts

        # The rows say that matrix @ columns <= limits. They are dense, and so are kept that way.
        self._matrix = np.empty((0, self._n))
        self._limits = np.empty(0)
        self._solver = Solver(region, **SHORT_RUNS)

    def add(self, cuts: Cuts, x: Array) -> bool:
        """Add the cuts that the last solution breaks. False if there is none, or if HiGHS cannot see them."""
        is_stuck = np.array_equal(x, self._last)
        self._last = x
        if not cuts.feasible:
            if is_stuck:
                raise SolverFailed("a feasibility cut that it cannot meet")
            self._append(cuts, x, np.zeros((len(cuts.values), len(self._estimates))))
            return True
        if not self._estimates.size:
            self._estimates = np.full(len(cuts.values), -np.inf)
            self._matrix = np.hstack([self._matrix, np.zeros((len(self._matrix), len(cuts.values)))])
            self._solver.add_free_columns(np.ones(len(cuts.values)))
        rounding = TIGHT + ROUNDING * (np.abs(cuts.values) + np.abs(cuts.slopes) @ np.abs(x))
        terms = np.flatnonzero(cuts.values > self._estimates + rounding)
        if is_stuck or not terms.size:
            return False
        own_estimate = terms[:, None] == np.arange(len(self._estimates))
        self._append(Cuts(cuts.values[terms], cuts.slopes[terms]), x, -1.0 * own_estimate)
        return True

    def solve(self, centre: Array, radius: float) -> tuple[Array, float] | None:
        """The master's best point within the box and its value there, or None if the box has no point."""
        region = self.region
        solver = self._solver
        solver.set_bounds(
            np.maximum(region.lower, centre - radius), np.minimum(region.upper, centre + radius)
        )
        if solver.run() is not Status.OPTIMAL:
            return None
        x, self._estimates = np.split(solver.x, [self._n])
        return x.clip(region.lower, region.upper), solver.value

    def bound(self) -> float:
        """The least value anywhere, as the duals prove it from our own copy of the cuts."""
        lp = self._lp()
        solver = self._solver
        solver.set_bounds(lp.lower, lp.upper)
        solver.set_costs(lp.cost)
        is_bounded = solver.run() is Status.OPTIMAL
        bound = lower_bound(lp, solver.x, self._duals(lp)) if is_bounded else -np.inf
        solver.set_costs(self.region.cost)
        return bound

    def _duals(self, lp: LP) -> Array:
        """Rounding can give one of two nearly parallel cuts a tiny positive dual, which proves no bound.

        It is set to zero, and the others of its term are scaled so that they add up to the term's cost again.
        """
        of_region, of_cuts = np.split(self._solver.exact_duals(lp), [len(self.region.row_lower)])
        of_cuts = np.minimum(of_cuts, 0.0)
        in_estimates = self._matrix[:, self._n :]
        excess = of_cuts @ in_estimates - 1
        return np.append(of_region, of_cuts / (1 + (in_estimates != 0) @ excess))

    def _append(self, cuts: Cuts, x: Array, in_estimates: Array) -> None:
        """Add the rows ``value + slope @ (point - x) + in_estimates @ estimates <= 0``."""
        factors = np.maximum(np.abs(cuts.slopes).max(axis=1) / STEEPEST, 1.0)
        rows = np.hstack([cuts.slopes, in_estimates]) / factors[:, None]
        limits = (cuts.slopes @ x - cuts.values) / factors
        self._solver.add_rows(rows, limits)
        self._matrix = np.vstack([self._matrix, rows])
        self._limits = np.append(self._limits, limits)

    def _lp(self) -> LP:
        """The master without the box, and without the costs that break ties."""
        region = self.region
        own_rows = np.zeros((len(region.row_lower), self._matrix.shape[1]))
        own_rows[:, : self._n] = region.matrix.toarray()
        free = np.full(len(self._estimates), np.inf)
        return LP(
            cost=np.append(np.zeros(self._n), np.ones(len(free))),
            matrix=np.vstack([own_rows, self._matrix]),
            row_lower=np.append(region.row_lower, np.full(len(self._limits), -np.inf)),
            row_upper=np.append(region.row_upper, self._limits),
            lower=np.append(region.lower, -free),
            upper=np.append(region.upper, free),
        )
