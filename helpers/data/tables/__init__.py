"""Tables as people save them, and back to CSV.

Every reader of a user's file starts with ``open_table``. ``read.py`` takes a file through these steps:

1. ``files.py`` opens it as rows of cells, with ``encoding.py`` and ``workbooks.py``;
2. ``layout.py`` finds the column names;
3. ``columns.py`` gives each column its type, with ``numbers.py`` and ``dates.py``;
4. ``totals.py`` refuses rows that add up other rows.
"""

from helpers.data.tables.read import read_table
from helpers.data.tables.write import write_table

__all__ = ["read_table", "write_table"]
