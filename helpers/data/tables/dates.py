"""Dates in any common spelling. Unlike pandas, this never guesses whether day or month comes first."""

import re
from functools import lru_cache

import pandas as pd

from helpers.data.tables.cells import place, refuse

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
MONTH_NUMBERS = {name[:n]: str(k) for k, name in enumerate(MONTHS, 1) for n in (3, 4, None)}

_WORD = r"[^\W\d_]{3,10}"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_MONTH = "|".join(MONTH_NUMBERS)
DATE = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s)?
    (?P<date> \d{{4}} [-/.年]\s? (?:\d\d?|{_WORD}) [-/.月]\s? \d\d? [.日]?           # 2024-01-31
            | \d\d? [-/.]\s? \d\d? [-/.]\s? \d{{4}}                               # 31/1/2024
            | \d\d? [-/] \d\d? [-/] \d\d | \d\d \. \d\d \. \d\d                   # 1/31/24
            | {_DAY} \.?[-/\s]? {_WORD} \.?,?[-/\s]? (?:19|20)\d\d                # 31 Jan 2024
            | {_DAY} [-/\s] (?:{_MONTH}) [-/\s] \d\d                              # 31-Jan-24
            | (?:{_MONTH}) \.?[-/\s] {_DAY} ,?[-/\s] (?:\d\d)?\d\d )              # January 31st, 2024
    (?: (?:T|,?\s+) (?P<hour>\d\d?) (?P<rest>:\d\d (?::\d\d (?:[.,]\d+)?)?) \s? (?P<half>[ap]m)?
        \s? (?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)? )?""",
    re.I | re.X,
)
ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
YEAR_LAST = re.compile(r"(?!\d{4}).*?(\d\d?)[-/.]\s?(\d\d?)[-/.]\s?(\d{4}|\d\d)(?!\d)")
NAMES_A_DATE = re.compile(r"(^|[ _])(date|datum|fecha)($|[ _])|^day$", re.I)
NAMES_A_PERIOD = re.compile(r"month|monat|period|yyyymm|(^|[ _])(date|datum|fecha|mes|mois)($|[ _])", re.I)
NAMES_A_WEEK = re.compile(r"week|woche|semaine|semana|wk|kw\b", re.I)

_YEAR = r"(?P<year>(?:19|20)\d\d)"
PERIODS = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"{_YEAR}[-/. ]?M?(?P<month>0[1-9]|1[0-2])",  # 2024-01, 2024M01, 202401
        rf"{_YEAR}(?:[-/ ]|\s?M)(?P<month>[1-9]|{_MONTH})",  # 2024/1, 2024 Jan
        rf"(?P<month>0?[1-9]|1[0-2])[-/.]{_YEAR}",  # 01/2024
        rf"(?P<month>{_MONTH})\.?,?[-/ ]?'?(?P<year>(?:19|20)?\d\d)",  # Jan-24, January 2024
        rf"{_YEAR}[-/ ]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
        rf"{_YEAR}[- ]?W(?P<week>\d\d?)",
    )
]


def read_dates(
    columns: dict[str, pd.Series], dayfirst: bool | None, in_workbook: bool
) -> dict[str, pd.Series]:
    """Read a table's columns of dates. One that does not show whether the day is first follows the others."""
    for cells in columns.values():
        _refuse_half_converted(cells, in_workbook)
    orders = {name: day_first(cells) if dayfirst is None else dayfirst for name, cells in columns.items()}
    shown = {order for order in orders.values() if order is not None}
    times = {}
    for name, cells in columns.items():
        order = min(shown) if len(shown) == 1 else orders[name]
        option = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        times[name] = checked(cells, to_dates(cells, order), option)
    return times


def checked(cells: pd.Series, times: pd.Series, option: str = "") -> pd.Series:
    """The ``times`` read from these cells, if none is lacking."""
    if times.hasnans:
        refuse(cells[times.isna()], f"is not a date{option}. Correct it, or delete a row of totals or notes")
    return times.dt.as_unit("us")


def day_first(cells: pd.Series) -> bool | None:
    """Whether the day comes before the month, or None if no date shows it."""
    parts = _year_last(cells)
    days_first = cells[parts.query("second <= 12 < first <= 31").index]
    months_first = cells[parts.query("first <= 12 < second <= 31").index]
    if days_first.empty:
        return None if months_first.empty else False
    if not months_first.empty:
        refuse(days_first, f"has the day first, but {place(months_first)} the month")
    spans = parts.max() - parts.min()
    if parts["last"].max() <= 31 and spans["first"] < spans["last"]:
        refuse(days_first, "may have the year first; write years in full, or pass dayfirst=True")
    return True


def unclear_dates(cells: pd.Series) -> pd.Series:
    """The cells whose meaning depends on whether the day comes first."""
    return cells[_year_last(cells).query("first != second and first <= 12 and second <= 12").index]


