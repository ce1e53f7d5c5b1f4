"""Stochastic programs solved as extensive forms, from as good a basis as can be had.

In a series, each scenario takes the place of the most similar one of the program before, and HiGHS goes on
from that program's basis. A large program with no forerunner starts from the second stages of a decision
found on a sample. The start changes only the time: HiGHS always ends at an optimum of the whole LP.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..model.arrays import Array, Index, Model
from .engine import within_bounds
from .extensive import coefficients, extensive_form, extensive_shift, recourse_lp
from .lp.cutting_planes import Minimum
from .lp.highs import DEVEX, DUAL, PRIMAL, TIGHT, Solver, Status, cost_unit
from .lp.simplex import Simplex, column_tilt
from .lp.stack import Stack, copies_for

ROOM = 1.2  # places per scenario, once a series has outgrown its LP
ALIKE = 0.2  # the mean squared difference, in variances, of two sets of scenarios with the same pattern
MAX_MATCHED = 1000  # beyond which the best matching takes longer than it saves

LIGHT = 20_000  # coefficients, up to which the cheaper pricing rule wins even from a cold start
MANY = 300  # scenarios, from which a start from a sample pays
FEW = 70  # and from which it pays for a hard program
HEAVY = 100_000  # coefficients, which make a program hard
DAUNTING = 700_000  # and from which it takes minutes without such a start
FAR = 1500  # pivots from the last basis, which show that a new start would have been quicker
SAMPLE = 10  # one scenario in so many goes into a sample
OFFSETS = (0.25, 0.75)  # where in each stratum the two samples pick, so that they lie evenly apart
DISAGREEMENT = 0.5  # of two samples' decisions, relative to their size, beyond which they are no guide
STRICTER = 0.2  # the same for a daunting program, which a poor start costs more
LEAST_RADIUS = 1e-3  # of the box, relative to the decision, since two samples may agree by chance
WIDENINGS = 6  # of the box around the sample's decision, before it is dropped
GROWTH = 3  # of a side of the box, each time that the decision ends on it


class Daunting(Exception):
    """The program is very large, and samples give it no start."""


class ExtensiveSolver:
    """Holds one extensive form, with a *place* for each scenario, and reuses it for the next program."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.variables = 0  # of the LP, slacks included
        self.pivots: int | None = None  # in the last solve, if it went on from the one before
        self.runs = 0  # of HiGHS, which those pivots took
        self.unit = cost_unit(np.append(model.c, model.q))
        # An extra cost on the decisions, so small that it only makes ties fall alike from any start.
        self.tilt = self.unit * column_tilt(model.c / self.unit, model.z_lower, model.z_upper)
        self._far = False  # whether going on from an unlike program has proved slow
        self._solver: Solver
        self._xi = np.empty((0, len(model.example)))  # the scenario in each place; none without an optimum
        self._weights = np.empty(0)

    def solve(self, xi: Array, weights: Array, may_refuse: bool = False) -> Minimum:
        """The optimum. A caller that has another method sets ``may_refuse``, and may get Daunting."""
        status = self._run(xi, weights, may_refuse)
        if status is not Status.OPTIMAL:
            self._empty_places()
            return Minimum(status, np.zeros_like(self.model.c))
        return self._optimum()

    def _empty_places(self) -> None:
        """Leave the next program nothing to go on from."""
        self._xi = self._xi[:0]

    def _run(self, xi: Array, weights: Array, may_refuse: bool) -> Status:
        """Go on from the last program if this one fills over half its places, and otherwise start anew."""
        n = len(xi)
        places = len(self._xi)
        if places / 2 < n <= places:
            placed_xi, placed_weights = _placed(xi, weights, match(self._xi, xi))
            alike = np.array_equal(placed_weights, self._weights) and same_pattern(self._xi, placed_xi)
            if alike or not self._far or n < FEW:
                status = self._go_on(placed_xi, placed_weights)
                if not alike and (self.pivots or 0) > FAR:
                    self._far = True
                return status
        elif places < n < 2 * places and not self._far:
            with_spares = np.arange(int(ROOM * n)) % n  # the first scenarios take a second place each
            return self._start(*_placed(xi, weights, with_spares), may_refuse)
        return self._start(xi, weights, may_refuse)

    def _optimum(self) -> Minimum:
        model = self.model
        x = self._solver.x
        z = within_bounds(model, x[: len(model.c)])
        y = x[len(model.c) :].reshape(len(self._xi), -1)  # a row for each place
        place_costs = y @ model.q + self._xi @ model.k1
        value = float(model.c @ z + self._weights @ place_costs + model.k0)
        return Minimum(Status.OPTIMAL, z, value, value)

    def _costs(self, weights: Array) -> Array:
        return np.append(self.model.c + self.tilt, np.outer(weights, self.model.q)) / self.unit

    def _load(self, xi: Array, weights: Array) -> None:
        lp = extensive_form(self.model, xi, weights)
        self._solver = Solver(replace(lp, cost=self._costs(weights)), dual_feasibility_tolerance=TIGHT)
        self.variables = sum(lp.matrix.shape)

    def _go_on(self, xi: Array, weights: Array) -> Status:
        """Move the rows, which the dual simplex method mends; then the costs, which the primal one does."""
        if self.model.fixed_T:
            rows = np.arange(len(xi) * len(self.model.h0), dtype=np.int32)
            self._solver.set_rows(rows, *extensive_shift(self.model, xi))
        else:
            basis = self._solver.save()
            self._load(xi, self._weights)
            self._solver.restore(basis)
        solver = self._solver
        solver.configure(DEVEX | DUAL)
        status = solver.run()
        self.pivots = solver.pivots
        self.runs = 1
        if not np.array_equal(weights, self._weights):
            solver.set_costs(self._costs(weights))
            solver.configure(PRIMAL)
            status = solver.run()
            self.pivots += solver.pivots
            self.runs += 1
        self._xi = xi
        self._weights = weights
        return status

    def _start(self, xi: Array, weights: Array, may_refuse: bool) -> Status:
        """Build a new extensive form, and solve it."""
        self._load(xi, weights)
        self._xi = xi.copy()
        self._weights = weights.copy()
        self.pivots = None
        size = coefficients(self.model, len(xi))
        if size <= LIGHT:
            self._solver.configure(DEVEX)
        enough = FEW if self._far or size >= HEAVY else MANY
        is_daunting = size >= DAUNTING and may_refuse
        allowed = STRICTER if is_daunting else DISAGREEMENT
        if len(xi) >= enough:
            is_guided = self._start_from_sample(xi, weights, allowed)
            if not is_guided and is_daunting:
                self._empty_places()
                raise Daunting
        return self._solver.run()

    def _start_from_sample(self, xi: Array, weights: Array, disagreement: float) -> bool:
        """Bring the solver near the optimum. False, with nothing done, if samples are no guide."""
        decisions = self._sample_decisions(xi, weights) if self.model.W.nnz else None
        if decisions is None:
            return False
        z = decisions.mean(axis=0)
        radius = float(np.sqrt(decisions.var(axis=0).mean()))
        if radius > disagreement * np.abs(z).mean():
            return False
        self._solver.start_from(*self._basis_at(z, xi))
        self._solve_near(z, radius)
        self._solver.set_bounds(self.model.z_lower, self.model.z_upper)
        return True

    def _sample_decisions(self, xi: Array, weights: Array) -> Array | None:
        """The optimal decisions for two evenly spread samples, or None if one has none."""
        order = np.argsort(xi.sum(axis=1), kind="stable")
        size = len(xi) // SAMPLE
        solver = ExtensiveSolver(self.model)
        decisions = []
        for offset in OFFSETS:
            rows = order[evenly_spread(weights[order], size, offset)]
            best = solver.solve(xi[rows], np.full(size, 1 / size))
            if best.status is not Status.OPTIMAL:
                return None
            decisions.append(best.x)
        return np.array(decisions)

    def _basis_at(self, z: Array, xi: Array) -> tuple[Index, Index]:
        """The optimal second stages for ``z`` as one basis: masks of what is basic, and what rests high."""
        model = self.model
        simplex = Simplex(recourse_lp(model))
        quantity, variable = model.pairs.T
        shifts = model.h(xi) - model.T0 @ z - (xi[:, quantity] * z[variable]) @ model.T1.T  # h - T z
        stack = Stack(simplex, copies_for(simplex), tie_rule=False)
        answers = stack.solve(shifts, {}, with_duals=False)
        values = simplex.with_slacks(answers.x, shifts)
        high = simplex.upper - values < values - simplex.lower

        def in_extensive_form(mask: Index, first_stage_slacks: bool) -> Index:
            """From a row for each scenario to the order z, every y, their slacks, the first stage's."""
            columns = (np.zeros(len(z), dtype=bool), mask[:, : simplex.n])
            slacks = (mask[:, simplex.n :], np.full(len(model.a_lower), first_stage_slacks))
            return np.concatenate([*columns, *slacks], axis=None)

        basic = in_extensive_form(stack.basic_masks(answers), first_stage_slacks=True)
        return basic, in_extensive_form(high, first_stage_slacks=False)

    def _solve_near(self, z: Array, radius: float) -> None:
        """Solve within a box around ``z``, and move and widen the box until the decision lies inside.

        Without a box the dual simplex method would first throw each decision to one of its bounds.
        """
        model = self.model
        least = LEAST_RADIUS * float(np.abs(z).mean())
        radii = np.full(len(z), max(radius, least) or 1.0)
        for _ in range(WIDENINGS):
            lower = np.maximum(z - radii, model.z_lower)
            upper = np.minimum(z + radii, model.z_upper)
            self._solver.set_bounds(lower, upper)
            if self._solver.run() is not Status.OPTIMAL:
                radii *= GROWTH
                continue
            z = self._solver.x[: len(z)]
            held_below = (z <= lower) & (lower > model.z_lower)  # by the box, and not by the model
            held_above = (z >= upper) & (upper < model.z_upper)
            held = held_below | held_above
            if not held.any():
                return
            radii[held] *= GROWTH


