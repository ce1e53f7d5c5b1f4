"""From a file to the cells of its table: compression, separator and limits."""

import bz2
import csv
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import groupby, islice
from typing import IO, Any

import pandas as pd

from helpers.data.tables.cells import SAMPLE, Cell, Row, refuse
from helpers.data.tables.encoding import MAX_LINE, blocks, find_encoding
from helpers.data.tables.layout import find_header
from helpers.data.tables.workbooks import sheet_rows
from helpers.files import FilePath, as_path

MAX_BYTES = 100_000_000
MAX_CELLS = 10_000_000
BYTES_PER_LINE = 50  # turns a limit on size into one on lines
ONE_COLUMN = "\x1f"  # stands in for the separator of a file that has none
DASHES = {"", "-", "--", "---", "–", "—"}
COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ": lzma.open}


@dataclass(frozen=True)
class Options:
    """What the caller has settled about a file, as in ``read_table``."""

    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    header: int | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.dayfirst not in (None, True, False):
            raise ValueError(f"dayfirst must be True or False, not {self.dayfirst!r}")
        if self.header is not None and not (isinstance(self.header, int) and self.header >= 1):
            raise ValueError(f"header must be a line number, counting from 1, not {self.header!r}")


@dataclass
class Source:
    """An open table. It has ``names`` for its columns, "" for one without, and ``width`` ends at the last."""

    options: Options
    all_rows: Callable[[], Iterator[Row]]  # each call yields the non-empty rows, from the top of the file
    separator: str = ""  # a workbook has no separator, and no text
    text: IO[str] | None = None

    def __post_init__(self) -> None:
        self.is_workbook = self.text is None
        self.header_line, self.names = find_header(self.all_rows(), self.options.header)
        self.width = max(j for j, name in enumerate(self.names, 1) if name)

    def rows(self) -> Iterator[Row]:
        """The rows below the names."""
        return ((line, cells) for line, cells in self.all_rows() if line > self.header_line)

    def fits(self, cells: Sequence[Cell]) -> bool:
        """Whether a row has a cell for each name and no more. A workbook leaves out empty ones at the end."""
        return (self.is_workbook or len(cells) >= self.width) and not any(cells[self.width :])

    def frame(self, rows: list[Row]) -> pd.DataFrame:
        """These rows under the names, cut or padded to fit, and indexed by line number."""
        width = self.width
        body = [cells if len(cells) == width else (*cells, *[""] * width)[:width] for _, cells in rows]
        return pd.DataFrame(body, [line for line, _ in rows], self.names[:width], dtype=object)


@contextmanager
def open_table(path: FilePath, options: Options, max_bytes: int | None = None) -> Iterator[Source]:
    """Open a file. Whatever goes wrong in the ``with`` block becomes a ValueError that names it."""
    file = as_path(path)
    if not file.is_file():
        raise ValueError(f"{path}: " + ("this is a folder, not a file" if file.is_dir() else "no such file"))
    max_bytes = max_bytes or MAX_BYTES
    encoding = options.encoding
    try:
        with ExitStack() as stack:
            _check_size(file.stat().st_size, max_bytes)
            stream: IO[bytes] = stack.enter_context(file.open("rb"))
            head = stream.read(8)
            stream.seek(0)
            if head.startswith(b"PK\x03\x04"):
                archive = stack.enter_context(zipfile.ZipFile(file))
                _check_size(sum(member.file_size for member in archive.infolist()), max_bytes)
                if "xl/workbook.xml" in archive.namelist():
                    yield Source(options, lambda: sheet_rows(stream, options.sheet))
                    return
                stream = stack.enter_context(archive.open(_only_member(archive)))
            for magic, decompress in COMPRESSIONS.items():
                if re.match(magic, head):
                    stream = stack.enter_context(decompress(stream))
            if options.sheet is not None:
                raise ValueError(f"sheet={options.sheet!r} was given, but this is not an xlsx workbook")
            _check_unpacked(stream, max_bytes)
            encoding = find_encoding(stream, encoding)
            yield _text_source(stack.enter_context(io.TextIOWrapper(stream, encoding)), options)
    except UnicodeError as error:
        raise ValueError(f"{file.name}: its encoding is not {encoding} ({error})") from error
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    except (OSError, EOFError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, NotImplementedError) as error:
        raise ValueError(f"{file.name}: the file is damaged or cannot be opened ({error})") from error


