"""What would make a comparison on a history mislead. The tables here are indexed by line."""

import re

import pandas as pd

NAMES_AN_IDENTIFIER = re.compile(r"(^|[\W_])(id|uuid|no|nr|ref)([\W_]|$)|^(index|row|#)$|invoice|receipt")
MARKUP = re.compile(r"<[^>]*>|&\w+;|\x1b\[[\d;]*m|[*_`\s]")  # HTML, terminal colours and Markdown
MIN_ROWS = 20  # fewer say too little about a column
PILED_UP = 0.05  # the share of rows at a column's largest value that suggests a cap
MIN_PILE = 4  # rows; fewer meet there by chance
FEW_VALUES = 5  # a quantity with no more than these is often at its largest anyway


def is_identifier(values: pd.Series, dated: bool) -> bool:
    """Whether a column names each row and says nothing of it. Without dates, a counter may be the time."""
    if values.dtype.kind == "O":
        return values.nunique() > max(len(values), MIN_ROWS) / 2
    if values.dtype.kind != "i" or not values.is_unique:
        return False
    counts_rows = dated and MIN_ROWS <= len(values) == values.max() - values.min() + 1
    return counts_rows or bool(NAMES_AN_IDENTIFIER.search(str(values.name).lower()))


def similar_items(items: pd.Series) -> list[str]:
    """A warning if the names of two items differ only in markup or spaces."""
    names = items.drop_duplicates().astype(str)
    bare = names.str.replace(MARKUP, "", regex=True).str.casefold()
    groups = [same for _, same in names.groupby(bare.to_numpy()) if len(same) > 1]
    return [
        f"{same.iloc[0]!r} on line {same.index[0]} and {same.iloc[1]!r} on line {same.index[1]} count as "
        "different items. If they are one item, give them the same name."
        for same in groups[:3]
    ]


def sold_out(features: pd.DataFrame, demand: pd.DataFrame) -> list[str]:
    """A warning for quantities that often stop at their largest value, or at a column such as the stock."""
    warnings = []
    for name, values in demand.items():
        counts = values.value_counts()
        at_top = counts[values.max()]
        just_below = counts.sort_index().iloc[-4:-1].sum()
        limits = {f"its largest value, {values.max():g}": at_top} if at_top > just_below else {}
        for feature, stock in features.select_dtypes("number").items():
            if (values <= stock).all() and (values < stock).any():
                limits[f"the column {feature!r}"] = ((values == stock) & (stock > 0)).sum()
        for limit, count in limits.items():
            if len(counts) > FEW_VALUES and count >= max(PILED_UP * len(values), MIN_PILE):
                warnings.append(
                    f"In {count:,} rows, {name!r} stops at {limit}. If these are sales on sold-out days, "
                    "they understate demand, and the decisions will be too small."
                )
    return warnings


def maybe_thousands(demand: pd.DataFrame) -> list[str]:
    """A warning for quantities that are all like 1.024, where nothing shows what the point means."""
    return [
        f"{name!r} has values such as {values.max():.3f}. If the point marks thousands, set decimal to ','."
        for name, values in demand.items()
        if values.between(1, 1000).all()
        and (values.round(3) == values).all()
        and (values.round(2) != values).mean() > 0.5
    ]
