"""The time of each row of a table that is indexed by line, and the calendar that these times follow."""

import re

import numpy as np
import pandas as pd

from helpers.data.tables.cells import refuse

NAMES_AN_HOUR = re.compile(r"hour|hr|hour[ _](of[ _]day|ending|beginning)|stunde|hora|heure", re.I)
CLOCK = re.compile(r"([012]?\d:\d\d)(:\d\d)? ?([ap]m)?(?: ?[-–] ?[\d:]+)?", re.I)  # 8:15 PM, 08:15 - 08:30
RANGE_END = re.compile(r"( (-|–|to) |(?<=:\d\d)[-–](?=\d\d?:)|(?<=-\d\d)/).*")
PERIODS = {"hour": "h", "day": "D", "week": "W", "month": "M"}
DAY = pd.Timedelta(days=1)
SUM_THEM = "set period to hour, day, week or month"
NO_DATES = (
    "No dates were found. If the file has them, set date to their columns and date_format to their format: "
    "'%G %V' for the columns year,week, '%Y %m' for year,month, '%G%V' for 202340, '%G-%V' for 2023-40, or "
    "'%d.%m.%Y %H:%M' for a range that starts 31.05.2024 08:00."
)


def date_column(table: pd.DataFrame) -> str | None:
    return next((name for name in table if table[name].dtype.kind == "M"), None)


def from_format(parts: pd.DataFrame, form: str) -> pd.Series:
    """Dates from columns of text, joined by spaces. A range or a week stands for its start."""
    starts = parts.fillna("").astype(str).replace(RANGE_END, "", regex=True).replace(r"\.0$", "", regex=True)
    cells = pd.Series(map(" ".join, starts.to_numpy()), parts.index, name=",".join(parts))
    if re.search("%[UVW]", form) and not re.search("%[aAuw]", form):
        dates = pd.to_datetime(cells + " Mon", format=form + " %a", errors="coerce")
    else:
        dates = pd.to_datetime(cells, format=form, errors="coerce")
    if dates.hasnans:
        refuse(cells[dates.isna()], f"does not fit date_format={form!r}")
    return dates


def clock_column(table: pd.DataFrame, date: str) -> str | None:
    """The column with the time of day, if rows that share a date differ in one."""
    if (table[date].dt.normalize() < table[date]).any():
        return None
    for name, values in table.items():
        if values.dtype.kind == "i":
            is_clock = NAMES_AN_HOUR.fullmatch(str(name)) and values.between(0, 24).all()
        else:
            is_clock = all(CLOCK.fullmatch(str(cell)) for cell in values.unique())
        if is_clock and values.groupby(table[date]).nunique().max() > 1:
            return str(name)
    return None


def with_clock(dates: pd.Series, clock: pd.Series) -> pd.Series:
    """Dates with the time of day added, from hours such as 8 or times such as 08:15."""
    if clock.dtype.kind in "if":
        return dates + pd.to_timedelta(clock, unit="h")
    parts = clock.str.extract(CLOCK)
    time = pd.to_timedelta(parts[0] + parts[1].fillna(":00"))
    is_pm = parts[2].fillna("").str.lower() == "pm"
    half_day = DAY / 2
    return dates + time.where(parts[2].isna(), time % half_day + half_day * is_pm.astype(int))


def period_starts(dates: pd.Series, period: str) -> pd.Series:
    """The start of the hour, day, week or month in which each time lies. A week starts on Monday."""
    clock = dates.dt.tz_localize(None)
    starts = clock.dt.to_period(PERIODS[period]).dt.start_time
    return dates - (clock - starts) if period == "hour" else starts


def are_irregular(dates: pd.Series) -> bool:
    """Whether these are the times of events, and not of periods: no two lengths fit most of their gaps."""
    gaps = dates.drop_duplicates().sort_values().diff().value_counts()
    return bool(gaps.index.min() < DAY / 2 and gaps.iloc[:2].sum() < 0.75 * gaps.sum())


def calendar(dates: pd.Series, extra: int = 0) -> pd.DatetimeIndex:
    """Every period from the first date to the last, and ``extra`` more.

    A weekday or a time of day that never occurs is taken to be closed, once it has had two chances.
    """
    seen = pd.DatetimeIndex(dates.unique()).sort_values()
    if len(seen) < 2:
        return seen
    step = _step(seen)
    span = seen[-1] - seen[0]
    periods = pd.date_range(seen[0], seen[-1] + step * extra + 8 * DAY * extra, freq=step)
    if seen.isin(periods).mean() < 0.9:  # such as the last working day of each month
        return seen.append(pd.date_range(seen[-1], periods=extra + 1, freq=step)[1:])
    if isinstance(step, pd.Timedelta) and span >= 2 * DAY:
        slot = "%a %H:%M" if span >= 13 * DAY else "%H:%M"
        periods = periods[periods.strftime(slot).isin(seen.strftime(slot))]
    past = seen.union(periods[periods <= seen[-1]])
    return past.append(periods[periods > seen[-1]][:extra])


def unfinished(dates: pd.Series, period: str) -> pd.Series:
    """Which rows are in a week or a month that began before the file does, or goes on after it."""
    days = period_starts(dates, "day")
    week = days.min() + pd.to_timedelta(range(-7, 0), unit="D")
    before = week[week.day_of_week.isin(days.dt.day_of_week)][-1]
    outside = pd.Series([before, calendar(days, 1)[-1]])
    return period_starts(dates, period).isin(period_starts(outside, period))


def _step(dates: pd.DatetimeIndex) -> pd.Timedelta | pd.DateOffset:
    """The length of a period, which is the gap between dates where none is absent."""
    gaps = pd.Series(dates).diff().dropna()
    short = gaps.quantile(0.1, interpolation="lower")  # a few periods may have been moved
    if short < DAY:
        return np.gcd.reduce(gaps.dt.total_seconds().astype(int)) * pd.Timedelta(seconds=1)
    months = round(short / DAY / 30.4)
    if short >= 28 * DAY and dates.is_month_end.all():
        return pd.offsets.MonthEnd(months)
    return pd.DateOffset(months=months) if short >= 28 * DAY and dates.day.nunique() == 1 else short
