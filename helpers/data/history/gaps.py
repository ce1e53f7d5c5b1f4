"""Values and rows that are missing, negative or there twice."""

import numpy as np
import pandas as pd

from helpers.data.history import layouts, times
from helpers.data.history.history import History
from helpers.data.history.times import SUM_THEM
from helpers.data.tables.cells import refuse
from helpers.data.tables.columns import label_key
from helpers.data.tables.numbers import is_number

IRREGULAR = f"The times are irregular, like those of receipts. To add up the lines, {SUM_THEM}."


def deal_with_negatives(history: History, quantities: list[str], negative: str) -> None:
    table = history.table
    is_negative = (table[quantities] < 0).any(axis=1)
    if quantities != history.uncertain:
        is_negative &= table[history.item].map(label_key).isin(map(label_key, history.uncertain))
    if is_negative.any() and negative == "zero":
        table[quantities] = table[quantities].clip(lower=0)
        history.notes.append(f"Negative quantities count as zero: {which_lines(is_negative)}.")
    elif is_negative.any() and not negative:
        history.warnings.append(
            f"Some quantities are negative, probably returns: {which_lines(is_negative)}. Set negative to "
            "'zero' to count them as zero, or to 'keep' if they are right."
        )


def deal_with_gaps(history: History, missing: str) -> None:
    table = history.table
    for name in table[history.features]:
        if table[name].dtype.kind == "O" and table[name].hasnans:
            table[name] = table[name].fillna("none")
            history.notes.append(f"A blank in {name!r} is read as the label 'none'.")
    gaps = table[history.uncertain].isna()
    if history.date and missing != "zero":
        is_upcoming = table[history.date] > table.loc[~gaps.all(axis=1), history.date].max()
        history.upcoming = table.loc[is_upcoming, history.rows.columns].dropna(subset=history.known)
        table = table[~is_upcoming]
        if is_upcoming.any():
            history.notes.append(f"The last rows have no quantities yet: {which_lines(is_upcoming)}.")
    if missing == "zero" and gaps.any(axis=None):
        table = table.fillna(dict.fromkeys(history.uncertain, 0))
        history.notes.append(f"Missing quantities count as zero: {gaps.sum().sum():,} of them.")
    used = [*history.rows, *history.uncertain]
    has_gap = table[used].isna().any(axis=1)
    if missing == "drop" and has_gap.any() and not has_gap.all():
        table = table[~has_gap]
        history.notes.append(f"Rows with a missing value are left out: {which_lines(has_gap)}.")

    drop = f"Fill it in, or set missing to 'drop' to keep the other {(~has_gap).sum():,} rows"
    if history.item and table[history.uncertain].isna().any(axis=None):
        if history.date and times.are_irregular(table[history.date]):
            raise ValueError(IRREGULAR)
        drop = f"That item has no quantity for the date on that line. {drop}"
    refuse_gaps(table[history.uncertain], f"{drop}, or to 'zero' if there was no demand")
    refuse_gaps(table[history.keys + history.known], drop)
    gappy = [name for name in used if table[name].hasnans]
    as_label = f"If a blank means none, set text to {','.join(gappy)}"
    refuse_gaps(table[used], f"{drop}, or {without(history, gappy)}. {as_label}")
    history.table = table


def put_in_time_order(history: History, date: str) -> None:
    """Rows that share a date may be alike by chance, so none is a copy if others share date and features."""
    table = history.table
    is_copy = table.duplicated([*history.rows, *history.uncertain])
    if is_copy.any() and not table[~is_copy].duplicated(list(history.rows)).any():
        table = table[~is_copy]
        history.notes.append(
            f"Rows that repeat an earlier date and its values are left out: {which_lines(is_copy)}."
        )
    history.table = table.sort_values(date, kind="stable")
    if (is_repeat := table.duplicated(history.keys)).any():
        history.warnings.append(
            f"Rows repeat an earlier date: {which_lines(is_repeat)}. Each counts as a decision of its own. "
            f"To add them up, {SUM_THEM}. If they are for several shops or products, set item to that "
            "column. If the clocks went back, set timezone to a name such as Europe/Berlin."
        )


def deal_with_absent_dates(history: History, date: str, absent: str, in_file: pd.DataFrame) -> None:
    """A row that was ``in_file`` and has been dropped is not absent."""
    table = history.table
    if times.are_irregular(table[date]):
        history.warnings.append(IRREGULAR)
        return
    added = layouts.rows_for(times.calendar(table[date]), table, history.keys, history.uncertain)
    added = added[~added.set_index(history.keys).index.isin(in_file.set_index(history.keys).index)]
    if added.empty or absent == "closed":
        return
    full = pd.concat([table, added]).sort_values(date, kind="stable")
    which = f"{len(added):,} of {len(full):,}, the first for {added[date].iloc[0]}".removesuffix(" 00:00:00")
    if absent == "zero":
        history.table = full
        history.notes.append(f"Absent rows get zero demand, and the other values of the row before: {which}.")
    else:
        history.warnings.append(
            f"Some dates have no row: {which}. Were you closed? Then set absent to 'closed'. If nothing was "
            "sold, set absent to 'zero', or else the decisions will be too large."
            + " If the clocks went forward, set timezone."
            * (added[date].iloc[0].hour > 0)
        )


def without(history: History, columns: list[str]) -> str:
    """The remedy that leaves these features out."""
    rest = [name for name in history.rows if name not in columns + history.known]
    return f"set features to {','.join(rest)}" if rest else "delete such columns"


def refuse_gaps(table: pd.DataFrame, remedy: str) -> None:
    for name, values in table.items():
        if values.hasnans:
            raise ValueError(
                f"line {values.isna().idxmax()}, column {name!r}: the value is missing "
                f"(in {values.isna().sum():,} of {len(table):,} rows). {remedy}"
            )
        if values.dtype.kind == "f" and np.isinf(values).any():
            refuse(values[np.isinf(values)], "is not a finite number; correct it")


def require_numbers(values: pd.Series) -> None:
    if values.dtype.kind not in "ifb":
        cells = values.dropna().map(str)
        odd = cells[~cells.map(is_number) | cells.str.match(r"0\d")]
        refuse(odd if len(odd) else cells, "is not a plain number, but the model needs one from this column")


def which_lines(is_chosen: pd.Series) -> str:
    return f"{is_chosen.sum():,} of them, the first on line {is_chosen.idxmax()}"