def to_dates(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Times as the clock showed them, without any time zone, and NaT for a cell that is not a date."""
    if dayfirst is None and len(unclear := unclear_dates(cells)):
        refuse(unclear, "may have the day or the month first; pass dayfirst=True or dayfirst=False")
    spelt = cells.map({cell: _iso_time(str(cell), bool(dayfirst)) for cell in cells.unique()})
    return pd.to_datetime(spelt, format="ISO8601", errors="coerce").dt.as_unit("us")


def are_compact(cells: pd.Series) -> bool:
    """Whether these are dates such as 20240131, which only their column's name tells from numbers."""
    if not NAMES_A_DATE.search(str(cells.name)):
        return False
    if cells.str.fullmatch(r"[2-6]\d{4}(\.\d+)?").all():
        refuse(
            cells,
            "looks like a spreadsheet's serial number for a date; format the column as dates, or rename it",
        )
    return bool(cells.str.fullmatch(r"(19|20)\d{6}").all())


def are_periods(cells: pd.Series) -> bool:
    """Whether most of these distinct cells are months, quarters or weeks, each with its year."""
    found = [parts for parts in map(period_parts, cells) if parts]
    if 2 * len(found) <= len(cells):
        return False
    parts = pd.DataFrame(found)
    if "month" not in parts or NAMES_A_WEEK.search(str(cells.name)):  # 2024-05 may be the fifth week
        return "month" not in parts
    if cells.str.fullmatch(r"[\d.]+").all():  # 10.2024 and 202410 are numbers too
        is_named = bool(NAMES_A_PERIOD.search(str(cells.name)))
        has_zero_in_front = cells.str.startswith("0").any()
        return len(found) == len(cells) and (is_named or has_zero_in_front or parts["month"].nunique() >= 12)
    if len(found) > 1 and (parts["year"].str.len() == 2).all():  # Jan-24, Jan-25, Jan-26 are days
        changes = (parts != parts.shift()).sum()
        return bool(changes["month"] >= changes["year"])
    seasons = [f"{int(year) + 1}"[-2:] for year in parts["year"]]  # 2010-11, 2011-12 are seasons
    return len(found) == 1 or seasons != list(parts["month"])


def to_periods(cells: pd.Series) -> pd.Series:
    """The first day of each month, quarter or ISO week."""
    return checked(cells, pd.to_datetime(cells.map(_first_day)))


def period_parts(cell: object) -> dict[str, str]:
    matches = (pattern.fullmatch(str(cell)) for pattern in PERIODS)
    return next((match.groupdict() for match in matches if match), {})


def _first_day(cell: object) -> pd.Timestamp:
    parts = period_parts(cell)
    if not parts:
        return pd.NaT
    if "week" in parts:
        return pd.to_datetime(f"{parts['year']} {parts['week']} 1", format="%G %V %u", errors="coerce")
    month = parts.get("month") or str(3 * int(parts["quarter"]) - 2)
    return pd.Timestamp(_iso_day(f"1 {month} {parts['year']}", dayfirst=True))


def _refuse_half_converted(cells: pd.Series, in_workbook: bool) -> None:
    """A spreadsheet that expects the month first takes 10/01 for 1 October, and leaves 13/01 as text."""
    as_text = cells[_year_last(cells).index]
    converted = cells[[bool(ISO.fullmatch(str(cell))) for cell in cells]]
    if as_text.empty or converted.empty:
        return
    if in_workbook or all(int(cell[8:10]) <= 12 for cell in converted):
        refuse(
            as_text,
            f"is text, but line {converted.index[0]} has the date {converted.iloc[0][:10]}. Date cells and "
            "dates as text are mixed, so a spreadsheet may have swapped days and months. Import the original "
            "again with its date order, or write all the dates in one way",
        )


def _iso_time(cell: str, dayfirst: bool) -> str | None:
    """A date and any time of day in ISO's form, which pandas reads without guessing."""
    if ISO.fullmatch(cell):
        return cell
    if not (match := DATE.fullmatch(cell)):
        return None
    date, hour, rest, half = match.groups()
    if half and int(hour) <= 12:
        hour = str(int(hour) % 12 + 12 * (half.lower() == "pm"))
    day = _iso_day(date, dayfirst)
    return f"{day}T{hour:0>2}{rest.replace(',', '.')[:13]}" if hour else day  # to the microsecond


@lru_cache(maxsize=4096)  # many times share a day
def _iso_day(date: str, dayfirst: bool) -> str:
    a, b, c = re.findall(rf"\d+|{_WORD}", re.sub(r"(?<=\d)(st|nd|rd|th)", "", date.lower()))
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif a.isdigit() and (dayfirst or not b.isdigit()):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    century = "" if len(year) == 4 else "19" if int(year) > 68 else "20"
    return f"{century}{year}-{MONTH_NUMBERS.get(month, month):0>2}-{day:0>2}"


def _year_last(cells: pd.Series) -> pd.DataFrame:
    """The ``first``, ``second`` and ``last`` number of each distinct date such as 31/1/24, by line."""
    distinct = cells.drop_duplicates()
    matches = [YEAR_LAST.match(str(cell)) for cell in distinct.tolist()]
    lines = distinct.index[[match is not None for match in matches]]
    parts = [match.groups() for match in matches if match]
    return pd.DataFrame(parts, lines, ["first", "second", "last"]).astype(int)
