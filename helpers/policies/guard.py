"""Keep forecasts where the model can plan for them."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array, Model
from ..solve.engine import Engine
from ..solve.failures import check_plans, check_program
from ..solve.lp.batch import Batch
from ..solve.lp.highs import Status
from ..solve.programs.stochastic import Programs

BISECTIONS = 24  # find the edge of what can be planned for to seven digits
CLEARANCE = 1e-6  # of the way back to the anchor: clear of the edge, where rounding decides


@dataclass
class Guard:
    """A quantity that was never negative in training is cut at its ``floor`` of zero.

    If the one-scenario problem still has no optimum, the forecast retreats in a straight line towards a
    typical scenario, the ``anchor``, until it has one. Known values are never moved.
    """

    floor: Array
    anchor: Array

    @classmethod
    def learn(cls, engine: Engine, xi: Array, clip: bool) -> "Guard":
        is_cut = clip & (xi.min(axis=0) >= 0) & is_forecast(engine.model)
        anchor = xi.mean(axis=0)
        if not _has_plan(engine, anchor[None])[0]:
            anchor = xi[_has_plan(engine, xi).argmax()]
        return cls(np.where(is_cut, 0.0, -np.inf), anchor)

    def plan(self, engine: Engine, forecast: Array, derivatives: bool = False) -> tuple[Array, Batch]:
        """The guarded forecasts and their plans."""
        forecast = np.maximum(forecast, self.floor)
        plans = engine.plan(forecast, derivatives)
        lost = ~np.isfinite(plans.value)
        if lost.any():
            forecast[lost] = self._retreat(engine, forecast[lost])
            retry = engine.plan(forecast[lost])
            plans.value[lost] = retry.value
            plans.outputs[lost] = retry.outputs
        return forecast, plans

    def decide(self, engine: Engine, forecast: Array) -> Array:
        """The plan for each guarded forecast, or an error that names one without a plan."""
        guarded, plans = self.plan(engine, forecast)
        check_plans(engine.model, plans.value, guarded)
        return plans.outputs

    def hedge(
        self, engine: Engine, programs: Programs, scenarios: Array, weights: Array, known: Array, row: int
    ) -> Array:
        """The best decision on average over the guarded scenarios, given the ``known`` values of this row."""
        weights = weights / weights.sum()
        xi = np.hstack([scenarios, np.tile(known[row], (len(scenarios), 1))])
        xi = np.maximum(xi, self.floor)
        best = programs.solve(xi, weights)

        # A generated scenario may be infeasible, or have prices that cross. It then retreats to the anchor.
        if best.status is not Status.OPTIMAL:
            xi, plans = self.plan(engine, xi)
            if plans.value.max() == np.inf:  # even the anchor is infeasible, so the known values are at fault
                values = np.where(np.arange(len(known)) == row, np.inf, 0.0)
                check_plans(engine.model, values, self.typical(known))
            best = programs.solve(xi, weights)
        check_program(engine.model, best.status, xi, np.arange(len(xi)), None)
        return best.x

    def nearest(self, engine: Engine, wanted: Array, known: Array) -> Array:
        """Each ``wanted`` decision, moved to the nearest one that its row's known values allow."""
        typical = self.typical(known)
        decisions = engine.nearest(wanted, typical)
        check_plans(engine.model, np.where(np.isnan(decisions).any(axis=1), np.inf, 0.0), typical)
        return decisions

    def typical(self, known: Array) -> Array:
        """The anchor, with each row of known values in place of its own."""
        n_forecast = len(self.anchor) - known.shape[1]
        return np.hstack([np.tile(self.anchor[:n_forecast], (len(known), 1)), known])

    def _retreat(self, engine: Engine, forecast: Array) -> Array:
        anchor = np.where(is_forecast(engine.model), self.anchor, forecast)
        good = anchor
        bad = forecast
        for _ in range(BISECTIONS):
            middle = (good + bad) / 2
            has_plan = _has_plan(engine, middle)[:, None]
            good = np.where(has_plan, middle, good)
            bad = np.where(has_plan, bad, middle)
        return good + CLEARANCE * (anchor - good)


def is_forecast(model: Model) -> np.ndarray:
    """For each column of a scenario, whether it has to be forecast. The others are known when deciding."""
    return np.arange(len(model.uncertain)) < len(model.uncertain) - len(model.known)


def in_constraints(model: Model) -> np.ndarray:
    """For each quantity, whether it enters a second-stage row. The others are in the objective alone."""
    enters = abs(model.H).sum(axis=0) > 0
    enters[model.pairs[:, 0]] = True
    return enters


def _has_plan(engine: Engine, xi: Array) -> np.ndarray:
    return np.isfinite(engine.plan(xi).value)
