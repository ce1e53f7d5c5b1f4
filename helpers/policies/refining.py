"""Choose a correction by its true cost, where gradients cannot.

With whole numbers a plan is a step function of the forecast, and so it is of a forecast price. The gradient
is then zero wherever it exists. A relaxation proposes a correction, and a few steps without derivatives
follow: they shift whole groups of quantities, since a pass over the rows may solve a MIP for each.

The cost of such plans is noisy, and a search would gladly fit that noise. So a move must gain clearly.
"""

import time
from collections.abc import Callable

import numpy as np

from ..model.arrays import Array
from ..solve.engine import Engine
from .guard import Guard, in_constraints, is_forecast
from .selection import Difference

CLEAR_GAIN = 1.5  # standard errors, which chance exceeds once in 15 tries
STRIDES = (0.5, 0.25)  # in forecast errors; finer ones seldom gain clearly


class Refinement:
    """``theta`` is the correction that has been accepted so far, and ``cost`` its mean true cost."""

    def __init__(
        self, engine: Engine, guard: Guard, forecast_at: Callable[[Array], Array], xi: Array, theta: Array
    ) -> None:
        self.engine = engine
        self.guard = guard
        self.forecast_at = forecast_at
        self.xi = xi
        self.n_evals = 0
        self.flat = True
        self.theta = theta
        self.costs = self._costs(theta)
        self.start_cost = self.cost
        self._tried = {theta.tobytes()}

    @property
    def cost(self) -> float:
        return float(self.costs.mean())

    def improve(self, proposal: Array, max_evals: int, deadline: float, tick: Callable[[], object]) -> None:
        """Try the proposal, then walk along each direction for as long as that gains."""

        def gains(theta: Array) -> bool:
            if self.n_evals >= max_evals or time.perf_counter() > deadline:
                return False
            tick()
            return self._accept_if_better(theta)

        if not gains(proposal):
            gains(proposal / 2)
        for stride in STRIDES:
            for direction in self._directions():
                for move in (-stride * direction, stride * direction):
                    while gains(self.theta + move):
                        pass

    def _directions(self) -> list[Array]:
        """A rise in the constant of all the quantities in constraints, and one in that of all the prices."""
        model = self.engine.model
        directions = []
        for group in (in_constraints(model), ~in_constraints(model)):
            direction = np.zeros_like(self.theta)
            direction[0] = group & is_forecast(model)
            if direction.any():
                directions.append(direction)
        return directions

    def _accept_if_better(self, theta: Array) -> bool:
        key = (theta.round(9) + 0.0).tobytes()
        if key in self._tried:
            return False
        self._tried.add(key)
        costs = self._costs(theta)
        self.flat &= bool(np.allclose(costs, self.costs))
        gain = Difference.between(self.costs, costs)
        if not gain.mean > CLEAR_GAIN * gain.error:
            return False
        self.theta = theta
        self.costs = costs
        return True

    def _costs(self, theta: Array) -> Array:
        """The true cost of each row; inf without a plan, or without recourse."""
        self.n_evals += 1
        _, plans = self.guard.plan(self.engine, self.forecast_at(theta))
        planned = np.isfinite(plans.value)
        costs = np.full(len(self.xi), np.inf)
        if planned.any():
            costs[planned] = self.engine.cost(plans.outputs[planned], self.xi[planned]).value
        return costs
