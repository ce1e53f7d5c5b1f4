"""Three ways in which RollingAD can turn a forecast, and the expected size of its error, into a decision.

Each learns from an outlook on past periods and the scenarios ``xi`` that came true in them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...forecast.design import main_axes
from ...forecast.rolling.forecaster import Forecaster, Outlook
from ...forecast.rolling.timeline import Periods, Timeline
from ...model.arrays import Array, Index
from ...solve.engine import Engine
from ...solve.programs.stochastic import Programs
from ..guard import Guard, in_constraints
from ..lifted import affine_rule
from ..training import Settings, train

SCENARIOS = 150  # the latest errors
MARGIN_PERIODS = 250  # the latest periods train the margins
MARGIN_PASSES = 16
MARGIN_TOLERANCE = 1e-3
FIRST_MARGINS = (0.0, 0.5, -1.0, 1.0, 2.0)  # training starts from the best of these
LIFTED_PERIODS = 60  # its one LP has a copy of the model for each
LIFTED_PATTERNS = 3  # the decision follows this many principal components of the forecast
LIFTED_TOLERANCE = 1e-4
LIFTED_STEPS = 200


class Tools:
    """The solvers that the rules share. They stay warm from one decision to the next."""

    def __init__(self, engine: Engine, guard: Guard) -> None:
        self.engine = engine
        self.guard = guard
        self.programs = Programs(engine.model)


class Situation(NamedTuple):
    """What a rule decides from, with a row for each period."""

    outlook: Outlook
    known: Array

    def rows(self, rows: Index | slice) -> "Situation":
        return Situation(self.outlook[rows], self.known[rows])

    def scenario(self, margins: Array | float = 0.0) -> Array:
        """The forecast plus a multiple of its spread, and then the known values."""
        return np.hstack([self.outlook.mean + margins * self.outlook.spread, self.known])


class History(NamedTuple):
    """What a fit learns from. ``xi`` is NaN where it was not observed, and ends with the known values."""

    timeline: Timeline
    periods: Periods
    xi: Array
    owners: Index  # of the features, with a row for each series

    @property
    def values(self) -> Array:
        return self.xi[:, : len(self.owners)]

    def learn_forecast(self, end: int, n_trees: int) -> tuple[Forecaster, Situation, Array]:
        """A forecaster fitted to the rows before ``end``, and the situations and scenarios of its fit."""
        forecaster, rows, outlook = Forecaster.learn(
            self.timeline, self.periods[:end], self.values[:end], self.owners, n_trees
        )
        return forecaster, *self.lessons(forecaster, rows, outlook)

    def lessons(self, forecaster: Forecaster, rows: Index, outlook: Outlook) -> tuple[Situation, Array]:
        """The situations in these rows, and their scenarios.

        A value that was not observed becomes its forecast plus a borrowed error. The forecast alone would
        teach that no margin is needed.
        """
        values = self.values[rows]
        made_up = outlook.mean + outlook.spread * forecaster.outcomes.standard_error[rows]
        made_up = np.maximum(made_up, np.nan_to_num(self.values).min(axis=0, initial=0.0))
        known = self.xi[rows, len(self.owners) :]
        return Situation(outlook, known), np.hstack([np.where(np.isnan(values), made_up, values), known])


@dataclass
class OneScenario:
    """Plan for ``forecast + margin * spread``, with each series' margin trained on decision cost."""

    margins: Array

    @classmethod
    def learn(cls, tools: Tools, past: Situation, xi: Array) -> "OneScenario":
        past = past.rows(np.s_[-MARGIN_PERIODS:])
        xi = xi[-MARGIN_PERIODS:]

        first = _common_margin(tools, past, xi)
        spread = np.hstack([past.outlook.spread, np.ones_like(past.known)])
        spread = np.maximum(spread, 1e-9 * (spread.max() or 1.0))
        constant = np.ones((len(xi), 1))
        settings = Settings("gradient", 0.0, MARGIN_TOLERANCE, MARGIN_PASSES)
        start = past.scenario(first)
        scale = np.ones(xi.shape[1])  # the spread has the units
        trained = train(tools.engine, tools.guard, start, constant, xi, scale, settings, spread)
        return cls(first + trained.theta[0, : past.outlook.mean.shape[1]])

    def decide(self, tools: Tools, now: Situation, forecaster: Forecaster) -> Array:
        return tools.guard.decide(tools.engine, now.scenario(self.margins))


