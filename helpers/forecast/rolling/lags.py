"""What the past says about a period: levels, the same weekday, and the latest surprises.

A *surprise* is an error of the naive forecast. A series is *at rest* once it has been zero for a full window.
Every array here has a row for each period to forecast and a column for each series. Only the periods that
:meth:`Timeline.visible` allows are read, so nothing depends on later demand.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.arrays import Array, Index
from .timeline import Periods, Rows, Timeline

ALIKE = 8  # periods in the same slot that make up a profile
ALIKE_MEDIAN = 5  # of these, the latest give a median, which a holiday does not move
ALIKE_DECAY = 0.8  # the weight of each of them, relative to the next
HALF_LIVES = (0.3, 2.0, 7.0)  # in periods, of the averages of recent surprises
LAST_YEAR = 364  # days: the same weekday
GRACE = 3  # periods by which news may be late, as after a weekend, before it fades
FADE = 0.8  # for each further period
JUMP = 8  # a series' unit is at least its last value over this, so that a leap stays in range
ERROR_HALF_LIFE = 4.0  # periods over which errors are seen to persist
SOFT = 0.1  # of a unit, added to a divisor that may be zero


@dataclass
class Outcomes(Rows):
    """What became known of each period."""

    observed: Array  # NaN where it was not
    values: Array  # the same, with outliers capped and gaps filled in
    reference: Array  # the naive forecast
    error: Array  # of the regressions, or NaN where they made no forecast
    standard_error: Array  # of the final forecast, in units of its predicted size


class Lookback:
    """The view from each of ``periods`` onto the periods ``past`` and their ``outcomes``."""

    def __init__(self, timeline: Timeline, past: Periods, outcomes: Outcomes, periods: Periods) -> None:
        self.timeline = timeline
        self.periods = periods
        self.n_earlier = timeline.visible(past.time, periods.time)

        # Only the rows that a lag can reach are kept, so a long history takes no longer.
        a_year = int(LAST_YEAR / timeline.step) + 2 if timeline.dated else 0
        reach = max(a_year, ALIKE * timeline.window) + 2 * round(timeline.slowest * timeline.window)
        first = max(self.n_earlier.min() - reach, 0)
        self.past = past[first : self.n_earlier.max() + 1]
        self.outcomes = outcomes[first : self.n_earlier.max() + 1]
        self.visible = self.n_earlier - first
        self.recent = self.visible[:, None] - 1 - np.arange(timeline.window)  # rows, latest first

        # A slow product's time is counted in sales, as in Croston's method: its window holds as many.
        intervals = _intervals(self.outcomes.values, timeline)
        self.interval = intervals[self.visible]
        self.start = _restarts(self.outcomes.values, timeline.window * intervals[1:])[self.visible]

    def average(
        self, array: Array, rows: Index, weights: Array | float = 1.0, default: Array | float = 0.0
    ) -> Array:
        """A weighted mean of ``array`` over each period's ``rows``, since the series last started."""
        taken = array[np.maximum(rows, 0)]
        counts = (rows[:, :, None] >= self.start[:, None, :]) & ~np.isnan(taken)
        shares = counts * np.reshape(weights, (-1, 1))
        total = shares.sum(axis=1)
        mean = (np.where(counts, taken, 0.0) * shares).sum(axis=1) / np.where(total > 0, total, 1.0)
        return np.where(total > 0, mean, default)

    def decaying(self, array: Array, half_life: float, default: Array | float = 0.0) -> Array:
        """A mean of ``array`` in which recent periods weigh more."""
        weights = 0.5 ** (np.arange(self.timeline.window) / half_life)
        return self.average(array, self.recent, weights, default)

    def over_window(self, array: Array, default: Array | float = 0.0) -> Array:
        """The plain mean of ``array`` over each series' own window."""
        end = self.visible[:, None]
        first = np.maximum(end - np.rint(self.timeline.window * self.interval).astype(int), self.start)
        series = np.arange(array.shape[1])
        sums = _running(np.nan_to_num(array))
        counts = _running(~np.isnan(array))
        total = sums[end, series] - sums[first, series]
        count = counts[end, series] - counts[first, series]
        return np.where(count > 0, total / np.maximum(count, 1), default)

    def steadied(self, recent: Array, usual: Array) -> Array:
        """A mean of a few periods, drawn towards the ``usual`` value where they hold few sales."""
        return usual + (recent - usual) / self.interval

    @cached_property
    def level(self) -> Array:
        return self.over_window(self.outcomes.values)

    @cached_property
    def unit(self) -> Array:
        """The recent size of each series: zero for one that is at rest."""
        sizes = np.abs(self.outcomes.values)
        last = self.average(sizes, self.recent[:, :1])
        return np.maximum(self.over_window(sizes), last / (JUMP * self.interval))

    def in_units(self, array: Array) -> Array:
        return np.divide(array, self.unit, out=np.zeros_like(self.unit), where=self.unit > 0)

    @cached_property
    def alike(self) -> list[Index]:
        """For each season, the latest rows in the same slot, such as the last Mondays. -1 pads."""
        return [self._same_slot(season) for season in range(len(self.timeline.seasons))]

    @cached_property
    def profiles(self) -> list[Array]:
        """For each season: the mean, the median and the last of the periods in the same slot."""
        values = self.outcomes.values
        weights = ALIKE_DECAY ** np.arange(ALIKE, dtype=np.float64)
        profiles = []
        for rows in self.alike:
            mean = self.average(values, rows, weights, default=self.level)
            latest = rows[:, :ALIKE_MEDIAN]
            counts = latest[:, :, None] >= self.start[:, None, :]
            median = np.median(np.where(counts, values[latest], mean[:, None]), axis=1)
            profiles += [mean, median, self.average(values, rows[:, :1], default=self.level)]
        return [self.steadied(profile, self.level) for profile in profiles]

    @property
    def reference(self) -> Array:
        """The naive forecast, which the regressions correct."""
        mean, median = self.profiles[:2]
        return (mean + median) / 2

    @cached_property
    def freshness(self) -> Array:
        """1 if the latest news is as recent as in training, and less the older it is."""
        latest = self.past.time[np.maximum(self.visible - 1, 0)]
        late = (self.periods.time - latest) / self.timeline.step - self.timeline.lead
        return FADE ** np.maximum(late - GRACE, 0)[:, None]

    def lags(self) -> Array:
        """All the lags, in each series' own units: shape (periods, series, lags)."""
        values = self.outcomes.values
        surprises = values - self.outcomes.reference
        week = self.recent[:, : self.timeline.window // 4]
        means = [
            self.average(values, self.recent[:, :1]),
            self.decaying(values, 2),
            self.average(values, week),
        ]
        news = [mean - self.level for mean in means]
        news += [self.average(surprises, self.recent[:, [back]]) for back in (0, 1)]
        news += [self._carried_over(surprises, half_life) for half_life in HALF_LIVES]
        news = [self.freshness * item / self.interval for item in news]
        lags = [self.level, *self.profiles, self._a_year_ago(), *news]
        return np.stack([self.in_units(lag) for lag in lags], axis=-1)

    def lagged_features(self, features: Array) -> tuple[Array, Array]:
        """The last value and the recent mean of ``features``, which have a row for each past period."""
        counts = (self.recent >= 0)[:, :, None]
        taken = features[np.maximum(self.recent, 0)]
        mean = (taken * counts).sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
        return mean + self.freshness * (taken[:, 0] - mean), mean

    def lasting_error(self) -> Array:
        """The part of the regressions' last error to expect again, from how alike their recent errors were.

        It is near zero while errors are noise. After a change of level they are large and of one sign.
        """
        lead = self.timeline.lead
        errors = self.outcomes.error
        earlier = np.vstack([np.full((lead, errors.shape[1]), np.nan), errors])[: len(errors)]
        covariance = self.decaying(errors * earlier, ERROR_HALF_LIFE)
        variance = (
            self.decaying(errors**2, ERROR_HALF_LIFE) + self.decaying(earlier**2, ERROR_HALF_LIFE)
        ) / 2
        correlation = np.divide(covariance, variance, out=np.zeros_like(variance), where=variance > 0)
        share = np.clip(correlation, 0, 1) ** 2  # a weak correlation is mostly chance
        return self.freshness * share * self.average(errors, self.recent[:, :1]) / self.interval

    def _carried_over(self, surprises: Array, half_life: float) -> Array:
        """The surprise to expect if demand stays the same share above its reference as lately."""
        size = self.decaying(np.abs(self.outcomes.reference), half_life) + SOFT * self.unit
        share = self.decaying(surprises, half_life) / np.where(size > 0, size, 1.0)
        return share * np.abs(self.reference)

    def _a_year_ago(self) -> Array:
        """The surprise to expect if this period repeats last year's, as a holiday does."""
        time = self.periods.time - LAST_YEAR
        row = np.minimum(np.searchsorted(self.past.time, time - self.timeline.step / 2), len(self.past) - 1)
        is_found = np.abs(self.past.time[row] - time) <= self.timeline.step / 2
        is_found &= self.timeline.dated & (row < self.visible)
        reference = self.outcomes.reference[row]
        size = np.abs(reference) + SOFT * self.unit
        share = (self.outcomes.values[row] - reference) / np.where(size > 0, size, 1.0)
        had_a_reference = (reference != 0) & (row[:, None] >= self.start)
        return is_found[:, None] * had_a_reference * np.clip(share, -1, 1) * np.abs(self.reference)

    def _same_slot(self, season: int) -> Index:
        slots = self.periods.slot[:, season]
        found = np.full((len(slots), ALIKE), -1)
        for slot in np.unique(slots):
            rows = np.append(np.full(ALIKE, -1), np.flatnonzero(self.past.slot[:, season] == slot))
            earlier = np.searchsorted(rows, self.visible[slots == slot])
            found[slots == slot] = rows[earlier[:, None] - 1 - np.arange(ALIKE)]
        return found


def _running(array: np.ndarray) -> np.ndarray:
    """The sum of the first 0, 1, 2, ... rows."""
    return np.cumsum(np.vstack([np.zeros_like(array[:1]), array]), axis=0)


def _intervals(values: Array, timeline: Timeline) -> Array:
    """After any number of rows, the mean number of periods between each series' recent sales.

    The zeros since its last sale do not count, or a series that has stopped would pass for a slow one.
    """
    rows = np.arange(len(values))[:, None]
    series = np.arange(values.shape[1])
    is_sale = values != 0
    last = np.maximum.accumulate(np.where(is_sale, rows, 0))
    following = np.minimum.accumulate(np.where(is_sale, rows, len(values) - 1)[::-1])[::-1]
    first = following[np.maximum(last - round(timeline.slowest * timeline.window), 0), series]
    sales = np.cumsum(is_sale, axis=0)
    intervals = (last - first) / np.maximum(sales - sales[first, series], 1)
    return np.vstack([np.ones(len(series)), np.clip(intervals, 1, timeline.slowest)])


def _restarts(values: Array, rest: Array) -> Index:
    """After any number of rows, where each series last started: after ``rest`` zeros, its past is void."""
    count = np.arange(1, len(values) + 1)[:, None]
    last_activity = np.maximum.accumulate(np.where(values != 0, count, 0))
    is_at_rest = (count - last_activity >= rest) | (last_activity == 0)
    starts = np.maximum.accumulate(np.where(is_at_rest, count, 0))
    return np.vstack([np.zeros_like(starts[:1]), starts])
