"""Where the table is among a file's rows, and what its columns are called."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import pandas as pd

from helpers.data.tables.cells import MISSING, SAMPLE, Cell, Row
from helpers.data.tables.dates import DATE
from helpers.data.tables.numbers import NEARLY_A_NUMBER, is_number

MAX_COLUMNS = 5_000


def find_header(rows: Iterator[Row], header: int | None) -> tuple[int, list[str]]:
    """The line with the names of the columns, and those names ("" for a column without one)."""
    head = []
    for line, cells in islice((row for row in rows if row[0] >= (header or 0)), SAMPLE):
        if len(cells) > MAX_COLUMNS:
            raise ValueError(f"line {line} is over the limit of {MAX_COLUMNS:,} columns")
        head.append((line, cells))
    if not head:
        raise ValueError("the table is empty" + (f" from line {header} on" if header else ""))
    if len(head) == 1:
        raise ValueError(f"the table is empty: no rows follow line {head[0][0]}")
    line, cells = head[0 if header else _header_position(head)]

    typed = [_tidy(cell) for cell in cells]
    if twice := [name for name, count in Counter(typed).items() if name and count > 1]:
        raise ValueError(f"line {line} names the column {twice[0]!r} twice")
    counts = Counter(name.lower() for name in typed)
    return line, [name.lower() if counts[name.lower()] == 1 else name for name in typed]  # x and X stay apart


def match_names(wanted: Iterable[str], names: pd.Index) -> dict[str, str]:
    """Each wanted column's name in the file, mapped to its name as given."""
    found: dict[str, str] = {}
    for given in [wanted] if isinstance(wanted, str) else wanted:
        name = _tidy(given) if _tidy(given) in names else _tidy(given).lower()
        if name not in names or found.get(name, given) != given:
            raise ValueError(f"there is no column {given!r}; the columns are {list(names)}")
        found[name] = given
    return found


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number or a date, in any spelling."""
    return is_number(cell) or bool(DATE.fullmatch(str(cell)) or NEARLY_A_NUMBER.fullmatch(str(cell)))


def _tidy(name: Cell) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).split())


def _header_position(head: list[Row]) -> int:
    """The header is the fullest row with words where the rows further down have numbers or dates."""
    lines, rows = zip(*head, strict=True)
    filled = [{j for j, cell in enumerate(row) if cell not in MISSING} for row in rows]
    values = [{j for j in columns if is_value(row[j])} for row, columns in zip(rows, filled, strict=True)]

    # The lower half of the rows shows which columns are used, and which of those hold values.
    middle = len(rows) // 2
    times_filled = Counter(j for columns in filled[middle:] for j in columns)
    times_value = Counter(j for columns in values[middle:] for j in columns)
    used = {j for j, count in times_filled.items() if 2 * count >= len(rows) - middle} or set(times_filled)
    valued = {j for j in used if 2 * times_value[j] >= times_filled[j]}
    widths = [sum(cell != "" for j, cell in enumerate(row) if j in used) for row in rows]
    words = [len(valued & (filled[i] - values[i])) for i in range(len(rows))]

    # The names are above the first full row without such words, unless they are dates or all cells are words.
    first_full = next((i for i in range(len(rows)) if widths[i] == len(used) and not words[i]), len(rows))
    scores = {i: (widths[i], words[i]) for i in range(first_full) if 2 * widths[i] >= len(used) and words[i]}
    best = max(scores.values(), default=(0, 0))
    found = [i for i in scores if scores[i] == best]
    if first_full < len(rows) and best[0] < len(used):
        n_dates = [sum(bool(DATE.fullmatch(str(cell))) for cell in row) for row in rows[: first_full + 2]]
        dated = [i for i, count in enumerate(n_dates) if count > n_dates[-1] + len(valued) / 2]
        if not valued or _counts_up([str(rows[first_full][j]) for j in sorted(valued)]):
            found = [first_full]
        elif dated and (dated[-1] == first_full or not found):
            found = dated[-1:]
    if not found:
        line = lines[min(first_full, len(rows) - 1)]
        raise ValueError(
            f"no row of column names was found, and line {line} looks like data. "
            f"Add the names, or pass header={line} if they are on that line"
        )

    position = found[-1]
    line = lines[position]
    if len(found) > 1 and lines[position - 1] == line - 1:  # a title has an empty line below it
        raise ValueError(f"{_two_rows(head[found[-2]], head[position])}, or pass header={line}")
    below = position + 1
    if below < len(rows) and words[below] and not values[below]:  # units, or merged cells
        raise ValueError(f"{_two_rows(head[position], head[below])}, with any units in the names")
    for i in range(position):
        if len(values[i]) > 1:
            raise ValueError(
                f"line {lines[i]} has data above the column names on line {line}. "
                f"Keep one table in the file, or pass header={line}"
            )
    return position


def _counts_up(cells: list[str]) -> bool:
    """Whether these are successive years, or pandas' 0, 1, 2, ..."""
    if len(cells) < 2 or not cells[0].isdecimal():
        return False
    start = int(cells[0])
    return start in (0, *range(1900, 2100)) and cells == [str(start + k) for k in range(len(cells))]


def _two_rows(upper: Row, lower: Row) -> str:
    return (
        f"the header has two rows: lines {upper[0]} and {lower[0]} both have words above the numbers, "
        f"{list(lower[1][:6])}. Keep one row of column names"
    )
