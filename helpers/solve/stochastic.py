r"""The stochastic program (2) over weighted scenarios: :math:`\min_z \sum_n w_n G(z, \xi_n)`.

With equal weights it is the sample average approximation (86). There are three exact methods:

1. *Simple recourse* has one of its own, in ``simple_recourse.py``.
2. The *L-shaped method*, or "cuts", takes a few dozen steps, each linear in the scenarios and very cheap if
   they share bases.
3. The *extensive form* is quicker for few scenarios and for a series of similar programs, but its time grows
   with the square of their number.

This module chooses among them, by the size of the program and by the work that each was counted to take. No
clock is read, so results repeat.
"""

import numpy as np

from ..model.arrays import Array
from .engine import Engine
from .extensive import coefficients, first_stage_lp
from .extensive_solver import Daunting, ExtensiveSolver, evenly_spread
from .l_shaped import ExpectedCost, Forerunners, Unbounded, first_guess
from .lp.cutting_planes import Cuts, Minimum, minimise
from .lp.highs import Status
from .lp.pool import STACK_SHARE
from .simple_recourse import Trail, is_simple, solve_simple

# Sizes of the extensive form, in coefficients.
SMALL = 4_000  # up to here it is always the quicker method
MODERATE = 100_000  # beyond this, cuts are quicker if scenarios share bases
LARGE = 3_000_000  # and beyond this it is never built
# In scenarios.
FEW = 64  # fewer cannot share enough bases to repay the test for it
MANY = 400  # from here, cuts are quicker if they share bases
VERY_MANY = 3_000  # and beyond this, even if they do not
# In rows.
FEW_ROWS = 300  # up to here it is quicker even than simple recourse
BLOCK_ROWS = 5_000  # from here, cuts by block are quicker

# Scenarios share bases if, in a sample, one basis for so many rows serves so large a share.
PROBE_ROWS = 250
ROWS_PER_BASIS = 8
PROBE_SHARE = 0.6
BOLD_SHARE = 0.4  # is enough for a program so large that a vain try at cuts costs little beside it
BOLD = 500_000  # coefficients

TOLERANCE = 1e-14  # of the value: as fine as rounding allows, so that the tilt decides even a narrow tie
GROUPS = 100  # cuts per step: more take fewer steps, but slow the master down
FINE_GROUPS = 1_000  # for a daunting program, whose steps cost far more than the master
EFFORT = 10  # calls to HiGHS per step, while pooled duals make good cuts for the other scenarios

# Cuts are given up after so many steps, or once HiGHS has solved each scenario and so many more.
MAX_STEPS = 100
SPARE_CALLS = 300

# Work, in units of about a microsecond, as measured on the benchmark's models.
RUN_WORK = 0.55  # per variable of the extensive form, for a restart
PIVOT_WORK = 32  # for a pivot in it
STEP_WORK = 1_500  # for a step of the L-shaped method
LOOK_UP_WORK = 0.01  # per coefficient of the extensive form, for a step
CALL_WORK = 0.5  # per coefficient of the second stage, for a scenario that HiGHS solves
FEW_STEPS = 10  # what the L-shaped method is hoped to take before it has been tried
WORTH_A_TRY = 5  # the hoped gain in a series for which cuts are tried even if bases seem not to repeat
MEMORY = 0.75  # the weight of the past in the estimate of a method's work

# A pilot is the same program on a sample of the scenarios. Its optimum is where the cuts start.
LARGE_PILOT = 4_000  # scenarios, for a far larger program
SMALL_PILOT = 20  # for the first program of a series
QUICK_PILOT = 10_000  # coefficients, beyond which a small pilot takes longer than it saves
WORTH_A_PILOT = 10  # times its scenarios: a program so large that the sample costs little beside it
AFTER_PILOT = {
    LARGE_PILOT: 1 / 16,
    SMALL_PILOT: 1 / 2,
}  # the share of the first radius that is left to search


