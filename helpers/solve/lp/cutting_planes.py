r"""Minimise a sum of convex piecewise-linear functions over a polyhedron, by cuts in a trust region.

Tangents of a convex function lie below it, so the master LP, which minimises the highest tangent of each
term, gives a lower bound and a point to try next. A box around the best point keeps early steps from leaping
about (Linderoth and Wright, 2003). With the expected recourse costs as terms this is the L-shaped method.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index
from .highs import DEVEX, LP, SCHEDULED, TIGHT, Solver, Status

WIDEST = 1e9  # a box of this many starting radii counts as the whole space
OUTGROWN = 1e4  # and one of this many is too wide for the master's units, so the master starts anew
NARROWEST = 1e-3  # and the box never shrinks below this many
EDGE = 0.99  # of the radius: a step this long has reached the side of the box
WIDER = 4  # times, for a box that holds the search back
BOUND_SLACK = 10  # tolerances, by which the bound over all space may fall short of that over the box
SETBACKS = 3  # the box shrinks after this many bad steps, or one that is this many times worse than promised
CANCELLED = 1e-6  # a value below this share of the parts that cancel in it is judged against that share
STUCK = 1e-13  # a relative step that is only rounding
EXACT = 1e-13  # a tolerance this fine asks for the very optimum, even among nearly tied points
SPAN = 10  # the first radius and the steepest slope, in the master's units
STALE = 3  # steps in which a cut was idle, after which it may be dropped
KEPT = -np.inf  # the count of such steps for a wall or a row of the region, which are never dropped
LEAST_DROPPED = 0.1  # of the rows: fewer are not worth the work of dropping them
NEW_CUT = 1e-10  # by how much, in those units, a cut must pass above the master's estimate to be added
OPTIONS = {"primal_feasibility_tolerance": TIGHT, "dual_feasibility_tolerance": TIGHT, **DEVEX, **SCHEDULED}


@dataclass
class Cuts:
    """Tangents at one point: of each term of the objective, or of constraints ``g(x) <= 0`` it breaks."""

    values: Array
    slopes: Array
    feasible: bool = True
    exact: bool = True  # False if they may pass below the function


@dataclass
class Minimum:
    status: Status
    x: Array  # the best point; if there is none, the last one tried
    value: float = np.inf
    bound: float = -np.inf  # no point is better than this
    converged: bool = True


def minimise(
    oracle: Callable[[Array, bool], Cuts],
    region: LP,
    start: Array,
    radius: float,
    tolerance: float = 1e-11,
    max_iter: int = 20_000,
) -> Minimum:
    """Minimise the sum of the oracle's terms over the rows and bounds of ``region``, which holds ``start``.

    It stops when the bound is within ``tolerance`` of the value, relatively, or after ``max_iter`` points.
    The oracle may save work with cuts that are not exact, unless its second argument is true.
    """
    master = _Master(region, start, radius)
    search = _Search(start, radius)
    x = start
    verify = False  # whether this step only makes the best value exact
    size = 0.0
    for step in range(max_iter + 1):
        # 1. Add the cuts at x, and move the box there if x is the best point so far.
        verify |= step == max_iter and not search.exact
        if search.radius > OUTGROWN * SPAN * master.length and search.best.status is Status.OPTIMAL:
            master.start_at(search.best.x, search.radius)
            verify = True
        if verify:
            x = search.best.x
        cuts = oracle(x, verify or step == max_iter)
        if cuts.feasible and cuts.values.sum() < search.best.value:
            master.drop_stale_cuts()  # only after a gain, so that the search cannot go round in circles
        master.add(cuts, x, every_term=verify)
        search.judge(x, cuts, overrule=verify)
        best = search.best
        if search.is_boundless and search.exact:
            return Minimum(Status.UNBOUNDED, best.x)

        # 2. Go to the master's best point in the box.
        previous = x
        while (trial := master.solve(best.x, search.radius)) is None:
            search.radius *= WIDER  # the feasibility cuts leave no point in the box
            if search.is_boundless:
                return best if search.exact else Minimum(Status.INFEASIBLE, best.x)
        x, estimate = trial
        search.promised = best.value - estimate

        # 3. Stop if that promises nothing, once the best value is exact and the box is not what holds x back.
        if cuts.feasible:
            size = float(np.abs(cuts.values).sum() + np.abs(cuts.slopes).sum(axis=0) @ np.abs(x))
        enough = tolerance * max(abs(best.value), CANCELLED * size)
        stuck = np.abs(x - previous).max() <= STUCK * (np.abs(x).max() + NARROWEST * radius)
        settled = best.status is Status.OPTIMAL and (search.promised <= enough or stuck)
        verify = not search.exact and (settled or search.is_boundless)
        if settled and search.exact:
            best.bound = master.bound(best.x)
            is_proven = best.value - best.bound <= BOUND_SLACK * enough
            is_running_away = best.bound == -np.inf and search.radius > OUTGROWN * radius
            if is_proven or ((stuck or not search.is_at_edge(x)) and not is_running_away):
                return _break_tie(oracle, best, x, enough) if tolerance <= EXACT else best
            search.radius *= WIDER
    if search.best.status is Status.OPTIMAL:
        search.best.bound = master.bound(search.best.x)
    return replace(search.best, converged=False)


def _break_tie(oracle: Callable[[Array, bool], Cuts], best: Minimum, x: Array, rounding: float) -> Minimum:
    """The master's point ``x``, if it is as good as the best: slopes show a gain that values round away."""
    if np.abs(x - best.x).max() <= TIGHT * np.abs(x).max():
        return best
    cuts = oracle(x, True)
    value = float(cuts.values.sum())
    return replace(best, x=x, value=value) if cuts.feasible and value <= best.value + rounding else best


