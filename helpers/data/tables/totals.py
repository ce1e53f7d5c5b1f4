"""Find rows of totals and subtotals, whatever their place and label.

A total equals the sum of a run of rows just above or below it. So do some observations, by chance. A row is
therefore refused only when luck is no likely explanation, or when its labels give it away too.
"""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import comb

SUMMARY_WORDS = (
    r"(grand |sub-?)?totals?|totaal|totale|totalt|sum|suma|summa|somme|(zwischen)?summe|(ins)?gesamt"
    r"|average|avg|mean"
)
SUMMARY = re.compile(rf"\b({SUMMARY_WORDS})\b", re.I)

# A long table is judged by the rows at its ends and by its largest rows, and a wide one by some columns.
END_ROWS = 400
LARGEST_ROWS = 50
MAX_COLUMNS = 16
LARGEST = 1e12  # a larger number, like a missing one, is left out of the sums

UNLIKELY = 1e-4  # luck that we rule out anywhere in a table
UNLIKELY_IF_ODD = 0.05  # and in a row that stands out, by its labels or as the sum of all the others
MIN_PARTS = 3  # one day may well equal the sum of two
MIN_PARTS_IF_DATED = 5  # and with a date of its own, that of a few more
MIN_CHAIN = 3  # subtotals in a row
DWARFS = 2  # a row named like a total is one if it is this many times the largest other row,
NEAR_MEAN = 0.05  # or within this many standard deviations of the mean of the rows above it
MAX_LISTED = 12


