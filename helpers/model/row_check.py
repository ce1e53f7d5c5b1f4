"""Check the arrays against ``build`` on the user's own rows.

Calling ``build`` near one example misses flags, codes, caps and special ranges, so the model is built again
for the rows that it is used on. If there are too many, a few mixed rows test the special values of all the
columns at once, and a sample of real rows tests how the columns combine. Only a real row is ever refused.
"""

import warnings

import numpy as np
import pandas as pd

from .arrays import Array, Index
from .building import BuildError
from .inputs import name_row, name_values
from .probing import Prober

WORK = 60_000  # all rows are checked if that rebuilds no more numbers than this: about a fifth of a second
OVERHEAD = 20  # the fixed cost of a call of build, in the same unit
SAMPLE = 1 / 4  # the share of that work for a larger table
SHORT = 1 / 16  # the share for every table once the full checks are used up, so that loops stay quick
FULL_CHECKS = 3
GLANCE = 1 / 32  # the share for the short check in plan and cost
GLANCES = 20  # after this many short checks, only a batch that widens a column's range gets one
LEAST_ROWS = 4  # however large the model
MOST_HALVES = 64  # calls of build, to find the real rows behind a mixed row that fails
FEW_VALUES = 12  # a column with no more distinct values is a flag or a code
MAX_REMEMBERED = 1_000_000  # rows


class RowCheck:
    """Remembers the rows that passed, so that cross-validation and refits do not check them again."""

    def __init__(self, prober: Prober) -> None:
        self._prober = prober
        self._affordable = WORK // (len(prober.base.numbers) + OVERHEAD)
        self._builds = 0
        self._glances = 0
        self._passed: set[int] = set()  # the hash of each row that passed
        self._low = self._high = prober.example.values
        self._outdated = False

    @property
    def holds_everywhere(self) -> bool:
        """Whether ``build`` claims to be affine for any scenario, and not only for those like its history."""
        return self._prober.example.history is None

    def check(self, xi: Array, labels: pd.Index | None, rows: Index | None = None) -> None:
        """Raise a ValueError that names one of the ``rows`` (by default, all) where ``build`` differs."""
        rows = np.arange(len(xi)) if rows is None else rows
        first_rows = {hash(xi[row].tobytes()): row for row in reversed(rows.tolist())}
        new = first_rows.keys() - self._passed
        if not new:
            return
        rows = np.sort([first_rows[key] for key in new])

        if self._builds > FULL_CHECKS * self._allowance(1):
            allowance = self._allowance(SHORT)
        else:
            allowance = self._allowance(1 if len(rows) <= self._allowance(1) else SAMPLE)
        if len(rows) > allowance:
            allowance = max(allowance, 2 * _most_codes(xi[rows]))  # half go to mixed rows, one per code
        self._screen(xi, rows, labels, allowance, must_build=True)
        if len(self._passed) > MAX_REMEMBERED:
            self._passed.clear()
        self._passed |= new

    def glance(self, xi: Array, labels: pd.Index | None) -> None:
        """A check that is short enough for ``plan`` and ``cost``: the extremes, and a few rows between.

        These rows may be forecasts, so one that ``build`` refuses, such as a negative demand, is no error.
        """
        lowest = xi.argmin(axis=0)
        highest = xi.argmax(axis=0)
        columns = np.arange(xi.shape[1])
        low = np.minimum(self._low, xi[lowest, columns])
        high = np.maximum(self._high, xi[highest, columns])
        if self._glances >= GLANCES and (low == self._low).all() and (high == self._high).all():
            return
        allowance = self._allowance(GLANCE)
        rows = np.unique(np.concatenate([lowest, highest, _spread(np.arange(len(xi)), allowance - 2)]))
        self._screen(xi, rows, labels, allowance, must_build=False)
        self._low = low
        self._high = high
        self._glances += 1

    def _allowance(self, share: float) -> int:
        """The calls of ``build`` that this share of the work allows."""
        return max(int(share * self._affordable), LEAST_ROWS)

    def _screen(
        self, xi: Array, rows: Index, labels: pd.Index | None, allowance: int, must_build: bool
    ) -> None:
        """Check ``xi[rows]`` with about ``allowance`` calls of ``build``."""
        self._builds += min(len(rows), allowance) if must_build else 0
        if len(rows) <= allowance:
            self._check_rows(xi, rows, labels, must_build)
            return
        table = xi[rows]
        count = allowance // 2
        sources = np.column_stack([np.resize(_special_rows(column, count), count) for column in table.T])
        suspects: set[int] = set()
        for source in sources:
            mixed = table[source, np.arange(len(source))]
            parts = [np.arange(len(source))]  # of its columns, halved until few real rows are behind them
            for _ in range(MOST_HALVES):
                if not parts or len(suspects) >= self._allowance(1):
                    break
                columns = parts.pop()
                if not self._departs(self._prober.only(columns, mixed), must_build):
                    continue
                if len(set(source[columns])) > self._allowance(1):
                    parts += np.array_split(columns, 2)
                else:
                    suspects.update(source[columns].tolist())
        self._check_rows(xi, rows[sorted(suspects)], labels, must_build)
        self._check_rows(xi, rows[_sample(table, allowance - count)], labels, must_build)

    def _check_rows(self, xi: Array, rows: Index, labels: pd.Index | None, must_build: bool) -> None:
        for row in rows:
            if self._departs(xi[row], must_build) and not self._is_outdated():
                values = name_values(self._prober.example.names, xi[row])
                raise ValueError(f"in {name_row(int(row), labels)}, {values}, {self._fault(xi[row])}")

    def _departs(self, point: Array, must_build: bool) -> bool:
        if self._outdated:
            return False
        try:
            return bool(self._prober.departures(point, self._prober.snapshot(point)))
        except ValueError as error:
            return must_build or not isinstance(error, BuildError)

    def _fault(self, point: Array) -> str:
        try:
            departures = self._prober.departures(point, self._prober.snapshot(point))
        except ValueError as error:
            return str(error)
        fault = self._prober.explain(point, departures)
        if not self.holds_everywhere:
            return fault
        return (
            f"{fault}. For a flag with two values, or an example unlike the data, it may be enough to "
            "pass the history as example"
        )

    def _is_outdated(self) -> bool:
        if culprit := self._prober.drift():
            self._outdated = True
            warnings.warn(
                f"build has changed since from_pulp read it, in {culprit}. The problem stays as it was "
                "read, and its rows are no longer checked. Call from_pulp again to use the new model",
                stacklevel=2,
            )
        return self._outdated


