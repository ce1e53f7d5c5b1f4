r"""Train a correction to a forecast on decision cost: the bilevel problem (54)-(56).

The forecast for row :math:`n` is :math:`\hat\xi_n = \text{start}_n + \theta^\top \text{design}_n`. Training
minimises the mean of :math:`G(z(\hat\xi_n), \xi_n)`: plan for the forecast, then meet what really happened.
This cost is piecewise linear in :math:`\theta` and in general not convex. Whatever the search does, the best
point that it evaluated is the one returned.

This is the paper's Algorithm 1. :class:`_Search` updates :math:`\theta`, :class:`_Forecast` forecasts (55),
and :class:`_DecisionCost` plans (56) and pays (54).

With n rows, d columns of the design and k quantities, ``design`` has shape (n, d) and ``theta`` (d, k). The
first row of ``theta`` is the constant. ``start``, ``xi`` and each forecast have shape (n, k).
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..model.arrays import Array
from ..solve.engine import Engine
from ..solve.failures import check_plans
from ..solve.lp.batch import pull_back
from .bfgs import bfgs
from .guard import Guard, in_constraints, is_forecast
from .refining import Refinement

OPTIMIZERS = ("gradient", "nelder-mead")
GRADIENT_PASSES = 1000  # the default limit, which a search with a few hundred parameters seldom reaches
SIMPLEX_PASSES = 500  # for each parameter: Nelder-Mead learns of one direction per pass
TRUE_PASSES = 16  # at most, by the true cost, where there are integers or uncertain prices
MAX_FULL_BFGS = 1000  # parameters, beyond which BFGS gives way to its limited-memory form
ROUNDING = 1e-9  # a relative change this small is not told from none
LEAST_GAIN = ROUNDING / 1000  # for a new best point, so that of equal points the earliest is kept
WORTH_A_RESTART = 10  # times the tolerance: what a run must gain for another to follow
JOLT = 0.02  # forecast errors: how far from the best point a run restarts
JOLT_GROWTH = 5  # after a run that gained nothing
ERROR_QUANTILES = (0, 0.1, 0.3, 0.7, 0.9, 1)  # shifts that may leave a flat start
LEVEL_SHARES = (-0.9, -0.5, -0.25, 0.25, 1, 4)  # and bolder ones, as shares of the largest observation
SPREAD_PER_ERROR = 1000  # at most: a forecast that is nearly perfect must still be able to move
SIZE_PER_UNIT = 100  # where no error gives a unit, a hundredth of the quantity or of the cost stands in

# SciPy's two optimisers judge progress by a single step or simplex, so they get a finer tolerance.
LIMITED_MEMORY_FINER = 100
SIMPLEX_FINER = 10
REMEMBERED_STEPS = 30  # by limited-memory BFGS: a long memory suits kinks
LINE_TRIALS = 8  # and so do short line searches
SIMPLEX_WIDTH = 0.5  # forecast errors, at the start: wide enough to span many kinks


@dataclass(frozen=True)
class Settings:
    """How to search, and for how long. The first four are arguments of :class:`AD`."""

    optimizer: str
    shrinkage: float
    tol: float
    max_evals: int | None
    deadline: float = np.inf  # on time.perf_counter
    tick: Callable[[], object] = lambda: None  # called once per pass over the rows
    solves_per_row: float = np.inf  # second stages that HiGHS may solve; remembered bases answer for free


@dataclass
class Trained:
    """The correction that a search found, and the mean decision cost before and after it."""

    theta: Array
    start_cost: float
    cost: float  # inf if some training row is left without recourse
    n_evals: int
    flat: bool  # no forecast that was tried changed the cost


def train(
    engine: Engine,
    guard: Guard,
    start: Array,
    design: Array,
    xi: Array,
    scale: Array,
    settings: Settings,
    spread: Array | float = 1.0,
) -> Trained:
    """Search from ``theta = 0``. ``scale`` is the size of a typical forecast error in each quantity.

    ``spread`` multiplies the correction, for each row and quantity, where errors differ in size. Known values
    are taken from ``xi``, and their columns of ``theta`` are zero.
    """
    movable = is_forecast(engine.model)
    start = np.where(movable, start, xi)
    forecast = _Forecast(start, design, step=scale * spread * movable)
    decision_cost = _DecisionCost(engine.relaxation, guard, xi)
    found = _Search(decision_cost, forecast, settings).run()

    # With integers or uncertain prices, that search only proposes. The true cost decides.
    if engine.model.whole or engine.model.C is not None:
        final = Refinement(engine, guard, forecast, xi, np.zeros_like(found.theta))
        final.improve(found.theta, TRUE_PASSES, settings.deadline, settings.tick)
        found = Trained(final.theta, final.start_cost, final.cost, found.n_evals + final.n_evals, final.flat)
    return replace(found, theta=found.theta * scale * movable)  # in the units of the data


def error_scale(xi: Array, forecast: Array) -> Array:
    """A positive unit for each quantity: its forecast error, or a small share of its size if that is zero."""
    error = (xi - forecast).std(axis=0)
    scale = np.maximum(error, xi.std(axis=0) / SPREAD_PER_ERROR)
    size = np.abs(xi).max(axis=0)
    fallback = np.where(size > 0, size / SIZE_PER_UNIT, 1.0)
    return np.where(scale > ROUNDING * size, scale, fallback)


@dataclass(frozen=True)
class _Forecast:
    """Each row's forecast (55) as a function of theta. A correction of 1 moves it by ``step``: one error."""

    start: Array
    design: Array
    step: Array

    def __call__(self, theta: Array) -> Array:
        return self.start + (self.design @ theta) * self.step

    def pull_back(self, slopes: Array) -> Array:
        """The chain rule, from a slope in each row's forecast to the gradient of their sum in theta."""
        return self.design.T @ (slopes * self.step)


