"""Turn what users pass (arrays, lists, mappings, pandas objects) into checked matrices."""

from collections.abc import Iterator, Mapping, Sequence, ValuesView
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .arrays import Array

LARGEST = 1e15  # beyond this a float has no digits left for a solver's tolerances
INFINITE = 1e20  # solvers and MPS files write "no bound" as a number at least this large


def shortlist(names: Sequence[Any], most: int = 8) -> str:
    """The first few names, for a message."""
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def name_row(row: int, index: pd.Index | None = None) -> str:
    """A row by its position, counted from 0, and by its label where that says more."""
    if index is None or str(index[row]) == str(row):
        return f"row {row}"
    return f"row {row} (labelled {index[row]})"


def name_values(names: Sequence[str], values: Array, most: int = 6) -> str:
    """The first few values with their names, for a message."""
    shown = [f"{name} = {value:.6g}" for name, value in zip(names[:most], values, strict=False)]
    return f"({', '.join(shown)}{', ...' if len(names) > most else ''})"


def as_matrix(
    data: Any, what: str, names: Sequence[str] | None = None, by_name: bool = True, takes_nan: bool = False
) -> tuple[Array, pd.Index | None]:
    """A finite matrix with one row per observation, and the row labels if ``data`` has any.

    A labelled ``data`` is matched to ``names`` by name; if ``by_name`` is false, other labels are taken in
    order. A flat ``data`` is one row when there are several ``names``, and one column otherwise.
    With ``takes_nan``, missing values are allowed too.
    """
    several = names is not None and len(names) > 1
    if isinstance(data, pd.Series):
        is_row = several or (names is not None and [str(label) for label in data.index] == list(names))
        by_name = by_name and is_row
        data = data.to_frame().T if is_row else data.to_frame()
    else:
        data = _unnested(data, what, names or ())

    index = None
    columns = names
    if isinstance(data, pd.DataFrame):
        index = data.index
        data = data if names is None else _select(data, what, names, by_name)
        columns = [str(column) for column in data.columns]
        for column, dtype in zip(columns, data.dtypes, strict=True):
            if dtype.kind in "Mm":
                raise ValueError(f"column {column!r} of {what} holds dates or times; encode it as numbers")

    values = _two_dimensional(data, what, several)
    if names is not None and values.shape[1] != len(names):
        raise ValueError(
            f"{what} has {values.shape[1]} columns, but {len(names)} are needed: {shortlist(names)}"
        )
    return _finite(values, what, index, columns, takes_nan), index


def align(rows: Any, labels: pd.Index | None, wanted: pd.Index | None, what: str) -> Any:
    """``rows``, which carry ``labels``, in the order of ``wanted`` if those are the same labels.

    Rows without labels, or with other labels, stay as they are and so are paired by position.

    >>> align(np.array([1, 2]), pd.Index(["Tue", "Mon"]), pd.Index(["Mon", "Tue"]), "xi")
    array([2, 1])
    """
    if labels is None or wanted is None or len(labels) != len(wanted) or labels.equals(wanted):
        return rows
    labels = _comparable(labels, wanted)
    wanted = _comparable(wanted, labels)
    if labels.equals(wanted) or not (labels.isin(wanted).all() and wanted.isin(labels).all()):
        return rows
    if labels.has_duplicates:
        raise ValueError(
            f"the rows of {what} carry the same labels as the other table in another order, but the label "
            f"{labels[labels.duplicated()][0]} repeats, so they cannot be paired. Give the rows distinct "
            "labels, or put both tables in one order"
        )
    return rows.take(labels.get_indexer(wanted), axis=0)