class _SlowGoing(Exception):
    """The L-shaped method has used up its allowance."""


class Programs:
    """Solves stochastic programs of one model, each profiting from what the earlier ones left behind."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.model = engine.model
        self.gave_up_cuts = False
        self._extensive = ExtensiveSolver(engine.model)
        self._extensive_work = 0.0  # the estimates for the next program; zero before the first count
        self._cuts_work = 0.0
        self._trail = Trail()
        self._forerunners = Forerunners(engine.model)
        self._bases_repeat: bool | None = None  # None until it is judged
        self._daunting = False  # whether the extensive form has refused a program

    def solve(self, xi: Array, weights: Array) -> Minimum:
        """Minimise ``weights @ G(z, xi)`` for positive weights that sum to 1."""
        if len(xi) * len(self.model.h0) > FEW_ROWS and is_simple(self.model, len(xi)):
            best = solve_simple(
                self.model, xi, weights, self._extensive.tilt, self._extensive.unit, self._trail
            )
            if best is not None:
                return best
        if self._cuts_look_quicker(xi, weights):
            try:
                return self._l_shaped(xi, weights)
            except _SlowGoing:
                self.gave_up_cuts = True
        return self._extensive_form(xi, weights)

    def _extensive_form(self, xi: Array, weights: Array) -> Minimum:
        try:
            best = self._extensive.solve(xi, weights, may_refuse=not self.gave_up_cuts)
        except Daunting:
            self._daunting = True
            return self.solve(xi, weights)  # which then chooses cuts
        extensive = self._extensive
        if extensive.pivots is not None:
            work = RUN_WORK * extensive.runs * extensive.variables + PIVOT_WORK * extensive.pivots
            self._extensive_work = _blend(self._extensive_work or work, work)
        return best

    def _l_shaped(self, xi: Array, weights: Array) -> Minimum:
        order = np.argsort(xi.sum(axis=1), kind="stable")  # like scenarios share a cut
        xi = xi[order]
        weights = weights[order]
        guess = first_guess(self.engine, xi, weights)
        if guess is None:
            return Minimum(Status.INFEASIBLE, np.zeros_like(self.model.c))

        plan, radius, has_ray = guess
        start, radius = self._start(xi, weights, plan, radius)
        try:
            best = self._cuts_from(xi, weights, start, radius, has_ray)
        except Unbounded:
            return Minimum(Status.UNBOUNDED, np.zeros_like(plan))
        if best.status is Status.OPTIMAL:
            self._forerunners.note(plan, start, best.x)
        return best

    def _cuts_look_quicker(self, xi: Array, weights: Array) -> bool:
        n = len(xi)
        size = coefficients(self.model, n)

        # The size alone may settle it.
        if n == 1 or size <= SMALL:
            return False
        if size > LARGE:
            return True
        if self.gave_up_cuts:
            return False
        if self._daunting or n > VERY_MANY:
            return True
        if n * len(self.model.h0) >= BLOCK_ROWS and self._in_small_blocks:
            return True

        # Otherwise compare the work of the two, as far as earlier programs have shown it.
        if not self._extensive_work:
            return (n >= MANY or (n >= FEW and size > MODERATE)) and self.bases_repeat(xi, weights)
        if self._cuts_work:
            return self._cuts_work < self._extensive_work
        gain = self._extensive_work / self._work_of_cuts(n, FEW_STEPS, calls=0)
        return gain > WORTH_A_TRY or (gain > 1 and self.bases_repeat(xi, weights))

    @property
    def _in_small_blocks(self) -> bool:
        blocks = self.engine.blocks
        return blocks is not None and bool(blocks.small.all())

    def bases_repeat(self, xi: Array, weights: Array) -> bool:
        """Whether a few bases serve most scenarios, after the plan for their mean. It is judged once."""
        if self._bases_repeat is None:
            engine = self.engine
            mean = weights @ xi
            z = engine.plan(mean[None]).outputs[0]
            stride = max(1, len(xi) // PROBE_ROWS)
            sample = xi[::stride][:PROBE_ROWS]
            pool = engine.blocks or engine.recourse
            effort = 1 + len(sample) // ROWS_PER_BASIS
            enough = PROBE_SHARE if coefficients(self.model, len(xi)) < BOLD else BOLD_SHARE
            has_plan = bool(np.isfinite(z).all())
            self._bases_repeat = has_plan and pool.covers(engine.parameters(z, sample), enough, effort)
        return self._bases_repeat

    def _cuts_from(self, xi: Array, weights: Array, z: Array, radius: float, has_ray: bool) -> Minimum:
        """Run the L-shaped method, at first within ``radius`` of ``z``, and count its work."""
        n = len(xi)
        groups = FINE_GROUPS if self._daunting else GROUPS
        design = np.ones((n, 1))  # one decision for all the scenarios is a rule with only a constant
        expected = ExpectedCost(self.engine, xi, weights, design, groups, EFFORT)
        tilt = self._extensive.tilt
        may_give_up = coefficients(self.model, n) <= LARGE
        max_calls = n + SPARE_CALLS if n <= VERY_MANY and not self._daunting else np.inf

        def oracle(z: Array, exact: bool) -> Cuts:
            if may_give_up and (expected.steps >= MAX_STEPS or expected.calls > max_calls):
                raise _SlowGoing
            expected.effort = self._effort(expected)
            cuts = expected.cuts(z, exact or has_ray)
            if cuts.feasible and has_ray:
                raise Unbounded
            if cuts.feasible:  # tied decisions then fall as they do in the extensive form
                cuts.values[0] += tilt @ z
                cuts.slopes[0] += tilt
            return cuts

        best = minimise(oracle, first_stage_lp(self.model), z, radius, TOLERANCE)
        best.value -= float(tilt @ best.x)
        best.bound -= float(tilt @ best.x)
        before = self._cuts_work or self._work_of_cuts(n, FEW_STEPS, calls=0)
        self._cuts_work = _blend(before, self._work_of_cuts(n, expected.steps, expected.calls))
        return best

    def _effort(self, expected: ExpectedCost) -> float:
        """The calls to HiGHS for the next step. The bases of the first, far points are soon of no use."""
        bases_differ = expected.calls > STACK_SHARE * len(expected.xi) + EFFORT * expected.steps
        if self._daunting or bases_differ or expected.effort == np.inf:
            return np.inf  # pooled duals would make poor cuts
        return min(expected.steps + 1, EFFORT)

    def _work_of_cuts(self, n: int, steps: int, calls: int) -> float:
        step = STEP_WORK + LOOK_UP_WORK * coefficients(self.model, n)
        return steps * step + calls * CALL_WORK * coefficients(self.model, 1)

    def _start(self, xi: Array, weights: Array, plan: Array, radius: float) -> tuple[Array, float]:
        """Where the cuts start, and within what radius: by a pilot, or else by the programs before."""
        is_quick = coefficients(self.model, SMALL_PILOT) <= QUICK_PILOT
        sizes = [LARGE_PILOT, SMALL_PILOT] if is_quick and not self._cuts_work else [LARGE_PILOT]
        for size in sizes:
            if len(xi) > WORTH_A_PILOT * size:
                rows, counts = np.unique(evenly_spread(weights, size, offset=0.5), return_counts=True)
                pilot = Programs(self.engine).solve(xi[rows], counts / size)
                if pilot.status is Status.OPTIMAL:
                    return pilot.x, AFTER_PILOT[size] * radius
        return self._forerunners.start(plan, radius)


def _blend(estimate: float, work: float) -> float:
    """The estimate, moved towards the work that was just counted."""
    return MEMORY * estimate + (1 - MEMORY) * work
