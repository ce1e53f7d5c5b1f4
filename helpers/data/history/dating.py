"""Read a file, and give each of its rows a time."""

import re
from collections.abc import Sequence
from datetime import timezone as fixed_zone
from typing import Any

import pandas as pd

from helpers.data.history import layouts, times
from helpers.data.history.history import History
from helpers.data.history.times import NO_DATES
from helpers.data.tables.cells import SAMPLE
from helpers.data.tables.columns import label_key
from helpers.data.tables.files import Source, read_cells
from helpers.data.tables.layout import match_names
from helpers.data.tables.read import read_values

OFFSET = re.compile(r":[\d.]+ ?(?:Z|UTC|GMT|([-+])(\d\d):?(\d\d)?)$")


def read_dated(source: Source, history: History, text: Sequence[str], check_totals: bool) -> pd.DataFrame:
    """The file's table, with a date or an item that is spread over several columns gathered in one."""
    parts = [name for name in source.names if label_key(name) in map(label_key, history.date_parts)]
    parts = list(match_names(history.date_parts, pd.Index(source.names))) if parts else []
    spelt_out = parts if history.date_format else []
    table = read_values(source, [*text, *spelt_out], check_totals)
    if spelt_out:
        dates = times.from_format(table[parts], history.date_format)
        table = table.drop(columns=parts)
        table.insert(0, "date" if len(parts) > 1 else parts[0], dates)
    elif parts:
        table.insert(0, parts[0], table.pop(parts[0]))
    if len(history.item_parts) > 1 and history.item not in table:
        labels = table[list(match_names(history.item_parts, table.columns))].astype("string")
        table = table.drop(columns=list(labels))
        table[history.item] = labels.iloc[:, 0].str.cat(labels.iloc[:, 1:], sep=" ")
    return layouts.dates_into_rows(table, source, history.uncertain).rename_axis("line")


def find_time(history: History) -> None:
    table = history.table
    listed = [name for name in table if label_key(name) in map(label_key, history.features)]
    listed = [] if history.date_parts else listed
    history.date = date = times.date_column(table[listed]) or times.date_column(table)
    if history.date_parts and date != table.columns[0]:
        raise ValueError(f"date is {history.date_parts}, and the columns are {list(table)}. {NO_DATES}")
    if not date:
        history.warnings.append(NO_DATES)
    elif clock := times.clock_column(table, date):
        history.clock = clock
        table[date] = times.with_clock(table[date], table[clock])
        history.notes.append(f"The time of day in {clock!r} is added to {date!r}.")


def keep_hours_apart(history: History, source: Source, zone: Any, period: str) -> None:
    dates = history.table[history.date]
    offsets = offsets_in(source, str(history.date)) if zone or period in ("", "hour") else None
    if not zone and offsets is not None and offsets.groupby(dates).nunique().max() > 1:
        zone = fixed_zone(offsets[dates.idxmax()])
        history.notes.append(
            f"The clocks went back, so all times are in {zone}. To follow the local clock, set timezone to "
            "a name such as Europe/Berlin."
        )
    if zone:
        dates = in_zone(history.table, history, offsets, zone)
        has_hours = dates.nunique() > dates.dt.date.nunique()
        history.table[history.date] = dates if has_hours else dates.dt.tz_localize(None)


def offsets_in(source: Source, date: str) -> pd.Series | None:
    """How far each time is ahead of UTC, if it has an ending such as +02:00."""
    if date not in source.names or not OFFSET.search(str(read_cells(source, SAMPLE)[date].iloc[0])):
        return None
    parts = read_cells(source)[date].str.extract(OFFSET)
    minutes = parts[[1, 2]].astype(float).fillna(0) @ [60, 1]
    return pd.to_timedelta(minutes.mask(parts[0] == "-", -minutes), unit="min")


def in_zone(table: pd.DataFrame, history: History, offsets: pd.Series | None, zone: Any) -> pd.Series:
    """The times in a zone. Without offsets, the file's order tells the repeated hour apart."""
    dates = table[history.date]
    if offsets is not None:
        return (dates - offsets[dates.index]).dt.tz_localize("UTC").dt.tz_convert(zone)
    keep = "first" if dates.iloc[0] <= dates.iloc[-1] else "last"
    in_summer = ~table.filter([history.date, history.item]).duplicated(keep=keep)
    return dates.dt.tz_localize(zone, ambiguous=in_summer.to_numpy(), nonexistent="shift_forward")