def _common_margin(tools: Tools, past: Situation, xi: Array) -> Array:
    """The best of a few margins for all the series at once. A price gets none: its mean is what matters."""
    engine = tools.engine.relaxation
    has_margin = in_constraints(engine.model)[: past.outlook.mean.shape[1]]

    def cost(margins: Array) -> tuple[int, float]:
        """Fewer periods without recourse come first."""
        _, plans = tools.guard.plan(engine, past.scenario(margins))
        costs = engine.cost(plans.outputs, xi).value
        return int(np.isinf(costs).sum()), float(costs[np.isfinite(costs)].sum())

    return min((margin * has_margin for margin in FIRST_MARGINS), key=cost)


class MeanForecast(OneScenario):
    """Plan for the plain forecast: the baseline that shows what training on decision cost adds."""

    @classmethod
    def learn(cls, tools: Tools, past: Situation, xi: Array) -> OneScenario:
        return OneScenario(np.zeros(past.outlook.mean.shape[1]))


@dataclass
class Lifted:
    """Decide by a rule that is affine in the main patterns of the forecast, as LiftedAD is in features.

    Having few inputs keeps its program small, and its fit steady. AutoAD uses it too.
    """

    patterns: Array
    coef: Array
    intercept: Array

    @classmethod
    def learn(cls, tools: Tools, past: Situation, xi: Array) -> "Lifted":
        mean = past.outlook.mean[-LIFTED_PERIODS:]
        patterns = main_axes(mean - mean.mean(axis=0), LIFTED_PATTERNS)
        return cls.train(tools.engine, patterns, mean, xi[-LIFTED_PERIODS:])

    @classmethod
    def train(cls, engine: Engine, patterns: Array, forecasts: Array, xi: Array) -> "Lifted":
        inputs = np.hstack([forecasts @ patterns, xi[:, len(patterns) :]])  # with the known values
        coef, intercept, _ = affine_rule(engine, inputs, xi, LIFTED_TOLERANCE, LIFTED_STEPS)
        return cls(patterns, coef, intercept)

    def decide(self, tools: Tools, now: Situation, forecaster: Forecaster) -> Array:
        return self(tools.engine, tools.guard, now.outlook.mean, now.known)

    def __call__(self, engine: Engine, guard: Guard, forecasts: Array, known: Array) -> Array:
        inputs = np.hstack([forecasts @ self.patterns, known])
        return guard.nearest(engine, inputs @ self.coef.T + self.intercept, known)


@dataclass
class ErrorsAsScenarios:
    """Solve the stochastic program over the forecast plus each recent error, scaled to today's spread."""

    count: int

    @classmethod
    def learn(cls, tools: Tools, past: Situation, xi: Array) -> "ErrorsAsScenarios":
        return cls(SCENARIOS)

    def decide(self, tools: Tools, now: Situation, forecaster: Forecaster) -> Array:
        outlook = now.outlook
        decisions = []
        for row in range(len(outlook)):
            errors = forecaster.latest_errors(outlook.visible[row], self.count)
            demands = outlook.mean[row] + errors * outlook.spread[row]
            weights = np.ones(len(demands))
            decisions.append(
                tools.guard.hedge(tools.engine, tools.programs, demands, weights, now.known, row)
            )
        return np.array(decisions)


Rule = OneScenario | Lifted | ErrorsAsScenarios

RULES: dict[str, type[Rule]] = {
    "one scenario": OneScenario,
    "errors as scenarios": ErrorsAsScenarios,
    "lifted decision": Lifted,
    "mean forecast": MeanForecast,
}
