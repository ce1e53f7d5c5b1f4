"""RollingAD: decisions for a history in time, from features and recent demand."""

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
from ...solve.two_stage import TwoStage, labelled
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
    """Forecast from features and recent demand, and decide in the way that has cost least lately.

    Fit it once, then alternate :meth:`decide` and :meth:`update`, and fit it again now and then. The forecast
    blends three ridge regressions and a forest, on lags and levels that are pooled across the series, and is
    corrected while their errors keep one sign. A second regression predicts the size of the next error from
    the latest ones. Then it decides by one of:

    =======================  ==============================================================================
    ``one scenario``         Plan for the forecast plus a margin, a trained multiple of that size.
    ``errors as scenarios``  Solve the stochastic program over the forecast plus the latest 150 errors.
    ``lifted decision``      A linear rule in the forecast, trained on decision cost.
    =======================  ==============================================================================

    To choose, it trains on the earlier rows and decides the latest ones in turn. One scenario, which needs
    only one small program for a decision, wins a near tie. It is never chosen where a shared capacity would
    starve an item if demand doubled.

    Time is the first date column of ``X``, else its index if that holds dates, else the order of the rows. A
    period may be anything from minutes to months, and there may be gaps. A series that has been zero for
    28 periods, rounded up to whole seasons (a week, if hourly), is forecast as zero until it starts again.
    One that seldom sells is judged on a longer past.

    NaN in ``xi`` means "not observed": a period without stock, a gap in the records, or a product not yet
    sold. It is assumed to say nothing about that period's demand. So for a product that sold out, pass
    its sales plus an estimate of those lost: NaN there would leave only the quiet periods to learn from.

    A feature named ``price_rolls`` belongs to the series ``rolls`` alone. That is also the way to bring a
    forecast of your own.

    Parameters
    ----------
    problem
        The two-stage problem.
    lead
        How many periods ahead decisions are made. With 1, the decision for Tuesday uses Monday's demand.
        With 2 it uses Sunday's, whether or not Monday's has been passed to ``update``.
    rule
        The name of a way to decide, to take it without a comparison. ``"mean forecast"`` is the
        baseline: it plans for the same forecast, without a margin.

    Attributes
    ----------
    results_
        A row for each way to decide: its mean ``cost`` on the latest rows, in the model's own sense, its
        ``regret`` against perfect foresight, how far it is ``behind`` the best, with the ``standard_error``
        of that, whether it was ``chosen``, the ``periods`` that it took to tell, and a ``note`` on any fault.
    best_name_
        The name of the chosen way.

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
        return super().fit(with_dates(X), xi, y=y)

    def update(self, X: Any, xi: Any) -> Self:
        """Take in what has been observed. Nothing is fitted again.

        A date that was seen before takes its new values, so the whole history may be passed each time.
        """
        periods, labels = self._read(X)
        scenarios, _ = read_scenarios(self.problem, self.inputs_, periods.features, labels, xi, True)
        order = time_order(periods.time)
        advice = "Check the date: a row of NaN takes back a wrong one"
        warn_of_gap(self.forecaster_.timeline, self.forecaster_.past.time, periods.time, advice)
        self.forecaster_: Forecaster = self.forecaster_.after(periods[order], self._targets(scenarios)[order])
        return self

    def decide(self, X: Any) -> Any:
        """The decision for each row of ``X``, from the demand at least ``lead`` periods before it.

        Without dates, the rows are the periods that come next. The further a period lies beyond ``lead``,
        the less the latest demand counts, and the more its margin falls short. Rows that it was fitted to
        flatter it, so judge it with :func:`compare`.
        """
        now, labels = self._situation(X)
        decisions = self.rule_.decide(self._tools(), now, self.forecaster_)
        return labelled(decisions, labels, self.problem.first_stage)

    def predict(self, X: Any) -> Any:
        """The scenario that it plans for, or the plain forecast if it does not decide by one scenario."""
        now, labels = self._situation(X)
        margins = self.rule_.margins if isinstance(self.rule_, OneScenario) else 0.0
        scenario, _ = self.guard_.plan(self._tools().engine, now.scenario(margins))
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
        history = History(timeline, periods, xi[order], feature_owners(self.inputs_, self.problem.uncertain))

        tools = Tools(engine, self.guard_)
        self.best_name_, self.table_ = choose_rule(tools, history, self.rule)
        self.forecaster_, past, xi = history.learn_forecast(len(xi), TREES)
        self.rule_ = RULES[self.best_name_].learn(tools, past, xi)

    def _tools(self) -> Tools:
        if self not in _WARM or _WARM[self].guard is not self.guard_:
            _WARM[self] = Tools(Engine(self.problem.model), self.guard_)
        return _WARM[self]

    def _check(self, n_rows: int) -> None:
        self._check_number("lead", 1, whole=True)
        if self.rule not in (None, *RULES):
            raise ValueError(f"rule must be None or one of {list(RULES)}, not {self.rule!r}")
        needed = MIN_ROWS + 2 * (self.lead - 1)
        if n_rows < needed:
            raise ValueError(
                f"RollingAD needs {needed} rows with lead={self.lead}, but has {n_rows}; use SAA"
            )

    def _situation(self, X: Any) -> tuple[Situation, pd.Index | None]:
        periods, labels = self._read(X)
        advice = "The policy is stale: call update"
        warn_of_gap(
            self.forecaster_.timeline, self.forecaster_.past.time, periods.time.min(keepdims=True), advice
        )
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


# The solvers live beside the policies, so that a policy holds only arrays.
_WARM: WeakKeyDictionary[RollingAD, Tools] = WeakKeyDictionary()


def _without(encoder: Encoder, column: Any) -> Encoder:
    """The encoder of all the other columns. The timeline stands in for the dates."""
    columns = [name for name in encoder.columns if name != column]
    cycles = {name: cycle for name, cycle in encoder.cycles.items() if name != column}
    return replace(encoder, columns=columns, named=encoder.named or column is not None, cycles=cycles)
