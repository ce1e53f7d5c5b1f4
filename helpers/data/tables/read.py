"""Read a table from a file."""

from collections.abc import Sequence

import pandas as pd

from helpers.data.tables.columns import convert
from helpers.data.tables.files import Options, Source, open_table, read_cells
from helpers.data.tables.layout import match_names
from helpers.data.tables.totals import refuse_totals
from helpers.files import FilePath


def read_table(
    path: FilePath,
    *,
    columns: Sequence[str] | None = None,
    text: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    check_totals: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file into a DataFrame, with a type for each column.

    The compression, encoding, separator, title rows and format of numbers and dates are detected from the
    contents. If the file is ambiguous, a ValueError names the line and the option to set.

    Parameters
    ----------
    path
        The file: at most 100 MB unpacked, 2 million lines, 5,000 columns and 10 million cells.
    columns
        Columns that must be there, in any letter case. They come back spelt as given here. All other columns
        are kept too, with their names in lower case.
    text
        Columns to keep as typed, whatever they look like. Identifiers such as 007 stay text anyway.
    encoding
        Such as ``"cp1252"``, for a file without a byte-order mark.
    decimal
        ``"."`` or ``","``: whether 1.234 is a little over one, or over a thousand.
    dayfirst
        Whether 01/02/2024 is in February.
    header
        The line with the column names, counting from 1.
    sheet
        A workbook's sheet, by name or by position from 0.
    check_totals
        Whether to raise an error for a row of totals or subtotals.

    Returns
    -------
    DataFrame
        Columns of numbers, dates, booleans or text. An empty cell is NaN; an empty row is skipped.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> text = "Our sales\\n\\nDay;Shop;Sold\\n31.01.2024;007;1.200,5\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sales.csv")
    ...     _ = path.write_text(text, encoding="utf-16")
    ...     read_table(path)
             day shop    sold
    0 2024-01-31  007  1200.5
    """
    with open_table(path, Options(encoding, decimal, dayfirst, header, sheet)) as source:
        table = read_values(source, text, check_totals)
        spelling = match_names(() if columns is None else columns, table.columns)
    table.columns = [spelling.get(name, name) for name in table]
    table.index = pd.RangeIndex(len(table))
    return table


def read_values(source: Source, text: Sequence[str], check_totals: bool) -> pd.DataFrame:
    """The table of :func:`read_table`, indexed by line number."""
    table = convert(read_cells(source), source, text)
    if check_totals:
        refuse_totals(table)
    return table
