"""Let pandas parse a table whose lines are all regular.

pandas pads a short row, reads 007 as 7 and loses count of the lines, all without a word. So it gets a table
only when one pattern has shown that none of this can happen. Any other table is read row by row.
"""

import re
from collections.abc import Sequence
from typing import IO

import pandas as pd

from helpers.data.tables.cells import SAMPLE
from helpers.data.tables.columns import Column, convert, decimal_marks, judge, marks_shown
from helpers.data.tables.encoding import BLOCK, MAX_LINE
from helpers.data.tables.files import Source, check_cells, read_cells
from helpers.data.tables.numbers import PLAIN_NUMBER

NO_NUMBER = ["", "NA", "NaN", "nan"]  # as R, pandas and NumPy write it
TOO_LONG = 1e15  # a whole number of 16 digits is an identifier
# Before 3.1, pandas gets the last digit of a float wrong unless it is asked not to.
EXACT = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}


def read_plain(source: Source, text: Sequence[str]) -> pd.DataFrame | None:
    """The table, indexed by line number, or None if some line is not regular.

    pandas converts the columns whose first rows hold plain numbers, and hands back the others as cells.
    """
    if source.text is None:
        return None
    lines = _from_line(source.text, source.header_line + 1)
    check_cells(source.width * sum(bool(line.strip(source.separator + " \n")) for line in lines))
    sample = read_cells(source, SAMPLE)
    try:
        columns = judge(sample, text)
        marks = decimal_marks(columns, source)
    except ValueError:  # later rows may settle it
        return None
    mark = source.options.decimal or ("," if "," in marks.values() else ".")
    plain = {column.name: column for column in columns if _is_plain(column, mark)}

    first_line = sample.index[0]
    pattern = _lines_pattern([name in plain for name in sample], source.separator, mark)
    count = _count_lines(_from_line(source.text, first_line), pattern)
    if not count:
        return None
    try:
        cells = pd.read_csv(
            _from_line(source.text, first_line),
            sep=source.separator,
            decimal="." if mark == source.separator else mark,
            names=list(sample),
            nrows=count,
            dtype={name: float if name in plain else object for name in sample},  # "category" turns 007 to 7
            keep_default_na=False,
            na_values=dict.fromkeys(plain, NO_NUMBER),
            **EXACT,
        )
    except ValueError:  # something like 1-2 among numbers
        return None
    if any(cells[name].max() >= TOO_LONG for name in plain):
        return None
    cells.index = pd.RangeIndex(first_line, first_line + count)
    return convert(cells, source, text, marks_shown(plain.values()))


def _is_plain(column: Column, mark: str) -> bool:
    if column.kind != "number" or column.filled.empty:
        return False
    return all(cell in NO_NUMBER or PLAIN_NUMBER[mark].fullmatch(cell) for cell in column.spellings)


def _lines_pattern(is_number: list[bool], separator: str, mark: str) -> re.Pattern[str]:
    """Any number of lines with one cell for each column. A line of nothing but dashes is no such line."""
    gap = re.escape(separator)
    number = f"(?!0[0-9])[-+0-9eENAan{mark.strip(separator)}]*+"  # pandas checks the order of these
    text = rf'(?:"(?:[^"\n\0]++|"")*+"|[^"{gap}\n\0\ufeff`]*+)'
    cells = gap.join(number if numeric else text for numeric in is_number)
    return re.compile(rf'(?:(?![-–— \t\xa0"{gap}]*+\n){cells}\n)*+')


def _from_line(text: IO[str], line: int) -> IO[str]:
    text.seek(0)
    for _ in range(line - 1):
        text.readline()
    return text


def _count_lines(text: IO[str], pattern: re.Pattern[str]) -> int:
    """How many lines are left, without empty ones at the end, or 0 if one does not fit the pattern."""
    count = 0
    while block := text.read(BLOCK):
        rest_of_line = text.readline(MAX_LINE - BLOCK)
        if len(rest_of_line) == MAX_LINE - BLOCK:
            return 0
        block += rest_of_line
        if not rest_of_line:  # the end of the file
            block = block.rstrip("\n") + "\n"
        if not pattern.fullmatch(block):
            return 0
        count += block.count("\n")
    return count
