"""Where the rows that RollingAD is given lie in time, and whether they follow on from those it has seen."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ...forecast.dates import time_of
from ...forecast.features import as_table
from ...forecast.rolling.lags import GRACE
from ...forecast.rolling.timeline import Periods, Timeline
from ...model.arrays import Array, Index


def with_dates(X: Any, columns: Collection[str] | None = None) -> Any:
    """``X`` with text such as 2024-12-31 as dates, in its index and in the ``columns`` that held dates.

    Before a fit those are unknown, and any column without repeats will do if ``X`` has no other dates.
    """
    table = as_table(X)
    if table is None or (time_of(table) is not None and len(columns or ()) < 2):
        return X
    if columns is None:
        columns = [name for name in table if table[name].is_unique]
    found = {name: _parsed(table[name]) for name in columns if name in table and _is_dated(table[name])}
    if found:
        return table.assign(**found)
    is_index_dated = table.index.is_unique and _is_dated(table.index)
    return table.set_axis(_parsed(table.index)) if is_index_dated else X


def _is_dated(text: pd.Series | pd.Index) -> bool:
    """Only the ISO form counts, since 03/04/2024 can be read in two ways."""
    is_text = pd.api.types.infer_dtype(text) == "string"
    return is_text and bool(text.str.match(r"\d{4}-\d\d-\d\d($|[ T]\d\d:)", na=False).all())


def _parsed(text: pd.Series | pd.Index) -> Any:
    return pd.to_datetime(text, format="ISO8601")


def row_numbers(past: Periods, features: Array) -> Array:
    """Rows without dates come next, unless their features show that they open with the whole history."""
    opens_alike = np.array_equal(features[: len(past)], past.features)
    is_history = opens_alike and len(np.unique(past.features, axis=0)) > len(past) / 2
    return (past.time[0] if is_history else past.time[-1] + 1) + np.arange(len(features))


def time_order(days: Array) -> Index:
    order = np.argsort(days, kind="stable")
    repeats = days[order][1:][np.diff(days[order]) == 0]
    if repeats.size:
        raise ValueError(
            f"dates repeat in X, first {_show(repeats[0])}. RollingAD needs one row for each period: put the "
            "series side by side, add the time of day, or give a time zone if the clocks changed"
        )
    return order


def warn_of_gap(timeline: Timeline, seen: Array, days: Array, advice: str, stacklevel: int) -> None:
    """Warn of a new date far from the one next to it. A gap that the history has had twice is usual."""
    if not timeline.dated:
        return
    longest = np.sort(np.diff(seen))[-2] + (timeline.lead + GRACE) * timeline.step
    times = np.union1d(seen, days)
    is_long = np.diff(times) > longest
    is_late = is_long & ~np.isin(times[1:], seen)
    if is_late.any():
        before, after = times[is_late.argmax() :][:2]
        message = f"X has {_show(after)}, but the last period seen before it is {_show(before)}. {advice}"
        warnings.warn(message, stacklevel=stacklevel)
    elif is_long[0] and times[0] < seen[0]:
        message = f"X has {_show(times[0])}, long before any other period. Check the date"
        warnings.warn(message, stacklevel=stacklevel)


def _show(days: float) -> str:
    moment = np.datetime64(round(days * 24 * 3600), "s")
    return str(moment).removesuffix("T00:00:00").replace("T", " ")