def _spread(items: Index, count: int) -> Index:
    """At most ``count`` of the items, evenly spaced from the first to the last."""
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).astype(int)]


def _special_rows(column: Array, count: int) -> Index:
    """Rows that hold the ``count`` values of a column that are the likeliest to be treated specially."""
    values, rows, repeats = np.unique(column, return_index=True, return_counts=True)
    if len(values) <= count:
        return rows
    share = max(count // 8, 1)
    extremes = [0, len(values) - 1]
    commonest = np.argsort(-repeats, kind="stable")[:share]  # such as a code among measurements
    is_integer = values == np.round(values)
    unusual = _spread(np.flatnonzero(is_integer if is_integer.mean() < 0.5 else ~is_integer), share)
    grid = np.linspace(values[0], values[-1], count // 4)  # finds values that lie far from all others
    isolated = np.searchsorted(values, grid).clip(max=len(values) - 1)
    chosen = pd.unique(np.concatenate([extremes, commonest, unusual, isolated]))[:count]
    others = np.setdiff1d(np.arange(len(values)), chosen, assume_unique=True)
    return rows[np.append(chosen, _spread(others, count - len(chosen)))]


def _code_columns(table: Array) -> list[int]:
    """The columns that look like flags or codes."""
    some = table[_spread(np.arange(len(table)), 20 * FEW_VALUES)]
    most = min(FEW_VALUES, max(len(some) // 2, 2))
    return [k for k, column in enumerate(some.T) if len(np.unique(column)) <= most]


def _most_codes(table: Array) -> int:
    return min(max((len(np.unique(table[:, k])) for k in _code_columns(table)), default=0), 2 * FEW_VALUES)


def _sample(table: Array, count: int) -> Index:
    """``count`` rows: one for each of the rarest combinations of flags and codes, and others throughout."""
    throughout = np.arange(len(table))
    codes = _code_columns(table)
    if not codes:
        return _spread(throughout, count)
    _, rows, repeats = np.unique(table[:, codes], axis=0, return_index=True, return_counts=True)
    rarest = rows[np.argsort(repeats, kind="stable")[: count // 2]]
    return np.append(rarest, _spread(throughout, count - len(rarest)))