def as_weights(weights: Any, xi: Array, index: pd.Index | None) -> Array:
    """A probability for each row of ``xi``, whose labels are ``index``."""
    if weights is None:
        return np.full(len(xi), 1 / len(xi))
    if isinstance(weights, Mapping) and all(np.ndim(weight) == 0 for weight in weights.values()):
        weights = pd.Series(dict(weights))
        index = pd.RangeIndex(len(xi)) if index is None else index
        _check_same_labels(weights.index, index)
    column, labels = as_matrix(weights, "weights", ["weight"], by_name=False)
    same_length(xi=xi, weights=column)
    if (
        labels is not None
        and index is not None
        and "integer" not in (labels.inferred_type, index.inferred_type)
    ):
        _check_same_labels(labels, index)
    shares = align(column[:, 0], labels, index, "weights")
    if shares.min() < 0:
        raise ValueError(f"weights must not be negative, but {name_row(int(shares.argmin()), index)} is")
    if not shares.any():
        raise ValueError("weights are all zero")
    return shares / shares.sum()


def same_length(**tables: Any) -> None:
    """Refuse tables that should describe the same observations but differ in length."""
    if len({len(table) for table in tables.values()}) > 1:
        lengths = " and ".join(f"{name} has {len(table)} rows" for name, table in tables.items())
        raise ValueError(f"lengths differ: {lengths}")


def check_share(name: str, value: Any) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}")


def is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def flatten(value: Any, name: str = "") -> list[tuple[str, Any]]:
    """The values in nested mappings and sequences, named like ``demand[2]``."""
    if isinstance(value, Mapping | pd.Series):
        parts = [(f"{name}[{key}]" if name else str(key), item) for key, item in value.items()]
    elif is_sequence(value):
        parts = [(f"{name or 'xi'}[{i}]", item) for i, item in enumerate(value)]
    else:
        return [(name or "xi", value)]
    return [leaf for label, item in parts for leaf in flatten(item, label)]


def _comparable(labels: pd.Index, other: pd.Index) -> pd.Index:
    """``labels`` as dates, if ``other`` holds dates and these are dates in another form."""
    if not isinstance(other, pd.DatetimeIndex) or labels.inferred_type not in ("string", "date"):
        return labels
    dates = pd.to_datetime(labels, format="ISO8601", errors="coerce")
    return labels if dates.hasnans else dates


def _check_same_labels(labels: pd.Index, index: pd.Index) -> None:
    labels = _comparable(labels, index)
    index = _comparable(index, labels)
    if missing := list(index[~index.isin(labels)]):
        raise ValueError(
            f"weights has no entry for the row label {shortlist(missing)} of xi; it has "
            f"{shortlist(list(labels))}. Use the labels of xi, or pass a list in the order of its rows"
        )


def _unnested(data: Any, what: str, names: Sequence[str]) -> Any:
    """Mappings, and scenarios that are nested as an example may be, as a table."""
    if sparse.issparse(data):
        return data.toarray()
    if isinstance(data, Iterator | ValuesView):
        data = list(data)
    if isinstance(data, Mapping) and _is_by_label(data, names):
        return pd.DataFrame([dict(flatten(row)) for row in data.values()], index=list(data))
    if isinstance(data, Mapping):
        return _from_columns(data, what, names)
    if not is_sequence(data) or not len(data):
        return data
    if isinstance(data[0], Mapping) or (isinstance(data[0], pd.Series) and _holds(data[0], "", names)):
        return pd.DataFrame([dict(flatten(row)) for row in data])
    if any("][" in name for name in names):
        rows = [data] if _holds(data, "", names) else data
        if _holds(rows[0], "", names):
            return pd.DataFrame([dict(flatten(row)) for row in rows])[list(names)].to_numpy()
    return data


def _is_by_label(data: Mapping[Any, Any], names: Sequence[str]) -> bool:
    """Whether ``data`` is like ``{"sunny": {"demand": 650}, "poor": {"demand": 200}}``."""
    first = next(iter(data.values()), None)
    return isinstance(first, Mapping) and _holds(first, "", names)


def _holds(value: Any, label: str, names: Sequence[str]) -> bool:
    """Whether ``value`` holds exactly the quantities under ``label``, for one scenario."""
    under = {name for name in names if not label or name.startswith(f"{label}[")}
    return bool(under) and under == {name for name, _ in flatten(value, label)}


