"""A fitted forecaster together with the history that it reads."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...model.arrays import Array, Index
from .lags import Lookback, Outcomes
from .pooled import Pooled, blend
from .spread import Spread
from .timeline import Periods, Rows, Timeline

WARM_UP = 0.5  # of a window: the first periods only feed the lags
TRAINING_CELLS = 30_000  # periods times series to train on, at most, unless that is under a year of days
TRAINING_PERIODS = 400
OUTLIER = 3.0  # times the largest value in the window before it
LARGEST_ERROR = 10.0  # times its predicted size, at which an error is cut as a scenario
BATCH_CELLS = 2_000_000  # periods times series times the window, to look back from at once


@dataclass
class Outlook(Rows):
    """For each period and series, the forecast and the expected size of its error."""

    mean: Array
    spread: Array
    visible: Index  # how many past periods each may see


@dataclass
class Forecaster:
    timeline: Timeline
    past: Periods
    outcomes: Outcomes
    regressions: Pooled
    spread: Spread
    fitted_until: float = np.inf  # the time of the last period that the regressions were fitted to
    # Whether it adds the part of their last error that seems to last, and takes a series' first value as no
    # surprise. The forecasters in files of format 2 do neither.
    adaptive: bool = False

    @classmethod
    def learn(
        cls, timeline: Timeline, periods: Periods, values: Array, owners: Index, n_trees: int
    ) -> tuple["Forecaster", Index, Outlook]:
        """The fit, the rows that it used, and its outlook on each of them, made without that row's help."""
        rows = observed_rows(values)
        warm_up = min(int(WARM_UP * timeline.window) + timeline.lead - 1, len(rows) // 4)
        rows = rows[warm_up:][-max(TRAINING_CELLS // values.shape[1], TRAINING_PERIODS) :]
        outcomes = _unforecast(values)
        _take_in(timeline, periods, outcomes, first=0, adaptive=True)

        view = Lookback(timeline, periods, outcomes, periods[rows])
        targets = _targets(outcomes[rows])
        regressions, forecasts = Pooled.learn(view, targets, owners, n_trees)
        outcomes.error[rows] = _if_forecast(targets - blend(forecasts), view.unit)
        mean = blend(forecasts) + view.lasting_error()
        errors = targets - mean
        spread = Spread.learn(view, forecasts, errors)
        sizes = spread(view, forecasts)
        outcomes.standard_error[rows] = _standardised(errors, sizes)
        fit = cls(timeline, periods, outcomes, regressions, spread, periods.time[-1], adaptive=True)
        return fit, rows, Outlook(mean, sizes, view.n_earlier)

    def outlook(self, periods: Periods) -> Outlook:
        """The forecast for each period, from the demand that was visible before it."""
        parts = []
        for rows in _batches(self.timeline, self.outcomes, np.arange(len(periods))):
            view = Lookback(self.timeline, self.past, self.outcomes, periods[rows])
            forecasts = self.regressions(view)
            parts.append((self._mean(view, forecasts), self.spread(view, forecasts), view.n_earlier))
        return Outlook(*map(np.concatenate, zip(*parts, strict=True)))

    def after(self, periods: Periods, values: Array) -> "Forecaster":
        """The same forecaster, once it has seen these periods and noted its errors on them.

        A period that it has seen before is replaced.
        """
        is_news = ~self._has_seen(periods, values)
        if not is_news.any():
            return self
        news = periods[is_news]
        is_kept = ~np.isin(self.past.time, news.time)
        past = self.past[is_kept].followed_by(news)
        order = np.argsort(past.time)
        past = past[order]
        outcomes = self.outcomes[is_kept].followed_by(_unforecast(values[is_news]))[order]
        first = int(np.searchsorted(past.time, news.time.min()))
        _take_in(self.timeline, past, outcomes, first, self.adaptive)

        # Other periods of the fit keep their held-out errors, since in-sample errors would be too small.
        is_outdated = np.isin(past.time, news.time) | (past.time > max(self.fitted_until, news.time.min()))
        for rows in _batches(self.timeline, outcomes, np.flatnonzero(is_outdated)):
            view = Lookback(self.timeline, past, outcomes, past[rows])
            forecasts = self.regressions(view)
            targets = _targets(outcomes[rows])
            outcomes.error[rows] = _if_forecast(targets - blend(forecasts), view.unit)
            errors = targets - self._mean(view, forecasts)
            outcomes.standard_error[rows] = _standardised(errors, self.spread(view, forecasts))
        return replace(self, past=past, outcomes=outcomes)

    def latest_errors(self, visible: int, count: int) -> Array:
        """Up to ``count`` standardised errors, a row for each period, among the first ``visible``."""
        errors = self.outcomes.standard_error[:visible]
        errors = errors[~np.isnan(errors[:, 0])]
        if not len(errors):
            return np.zeros((1, errors.shape[1]))
        return errors[-count:]

    def _mean(self, view: Lookback, forecasts: Array) -> Array:
        return blend(forecasts) + (view.lasting_error() if self.adaptive else 0.0)

    def _has_seen(self, periods: Periods, values: Array) -> Any:
        """For each period, whether it is in the history with these very features and values."""
        row = np.minimum(np.searchsorted(self.past.time, periods.time), len(self.past) - 1)
        old = np.column_stack([self.past.time[row], self.past.features[row], self.outcomes.observed[row]])
        new = np.column_stack([periods.time, periods.features, values])
        return np.isclose(old, new, rtol=0, atol=0, equal_nan=True).all(axis=1)


def observed_rows(values: Array) -> Index:
    """The rows in which any series was observed."""
    return np.flatnonzero(~np.isnan(values).all(axis=1))


def _unforecast(values: Array) -> Outcomes:
    """Outcomes with room for what is computed from them."""
    blank = np.full_like(values, np.nan)
    return Outcomes(values.copy(), np.nan_to_num(values), np.zeros_like(values), blank, blank.copy())


def _take_in(timeline: Timeline, past: Periods, outcomes: Outcomes, first: int, adaptive: bool) -> None:
    """From row ``first`` on, cap outliers, fill in gaps and note the naive forecast.

    One bulk order would otherwise inflate a month of levels. A lasting leap counts from its second period.
    A gap gets the mean of the latest like periods, so it leaves the level as it was. A series' first value
    is its own naive forecast, or it would pass for a great surprise that is likely to go on.
    """
    is_missing = np.isnan(outcomes.observed)
    for row in range(first, len(past)):
        window = slice(max(row - timeline.window, 0), row)
        outcomes.values[row] = np.nan_to_num(outcomes.observed[row])
        if row >= timeline.window // 2:
            earlier = np.where(is_missing[window], outcomes.values[window], outcomes.observed[window])
            largest = np.abs(earlier).max(axis=0)
            limit = np.where(largest > 0, OUTLIER * largest, np.inf)
            outcomes.values[row] = np.clip(outcomes.values[row], -limit, limit)
        if outcomes.values[window, is_missing[row]].any():
            usual = Lookback(timeline, past, outcomes, past[[row]]).profiles[0]
            outcomes.values[row, is_missing[row]] = usual[0, is_missing[row]]
    for rows in _batches(timeline, outcomes, np.arange(first, len(past))):
        view = Lookback(timeline, past, outcomes, past[rows])
        starts = adaptive & (view.unit == 0)
        outcomes.reference[rows] = np.where(starts, outcomes.values[rows], view.reference)


def _batches(timeline: Timeline, outcomes: Outcomes, rows: Index) -> list[Index]:
    cells = len(rows) * outcomes.values.shape[1] * timeline.window
    return np.array_split(rows, min(cells // BATCH_CELLS + 1, len(rows)))


def _targets(outcomes: Outcomes) -> Array:
    """What a forecast is judged against: never a value that was filled in."""
    return np.where(np.isnan(outcomes.observed), np.nan, outcomes.values)


def _if_forecast(errors: Array, unit: Array) -> Array:
    """A series at rest was not forecast, so it has no error."""
    return np.where(unit > 0, errors, np.nan)


def _standardised(errors: Array, spread: Array) -> Array:
    """A series at rest, or not observed, borrows the largest series' error, so that it too has a margin."""
    is_observed = ~np.isnan(errors)
    standard = np.divide(errors, spread, out=np.where(is_observed, 0.0, np.nan), where=spread > 0)
    largest = np.where(is_observed, spread, -1.0).argmax(axis=1, keepdims=True)
    borrowed = np.take_along_axis(standard, largest, axis=1)
    return np.clip(np.where(is_observed & (spread > 0), standard, borrowed), -LARGEST_ERROR, LARGEST_ERROR)
