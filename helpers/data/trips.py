"""The trip and station files that bike-sharing operators publish."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from helpers.data.tables.cells import MISSING, Cell
from helpers.data.tables.columns import convert
from helpers.data.tables.dates import day_first, to_dates, unclear_dates
from helpers.data.tables.files import Options, Source, open_table, read_cells
from helpers.files import FilePath

CHUNK = 20_000  # rows held as text at one time
MAX_TRIP_BYTES = 5_000_000_000
MAX_STATIONS = 10_000

# What operators call each column. Case, spaces and punctuation do not matter, and the first name found wins.
ID_WORDS = ["station_id", "station_number", "station_code", "station_no", "terminal"]
TRIP_COLUMNS = {
    "start": ["started_at", "start_time", "start_date", "start"],
    "end": ["ended_at", "stop_time", "end_time", "end_date", "end"],
    "start_day": ["start_date", "date"],  # for files whose times are only a clock's
    "end_day": ["end_date", "stop_date", "start_date", "date"],
    "origin": [f"{end}_{word}" for word in [*ID_WORDS, "station"] for end in ("start", "from")] + ["origin"],
    "destination": [f"{end}_{word}" for word in [*ID_WORDS, "station"] for end in ("end", "to")]
    + ["destination"],
    "seconds": ["duration", "trip_duration", "duration_sec", "seconds"],
    "id": ["ride_id", "trip_id", "rental_id", "id", "number"],
}
STATION_COLUMNS = {
    "station": [*ID_WORDS, "id", "code", "number", "station"],
    "docks": ["docks", "dock_count", "capacity", "dp_capacity"],
    "latitude": ["latitude", "lat"],
    "longitude": ["longitude", "long", "lon", "lng"],
    "minimum": ["minimum"],
}
OPTIONAL = {"start_day", "end_day", "seconds", "id", "minimum"}
STATION_RANGES = {
    "docks": (1, 10_000),
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "minimum": (0, 10_000),
}
REPEATS = "repeats an earlier trip"
CLOCK = re.compile(r"\d\d?:\d\d")


@dataclass(frozen=True, repr=False, eq=False)
class Trips:
    """What ``read_trips`` found.

    Attributes
    ----------
    table
        One row per trip: its ``start``, ``end`` and ``seconds``, and the ids, as text, of its ``origin`` and
        ``destination``.
    dropped
        One row per unusable row: its ``file``, its ``line`` and the ``reason``.
    """

    table: pd.DataFrame
    dropped: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Trips: {len(self.table):,} read, {_summary(self.dropped)}>"


def read_trips(
    paths: FilePath | Iterable[FilePath], *, encoding: str | None = None, dayfirst: bool | None = None
) -> Trips:
    """Read one or more files of bike trips, in chunks.

    It knows the column names that many operators use, and takes a station's id or number before its name.
    Rows that cannot be used are dropped and listed.

    Parameters
    ----------
    paths
        Files in any form that ``read_table`` accepts, each at most 5 GB unpacked.
    encoding, dayfirst
        As for ``read_table``.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "may.csv").write_text(
    ...         "started_at,ended_at,start_station_id,end_station_id\\n"
    ...         "2024-05-01 08:00,2024-05-01 08:10,A,B\\n"
    ...         "2024-05-01 09:00,2024-05-01 09:20,B,\\n"
    ...     )
    ...     read_trips(Path(folder, "may.csv"))
    <Trips: 1 read, 1 dropped (no end station: 1)>
    """
    options = Options(encoding, dayfirst=dayfirst)
    chunks = []
    for path in [paths] if isinstance(paths, str) or not isinstance(paths, Iterable) else paths:
        with open_table(path, options, MAX_TRIP_BYTES) as source:
            chunks += [_parse(cells, order, Path(path).name) for cells, order in _dated(source)]
    if not chunks:
        raise ValueError("there are no trips to read: no file was given, or none has any rows")
    table = _stacked(chunks)
    keys = table.loc[(table["reason"] == "") & (table["key"] != 0), "key"]
    table.loc[keys.index[keys.duplicated()], "reason"] = REPEATS

    kept = table["reason"] == ""
    dropped = table.loc[~kept, ["file", "line", "reason"]].astype({"file": str, "reason": str})
    if not kept.any():
        file, line, _ = dropped.iloc[0]
        raise ValueError(f"{file}: no row from line {line} on is usable; {_summary(dropped)}")
    table = table.loc[kept, ["start", "end", "seconds", "origin", "destination"]]
    return Trips(table.reset_index(drop=True), dropped.reset_index(drop=True))


def read_stations(path: FilePath, *, encoding: str | None = None, decimal: str | None = None) -> pd.DataFrame:
    """Read a table of stations: ids, docks, latitudes, longitudes and any minimum allocations.

    The options are those of ``read_table``. The result is indexed by id, as text, in the order of the file.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "stations.csv")
    ...     _ = path.write_text("id,capacity,lat,lon\\n07,15,48.1,11.5\\n8,20,48.2,11.6")
    ...     read_stations(path)["docks"].to_dict()
    {'07': 15, '8': 20}
    """
    with open_table(path, Options(encoding, decimal)) as source:
        cells = read_cells(source)
        found = _find(cells.columns, STATION_COLUMNS)
        table = convert(cells[list(found.values())], source, text=[found["station"]])
        return tidy_stations(table, lines=table.index)


def tidy_stations(table: pd.DataFrame, lines: pd.Index | None = None) -> pd.DataFrame:
    """Check a station table, and give its columns their standard names. Faults name their ``lines``."""
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f"stations must be a DataFrame, as from read_stations, not a {type(table).__name__}")
    if not 2 <= len(table) <= MAX_STATIONS:
        raise ValueError(f"the station table must have from 2 to {MAX_STATIONS:,} rows, not {len(table):,}")
    if table.index.name and table.index.name not in table:
        table = table.reset_index()
    found = _find(table.columns, STATION_COLUMNS)
    ids = pd.Index(station_ids(table[found.pop("station")]), name="station")
    places = [f"row {i + 1}" if lines is None else f"line {lines[i]}" for i in range(len(ids))]
    if "" in ids:
        raise ValueError(f"{places[(ids == '').argmax()]} of the station table has no id")
    if ids.has_duplicates:
        i = ids.duplicated().argmax()
        raise ValueError(f"{places[i]}: station {ids[i]} is listed twice")

    stations = pd.DataFrame({name: table[column].to_numpy() for name, column in found.items()}, index=ids)
    stations["minimum"] = stations.get("minimum", 0)
    for name, (low, high) in STATION_RANGES.items():
        numbers = pd.to_numeric(stations[name], errors="coerce")
        if not numbers.between(low, high).all():
            i = numbers.between(low, high).argmin()
            raise ValueError(
                f"{places[i]}, station {ids[i]}: {name} must be from {low} to {high}, "
                f"not {stations[name].iloc[i]}"
            )
        stations[name] = numbers
    return stations


def station_ids(ids: pd.Series) -> pd.Series:
    """Ids as text, with "" for none. Some exports write station 72 as 72.0."""
    ids = ids.astype(object).where(ids.notna(), "")
    tidy = {
        i: "" if str(i) in MISSING else re.sub(r"^(\d+)\.0+$", r"\1", str(i).strip()) for i in ids.unique()
    }
    return ids.map({i: unicodedata.normalize("NFC", text) for i, text in tidy.items()}).astype(str)


def _find(names: Iterable[str], aliases: dict[str, list[str]]) -> dict[str, str]:
    """The name in the file of each column that we need."""
    plain = {re.sub(r"[\W_]", "", str(name).lower()): name for name in names}
    found = {}
    for column, choices in aliases.items():
        if matches := [plain[key] for choice in choices if (key := choice.replace("_", "")) in plain]:
            found[column] = matches[0]
        elif column not in OPTIONAL:
            raise ValueError(
                f"no column is called {' or '.join(choices)}; the columns are {list(plain.values())}"
            )
    return found


def _chunks(source: Source) -> Iterator[pd.DataFrame]:
    """The cells that we need, indexed by line, and whether each row has the right length."""
    found = _find(source.names, TRIP_COLUMNS)
    rows = source.rows()
    while batch := list(islice(rows, CHUNK)):
        cells = source.frame(batch)[list(found.values())].set_axis(list(found), axis=1)
        for time in ("start", "end"):
            if f"{time}_day" in cells:
                cells[time] = list(map(_with_day, cells.pop(f"{time}_day"), cells[time]))
        yield cells.assign(complete=[source.fits(row) for _, row in batch])


def _with_day(day: Cell, time: Cell) -> Cell:
    if not CLOCK.match(str(time)):
        return time
    return f"{str(day).removesuffix('T00:00:00')} {time}"  # a workbook's days come with midnight


def _dated(source: Source) -> Iterator[tuple[pd.DataFrame, bool | None]]:
    """Each chunk with its date order. One that does not show the order waits for a later one."""
    order = source.options.dayfirst
    waiting = []
    for chunk in _chunks(source):
        waiting.append(chunk)
        shown = day_first(chunk["start"]) if source.options.dayfirst is None else None
        if shown is not None and order not in (None, shown):
            raise ValueError(
                f"day and month change places between lines {chunk.index[0]} and {chunk.index[-1]}"
            )
        order = order if shown is None else shown
        if order is not None or unclear_dates(waiting[0]["start"]).empty:
            yield from ((chunk, order) for chunk in waiting)
            waiting = []
    yield from ((chunk, order) for chunk in waiting)


def _parse(cells: pd.DataFrame, dayfirst: bool | None, file: str) -> pd.DataFrame:
    """A chunk's trips, each with the ``reason`` to drop it, if any, and a ``key`` that its copies share."""
    start = to_dates(cells["start"], dayfirst)
    end = to_dates(cells["end"], dayfirst)
    origin = station_ids(cells["origin"])
    destination = station_ids(cells["destination"])
    seconds = (end - start).dt.total_seconds()
    if "seconds" in cells:
        # A stated duration is finer than the clock, and right when that is put back, but may be in minutes.
        stated = pd.to_numeric(cells["seconds"], errors="coerce")
        error = (stated - seconds).abs()
        seconds = seconds.mask((error <= 60) | ((error - 3600).abs() <= 60), stated)
    faults = {
        "wrong number of cells": ~cells["complete"],
        "unreadable start time": start.isna(),
        "unreadable end time": end.isna(),
        "no start station": origin == "",
        "no end station": destination == "",
        "ends before it starts": seconds < 0,
    }
    trips = pd.DataFrame({"start": start, "end": end, "origin": origin, "destination": destination})
    ids = cells.get("id", pd.Series("", cells.index))
    key = pd.util.hash_pandas_object(trips.assign(id=ids), index=False)
    trips["key"] = key.where(ids != "", 0)  # without trip ids, two equal rows may be two riders
    trips["reason"] = pd.Categorical(
        np.select(list(faults.values()), list(faults), ""), ["", *faults, REPEATS]
    )
    trips = trips.assign(seconds=seconds, file=file)
    return trips.astype(dict.fromkeys(["origin", "destination", "file"], "category"))


def _stacked(chunks: list[pd.DataFrame]) -> pd.DataFrame:
    """One table. Its labels stay categories, which take far less room than text, only if all chunks agree."""
    for group in (["origin", "destination"], ["file"]):
        labels = {label for chunk in chunks for name in group for label in chunk[name].cat.categories}
        shared = dict.fromkeys(group, pd.CategoricalDtype(sorted(labels)))
        chunks = [chunk.astype(shared) for chunk in chunks]
    return pd.concat(chunks).rename_axis("line").reset_index()


def _summary(dropped: pd.DataFrame) -> str:
    reasons = ", ".join(f"{reason}: {count:,}" for reason, count in dropped["reason"].value_counts().items())
    return f"{len(dropped):,} dropped ({reasons})" if reasons else "none dropped"