def _from_columns(data: Mapping[Any, Any], what: str, names: Sequence[str]) -> pd.DataFrame:
    """A table from a mapping of columns. One number serves all the rows, and labelled columns are aligned."""
    columns: dict[str, Any] = {}
    for key, value in data.items():
        columns |= _columns_under(str(key), value, names)
    long = {f"{what}[{key!r}]": column for key, column in columns.items() if np.ndim(column)}
    same_length(**long)
    index = next((column.index for column in columns.values() if isinstance(column, pd.Series)), None)
    for key, column in columns.items():
        if isinstance(column, pd.Series):
            columns[key] = align(column.to_numpy(), column.index, index, f"{what}[{key!r}]")
    return pd.DataFrame(columns, index=index if long else pd.RangeIndex(1))


def _columns_under(label: str, value: Any, names: Sequence[str]) -> dict[str, Any]:
    """The columns that one entry of a mapping holds: several if the quantities are nested under it."""
    is_nested = label not in names and any(name.startswith(f"{label}[") for name in names)
    if is_nested and isinstance(value, Mapping | pd.Series | pd.DataFrame):
        parts = [_columns_under(f"{label}[{key}]", item, names) for key, item in value.items()]
        return {name: column for part in parts for name, column in part.items()}
    if is_nested and is_sequence(value):
        if _holds(value, label, names):
            return dict(flatten(value, label))
        table = pd.DataFrame([dict(flatten(row, label)) for row in value])
        return {name: column.to_numpy() for name, column in table.items()}
    if isinstance(value, Mapping | pd.Series):
        return {label: pd.Series(value)}
    return {label: np.asarray(value) if np.ndim(value) else value}


def _select(frame: pd.DataFrame, what: str, names: Sequence[str], by_name: bool) -> pd.DataFrame:
    labels = pd.Index([str(column) for column in frame.columns])
    if list(labels) == list(names):
        return frame
    missing = [name for name in names if name not in labels]
    if missing and not by_name:
        return frame
    if missing:
        raise ValueError(f"{what} lacks the column {shortlist(missing)}; it has {shortlist(list(labels))}")
    repeated = [label for label in labels[labels.duplicated()] if label in names]
    if repeated:
        raise ValueError(f"{what} has more than one column named {shortlist(repeated)}")
    return frame.iloc[:, [labels.get_loc(name) for name in names]]


def _two_dimensional(data: Any, what: str, flat_is_row: bool) -> Any:
    if data is None or isinstance(data, str | bytes):
        raise ValueError(f"{what} must be an array or a DataFrame of numbers, not {data!r}")
    try:
        values = np.asarray(data)
    except ValueError:
        raise ValueError(f"the rows of {what} differ in length") from None
    if values.ndim < 2:
        values = values.reshape((1, -1) if flat_is_row and values.size else (-1, 1))
    if values.ndim > 2:
        raise ValueError(f"{what} must have one row per observation, but its shape is {values.shape}")
    if len(values) == 0:
        raise ValueError(f"{what} is empty: it has no rows")
    return values


def _finite(
    values: Any, what: str, index: pd.Index | None, columns: Sequence[str] | None, takes_nan: bool
) -> Array:
    if values.dtype.kind in "cMm":
        raise ValueError(f"{what} must hold real numbers, not {values.dtype}")
    try:
        numbers = np.ascontiguousarray(values, dtype=float)
    except (TypeError, ValueError):
        numbers = pd.DataFrame(values).apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    if numbers.size == 0 or (numbers.min() >= -LARGEST and numbers.max() <= LARGEST):
        return numbers
    is_allowed = (np.abs(numbers) <= LARGEST) | (takes_nan & pd.isna(values))
    if is_allowed.all():
        return numbers
    row, column = np.argwhere(~is_allowed)[0]
    value = values[row, column]
    number = numbers[row, column]
    if np.isinf(number):
        fault = "an infinite value"
    elif np.isfinite(number):
        fault = f"{number:g}, beyond the limit of {LARGEST:g},"
    else:
        fault = "a missing value (NaN)" if pd.isna(value) else f"{str(value)!r}, which is not a number,"
    label = column if columns is None else repr(columns[column])
    raise ValueError(f"{what} has {fault} in {name_row(row, index)}, column {label}")
