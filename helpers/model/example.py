"""The ``example`` and ``known`` of ``from_pulp``: the quantities' names, and the shape ``build`` expects."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Array, Index
from .inputs import LARGEST, as_matrix, flatten, is_sequence, shortlist
from .names import find_known

MAX_QUANTITIES = 20_000


@dataclass(frozen=True)
class Example:
    names: tuple[str, ...]  # of all the quantities, the known ones last
    known: tuple[str, ...]
    values: Array  # one typical scenario
    shape: Any  # that scenario, nested as the user wrote it
    places: Index  # the position in ``names`` of each number of ``shape``
    history: Array | None  # all the rows, if the example is a table
    labels: pd.Index | None

    @property
    def named(self) -> bool:
        return isinstance(self.shape, Mapping | pd.Series)

    def shaped(self, point: Array) -> Any:
        """The scenario ``point``, as ``build`` takes it."""
        return _shaped(self.shape, iter(point[self.places].tolist()))


def read_example(example: Any, known: Any = ()) -> Example:
    """Check ``example``, and put the quantities that are ``known`` last."""
    history = None
    labels = None
    if isinstance(example, pd.DataFrame):
        _check_names([str(column) for column in example.columns])
        try:
            history, labels = as_matrix(example, "example")
        except ValueError as error:
            raise ValueError(
                f"{error}. Pass only the columns that build reads, with no missing values"
            ) from None
        example = dict(zip(example.columns, _central_row(history), strict=True))
    leaves = flatten(example)
    names = [name for name, _ in leaves]
    _check_names(names)
    for name, value in leaves:
        if not isinstance(value, Real | np.bool_) or not abs(float(value)) <= LARGEST:
            raise ValueError(f"example must hold finite numbers, but {name!r} is {value!r}")

    last = find_known(known, names)
    order = sorted(set(range(len(names))) - set(last)) + last
    return Example(
        names=tuple(names[k] for k in order),
        known=tuple(names[k] for k in last),
        values=np.array([float(leaves[k][1]) for k in order]),
        shape=example,
        places=np.argsort(order),
        history=None if history is None else history[:, order],
        labels=labels,
    )


def _check_names(names: list[str]) -> None:
    if not 0 < len(names) <= MAX_QUANTITIES:
        raise ValueError(f"example has {len(names)} numbers; the limit is 1 to {MAX_QUANTITIES:,}")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"example names {shortlist(repeated)} more than once")


def _central_row(history: Array) -> Array:
    """The row nearest to the median. It is a real row, since ``build`` may refuse an artificial one."""
    width = np.ptp(history, axis=0)
    distance = np.abs(history - np.median(history, axis=0)) / np.where(width > 0, width, 1.0)
    return history[distance.sum(axis=1).argmin()]


def _shaped(shape: Any, numbers: Iterator[float]) -> Any:
    """The next ``numbers``, nested as ``shape`` is."""
    if isinstance(shape, pd.Series):
        return pd.Series([_shaped(item, numbers) for item in shape], index=shape.index)
    if isinstance(shape, Mapping):
        return {key: _shaped(item, numbers) for key, item in shape.items()}
    if not is_sequence(shape):
        return next(numbers)
    items = [_shaped(item, numbers) for item in shape]
    if isinstance(shape, np.ndarray):
        return np.array(items)
    if isinstance(shape, tuple):
        return getattr(shape, "_make", tuple)(items)  # a named tuple keeps its class
    return items
