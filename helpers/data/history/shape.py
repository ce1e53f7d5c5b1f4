"""The steps from the lines of a file to one row for each decision, and its features."""

import pandas as pd

from helpers.data.history import checks, layouts, times
from helpers.data.history.gaps import refuse_gaps, require_numbers, which_lines, without
from helpers.data.history.history import History
from helpers.data.history.times import NO_DATES
from helpers.data.tables.columns import label_key
from helpers.data.tables.layout import match_names


def find_quantities(history: History, given: str, period: str, missing: str) -> list[str]:
    """The columns of demand: the uncertain ones, or in the long layout one for all the items."""
    table = history.table
    if given == "1":
        table[given] = 1
    quantity, item = (name and min(match_names([name], table.columns)) for name in (given, history.item))
    quantities = history.uncertain
    if set(map(label_key, quantities)) & set(map(label_key, table)):
        table = table.rename(columns=match_names(quantities, table.columns))
    elif holder := layouts.item_column(table[[item]] if item else table, quantities):
        item = holder
        quantities = [quantity or layouts.quantity_column(table, item, bool(period))]
    elif len(quantities) == 1 and (quantity or item):  # the model's name for the quantity
        quantity = quantity or layouts.quantity_column(table, item or "", bool(period))
        history.notes.append(f"{quantities[0]!r} is read from the column {quantity!r}.")
        table = table.rename(columns={quantity: quantities[0]})
    else:
        raise ValueError(
            f"there is no column {quantities[0]!r}, and no such item. Set uncertain to some of the columns "
            f"{list(table)[:20]} or to items in one of them, or set quantity to the column to forecast"
        )
    history.table = table
    history.item = item
    for name in quantities:
        require_numbers(table[name])
    keys = table[history.keys if item or period else []]
    if missing != "drop":
        refuse_gaps(keys, "Fill it in, or set missing to 'drop' to leave out such lines")
    elif (has_gap := keys.isna().any(axis=1)).any():
        history.table = table[~has_gap]
        history.notes.append(f"Lines without a date or an item are left out: {which_lines(has_gap)}.")
    return quantities


def sum_by_period(history: History, quantities: list[str], period: str, missing: str) -> None:
    """Of the other columns only the listed ones stay: a feature as its mean, any other as its first value."""
    if not history.date:
        raise ValueError(f"period needs dates. {NO_DATES}")
    if missing == "stop":
        refuse_gaps(history.table[quantities], "Fill it in, or set missing to 'zero'")
    table = history.table.sort_values(history.date, kind="stable")
    dates = table[history.date]
    if period == "hour" and dates.dt.hour.nunique() == 1:
        raise ValueError("period is 'hour', but the dates have no time of day; set date and date_format")
    table[history.date] = times.period_starts(dates, period)
    if period in ("week", "month") and (is_part := times.unfinished(dates, period)).any():
        table = table[~is_part]
        history.notes.append(
            f"Lines of an incomplete first or last {period} are left out: {which_lines(is_part)}."
        )
    if table[history.date].nunique() < 2:
        raise ValueError(f"the file covers fewer than two complete {period}s; set period to a shorter one")

    rules = {"_line": "min"}
    for name in table.columns.drop(history.keys):
        if name in quantities:
            rules[name] = "sum"
        elif any(f"{label_key(given)}_".startswith(f"{name}_") for given in history.features + history.known):
            is_known = any(label_key(given).startswith(name) for given in history.known)
            rules[name] = "mean" if table[name].dtype.kind in "if" and not is_known else "first"
    sums = table.assign(_line=table.index).groupby(history.keys, as_index=False).agg(rules)
    history.table = sums.set_index("_line").rename_axis("line")
    history.notes.append(f"The lines are summed by {period}. Other columns stay only if listed in features.")


def one_row_each(history: History, quantities: list[str], period: str) -> None:
    """Give each item a column, or its own rows if one model serves them all. A sum of no lines is zero."""
    table, item = history.table, history.item
    if item:
        history.warnings += checks.similar_items(table[item])
    if item and quantities != history.uncertain:
        wide = layouts.widen(table, item, history.uncertain, quantities[0])
        history.table = wide.fillna(dict.fromkeys(history.uncertain, 0)) if period else wide
        history.notes.append(
            f"The quantities come from the column {quantities[0]!r}, for {len(history.uncertain)} of the "
            f"{table[item].nunique()} items in {item!r}."
        )
    elif item:
        if not history.date:
            raise ValueError(f"item needs dates. {NO_DATES}")
        layouts.refuse_repeats(table, item)
        if period:
            unsold = layouts.rows_for(table[history.date].unique(), table, history.keys, quantities)
            table = pd.concat([table, unsold])
        history.table = table.astype({item: str}).astype({item: "category"})
        history.notes.append(f"One model serves each of the {table[item].nunique():,} items in {item!r}.")


def choose_features(history: History) -> None:
    given = history.features
    spelling = match_names(history.uncertain + history.known + given, history.table.columns)
    history.table = table = history.table.rename(columns=spelling)
    for role in ("date", "clock", "item"):
        setattr(history, role, spelling.get(name := getattr(history, role), name))
    chosen = [name for name in given or table if name not in history.uncertain + history.known]

    distinct = table.drop_duplicates()
    for name in [] if given else list(chosen):
        if table[name].isna().all() or checks.is_identifier(distinct[name], dated=bool(history.date)):
            chosen.remove(name)
            history.notes.append(f"{name!r} is left out, since it is empty or looks like an identifier.")
    history.features = chosen + history.known
    numeric = [name for name in table[chosen].select_dtypes("number") if name != history.clock]
    if numeric and not given:
        history.unlisted = numeric
        history.warnings.append(
            f"These columns of numbers were taken as features: {', '.join(numeric)}. Any that is known only "
            "afterwards, such as the same day's sales, makes every gain too high. Set features to the "
            f"columns that you know before you decide. To leave these out, {without(history, numeric)}."
        )
