"""Give each column of cells its type: numbers, dates, truth values or text.

A column is judged and converted through its distinct spellings, each indexed by its first line.
"""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from helpers.data.tables import dates, numbers
from helpers.data.tables.cells import MISSING, refuse
from helpers.data.tables.files import ONE_COLUMN, Source
from helpers.data.tables.layout import match_names

MAX_JUDGED = 2_000  # spellings that decide a column's kind; converting it checks them all
IDENTIFIER = re.compile(r"0\d+|\d{16,}")  # a float would lose the zeros, or the last digits
NAMES_AN_IDENTIFIER = re.compile(r"(^|[ _])(id|code|zip|(post|stock|bar)code|sku)$|^invoice ?(no)?$", re.I)


class Column:
    """A column's distinct ``spellings``, those of them that are ``filled``, and its ``kind``."""

    def __init__(self, cells: pd.Series, is_text: bool) -> None:
        self.name = str(cells.name)
        self.lines = cells.index
        self.codes, distinct = pd.factorize(cells)
        first_seen = np.diff(np.maximum.accumulate(self.codes), prepend=-1) > 0
        self.spellings = pd.Series(distinct, index=cells.index[first_seen], name=cells.name, dtype=object)
        self.counts = pd.Series(np.bincount(self.codes), index=self.spellings.index)
        self.filled = self.spellings[~self.spellings.isin(MISSING)]
        self.kind = "verbatim" if is_text else self._kind()
        self.numbers = numbers.Numbers(self.filled) if self.kind == "number" else None

    def _kind(self) -> str:
        judged = self.filled.iloc[:: len(self.filled) // MAX_JUDGED + 1].map(str)
        counts = self.counts[judged.index]
        is_identifier = bool(NAMES_AN_IDENTIFIER.search(self.name))
        if judged.empty:
            return "number"
        if judged.str.lower().isin(["true", "false"]).all():
            return "truth"
        if not is_identifier and dates.are_periods(judged):
            return "period"
        if dates.are_compact(judged):
            return "compact date"

        others = judged[~judged.map(numbers.is_number)]
        spelt = self.filled.map(str) if others.empty else judged
        if any(map(IDENTIFIER.fullmatch, spelt)) and not spelt.str.contains("[.,]").any():
            return "verbatim"
        if others.empty:
            return "number"
        dated = others[[bool(dates.DATE.fullmatch(cell)) for cell in others]]
        if 2 * counts[dated.index].sum() >= counts.sum():
            return "date"
        if is_identifier:
            return "verbatim"
        words = others[~others.isin(numbers.with_units(others))]
        if 2 * counts[words.index].sum() <= counts.sum():
            refuse(
                others,
                "is not a plain number. Correct it, and move any unit to the column's name. "
                f"If the column holds labels, set text=[{self.name!r}]",
            )
        return "label"

    def values(self, marks: dict[str, str], times: dict[str, pd.Series]) -> pd.Series:
        """The value on each line. Decimal ``marks`` and ``times`` are settled for all columns together."""
        if self.numbers:
            values = self.numbers.read(marks[self.name])
        elif self.kind == "date":
            values = times[self.name]
        elif self.kind == "period":
            values = dates.to_periods(self.filled)
        elif self.kind == "compact date":
            values = dates.checked(self.filled, pd.to_datetime(self.filled, format="%Y%m%d", errors="coerce"))
        elif self.kind == "truth":
            has_gaps = len(self.filled) < len(self.spellings)
            values = (self.filled.str.lower() == "true").astype(float if has_gaps else bool)
        else:
            values = self._texts()
        return values.reindex(self.spellings.index).take(self.codes).set_axis(self.lines).rename(self.name)

    def _texts(self) -> pd.Series:
        """Each spelling as typed, or for a label its commonest one."""
        texts = [unicodedata.normalize("NFC", str(cell)) or np.nan for cell in self.spellings]
        labels = pd.Series(texts, index=self.spellings.index)
        are_identifiers = len(labels) > MAX_JUDGED  # whose letter case may count
        if self.kind == "verbatim" or are_identifiers:
            return labels
        commonest_first = labels[self.counts.sort_values(ascending=False, kind="stable").index]
        return commonest_first.groupby(commonest_first.map(label_key)).transform("first")


def label_key(label: object) -> str:
    """What is left of a label without its letter case, letter width, spacing and full stop."""
    return " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split()).removesuffix(".")


def convert(cells: pd.DataFrame, source: Source, text: Sequence[str] = ()) -> pd.DataFrame:
    """From cells to values. The columns named in ``text`` stay as typed."""
    as_typed = match_names(text, cells.columns)
    columns = [Column(column, name in as_typed) for name, column in cells.items()]
    decimal = source.options.decimal
    numeric = {column.name: column.numbers for column in columns if column.numbers}
    in_file = {mark for column in numeric.values() for mark in column.marks_shown}
    point_is_usual = source.separator in (",", ONE_COLUMN)
    marks = {name: column.decimal_mark(decimal, in_file, point_is_usual) for name, column in numeric.items()}
    dated = {column.name: column.filled for column in columns if column.kind == "date"}
    times = dates.read_dates(dated, source.options.dayfirst, source.is_workbook)
    table = {column.name: column.values(marks, times) for column in columns}

    # A workbook stores 1.024 as a number, which decimal=',' cannot turn into 1024.
    mark_is_settled = decimal == "." or (decimal == "," and not source.is_workbook)
    for name, values in table.items():
        if values.dtype == float and _are_integers(values.to_numpy()):
            table[name] = values.astype("int64")
        elif values.dtype == float and not mark_is_settled:
            numbers.refuse_shrunk_thousands(values)
    return pd.DataFrame(table, copy=False)


def _are_integers(values: np.ndarray) -> bool:
    return bool((values == np.trunc(values)).all() and np.abs(values).max() < 2**53)