class _Search:
    """The best point so far, and the box around it, which grows after good steps and shrinks after bad."""

    def __init__(self, start: Array, radius: float) -> None:
        self.best = Minimum(Status.INFEASIBLE, start)
        self.exact = True  # False while the best value is only a lower bound
        self.radius = radius
        self.promised = 0.0  # the gain that the master expected of the last step
        self._first_radius = radius
        self._setbacks = 0

    @property
    def is_boundless(self) -> bool:
        return self.radius > WIDEST * self._first_radius

    def is_at_edge(self, x: Array) -> bool:
        return bool(np.abs(x - self.best.x).max() > EDGE * self.radius)

    def judge(self, x: Array, cuts: Cuts, overrule: bool) -> None:
        """Take in the value at ``x``. With ``overrule`` it replaces the best value, even if it is worse."""
        value = float(cuts.values.sum()) if cuts.feasible else np.inf
        if overrule or self.best.status is Status.INFEASIBLE:
            self.best = Minimum(Status.OPTIMAL if cuts.feasible else Status.INFEASIBLE, x, value)
            self.exact = cuts.exact
        elif value < self.best.value:
            if self.best.value - value > self.promised / 2 and self.is_at_edge(x):
                self.radius *= 2
            self.best = replace(self.best, x=x, value=value)
            self.exact = cuts.exact
            self._setbacks = 0
        elif cuts.feasible:
            self._setbacks += 1
            allowed = self.promised if self._setbacks >= SETBACKS else SETBACKS * self.promised
            if value - self.best.value > allowed:
                self.radius = max(self.radius / 2, NARROWEST * self._first_radius)
                self._setbacks = 0