class _DecisionCost:
    """The inner loop of Algorithm 1."""

    def __init__(self, engine: Engine, guard: Guard, xi: Array) -> None:
        self.engine = engine
        self.guard = guard
        self.xi = xi
        self.passes = 0
        self.earlier_solves = engine.recourse.solver_calls

    @property
    def solves_per_row(self) -> float:
        if self.engine.model.C is not None:  # a basis seldom suits another row's prices
            return self.passes
        return (self.engine.recourse.solver_calls - self.earlier_solves) / len(self.xi)

    def __call__(self, forecast: Array, derivatives: bool) -> tuple[float, Array, bool]:
        """The mean cost, its gradient in each row's forecast, and whether every row had recourse."""
        self.passes += 1

        # Plan for each forecast: the lower level (56).
        guarded, plans = self.guard.plan(self.engine, forecast, derivatives)
        check_plans(self.engine.model, plans.value, guarded)

        # Pay for each plan in the scenario that came: the upper level (54).
        costs = self.engine.cost(plans.outputs, self.xi, derivatives)
        lost = costs.value == np.inf
        if lost.any():  # a steep penalty for violated constraints leads the search back
            penalised = self.engine.elastic.cost(plans.outputs[lost], self.xi[lost], derivatives)
            costs.value[lost] = penalised.value
            if derivatives:
                costs.slope[lost] = penalised.slope

        # The chain rule, through the plan. A forecast that the guard has moved has no slope.
        slopes = np.empty(0)
        if derivatives:
            is_unmoved = guarded == forecast
            slopes = pull_back(plans, costs.slope) * is_unmoved
        return float(costs.value.mean()), slopes, not lost.any()


class _OutOfBudget(Exception):
    """Ends a search from inside the optimiser that runs it."""


class _Rank(NamedTuple):
    """How good a point is; lower is better. One with recourse in every row beats any without."""

    lacks_recourse: bool
    value: float


