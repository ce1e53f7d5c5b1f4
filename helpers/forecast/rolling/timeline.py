"""The calendar of a history: how long a period is, and which periods are alike."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ...model.arrays import Array, Index
from ..dates import YEAR, waves

CYCLES = 3  # a season must come round this often before it is used
WINDOW = 28  # periods that make up a level, rounded up to whole seasons
LONGEST_WINDOW = 336  # a week of half hours
SLOW_WINDOW = 196  # periods, at most, for a series that seldom sells
LONGEST_UNDATED_SEASON = 31
CLEAR_ECHO = 0.2  # the autocorrelation that shows a season in rows without dates
NEARLY_BEST = 0.8  # of the best echo is enough for a shorter season: every multiple of the true one echoes
NEARLY_A_DAY = 0.9  # days: a shorter period has a time of day
NEARLY_A_MONTH = 25  # and a longer one has no weekday


@dataclass
class Rows:
    """Arrays with one row for each period."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{name: array[rows] for name, array in vars(self).items()})

    def followed_by(self, later: Self) -> Self:
        joined = {name: np.concatenate([array, getattr(later, name)]) for name, array in vars(self).items()}
        return replace(self, **joined)


@dataclass
class Periods(Rows):
    """What is known of each period beforehand."""

    time: Array  # in days, or in rows if there are no dates
    slot: Index  # its place in each season, such as the weekday
    calendar: Array  # indicators and waves for a regression
    features: Array


@dataclass
class Timeline:
    """A period lasts ``step`` days, or one row if the history is not ``dated``.

    ``seasons`` are named longest first. Without dates there is at most one, of ``cycle`` rows. A level is
    the mean of the last ``window`` periods, and a decision sees only periods at least ``lead`` steps back.
    The window of a series that seldom sells is up to ``slowest`` times as long.
    """

    dated: bool
    step: float
    lead: int
    seasons: list[str]
    cycle: int
    yearly: bool
    window: int
    slowest: float = 1.0

    @classmethod
    def learn(cls, time: Array, dates: pd.DatetimeIndex | None, values: Array, lead: int) -> "Timeline":
        step = float(np.median(np.diff(time)))
        span = time[-1] - time[0] + step
        if dates is None:
            cycle = _undated_cycle(values)
            timeline = cls(False, step, lead, ["row"], cycle, False, WINDOW)
        else:
            is_yearly = bool(span >= YEAR - step)
            timeline = cls(True, step, lead, _seasons(step, span), 1, is_yearly, WINDOW)
        slots = len(np.unique(timeline._slots(time, dates)[:, 0]))
        whole_seasons = slots * int(np.ceil(WINDOW / slots))
        window = min(whole_seasons, LONGEST_WINDOW)
        return replace(timeline, window=window, slowest=max(SLOW_WINDOW / window, 1.0))

    def periods(self, time: Array, dates: pd.DatetimeIndex | None, features: Array) -> Periods:
        slot = self._slots(time, dates)
        return Periods(time, slot, self._calendar(time, dates, slot), features)

    def visible(self, past: Array, time: Array) -> Index:
        """How many of the periods at the times ``past`` a decision for each ``time`` may see."""
        # Half a step of slack, since months differ in length.
        return np.searchsorted(past, time - (self.lead - 0.5) * self.step, side="right")

    def _slots(self, time: Array, dates: pd.DatetimeIndex | None) -> Index:
        if dates is None:
            return time.astype(int)[:, None] % self.cycle
        weekday = np.asarray(dates.day_of_week)
        of_day = np.zeros(len(dates), dtype=int)
        if self.step < NEARLY_A_DAY:
            share_of_day = np.asarray(dates.hour * 60 + dates.minute) / (24 * 60)
            of_day = np.floor(share_of_day / self.step + 0.01).astype(int)
        slots = {
            "week": of_day * 7 + weekday,
            "day": of_day,
            "year": np.asarray(dates.month) - 1,
            "none": np.zeros_like(weekday),
        }
        return np.column_stack([slots[season] for season in self.seasons])

    def _calendar(self, time: Array, dates: pd.DatetimeIndex | None, slot: Index) -> Array:
        if dates is None:
            return np.eye(self.cycle)[slot[:, 0]]
        columns = [np.empty((len(time), 0))]
        if "week" in self.seasons or "day" in self.seasons:
            columns.append(np.eye(7)[dates.day_of_week])
        if "day" in self.seasons:
            columns.append(np.eye(24)[dates.hour])
        if "year" in self.seasons:
            columns.append(np.eye(12)[dates.month - 1])
        if self.yearly:
            columns.append(np.column_stack(waves(time, YEAR)))
        return np.hstack(columns)


def _seasons(step: float, span: float) -> list[str]:
    """The seasons that are longer than a period, and that the history has been through often enough."""
    days_in = {"week": 7.0, "day": 1.0} if step < NEARLY_A_MONTH else {"year": YEAR}
    seasons = [name for name, days in days_in.items() if 1.5 * step < days <= span / (CYCLES - 1)]
    return seasons or ["none"]


def _undated_cycle(values: Array) -> int:
    """The number of rows after which the changes from row to row repeat best, or 1."""
    changes = np.diff(values, axis=0)
    changes = changes / (changes.std(axis=0) + np.finfo(float).tiny)
    lengths = range(2, min(LONGEST_UNDATED_SEASON, len(changes) // CYCLES) + 1)
    echoes = np.array([np.mean(changes[length:] * changes[:-length]) for length in lengths])
    if echoes.max(initial=0.0) < CLEAR_ECHO:
        return 1
    nearly_best = echoes >= NEARLY_BEST * echoes.max()
    return lengths[int(nearly_best.argmax())]
