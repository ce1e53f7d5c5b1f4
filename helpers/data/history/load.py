"""Read a history and the rows to decide for, and say how they were read."""

from collections.abc import Sequence
from typing import Any
from zoneinfo import available_timezones

import pandas as pd

from helpers.data.history import checks, layouts, times
from helpers.data.history.dating import find_time, in_zone, keep_hours_apart, offsets_in, read_dated
from helpers.data.history.gaps import (
    deal_with_absent_dates,
    deal_with_gaps,
    deal_with_negatives,
    put_in_time_order,
    refuse_gaps,
    require_numbers,
    without,
)
from helpers.data.history.history import KINDS, History
from helpers.data.history.shape import choose_features, find_quantities, one_row_each, sum_by_period
from helpers.data.tables.cells import refuse
from helpers.data.tables.columns import label_key
from helpers.data.tables.files import Options, open_table
from helpers.files import FilePath

CHOICES = {
    "missing": ["stop", "drop", "zero"],
    "period": ["", *times.PERIODS],
    "absent": ["", "closed", "zero"],
    "negative": ["", "keep", "zero"],
}


def load_history(
    path: FilePath,
    uncertain: Sequence[str],
    features: Sequence[str] = (),
    known: Sequence[str] = (),
    *,
    quantity: str = "",
    missing: str = "stop",
    text: Sequence[str] = (),
    check_totals: bool = True,
    item: str = "",
    period: str = "",
    absent: str = "",
    negative: str = "",
    date: str | Sequence[str] = (),
    date_format: str = "",
    timezone: str = "",
    **options: Any,
) -> History:
    """Read a history, oldest row first. ``book/reading_data.md`` explains the layouts and the options.

    ``uncertain`` names the columns to forecast, or the items if the file has a row for each date and item.
    ``features`` and ``known`` name columns. Without ``features``, all other columns but identifiers are
    features. ``options`` are as for :func:`helpers.data.read_table`.
    """
    if not uncertain:
        raise ValueError("uncertain must name at least one column")
    for (name, choices), value in zip(CHOICES.items(), (missing, period, absent, negative), strict=True):
        if value not in choices:
            raise ValueError(f"{name} must be one of {choices}, not {value!r}")
    if timezone and timezone not in available_timezones():
        raise ValueError(f"timezone must be a name such as 'Europe/Berlin', not {timezone!r}")
    if both := [name for name in [*features, *known] if name in uncertain]:
        raise ValueError(f"{both[0]!r} is uncertain, so it cannot be a feature or a known value too")

    history = History(pd.DataFrame(), list(uncertain), list(known), list(features))
    history.item_parts = item.split(",")
    history.item = "_".join(history.item_parts).lower() if "," in item else item or None
    history.date_parts = date.split(",") if date and isinstance(date, str) else list(date)
    history.date_format = date_format
    with open_table(path, Options(**options)) as source:
        history.table = read_dated(source, history, text, check_totals)
        find_time(history)
        quantities = find_quantities(history, str(quantity), period, missing)
        if history.date:
            keep_hours_apart(history, source, timezone, period)
        deal_with_negatives(history, quantities, negative)
        if period:
            sum_by_period(history, quantities, period, missing)
        one_row_each(history, quantities, period)
        choose_features(history)
        in_file = history.table
        deal_with_gaps(history, missing)
        for name in history.known:
            require_numbers(history.table[name])
    if history.date:
        put_in_time_order(history, history.date)
        deal_with_absent_dates(history, history.date, absent, in_file)

    demand = history.table[history.uncertain]
    history.warnings += checks.sold_out(history.table.drop(columns=history.uncertain), demand)
    if not options.get("decimal"):
        history.warnings += checks.maybe_thousands(demand)
    return history


def load_new_rows(path: FilePath, history: History, **options: Any) -> pd.DataFrame:
    """Read the rows to decide for, with the history's column names and its spelling of labels."""
    past = history.table
    needed = list(dict.fromkeys(history.features + history.keys[1:]))
    labels = [name for name in needed if past[name].dtype.kind == "O"]
    with open_table(path, Options(**options)) as source:
        text = [name for name in source.names if label_key(name) in map(label_key, labels)]
        rows = read_dated(source, history, text, check_totals=False)
        rows = _spelt_like(past, rows)
        if history.date and history.date in rows.select_dtypes("datetime"):
            if history.clock in rows:
                rows[history.date] = times.with_clock(rows[history.date], rows[history.clock])
            if zone := past[history.date].dt.tz:
                rows[history.date] = in_zone(rows, history, offsets_in(source, history.date), zone)
        if history.item and history.item in rows and history.item not in past:
            features = [feature.lower() for feature in history.features]
            by_item = [name for name in rows if any(feature.startswith(f"{name}_") for feature in features)]
            rows = _spelt_like(past, layouts.widen(rows, history.item, history.uncertain, None, by_item))
        if lacking := [name for name in needed if name not in rows]:
            remedy = "" if lacking[0] in history.known + history.keys else f", or {without(history, lacking)}"
            raise ValueError(f"there is no column {lacking[0]!r}. Add it{remedy}")
        rows[labels] = rows[labels].astype(object).fillna("none")
        refuse_gaps(rows[needed], "Fill it in, or delete the row")
        for name in needed:
            kinds = {rows[name].dtype.kind, past[name].dtype.kind}
            if len(kinds) > 1 and not kinds <= set("ifb"):
                refuse(rows[name], f"is not like the history, which has {KINDS[past[name].dtype.kind]} here")
    for name in labels:
        spelling = {label_key(label): label for label in past[name].unique()}
        respelt = rows[name].map(label_key).map(spelling).fillna(rows[name])
        rows[name] = rows[name].where(rows[name].isin(past[name]), respelt)
    return rows.reset_index(drop=True)


def _spelt_like(past: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    spelling = {label_key(name): name for name in past}
    return rows.rename(columns=lambda name: name if name in past else spelling.get(label_key(name), name))
