"""A model as lists of variables and rows, which the PuLP and SMPS readers both convert to arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .arrays import Array, Model

ROUNDING = 1e-9  # a bound this close to an integer counts as that integer
Cell = tuple[int, int, float]  # the row, column and value of an entry of a matrix


class Affine(NamedTuple):
    """The number ``constant + sum(slope * xi[k] for k, slope in slopes.items())``."""

    constant: float
    slopes: Mapping[int, float] = {}


class Stage(Enum):
    FIRST = "first"
    KNOWN = "first, with known values"
    SECOND = "second"


class Column(NamedTuple):
    name: str
    cost: Affine
    lower: float
    upper: float
    integer: bool


class Row(NamedTuple):
    name: str
    terms: dict[int, Affine]  # the coefficient of each variable, by its position in (z, y)
    sense: int  # -1 for <=, 0 for ==, 1 for >=
    side: Affine
    stage: Stage


@dataclass
class Draft:
    """Costs are as the user wrote them, and ``sense`` is 1 to minimise or -1 to maximise."""

    name: str
    sense: int
    first: list[Column]
    second: list[Column]
    rows: list[Row]
    constant: Affine

    def model(
        self, names: tuple[str, ...], example: Array, named: bool = True, known: tuple[str, ...] = ()
    ) -> Model:
        """The arrays, for the quantities ``names``, of which the last are ``known``."""
        n_z = len(self.first)
        columns = self.first + self.second
        costs = self.sense * np.array([column.cost.constant for column in columns], dtype=float)
        prices = self.sense * _slopes([column.cost for column in columns], len(names))
        lower, upper = np.array([_bounds(column) for column in columns], dtype=float).T

        first_rows = [row for row in self.rows if row.stage is Stage.FIRST]
        below, above = _slack_bounds(first_rows)
        rows = [row for row in self.rows if row.stage is not Stage.FIRST]
        s_lower, s_upper = _slack_bounds(rows)
        matrix = _fixed_terms(rows, len(columns))
        T1, pairs = _uncertain_terms(rows)

        return Model(
            name=self.name,
            sense=self.sense,
            uncertain=names,
            named=named,
            example=example,
            first_stage=tuple(column.name for column in self.first),
            c=costs[:n_z],
            z_lower=lower[:n_z],
            z_upper=upper[:n_z],
            first_rows=tuple(row.name for row in first_rows),
            A=_fixed_terms(first_rows, n_z),
            a_lower=_sides(first_rows) + below,
            a_upper=_sides(first_rows) + above,
            second_stage=tuple(column.name for column in self.second),
            q=costs[n_z:],
            y_lower=lower[n_z:],
            y_upper=upper[n_z:],
            rows=tuple(row.name for row in rows),
            W=matrix[:, n_z:],
            s_lower=s_lower,
            s_upper=s_upper,
            h0=_sides(rows),
            H=_slopes([row.side for row in rows], len(names)),
            T0=matrix[:, :n_z],
            T1=T1,
            pairs=np.array(pairs, dtype=int).reshape(-1, 2),
            k0=self.sense * self.constant.constant,
            k1=self.sense * _slopes([self.constant], len(names)).toarray()[0],
            known=known,
            known_rows=tuple(i for i, row in enumerate(rows) if row.stage is Stage.KNOWN),
            whole=tuple(j for j, column in enumerate(columns) if column.integer),
            C=prices if prices.nnz else None,
        )


def _bounds(column: Column) -> tuple[float, float]:
    """The bounds of a variable, rounded inwards if it is an integer variable."""
    if column.lower > column.upper:
        raise ValueError(f"the lower bound of {column.name!r} is above its upper bound")
    if not column.integer:
        return column.lower, column.upper
    lower = np.ceil(column.lower - ROUNDING) + 0.0
    upper = np.floor(column.upper + ROUNDING)
    if lower > upper:
        raise ValueError(f"{column.name!r} is an integer variable, but no integer lies between its bounds")
    return lower, upper


def _sides(rows: Sequence[Row]) -> Array:
    return np.array([row.side.constant for row in rows], dtype=float)


def _slack_bounds(rows: Sequence[Row]) -> tuple[Array, Array]:
    """How far each row's left side may lie below and above its right side."""
    senses = np.array([row.sense for row in rows])
    return np.where(senses < 0, -np.inf, 0.0), np.where(senses > 0, np.inf, 0.0)


def _fixed_terms(rows: Sequence[Row], width: int) -> sparse.csr_array:
    cells = ((i, j, term.constant) for i, row in enumerate(rows) for j, term in row.terms.items())
    return _sparse(cells, (len(rows), width))


def _uncertain_terms(rows: Sequence[Row]) -> tuple[sparse.csr_array, list[tuple[int, int]]]:
    """T1, and the (quantity, variable) whose product each of its columns stands for."""
    pairs: dict[tuple[int, int], int] = {}
    cells = []
    for i, row in enumerate(rows):
        for j, term in row.terms.items():
            for k, slope in term.slopes.items():
                cells.append((i, pairs.setdefault((k, j), len(pairs)), slope))
    return _sparse(cells, (len(rows), len(pairs))), list(pairs)


def _slopes(numbers: Sequence[Affine], width: int) -> sparse.csr_array:
    cells = ((i, k, slope) for i, number in enumerate(numbers) for k, slope in number.slopes.items())
    return _sparse(cells, (len(numbers), width))


def _sparse(cells: Iterable[Cell], shape: tuple[int, int]) -> sparse.csr_array:
    i, j, values = np.array([cell for cell in cells if cell[2]], dtype=float).reshape(-1, 3).T
    return sparse.csr_array((values, (i.astype(int), j.astype(int))), shape=shape)