class _Master:
    """The LP of all cuts, in coordinates centred on the start and scaled to suit the solver's tolerances."""

    def __init__(self, region: LP, origin: Array, radius: float) -> None:
        self.region = region
        self.walls: list[tuple[Cuts, Array]] = []  # the feasibility cuts, and where they were taken
        self.start_at(origin, radius)

    def start_at(self, origin: Array, radius: float) -> None:
        """Take new coordinates, and forget all cuts but the walls."""
        self.origin = origin
        self.length = radius / SPAN
        self.levels: Array = np.empty(0)  # each term at the first feasible point
        self.unit = 1.0
        self._reset()

    def _reset(self) -> None:
        """Build the LP, whose variables are the scaled point and an estimate of each term."""
        region = self.region
        terms = len(self.levels)
        rows = region.matrix.tocsr()
        at_origin = rows @ self.origin
        free = np.full(len(self.origin) + terms, np.inf)
        lp = LP(
            cost=np.append(np.zeros_like(self.origin), np.ones(terms)),
            matrix=sparse.csr_array((rows.data, rows.indices, rows.indptr), (len(at_origin), len(free))),
            row_lower=(region.row_lower - at_origin) / self.length,
            row_upper=(region.row_upper - at_origin) / self.length,
            lower=-free,
            upper=free,
        )
        self.solver = Solver(lp, **OPTIONS)
        self.estimates = np.full(terms, -np.inf)
        self._idle = np.full(len(at_origin), KEPT)  # for each row, the steps on end in which it was loose
        for cuts, x in self.walls:
            self._add_walls(cuts, x)

    def add(self, cuts: Cuts, x: Array, every_term: bool) -> None:
        if not cuts.feasible:
            self.walls.append((cuts, x))
            self._add_walls(cuts, x)
            return
        at_origin = cuts.values + cuts.slopes @ (self.origin - x)
        if not self.levels.size:
            self.levels = at_origin
            self.unit = float(np.abs(cuts.slopes).max()) / SPAN or 1.0
            self._reset()
        heights = (cuts.values - self.levels) / (self.unit * self.length)
        terms = np.flatnonzero(every_term | (heights > self.estimates + NEW_CUT))
        limits = (self.levels - at_origin)[terms] / (self.unit * self.length)
        self._add_rows(cuts.slopes[terms] / self.unit, limits, terms)

    def _add_walls(self, cuts: Cuts, x: Array) -> None:
        at_origin = cuts.values + cuts.slopes @ (self.origin - x)
        self._add_rows(cuts.slopes, -at_origin / self.length)

    def _add_rows(self, slopes: Array, limits: Array, terms: Index | None = None) -> None:
        """Rows ``slopes @ u - estimate of the term <= limits``."""
        count, n = slopes.shape
        if terms is not None:
            slopes = np.column_stack([slopes, -np.ones(count)])
        rows, columns = slopes.nonzero()
        values = slopes[rows, columns]
        if terms is not None:
            columns[columns == n] += terms  # each row's -1 goes to its own term's estimate
        starts = rows.searchsorted(np.arange(count))
        self.solver.add_rows(starts, columns, values, limits)
        self._idle = np.append(self._idle, np.full(count, KEPT if terms is None else 0.0))

    def drop_stale_cuts(self) -> None:
        """Every row slows the master down, and a cut that has long been idle is seldom needed again."""
        stale = self._idle >= STALE
        if np.count_nonzero(stale) > LEAST_DROPPED * len(stale):
            self.solver.drop_rows(stale.nonzero()[0])
            self._idle = self._idle[~stale]

    def _run(self, centre: Array, radius: float) -> Status:
        lower = np.maximum(self.region.lower, centre - radius)
        upper = np.minimum(self.region.upper, centre + radius)
        self.solver.set_bounds((lower - self.origin) / self.length, (upper - self.origin) / self.length)
        return self.solver.run()

    def _estimate(self) -> float:
        return float(self.levels.sum() + self.solver.value * self.unit * self.length)

    def solve(self, centre: Array, radius: float) -> tuple[Array, float] | None:
        """The model's best point within the box and its value there, or None if the box has no point."""
        status = self._run(centre, radius)
        if status is Status.UNBOUNDED:  # which no box can be
            raise ValueError("HiGHS failed on the cuts; the model's numbers may differ too much in size")
        if status is Status.INFEASIBLE:
            return None
        self._count_idle_rows()
        solution = self.solver.x
        u = solution[: len(centre)]
        self.estimates = solution[len(centre) :]
        return np.clip(self.origin + self.length * u, self.region.lower, self.region.upper), self._estimate()

    def _count_idle_rows(self) -> None:
        """A loose row has been idle for one step more, and a tight one starts again from zero."""
        basic = self.solver.basic
        loose = -1 - basic[basic < 0]
        idle = np.where(self._idle == KEPT, KEPT, 0.0)
        idle[loose] = self._idle[loose] + 1
        self._idle = idle

    def bound(self, centre: Array) -> float:
        """The model's least value anywhere."""
        return self._estimate() if self._run(centre, np.inf) is Status.OPTIMAL else -np.inf
