"""Restate a model in units that suit the solver.

HiGHS works to fixed tolerances: it ignores a coefficient of 1e-9, takes a demand of 1e-8 for zero, and loses
every digit of a variable that rests at a bound of 1e15. So every model is restated before it is solved:

1. Rows and variables get the units that bring the coefficients nearest to 1 (Curtis and Reid's scaling:
   least squares on their logarithms).
2. That leaves one free factor for each connected part of the model, which sets its right-hand sides near 32.
3. A limit that is then out of all reach is dropped.
4. The objective gets the unit that sets its smallest cost near 100.

Units are powers of two, so nothing is rounded. Integer variables keep theirs. Steps 1 and 2 leave ordinary
numbers alone, so that ties are broken in the units in which the model was written.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from .arrays import Array, Index, Model

TARGET = 32.0  # the size that rows and variables are given
ORDINARY_SPREAD = 1e4  # step 1 is skipped if its units would all lie within this factor of each other
ORDINARY_SIZES = (1.0, 3e4)  # and step 2 for a part of such a size
SPAN = 1e6  # no right-hand side is made this many times larger than the target
LEAST_WHOLE = 1e-3  # nor the coefficient of an integer smaller than this
VAGUE = 1e12  # a limit this large is more likely to mean "none" than to tell of a size
OUT_OF_REACH = 1e8 * TARGET  # a limit beyond this is dropped,
CLEAR_GAP = 1e3  # if it is also this many times beyond all that are kept
SMALLEST_COST = 1e2  # far above the solver's tolerances,
LARGEST_COST = 1e8  # unless the largest cost would then drown them in rounding
SAME_SIZE = 1e3  # data within this factor of the example need no other units
SIZE_SAMPLE = 200  # rows that are enough to tell the size of a column


@dataclass(frozen=True)
class Units:
    """A model restated, and what one unit of each of its numbers is in the user's units."""

    model: Model
    z: Array
    y: Array
    xi: Array
    rows: Array  # of the second stage
    cost: float
    dropped: tuple[str, ...]  # the limits that were out of reach


@lru_cache(maxsize=16)
def restated(model: Model) -> Units:
    """The model in the units in which it is solved."""
    layout = _Layout.of(model)
    units = _natural_units(layout)
    no_lower, no_upper = _out_of_reach(layout, units)
    names = [f"row {name}" for name in model.rows] + ["a first-stage constraint"] * len(model.a_lower)
    names += [repr(name) for name in model.first_stage + model.second_stage]
    dropped = tuple(names[i] for i in np.flatnonzero(no_lower | no_upper))

    rows, _, z, y = _split(model, units)
    xi = _power_of_two(model.typical)
    cost = cost_unit(model.typical_costs * np.append(z, y))
    scaled = _rescale(model, units, xi, cost, no_lower, no_upper)
    return Units(scaled, z, y, xi, rows, cost, dropped)


def cost_unit(costs: Array) -> float:
    """Step 4: the power of two to divide these costs by."""
    sizes = np.abs(costs[costs != 0])
    if not sizes.size:
        return 1.0
    return float(_power_of_two(max(sizes.min() / SMALLEST_COST, sizes.max() / LARGEST_COST)))


