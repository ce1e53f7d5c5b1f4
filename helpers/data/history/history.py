"""A history as it was read: its table, and the part that each column plays."""

from dataclasses import dataclass, field

import pandas as pd

KINDS = {"M": "dates", "b": "true or false", "i": "integers", "f": "numbers", "O": "text"}


@dataclass(repr=False, eq=False)
class History:
    """A ``table`` with a row for each past decision, and the part that each of its columns plays.

    ``notes`` say what was done to the file, and ``warnings`` what may make a comparison mislead.
    """

    table: pd.DataFrame
    uncertain: list[str]
    known: list[str]
    features: list[str] = field(default_factory=list)  # the known values among them
    date: str | None = None
    clock: str | None = None  # the column whose time of day was added to the date
    item: str | None = None  # the column that names the items; it stays if one model serves them all
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unlisted: list[str] = field(default_factory=list)  # numeric features that the caller did not ask for
    upcoming: pd.DataFrame = field(default_factory=pd.DataFrame)  # the last rows, if they have no demand yet
    date_parts: list[str] = field(default_factory=list)  # the columns from which the date was read
    date_format: str = ""
    item_parts: list[str] = field(default_factory=list)  # the columns that together name an item

    @property
    def X(self) -> pd.DataFrame:
        return self.select(self.table, self.features)

    @property
    def xi(self) -> pd.DataFrame:
        return self.select(self.table, self.uncertain)

    @property
    def scenarios(self) -> pd.DataFrame:
        """All that the model reads: the uncertain values and the known ones."""
        return self.table[self.uncertain + self.known]

    @property
    def keys(self) -> list[str]:
        """The columns that tell the rows apart: the date, and the item if one model serves all items."""
        return [name for name in (self.date, self.item) if name and name in self.table]

    @property
    def rows(self) -> pd.DataFrame:
        """The date and features of each row, as :func:`load_new_rows` would give them."""
        names = [name for name in self.keys if name not in self.features]
        return self.table[names + self.features].reset_index(drop=True)

    def precedes(self, rows: pd.DataFrame) -> bool:
        """Whether these rows come after the history. Without dates in the history, they are taken to."""
        if self.date is None:
            return True
        dates = rows.get(self.date)
        return dates is not None and dates.dtype.kind == "M" and (dates > self.table[self.date].max()).all()

    def select(self, rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        """These columns of the rows. A date or an item that is no feature becomes the index."""
        index = [name for name in self.keys if name in rows and name not in self.features]
        return rows.set_index(index, drop=False)[names] if index else rows[names]

    def describe(self) -> pd.DataFrame:
        """How each column was read, and what it is used for."""
        uses = dict.fromkeys(self.table, "left out") | dict.fromkeys(self.features, "feature")
        uses |= dict.fromkeys(self.known, "known") | dict.fromkeys(self.uncertain, "uncertain")
        for name in self.keys:
            uses[name] = ("time" if name == self.date else "item") + ", feature" * (name in self.features)
        rows = {
            name: (uses[name], KINDS[cells.dtype.kind], _span(cells)) for name, cells in self.table.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["use", "read as", "values"])


def _span(column: pd.Series) -> str:
    values = column.dropna()
    if values.empty:
        return "none"
    if values.dtype.kind in "if":
        return f"{values.min():,.7g} to {values.max():,.7g}"
    if values.dtype.kind == "M":
        return f"{values.min()} to {values.max()}".replace(" 00:00:00", "")
    labels = values.value_counts().index
    more = f" and {len(labels) - 3:,} more" if len(labels) > 3 else ""
    return ", ".join(str(label)[:20] for label in labels[:3]) + more
