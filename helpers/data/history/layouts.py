"""Bring a table, indexed by line, to one row for each decision."""

import re
from collections.abc import Sequence

import pandas as pd

from helpers.data.history.times import NO_DATES, SUM_THEM, date_column
from helpers.data.tables.cells import refuse
from helpers.data.tables.columns import convert, label_key
from helpers.data.tables.dates import DATE, period_parts
from helpers.data.tables.files import Source

NAMES_A_QUANTITY = re.compile(r"quantity|qty|demand|units|sold|sales|(?<!dis)(?<!ac)count|value|menge", re.I)


def dates_into_rows(table: pd.DataFrame, source: Source, uncertain: Sequence[str]) -> pd.DataFrame:
    """If the dates are the names of columns, a row for each cell below them: its date and its quantity."""
    names = [name for name in table if DATE.fullmatch(name) or period_parts(name)]
    if len(names) <= table.shape[1] / 2 or label_key(uncertain[0]) in names:
        return table
    cells = pd.DataFrame({"date": names}, dtype=object)
    dates = convert(cells.set_axis(cells.index + 1), source)["date"]
    long = table.melt(table.columns.drop(names), names, "date", "quantity", ignore_index=False)
    return long.assign(date=long["date"].map(dict(zip(names, dates, strict=True))))


def item_column(table: pd.DataFrame, items: Sequence[str]) -> str | None:
    """In the long layout, the column whose cells name the uncertain quantities. Else None."""
    wanted = {label_key(item) for item in items}
    candidates = [name for name in table if table[name].dtype.kind in "Oi"]
    labels = {name: {label_key(label) for label in table[name].unique()} for name in candidates}
    holders = [name for name in candidates if wanted & labels[name]]
    # Items numbered 1 and 2 occur among the quantities too, but these have more other values.
    holders.sort(key=lambda name: (len(wanted - labels[name]), not _varies(table, name), len(labels[name])))
    return next(iter(holders), None)


def quantity_column(table: pd.DataFrame, item: str, are_summed: bool) -> str:
    """The column named like a quantity, or the only one that differs between items, if none are summed."""
    numeric = [name for name in table.select_dtypes("number") if name not in (item, _period(table, item))]
    varying = [name for name in numeric if _varies(table, name, item)] or numeric
    named = [name for name in varying if NAMES_A_QUANTITY.search(name)]
    on_receipts = [name for name in varying if name in ("qty", "quantity")]  # beside sales in money
    for choices in [named, on_receipts] if are_summed else [varying, named]:
        if len(choices) == 1:
            return choices[0]
    raise ValueError(
        f"the items are in column {item!r}; set quantity to the column of their numbers: {varying}, "
        "or to 1 if each line is one unit"
    )


def widen(
    table: pd.DataFrame, item: str, items: Sequence[str], quantity: str | None, per_item: Sequence[str] = ()
) -> pd.DataFrame:
    """One row for each period, indexed by its first line, and a column for each item's quantity.

    Any other column that differs between items, such as ``price``, gives ``price_rolls`` and so on. So
    do those in ``per_item``.
    """
    period = _period(table, item)
    spelling = {label_key(name): name for name in items}
    labels = table[item].map({label: spelling.get(label_key(label)) for label in table[item].unique()})
    if absent := [name for name in items if not (labels == name).any()]:
        raise ValueError(
            f"column {item!r} has no item {absent[0]!r}, but {table[item].unique()[:20].tolist()}. Set "
            "uncertain to some of these, or item to the column that has it"
        )

    rows = table.assign(**{item: labels})[labels.notna()]
    refuse_repeats(rows, item)
    wide = table.loc[~table[period].duplicated(), [period]]
    for name in table.columns.drop([period, item]):
        if name not in (quantity, *per_item) and not _varies(table, name, item):
            wide[name] = wide[period].map(table.groupby(period)[name].first())
            continue
        by_item = rows.pivot(index=period, columns=item, values=name)
        for label in items:
            title = label if name == quantity else f"{name}_{label_key(label)}"
            wide[title] = wide[period].map(by_item[label])
    return wide


def refuse_repeats(table: pd.DataFrame, item: str) -> None:
    period = _period(table, item)
    repeats = table[table.duplicated([period, item])]
    if len(repeats):
        remedy = (
            f"To add up such lines, {SUM_THEM}. To keep shops or products apart, set item to all the columns "
            "that name them, such as shop,product. If the clocks went back, set timezone"
        )
        when = f"{period} {repeats[period].iloc[0]}".removesuffix(" 00:00:00")
        refuse(repeats[item], f"repeats for {when}. {remedy if date_column(table) else NO_DATES}")


def rows_for(dates: pd.Index, table: pd.DataFrame, keys: list[str], zeros: list[str]) -> pd.DataFrame:
    """A row for each of these dates that has none, with the ``zeros`` and the rest of the row before.

    The ``keys`` are the date and any item, whose rows start at its first.
    """
    date, *item = keys
    wanted = pd.DataFrame({date: dates})
    if item:
        wanted = wanted.merge(table[item].drop_duplicates(), how="cross")
    rows = table.assign(_line=table.index, _date=table[date]).sort_values(date, kind="stable")
    copied = pd.merge_asof(wanted.astype(table[keys].dtypes), rows, on=date, by=item or None)
    added = copied[copied["_date"] < copied[date]].assign(**dict.fromkeys(zeros, 0))
    added.index = added["_line"].astype(int)
    return added[table.columns].astype(table.dtypes)


def _period(table: pd.DataFrame, item: str) -> str:
    """What tells one decision from the next: the date, or else the first column."""
    return date_column(table) or next((name for name in table if name != item), item)


def _varies(table: pd.DataFrame, name: str, item: str = "") -> bool:
    return bool(table.groupby(_period(table, item or name))[name].nunique().max() > 1)