def typical_sizes(xi: Array) -> Array:
    """The median size of the numbers in each column, zeros aside. An outlier cannot move a median."""
    sizes = np.sort(np.abs(xi[:: 1 + len(xi) // SIZE_SAMPLE]), axis=0)
    zeros = (sizes == 0).sum(axis=0)
    middle = (zeros + len(sizes) - 1) // 2
    return sizes[middle, np.arange(xi.shape[1])]


def sized_for(model: Model, xi: Array) -> Model:
    """``model`` itself, unless ``xi`` is so unlike its example in size that it calls for other units."""
    sizes = typical_sizes(xi)
    if restated(model).dropped:  # one outlier could bring a dropped limit within reach
        sizes = np.maximum(sizes, np.abs(xi).max(axis=0) / SAME_SIZE)
    if not _is_unusual(model, sizes).any():
        return model
    return replace(model, sizes=np.where(sizes > 0, sizes, model.typical))


def rows_by_size(model: Model, xi: Array) -> list[tuple[Index | slice, Model]]:
    """Groups of rows of like size, each with the model sized for it. So no row sets the units of another."""
    is_unusual = _is_unusual(model, xi).any(axis=1)
    if not is_unusual.any():
        return [(slice(None), model)]
    groups = [(np.flatnonzero(~is_unusual), model)]
    unusual = np.flatnonzero(is_unusual)
    ratios = np.abs(xi[unusual]) / model.typical
    extremes = np.column_stack([ratios.min(axis=1, where=ratios > 0, initial=np.inf), ratios.max(axis=1)])
    orders = np.trunc(np.log(extremes) / np.log(SAME_SIZE))
    for order in np.unique(orders, axis=0):
        rows = unusual[(orders == order).all(axis=1)]
        groups.append((rows, sized_for(model, xi[rows])))
    return [(rows, sized) for rows, sized in groups if rows.size]


def _is_unusual(model: Model, xi: Array) -> Index:
    sizes = np.abs(xi)
    is_tiny = (sizes > 0) & (sizes < model.typical / SAME_SIZE)
    return is_tiny | (sizes > model.typical * SAME_SIZE)


@dataclass(frozen=True)
class _Layout:
    """The one-scenario problem at a typical scenario. Its rows and then its variables are its *lines*."""

    matrix: sparse.coo_array  # the sizes of the coefficients
    lower: Array  # the fixed limits of each line
    upper: Array
    moving: Array  # the size of each line's right-hand side, if that moves with the scenario
    whole: Index  # a mask over the lines

    @classmethod
    def of(cls, model: Model) -> "_Layout":
        T = replace(model, T0=abs(model.T0), T1=abs(model.T1)).T(model.typical)
        matrix = abs(sparse.block_array([[T, model.W], [model.A, None]], format="coo"))
        matrix.eliminate_zeros()
        lower = np.concatenate([model.h0 + model.s_lower, model.a_lower, model.z_lower, model.y_lower])
        upper = np.concatenate([model.h0 + model.s_upper, model.a_upper, model.z_upper, model.y_upper])
        swing = abs(model.H) @ model.typical
        moving = np.zeros(len(lower))
        moving[: len(swing)] = np.where(swing > 0, swing + np.abs(model.h0), 0.0)
        whole = np.isin(np.arange(len(lower)) - matrix.shape[0], model.whole)
        return cls(matrix, lower, upper, moving, whole)


def _natural_units(layout: _Layout) -> Array:
    """Steps 1 and 2: a unit for each line."""
    matrix = layout.matrix
    columns = matrix.shape[0] + matrix.col
    of_integer = layout.whole[columns]

    # Step 1. A coefficient becomes 1 if log(unit of its row) - log(unit of its variable) = log(coefficient).
    count = int((~of_integer).sum())
    lines = np.append(matrix.row[~of_integer], columns[~of_integer])
    signs = np.repeat([1.0, -1.0], count)
    links = sparse.csr_array((signs, (np.tile(np.arange(count), 2), lines)), shape=(count, len(layout.lower)))
    units = np.exp(lsqr(links, np.log(matrix.data[~of_integer]), atol=1e-6, btol=1e-6)[0])
    if units.max() <= ORDINARY_SPREAD * units.min():
        units[:] = 1.0

    # Step 2. Each part's size is read from the best evidence that it has.
    n_parts, part = connected_components(links.T @ links, directed=False)
    every_line = np.arange(len(units))
    limits = np.abs(np.append(layout.lower, layout.upper))
    both_ends = np.tile(every_line, 2)
    integer_rows = matrix.row[of_integer]
    integer_coefficients = matrix.data[of_integer]
    evidence = [
        (every_line, layout.moving),
        (integer_rows, integer_coefficients),
        (both_ends, np.where(limits < VAGUE, limits, 0.0)),
    ]
    factors = np.full(n_parts, np.nan)
    for where, sizes in evidence:
        factor = _middle_size(part[where], sizes / units[where], n_parts) / TARGET
        factors = np.where(np.isnan(factors), factor, factors)
    least, most = ORDINARY_SIZES
    factors[np.isnan(factors) | ((least <= TARGET * factors) & (TARGET * factors <= most))] = 1.0
    np.minimum.at(factors, part[integer_rows], integer_coefficients / units[integer_rows] / LEAST_WHOLE)
    return np.where(layout.whole, 1.0, _power_of_two(units * factors[part]))


def _middle_size(part: Index, sizes: Array, n_parts: int) -> Array:
    """The geometric mean of each part's positive sizes, or NaN. It is raised if the largest is far off."""
    part = part[sizes > 0]
    sizes = sizes[sizes > 0]
    largest = np.zeros(n_parts)
    np.maximum.at(largest, part, sizes)
    with np.errstate(invalid="ignore"):
        mean = np.bincount(part, np.log(sizes), n_parts) / np.bincount(part, minlength=n_parts)
    return np.maximum(np.exp(mean), largest / SPAN)


def _out_of_reach(layout: _Layout, units: Array) -> tuple[Index, Index]:
    """Step 3: masks of the lower and upper limits to drop."""
    room = np.array([-layout.lower, layout.upper]) / units  # negative where a limit keeps its line from zero
    finite = np.isfinite(room) & (layout.moving == 0)
    kept = max((layout.moving / units).max(), -room[finite].min(initial=0.0))
    for size in np.unique(room[finite]):
        if size > max(OUT_OF_REACH, CLEAR_GAP * kept):
            break
        kept = max(kept, size)
    no_lower, no_upper = finite & (room > kept)
    return no_lower, no_upper


def _rescale(model: Model, units: Array, xi: Array, cost: float, no_lower: Index, no_upper: Index) -> Model:
    """The model with each line in its unit, each quantity in its unit ``xi``, and some limits dropped."""
    rows, first_rows, z, y = _split(model, units)
    lower = np.concatenate([model.s_lower, model.a_lower, model.z_lower, model.y_lower]) / units
    upper = np.concatenate([model.s_upper, model.a_upper, model.z_upper, model.y_upper]) / units
    s_lower, a_lower, z_lower, y_lower = _split(model, np.where(no_lower, -np.inf, lower))
    s_upper, a_upper, z_upper, y_upper = _split(model, np.where(no_upper, np.inf, upper))
    quantity, variable = model.pairs.T
    return replace(
        model,
        example=model.example / xi,
        sizes=model.typical / xi,
        c=model.c * z / cost,
        z_lower=z_lower,
        z_upper=z_upper,
        A=_scaled(model.A, 1 / first_rows, z),
        a_lower=a_lower,
        a_upper=a_upper,
        q=model.q * y / cost,
        y_lower=y_lower,
        y_upper=y_upper,
        W=_scaled(model.W, 1 / rows, y),
        s_lower=s_lower,
        s_upper=s_upper,
        h0=np.where(np.isinf(s_lower) & np.isinf(s_upper), 0.0, model.h0 / rows),
        H=_scaled(model.H, 1 / rows, xi),
        T0=_scaled(model.T0, 1 / rows, z),
        T1=_scaled(model.T1, 1 / rows, xi[quantity] * z[variable]),
        k0=model.k0 / cost,
        k1=model.k1 * xi / cost,
        C=None if model.C is None else _scaled(model.C, np.append(z, y) / cost, xi),
    )


def _split(model: Model, lines: Array) -> list[Array]:
    """The parts for the second-stage rows, the first-stage rows, z and y."""
    return np.split(lines, np.cumsum([len(model.h0), len(model.a_lower), len(model.c)]))


def _scaled(matrix: sparse.csr_array, rows: Array, columns: Array) -> sparse.csr_array:
    cells = matrix.tocoo()
    values = cells.data * rows[cells.row] * columns[cells.col]
    return sparse.csr_array((values, (cells.row, cells.col)), shape=matrix.shape)


def _power_of_two(sizes: Array | float) -> Array:
    return np.exp2(np.round(np.log2(sizes)))
