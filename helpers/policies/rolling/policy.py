"""RollingAD: decisions for a history in time, from features and recent demand."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ...forecast.dates import as_dates, days_of, time_of
from ...forecast.features import Encoder, as_table
from ...forecast.rolling.forecaster import Forecaster
from ...forecast.rolling.timeline import Periods, Timeline
from ...model.arrays import Array, Index
from ...solve.engine import Engine
from ...solve.two_stage import TwoStage, labelled
from ..base import Policy
from ..history import known_values, read_scenarios
from .choice import choose_rule, untried
from .rules import RULES, OneScenario, Situation, Tools, learn_forecast

MIN_ROWS = 12
TREES = 32


@dataclass(eq=False, repr=False)
class RollingAD(Policy):
    """Forecast from features and recent demand, and decide in the way that has cost least lately.

    Fit it once, then alternate :meth:`decide` and :meth:`update`, and fit it again now and then. The forecast
    blends three ridge regressions and a forest, on lags and levels that are pooled across the series. A
    second regression predicts the size of the next error from the latest ones. Then it decides by one of:

    =======================  ==============================================================================
    ``one scenario``         Plan for the forecast plus a margin, a trained multiple of that size.
    ``errors as scenarios``  Solve the stochastic program over the forecast plus the latest 150 errors.
    ``lifted decision``      A linear rule in the forecast, trained on decision cost.
    =======================  ==============================================================================

    To choose, it trains on the earlier rows and decides the latest ones in turn. One scenario, which needs
    only one small program for a decision, wins a near tie.

    Time is the first date column of ``X``, else its index if that holds dates, else the order of the rows. A
    period may be anything from minutes to months, and there may be gaps. A series that has been zero for
    28 periods, rounded up to whole seasons (a week, if hourly), is forecast as zero until it starts again.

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

    @property
    def results_(self) -> pd.DataFrame:
        check_is_fitted(self)
        table = pd.DataFrame(self.table_).set_index("rule")
        table.insert(4, "chosen", table.index == self.best_name_)
        return table

    def update(self, X: Any, xi: Any) -> Self:
        """Add periods that have been observed since the last one seen. Nothing is fitted again."""
        periods, labels = self._read(X, "update adds")
        scenarios, _ = read_scenarios(self.problem, self.inputs_, periods.features, labels, xi)
        order = _time_order(periods.time)
        informed = self.forecaster_.after(periods[order], self._targets(scenarios)[order])
        self.forecaster_: Forecaster = informed.trimmed()
        return self

    def decide(self, X: Any) -> Any:
        """The decision for each row of ``X``, all of them later than the last period seen.

        Without dates, the rows are the periods that come next. The further a period lies beyond ``lead``,
        the less the latest demand counts, and the more its margin falls short.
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
        self._check(len(X))
        time = time_of(as_table(table))
        self.inputs_ = _without(self.encoder_, time.name if isinstance(time, pd.Series) else None)
        names = self.encoder_.names
        features = X[:, [names.index(name) for name in self.inputs_.names]]

        days = np.arange(len(X), dtype=float) if time is None else days_of(time)
        order = _time_order(days)
        dates = None if time is None else as_dates(time)[order]
        xi = xi[order]
        values = self._targets(xi)
        timeline = Timeline.learn(days[order], dates, values, self.lead)
        periods = timeline.periods(days[order], dates, features[order])

        tools = Tools(engine, self.guard_)
        if self.rule is None:
            self.best_name_, self.table_ = choose_rule(tools, timeline, periods, xi)
        else:
            self.best_name_ = self.rule
            self.table_ = untried([self.rule], "asked for")

        forecaster, past, xi = learn_forecast(timeline, periods, xi, values.shape[1], TREES)
        self.rule_ = RULES[self.best_name_].learn(tools, past, xi)
        self.forecaster_ = forecaster.trimmed()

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
        periods, labels = self._read(X, "RollingAD decides for")
        known = known_values(self.problem.model, self.inputs_, periods.features)
        return Situation(self.forecaster_.outlook(periods), known), labels

    def _read(self, X: Any, purpose: str) -> tuple[Periods, pd.Index | None]:
        """The periods of ``X``, which must be new, and their labels."""
        check_is_fitted(self)
        if isinstance(X, pd.Series) and list(map(str, X.index)) == self.encoder_.columns:
            X = X.to_frame().T.infer_objects()  # one row of a table
        features, labels = self.inputs_(X)
        timeline = self.forecaster_.timeline
        last = self.forecaster_.past.time[-1]
        if not timeline.dated:
            following = last + 1 + np.arange(len(features))
            return timeline.periods(following, None, features), labels

        time = time_of(as_table(X))
        if time is None:
            raise ValueError(
                "X had dates in training, but has none now; pass a DataFrame like the one fitted"
            )
        days = days_of(time)
        if days.min() <= last:
            raise ValueError(
                f"{purpose} periods after the last one seen, {_show(last)}, but X has {_show(days.min())}. "
                "To judge it on past periods, use compare with in_time_order=True"
            )
        return timeline.periods(days, as_dates(time), features), labels


# The solvers live beside the policies, so that a policy holds only arrays.
_WARM: WeakKeyDictionary[RollingAD, Tools] = WeakKeyDictionary()


def _without(encoder: Encoder, column: Any) -> Encoder:
    """The encoder of all the other columns. The timeline stands in for the dates."""
    columns = [name for name in encoder.columns if name != column]
    cycles = {name: cycle for name, cycle in encoder.cycles.items() if name != column}
    return replace(encoder, columns=columns, named=encoder.named or column is not None, cycles=cycles)


def _time_order(days: Array) -> Index:
    order = np.argsort(days, kind="stable")
    repeats = days[order][1:][np.diff(days[order]) == 0]
    if repeats.size:
        raise ValueError(
            f"dates repeat in X, first {_show(repeats[0])}. RollingAD needs one row for each period: put the "
            "series side by side, add the time of day, or give a time zone if the clocks changed"
        )
    return order


def _show(days: float) -> str:
    moment = pd.Timestamp(0) + pd.Timedelta(days=days).round("s")
    return str(moment).removesuffix(" 00:00:00")
