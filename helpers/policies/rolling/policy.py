"""RollingAD: decisions for a history in time, from features and recent demand."""

from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ...forecast.dates import as_dates, days_of, time_of
from ...forecast.features import Encoder, as_table
from ...forecast.rolling.forecaster import Forecaster, observed_rows
from ...forecast.rolling.own_features import feature_owners
from ...forecast.rolling.timeline import Periods, Timeline
from ...model.arrays import Array
from ...solve.engine import Engine
from ...solve.two_stage import TwoStage, borrowed, labelled
from ..base import Policy
from ..history import filled, known_values, read_scenarios
from ..selection import results_table
from .choice import choose_rule
from .rules import RULES, History, OneScenario, Situation, Tools
from .times import row_numbers, time_order, warn_of_gap, with_dates

MIN_ROWS = 12
TREES = 32


@dataclass(eq=False, repr=False)
class RollingAD(Policy):
    """Forecast from features and recent demand, and decide by the rule that has cost least lately.

    Fit it once, then alternate :meth:`decide` and :meth:`update`, and fit it again now and then. It blends
    three ridge regressions and a forest to forecast each series, and also predicts the size of the forecast's
    error. One of three rules turns these into a decision:

    - ``one scenario`` plans for the forecast plus a margin. The margin is a multiple of the predicted size of
      the error, and that multiple is trained on decision cost.
    - ``errors as scenarios`` solves the stochastic program over the forecast plus the latest 150 errors.
    - ``lifted decision`` makes the decision a linear function of the forecast, trained on decision cost.

    ``fit`` chooses the rule in a trial on the last quarter of the history (100 periods at most):

    1. Each rule is trained on the periods before the trial. The first rule decides every period of the trial.
    2. The other two challenge the best rule so far, in the order above. To replace it, a challenger must
       save 2% of the first rule's regret and also 0.5 standard errors, or 1.5 for the lifted decision.
    3. A challenger decides blocks of about 20 periods, the latest first. From the second block on, it stops
       early once its saving is 1.5 standard errors above or below what it needs. Its cost over the whole
       trial is then estimated from the periods that it did decide, even if it wins.
    4. The first rule is excluded if its plan for some item falls by over half as all demand grows, up to
       twice its recent level. This can happen when items compete for a shared capacity.

    Time is the first date column of ``X``, else its index if that holds dates, else the order of the rows. A
    period may be anything from minutes to months, and there may be gaps. A feature named ``price_rolls``
    belongs to the series ``rolls`` alone, which is also the way to bring a forecast of your own.

    NaN in ``xi`` means "not observed", as in a period without stock or before a product is launched. For a
    product that sold out during the period, pass its sales plus an estimate of the lost sales instead.

    Parameters
    ----------
    problem
        The two-stage problem.
    lead
        How many periods ahead decisions are made. With 1, the decision for Tuesday uses Monday's demand.
        With 2 it uses Sunday's, whether or not Monday's has been passed to ``update``.
    rule
        The name of a rule to use without a trial. It may also be ``"mean forecast"``, a baseline that plans
        for the same forecast without a margin.

    Attributes
    ----------
    results_
        A table of the trial. It gives each rule's mean ``cost`` (or profit), its ``regret`` against perfect
        foresight, how far it is ``behind`` the best, the ``standard_error`` of that difference, whether it
        was ``chosen``, the number of ``periods`` that it decided, and a ``note`` if it failed or dropped out.
    best_name_
        The name of the chosen rule.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> days = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=72)})
    >>> demand = np.where(days["date"].dt.day_name() == "Monday", 80, 50)
    >>> policy = RollingAD(newsvendor()).fit(days[:70], demand[:70])
    >>> policy.decide(days[70:71]).round(-1).to_numpy()  # a Monday
    array([[80.]])
    >>> policy.update(days[70:71], demand[70:71]).decide(days[71:]).round(-1).to_numpy()
    array([[50.]])
    """

    problem: TwoStage
    lead: int = 1
    _: KW_ONLY
    rule: str | None = None
    _takes_nan = True

    @property
    def results_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return results_table(self.table_, self.best_name_)

    def fit(self, X: Any, xi: Any = None, *, y: Any = None) -> Self:
        """Learn from features ``X`` and the scenarios ``xi``, with one row for each period."""
        super().fit(with_dates(X), xi, y=y)
        _IDLE_TOOLS.pop(self, None)
        return self

    def update(self, X: Any, xi: Any) -> Self:
        """Add observed periods to the history, without fitting again.

        A date that was seen before takes its new values, so the whole history may be passed each time.
        """
        periods, labels = self._read(X)
        scenarios, _ = read_scenarios(self.problem, self.inputs_, periods.features, labels, xi, True)
        order = time_order(periods.time)
        advice = "Check the date. To take back a wrong one, pass it again with NaN for xi"
        warn_of_gap(self.forecaster_.timeline, self.forecaster_.past.time, periods.time, advice, stacklevel=3)
        self.forecaster_: Forecaster = self.forecaster_.after(periods[order], self._targets(scenarios)[order])
        return self

    def decide(self, X: Any) -> Any:
        """The decision for each row of ``X``, from the demand at least ``lead`` periods before it.

        Without dates, the rows are the periods that come next. Beyond ``lead`` periods ahead, the margin may
        be too small. Decisions for training rows look too good, so use :func:`compare` to judge the policy.
        """
        now, labels = self._situation(X)
        with self._tools() as tools:
            decisions = self.rule_.decide(tools, now, self.forecaster_)
        return labelled(decisions, labels, self.problem.first_stage)

    def forecast(self, X: Any) -> tuple[Any, Any]:
        """The forecast for each row of ``X`` and its expected absolute error, whatever the rule."""
        now, labels = self._situation(X)
        mean = self._targets(np.maximum(now.scenario(), self.guard_.floor))
        names = self.problem.uncertain
        return labelled(mean, labels, names), labelled(now.outlook.spread, labels, names)

    def predict(self, X: Any) -> Any:
        """The scenario that it plans for: the :meth:`forecast`, plus the margin if the rule has one."""
        now, labels = self._situation(X)
        margins = self.rule_.margins if isinstance(self.rule_, OneScenario) else 0.0
        with self._tools() as tools:
            scenario, _ = self.guard_.plan(tools.engine, now.scenario(margins))
        return labelled(self._targets(scenario), labels, self.problem.uncertain)

    def _fit_table(self, engine: Engine, table: Any, X: Array, xi: Array) -> None:
        self._check(len(observed_rows(self._targets(xi))))
        time = time_of(as_table(table))
        self.inputs_ = _without(self.encoder_, time.name if isinstance(time, pd.Series) else None)
        names = self.encoder_.names
        features = X[:, [names.index(name) for name in self.inputs_.names]]

        days = np.arange(len(X), dtype=float) if time is None else days_of(time)
        order = time_order(days)
        dates = None if time is None else as_dates(time)[order]
        timeline = Timeline.learn(days[order], dates, filled(self._targets(xi))[order], self.lead)
        periods = timeline.periods(days[order], dates, features[order])
        warn_of_gap(timeline, periods.time[1:-1], periods.time, "Check the date", stacklevel=5)
        history = History(timeline, periods, xi[order], feature_owners(self.inputs_, self.problem.uncertain))

        tools = Tools(engine, self.guard_)
        self.best_name_, self.table_ = choose_rule(tools, history, self.rule)
        self.forecaster_, past, xi = history.learn_forecast(len(xi), TREES)
        self.rule_ = RULES[self.best_name_](tools, past, xi)

    def _tools(self) -> AbstractContextManager[Tools]:
        idle = _IDLE_TOOLS.setdefault(self, [])
        return borrowed(idle, lambda: Tools(Engine(self.problem.model), self.guard_))

    def _check(self, n_rows: int) -> None:
        self._check_number("lead", 1, integer=True)
        if self.rule not in (None, *RULES):
            raise ValueError(f"rule must be None or one of {list(RULES)}, not {self.rule!r}")
        needed = MIN_ROWS + 2 * (self.lead - 1)
        if n_rows < needed:
            raise ValueError(
                f"RollingAD needs {needed} rows with lead={self.lead}, but has {n_rows}; use SAA"
            )

    def _situation(self, X: Any) -> tuple[Situation, pd.Index | None]:
        periods, labels = self._read(X)
        first = periods.time.min(keepdims=True)
        advice = "The policy is stale, or the date is wrong: call update with the periods in between"
        warn_of_gap(self.forecaster_.timeline, self.forecaster_.past.time, first, advice, stacklevel=4)
        known = known_values(self.problem.model, self.inputs_, periods.features)
        return Situation(self.forecaster_.outlook(periods), known), labels

    def _read(self, X: Any) -> tuple[Periods, pd.Index | None]:
        """The periods of ``X``, and their labels."""
        check_is_fitted(self)
        if isinstance(X, pd.Series) and list(map(str, X.index)) == self.encoder_.columns:
            X = X.to_frame().T.infer_objects()  # one row of a table
        timeline = self.forecaster_.timeline
        if not timeline.dated:
            features, labels = self.inputs_(X)
            return timeline.periods(row_numbers(self.forecaster_.past, features), None, features), labels

        X = with_dates(X, self.encoder_.cycles)
        features, labels = self.inputs_(X)
        time = time_of(as_table(X))
        if time is None:
            raise ValueError(
                "X had dates in training, but has none now. Pass a DataFrame like the one fitted, and write "
                "a date as 2024-12-31 or convert it with pandas.to_datetime"
            )
        return timeline.periods(days_of(time), as_dates(time), features), labels


# Warm solvers make a day-by-day backtest about twice as fast. They are kept here, so a policy can be copied.
_IDLE_TOOLS: WeakKeyDictionary[RollingAD, list[Tools]] = WeakKeyDictionary()


def _without(encoder: Encoder, column: Any) -> Encoder:
    """The encoder of all the other columns. The timeline stands in for the dates."""
    columns = [name for name in encoder.columns if name != column]
    cycles = {name: cycle for name, cycle in encoder.cycles.items() if name != column}
    return replace(encoder, columns=columns, named=encoder.named or column is not None, cycles=cycles)