def read_cells(source: Source, max_rows: int | None = None) -> pd.DataFrame:
    """The table's cells as they were written, indexed by line number."""
    if source.text and not max_rows:  # so that a table over the limit is refused before it fills the memory
        source.text.seek(0)
        filled = sum(bool(line.strip(source.separator + " \n")) for line in source.text)
        _check_cells(source.width * (filled - source.header_line))
    rows: list[Row] = []
    for line, cells in islice(source.rows(), max_rows):
        if source.width > 1 and DASHES.issuperset(cells):  # a rule under the names, or units for pure numbers
            continue
        rows.append((line, cells))
        # A stray separator may have pushed out a cell that is empty.
        has_grown = not source.is_workbook and len(rows[0][1]) < len(cells) != len(source.names)
        if len(cells) != source.width and (has_grown or not source.fits(cells)):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but there are {source.width} column names: "
                f"{list(cells[:6])}. Look for a missing name, a note, or a separator that needs "
                "quotation marks"
            )
        _check_cells(len(rows) * source.width)
    if not rows:
        raise ValueError("the table is empty: no rows follow the column names")

    table = source.frame(rows)
    for number, (name, column) in enumerate(table.items(), 1):
        if not name and (column != "").any():
            if number > 1 or "index" in table:
                refuse(column[column != ""].rename(number), "is in a column without a name")
            table.columns = ["index", *table.columns[1:]]  # as pandas and R write row labels
    return table.drop(columns="", errors="ignore")


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"the table is over the limit of {MAX_CELLS:,} cells")


def _check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise ValueError(f"the file, unpacked, is over the limit of {max_bytes / 1e6:,g} MB")


def _check_unpacked(stream: IO[bytes], max_bytes: int) -> None:
    max_lines = max_bytes // BYTES_PER_LINE
    lines = 0
    for block in blocks(stream):
        _check_size(stream.tell(), max_bytes)
        lines += block.count(b"\n") or block.count(b"\r")
        if lines > max_lines:
            raise ValueError(f"the file is over the limit of {max_lines:,} lines")


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    folder_or_hidden = re.compile(r"/$|(^|/)(\.|__MACOSX)")
    members = [member for member in archive.infolist() if not folder_or_hidden.search(member.filename)]
    if len(members) != 1:
        names = [member.filename for member in members[:5]]
        raise ValueError(
            f"the archive must hold one table, but has {names}; unpack it, or save it as CSV or xlsx"
        )
    if members[0].flag_bits & 1:
        raise ValueError("the archive needs a password; unpack it first")
    return members[0]


def _lines(text: IO[str]) -> Iterator[str]:
    text.seek(0)
    while line := text.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise ValueError(f"a line is over the limit of {MAX_LINE:,} characters")
        yield "\n" if line.startswith("```") else line.lstrip("\ufeff").replace("\0", "")


def _text_source(text: IO[str], options: Options) -> Source:
    head = list(islice(_lines(text), SAMPLE))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0]) if head else None
    separator = declared[1] if declared else _separator(head)

    def rows() -> Iterator[Row]:
        reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True)
        line = 1
        try:
            for cells in reader:
                stripped = tuple(map(sys.intern, map(str.strip, cells)))  # equal cells share their memory
                if any(stripped) and not (declared and line == 1):
                    yield line, stripped
                line = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(
                f"line {line} has a stray quotation mark or an overlong cell ({error})"
            ) from None

    return Source(options, rows, separator, text)


def _separator(lines: list[str]) -> str:
    """The separator that gives the longest run of equally wide rows."""
    lines = [line[:100_000] for line in lines if line.strip()]  # csv refuses a longer cell
    numbers = [bool(re.fullmatch(r"[-+]?[\d.]+(,\d+|(,\d{3})+\.?\d*)?\s*", line)) for line in lines]
    first = numbers.index(True) if any(numbers) else 0
    if first and all(numbers[first:]):
        ends_a_quoted_cell = "".join(lines[: first - 1]).count('"') % 2
        if not ends_a_quoted_cell and not re.search(r"[,;\t|]", lines[first - 1]):
            return ONE_COLUMN  # one name above numbers such as 1,5

    runs = {ONE_COLUMN: 0}
    for separator in "\t;,|":
        try:
            widths = [len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
        except csv.Error:
            continue
        body = widths[len(widths) // 2 :]  # below any title
        if 2 * body.count(1) <= len(body):
            runs[separator] = max((len(list(run)) for width, run in groupby(widths) if width > 1), default=0)
    return max(runs, key=runs.__getitem__)