def refuse_totals(table: pd.DataFrame) -> None:
    """Raise a ValueError if some rows of the table, which is indexed by line, sum up others."""
    names = [name for name in table if table[name].dtype.kind in "if"]
    names = names[:: len(names) // (MAX_COLUMNS + 1) + 1]
    rows = _rows_to_judge(table, names)
    judged = table.iloc[rows]
    labels = judged[[name for name in judged if judged[name].dtype.kind == "O"]]
    signs = _signs(judged, labels)

    lines = _named_as_totals(judged[names], labels, signs["named"] & ~signs["dated"])
    if names and len(table) > 2:
        for sums in _sums_of_runs(table, names, rows):
            lines += _beyond_luck(sums, signs, len(table))
    if lines:
        first, *others = sorted(set(lines))
        listed = ", ".join(map(str, others[:MAX_LISTED])) + (" and more" if len(others) > MAX_LISTED else "")
        also = f" (also: {listed})" if others else ""
        raise ValueError(
            f"line {first} looks like a row of totals, not an observation{also}. "
            "Delete every such row, or pass check_totals=False if it is an observation"
        )


def _rows_to_judge(table: pd.DataFrame, names: list[str]) -> NDArray[np.intp]:
    n = len(table)
    if n <= 2 * END_ROWS:
        return np.arange(n)
    largest = [np.argpartition(-table[name].to_numpy(), LARGEST_ROWS)[:LARGEST_ROWS] for name in names]
    return np.unique(np.concatenate([np.arange(END_ROWS), np.arange(n - END_ROWS, n), *largest]))


def _signs(judged: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Whether each row is ``named`` like a total, is ``dated`` by a date of its own, or is ``odd``.

    An odd row has no such date, and a gap in a column that is mostly filled or a label of its own
    where most repeat.
    """
    summaries = [label for label in pd.unique(labels.to_numpy().ravel()) if SUMMARY.search(str(label))]
    dates = judged.select_dtypes("datetime")
    dated = dates.notna().any(axis=1)
    if dated.any():
        dated &= ~dates.duplicated(keep=False)
    gaps = judged.isna()
    odd = gaps.loc[:, gaps.mean() < 0.5].any(axis=1)
    for _, column in labels.items():
        alone = column.notna() & ~column.duplicated(keep=False)
        if alone.mean() < 0.5 < column.notna().mean():
            odd |= alone
    return pd.DataFrame({"named": labels.isin(summaries).any(axis=1), "dated": dated, "odd": odd & ~dated})


def _named_as_totals(numbers: pd.DataFrame, labels: pd.DataFrame, named: pd.Series) -> list[int]:
    """Lines that call themselves totals or averages, though they need not add up their neighbours."""
    if named.all() or not named.any():
        return []
    largest = numbers[~named].max()
    dwarfs_the_rest = ((numbers > DWARFS * largest) & (largest > 0)).any(axis=1)
    blocks = numbers.mask(named, axis=0).groupby(named.shift(fill_value=False).cumsum())
    near_mean = (numbers - blocks.transform("mean")).abs() < NEAR_MEAN * blocks.transform("std")
    fitting = named & (dwarfs_the_rest | (near_mean.mean(axis=1) > 0.5))
    if fitting.sum() > named.sum() / 2:
        return list(numbers.index[fitting])

    lines = []
    for _, column in labels.items():
        for line, label in column.iloc[[0, -1]].dropna().items():
            is_alone = named[line] and (column == label).sum() == 1
            if is_alone and re.fullmatch(f"({SUMMARY_WORDS}):?", label, re.I):
                lines.append(line)
    return lines


def _sums_of_runs(table: pd.DataFrame, names: list[str], rows: NDArray[np.intp]) -> list[pd.DataFrame]:
    """The judged rows that equal the sum of a run above them, and those that equal the sum of one below."""
    values = table[names].to_numpy(float)
    values = np.where(np.abs(values) < LARGEST, values, 0)
    millionths = np.rint(values[rows] * 1e6).astype(np.int64)
    steps = np.gcd.reduce(millionths).clip(min=1) / 1e6  # in these units, each column holds integers
    above = _matches(values / steps, table.index, rows)
    below = _matches(values[::-1] / steps, table.index[::-1], len(table) - 1 - rows)
    return [above, below]


def _matches(values: NDArray, lines: pd.Index, rows: NDArray[np.intp]) -> pd.DataFrame:
    """For each row that equals the sum of a run above it, or of all the others, the most telling run."""
    values = np.pad(values, [(1, 0), (0, 0)])
    running = np.rint(values).cumsum(axis=0)  # running[i] adds up the rows before row i
    nonzero = (values != 0).cumsum(axis=0)
    top = np.zeros_like(rows)
    bottom = np.full_like(rows, len(running) - 1)
    runs = [(top, bottom), (top, rows)]
    for column in running.T:  # the shortest run that reaches the row's value in this column
        own = column[rows + 1] - column[rows]
        start = np.searchsorted(column, column[rows] - own, side="right") - 1
        runs.append((np.clip(start, 0, rows), rows))

    sums = pd.concat(_compare(running, nonzero, rows, start, end) for start, end in runs)
    sums = sums.sort_values("luck", kind="stable")
    sums = sums[~sums.index.duplicated()].sort_index()
    grows_by_rule = (sums.index - 1).isin(sums.index) & (sums.index - 2).isin(sums.index)  # 8, 16, 32, 64
    return sums.assign(line=lines[sums.index])[~grows_by_rule]


def _compare(running: NDArray, nonzero: NDArray, rows: NDArray, start: NDArray, end: NDArray) -> pd.DataFrame:
    """The rows that equal, in some column, the sum of the other rows from their ``start`` to their ``end``.

    Each has its run's number of nonzero ``parts``, and the ``luck`` that such a match takes.
    """
    n = len(running) - 1
    own = running[rows + 1] - running[rows]
    inside = (end > rows)[:, None]
    parts = nonzero[end] - nonzero[start] - inside * (own != 0)
    miss = np.abs(running[end] - running[start] - inside * own - own)
    equal = (parts >= 2) & (own != 0) & (miss <= np.sqrt(parts) / 2)  # each part may have been rounded
    most_parts = (parts * equal).max(axis=1)

    # A sum near 700 hits a given integer about once in 700 times, and a round one more often.
    neighbours = [running[i + 1] - running[i] for i in (start, np.maximum(rows - 1, 0))]
    roundness = np.gcd.reduce(np.array([own, *neighbours]).astype(np.int64))
    odds = np.sort(np.where(equal, (2 * miss + roundness) / np.maximum(np.abs(own), 1), 1.0))
    odds[:, 1:][odds[:, 1:] == odds[:, :-1]] = 1  # a column that copies another is no second witness
    luck = odds.clip(max=1).prod(axis=1) * comb(own.shape[1], (odds < 1).sum(axis=1))
    luck *= np.where(start > 0, most_parts, 1)  # a run that could start anywhere had that many tries
    luck *= np.where((rows > 0) & (rows < end - 1), n, 1)  # and so had a row amid those that it adds up

    covers_all = (start == 0) & (end >= n - 1)
    found = {"start": start, "parts": most_parts, "luck": luck, "all": covers_all, "size": own.sum(axis=1)}
    return pd.DataFrame(found, index=rows)[equal.any(axis=1)]


def _beyond_luck(sums: pd.DataFrame, signs: pd.DataFrame, n: int) -> list[int]:
    """The lines among ``sums`` that are totals, in a table of ``n`` rows."""
    if sums.empty:
        return []
    sums = sums.assign(luck=sums["luck"].clip(upper=1)).join(signs, on="line")

    # One row by itself. Away from the table's edge, any of its n rows could have been the lucky one.
    limit = np.select([sums["all"], sums["start"] == 0], [UNLIKELY_IF_ODD, UNLIKELY], UNLIKELY / n)
    has_parts = sums["parts"] >= np.where(sums["dated"], MIN_PARTS_IF_DATED, MIN_PARTS)
    lines = list(sums.loc[has_parts & (sums["luck"] < limit), "line"])

    # Rows whose labels stand out, if most of them add up.
    for sign in ("named", "odd"):
        marked = sums[sums[sign]]
        is_telling = marked["luck"].prod() < UNLIKELY_IF_ODD or marked["all"].any()
        if len(marked) > signs[sign].sum() / 2 and is_telling and marked["parts"].sum() >= MIN_PARTS:
            lines += list(marked["line"])

    # A chain of subtotals, each starting where the last one ended. Equal ones count once.
    first_link: dict[int, int] = {}
    for row, start in sums.loc[~sums["dated"], "start"].items():
        first_link[row] = first_link.get(start - 1, row)
    for _, chain in sums.groupby(first_link):
        distinct = chain.drop_duplicates("size")
        if len(distinct) >= MIN_CHAIN and distinct["luck"].prod() < UNLIKELY / n:
            lines += list(chain["line"])
    return lines