class _Search:
    """The outer loop of Algorithm 1.

    A *point* is ``theta``, flattened. ``best`` is the best one so far, and ``cost`` its mean decision cost.
    The optimiser sees a point's *value*: its cost less the start's, ``origin``, divided by what a typical
    forecast error costs, ``unit``. So in any model a step of 1 changes the value by about 1.
    """

    def __init__(self, decision_cost: _DecisionCost, forecast: _Forecast, settings: Settings) -> None:
        self.decision_cost = decision_cost
        self.forecast = forecast
        self.settings = settings
        self.xi = decision_cost.xi
        self.movable = is_forecast(decision_cost.engine.model)

        self.shape = (forecast.design.shape[1], self.xi.shape[1])  # of theta
        self.best = np.zeros(self.shape).ravel()
        usual = GRADIENT_PASSES if settings.optimizer == "gradient" else SIMPLEX_PASSES * len(self.best)
        self.max_evals = settings.max_evals or usual

        self.origin, slopes, feasible = decision_cost(forecast.start, derivatives=True)
        self.n_evals = 1
        self.start_cost = self.origin if feasible else np.inf
        self.cost = self.start_cost
        self.rank = _Rank(not feasible, 0.0)

        cost_of_an_error = float(np.abs(slopes * forecast.step).sum(axis=1).mean())
        self.unit = cost_of_an_error or abs(self.origin) / SIZE_PER_UNIT or 1.0
        self.inert = self.movable & ~slopes.any(axis=0)  # forecasts that do not matter near the start
        self.flat = bool(self.inert[self.movable].all())

    def run(self) -> Trained:
        """The best point that is met before progress stops or the budget runs out."""
        with suppress(_OutOfBudget):
            self._leave_flat_start()
            self._descend()
        return Trained(self.best.reshape(self.shape), self.start_cost, self.cost, self.n_evals, self.flat)

    def evaluate(self, point: Array, derivatives: bool = True) -> tuple[float, Array]:
        """The point's value with its shrinkage penalty, and the gradient of that. It notes the best point."""
        self._count_pass()
        theta = point.reshape(self.shape)
        cost, slopes, feasible = self.decision_cost(self.forecast(theta), derivatives)
        if abs(cost - self.origin) > ROUNDING * self.unit:
            self.flat = False

        penalty, penalty_gradient = self._penalty(theta)
        value = (cost - self.origin) / self.unit + penalty
        if _Rank(not feasible, value + LEAST_GAIN) < self.rank:
            self.best = point.copy()
            self.rank = _Rank(not feasible, value)
            self.cost = cost if feasible else np.inf

        if not derivatives:
            return value, np.empty(0)
        gradient = self.forecast.pull_back(slopes) / (len(self.xi) * self.unit)
        return value, (gradient + penalty_gradient).ravel()

    def _penalty(self, theta: Array) -> tuple[float, Array]:
        """The ridge penalty that holds the slopes to the start, and its gradient. The constant is free."""
        gradient = np.zeros_like(theta)
        if len(theta) > 1:
            strength = self.settings.shrinkage / (len(self.xi) * self.movable.sum())
            gradient[1:] = strength * theta[1:]
        return (gradient * theta).sum() / 2, gradient

    def _leave_flat_start(self) -> None:
        """Where the gradient says nothing, try forecasts that are well above or below the start."""
        inert = self.inert & in_constraints(self.decision_cost.engine.model)
        if not inert.any():
            return
        step = np.where(self.forecast.step == 0, np.inf, self.forecast.step)
        errors = (self.xi - self.forecast.start) / step
        shifts = list(np.quantile(errors, ERROR_QUANTILES, axis=0))
        if self.flat:
            level = (np.abs(self.xi) / step).max(axis=0)
            shifts += [share * level for share in LEVEL_SHARES]
        for shift in shifts:
            point = np.zeros_like(self.best)
            point[: len(shift)] = shift * inert  # the constant
            self.evaluate(point, derivatives=False)

    def _descend(self) -> None:
        """Run the optimiser again and again from near the best point, since it can stall at a kink."""
        rng = np.random.default_rng(0)
        if self.settings.optimizer == "nelder-mead":
            run = self._nelder_mead
        elif len(self.best) > MAX_FULL_BFGS:
            run = self._limited_memory_bfgs
        else:
            run = self._bfgs
        patience = 1 if run == self._bfgs else 2  # runs without a gain; the other two stall more easily

        point = self.best
        failures = 0
        while failures < patience and not self.flat:
            before = self.rank
            run(point)
            found_recourse = before.lacks_recourse and not self.rank.lacks_recourse
            gain = before.value - self.rank.value
            gained = found_recourse or gain > WORTH_A_RESTART * self.settings.tol
            failures = 0 if gained else failures + 1
            jolt = JOLT * JOLT_GROWTH**failures / np.sqrt(self.shape[0])
            point = self.best + rng.normal(0, jolt, len(point))

    def _bfgs(self, point: Array) -> None:
        bfgs(self.evaluate, point, self.settings.tol)

    def _limited_memory_bfgs(self, point: Array) -> None:
        options = {
            "ftol": self.settings.tol / LIMITED_MEMORY_FINER,
            "gtol": 0.0,
            "maxcor": REMEMBERED_STEPS,
            "maxls": LINE_TRIALS,
            "maxiter": self.max_evals,
        }
        minimize(self.evaluate, point, jac=True, method="L-BFGS-B", options=options)

    def _nelder_mead(self, point: Array) -> None:
        """The paper's optimiser."""
        options = {
            "initial_simplex": np.vstack([point, point + SIMPLEX_WIDTH * np.eye(len(point))]),
            "fatol": self.settings.tol / SIMPLEX_FINER,
            "xatol": np.inf,
            "maxiter": self.max_evals,
        }
        minimize(lambda trial: self.evaluate(trial, False)[0], point, method="Nelder-Mead", options=options)

    def _count_pass(self) -> None:
        if (
            self.n_evals >= self.max_evals
            or self.decision_cost.solves_per_row > self.settings.solves_per_row
            or time.perf_counter() > self.settings.deadline
        ):
            raise _OutOfBudget
        self.n_evals += 1
        self.settings.tick()