def evenly_spread(weights: Array, size: int, offset: float) -> Index:
    """A sample of the rows: one from each of ``size`` strata of equal weight, ``offset`` of the way in."""
    quantiles = (np.arange(size) + offset) / size
    return np.searchsorted(np.cumsum(weights), quantiles)


def same_pattern(old: Array, new: Array) -> bool:
    """Whether, row by row, the new scenarios are nearly the old ones moved by one vector."""
    old, new = _standardised(old, new)
    return len(old) == len(new) and bool(((old - new) ** 2).sum() <= ALIKE * new.size)


def match(old: Array, new: Array) -> Index:
    """For each old scenario a new one that lies alike among its fellows. Every new one is used."""
    if same_pattern(old, new):
        return np.arange(len(new))
    old, new = _standardised(old, new)
    if new.shape[1] <= 1 or len(old) > MAX_MATCHED:  # match by the rank of each scenario's sum
        ranks = np.argsort(np.argsort(old.sum(axis=1), kind="stable"))
        return np.argsort(new.sum(axis=1), kind="stable")[ranks * len(new) // len(old)]
    distances = (old**2).sum(axis=1)[:, None] - 2 * old @ new.T + (new**2).sum(axis=1)
    chosen = distances.argmin(axis=1)  # for the places that are left over
    places, scenarios = linear_sum_assignment(distances)
    chosen[places] = scenarios
    return chosen


def _standardised(old: Array, new: Array) -> tuple[Array, Array]:
    """Each set about its own mean, in units of the new one's spread. Constant columns are dropped."""
    spread = new.std(axis=0)
    varying = spread > TIGHT * np.abs(new[0])
    scale = spread[varying]
    return (old - old.mean(axis=0))[:, varying] / scale, (new - new.mean(axis=0))[:, varying] / scale


def _placed(xi: Array, weights: Array, chosen: Index) -> tuple[Array, Array]:
    """The same program, with the ``chosen`` scenario in each place. Copies share their scenario's weight."""
    return xi[chosen], (weights / np.bincount(chosen))[chosen]
