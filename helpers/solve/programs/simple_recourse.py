r"""Stochastic programs with *simple recourse*, in which each row of the second stage is settled on its own.

The decision reaches such a row through one number, :math:`t = T_i z`. The row's own variables make up the
difference from :math:`h_i`, the cheapest first, so its cost is piecewise linear in :math:`t`, with a kink
wherever one variable is used up. The expected cost has the kinks of all the scenarios. An LP with a column
for each piece between two kinks then needs no row for any scenario.

The newsvendor (13)-(16) is the smallest case: one row, with a kink at each demand. The steps are:

1. :func:`_terms` lists the ways to make up each row, cheapest first.
2. :func:`_expected_costs` merges the kinks of all the scenarios into one *curve* for each row.
3. :func:`_minimise` solves the LP on chords of the curves. A *knot* is a kink at which a chord ends.

Shapes are given in (rows, terms, kinks, scenarios). Only the *linked* rows count: those that hold a decision.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index, Model
from ..lp.check import lower_bound
from ..lp.highs import LP, STRICT, TIGHT, Solver, SolverFailed, Status
from .check import Proposal

MAX_CELLS = 10_000_000  # in the table of terms, which bounds the memory
MAX_TERMS = 30  # in a row: the work grows with their square
CHORDS = 30  # into which a stretch of the expected cost is cut at a time
BESIDE = np.arange(-2, 2)  # the ends of a piece and of its two neighbours, in case rounding is greater


class _Terms(NamedTuple):
    """Each row as t = h + a sum of terms, cheapest first: one for each variable, and one for the slack."""

    prices: Array  # of a unit of each term: (rows, terms)
    least: Array  # the range of each term: (rows, terms, scenarios)
    most: Array


class _OwnKinks(NamedTuple):
    """The finite kinks of each scenario's own cost."""

    first: Index  # the numbers of each row's first and last one, as columns
    last: Index
    sums: Array  # of the terms at each: (rows, kinks, scenarios)


class _Curves(NamedTuple):
    """The expected cost of each row: a convex function of t, which may go from ``lowest`` to ``highest``."""

    kinks: Array  # of all the scenarios, in order: (rows, kinks)
    slopes: Array  # before each kink, and after the last: (rows, kinks + 1)
    lowest: Array
    highest: Array


def is_simple(model: Model, n_scenarios: int) -> bool:
    """Whether each recourse variable is in one row with decisions, and each other row bounds one variable."""
    if not model.fixed_T or not model.fixed_q or not model.W.nnz or not model.W.data.all():
        return False
    row_lengths = _row_lengths(model.W)
    if len(row_lengths) * row_lengths.max() * n_scenarios > MAX_CELLS or row_lengths.max() > MAX_TERMS:
        return False
    linked = _has_decisions(model)
    linked_variables = model.W.indices[np.repeat(linked, row_lengths)]
    uses = np.bincount(linked_variables, minlength=len(model.q))
    return bool((uses == 1).all() and (row_lengths[~linked] == 1).all())


def solve_simple(model: Model, xi: Array, weights: Array, tie_cost: Array) -> Proposal | None:
    """The optimum, or None if the program has none or a row's cost has no kink."""
    model = replace(model, c=model.costs(weights @ xi)[: len(model.c)])  # only the mean of a price matters
    h = model.h(xi).T  # a column for each scenario
    lower, upper = _variable_bounds(model, h)
    if (lower > upper).any():
        return None
    terms = _terms(model, lower, upper)
    linked = _has_decisions(model)
    first, last = _finite_kinks(terms)
    if (first > last).any():
        return None
    own = _OwnKinks(first, last, _sums_at_kinks(terms, first, last))
    curves = _expected_costs(terms, own, h[linked], weights)
    if curves is None:
        return None

    # The LP measures each curve from its origin. Steps from the kink nearest to zero lose the fewest digits.
    origins = np.abs(curves.kinks).argmin(axis=1)
    at_origins = np.take_along_axis(curves.kinks, origins[:, None], axis=1)
    constant = weights @ (_recourse_costs(terms, own, at_origins - h[linked]) + xi @ model.k1) + model.k0
    with suppress(SolverFailed):
        if found := _minimise(model, curves, origins, tie_cost):
            z, bound = found
            return Proposal(xi, weights, z, bound + float(constant))
    return None


def _row_lengths(matrix: sparse.csr_array) -> Index:
    """The number of coefficients in each row."""
    return np.diff(matrix.indptr)


def _has_decisions(model: Model) -> Index:
    """Which rows are linked."""
    return _row_lengths(model.T0) > 0


def _variable_bounds(model: Model, h: Array) -> tuple[Array, Array]:
    """The bounds of each recourse variable in each scenario, with those that rows without decisions set."""
    lower = np.repeat(model.y_lower[:, None], h.shape[1], axis=1)
    upper = np.repeat(model.y_upper[:, None], h.shape[1], axis=1)
    for row in np.flatnonzero(~_has_decisions(model)):
        entry = model.W.indptr[row]  # the row's only coefficient
        variable = model.W.indices[entry]
        sides = np.add.outer([model.s_lower[row], model.s_upper[row]], h[row])
        ends = sides / model.W.data[entry]  # swapped, if the coefficient is negative
        lower[variable] = np.maximum(lower[variable], ends.min(axis=0))
        upper[variable] = np.minimum(upper[variable], ends.max(axis=0))
    return lower, upper


def _terms(model: Model, lower: Array, upper: Array) -> _Terms:
    """Step 1. A variable y with the coefficient w is the term -w y, and the slack is a term at no price."""
    linked = _has_decisions(model)
    row_lengths = _row_lengths(model.W)
    in_linked_row = np.repeat(linked, row_lengths)
    variables = model.W.indices[in_linked_row]
    factors = -model.W.data[in_linked_row]

    # Each row has its variables, then terms fixed at zero that make all rows equally long, then its slack.
    n_terms = row_lengths[linked].max() + 1
    is_variable = np.arange(n_terms) < row_lengths[linked, None]
    prices = np.zeros(is_variable.shape)
    prices[is_variable] = model.q[variables] / factors
    ends = np.zeros((2, *prices.shape, lower.shape[1]))  # each term at its two bounds
    ends[0, is_variable] = factors[:, None] * lower[variables]
    ends[1, is_variable] = factors[:, None] * upper[variables]
    ends[0, :, -1] = model.s_lower[linked, None]
    ends[1, :, -1] = model.s_upper[linked, None]
    least = ends.min(axis=0)
    most = ends.max(axis=0)

    rows = np.arange(len(prices))[:, None]
    order = np.argsort(prices, axis=1, kind="stable")
    return _Terms(prices[rows, order], least[rows, order], most[rows, order])


def _expected_costs(terms: _Terms, own: _OwnKinks, h: Array, weights: Array) -> _Curves | None:
    """Step 2. None if a curve has no t that suits all the scenarios."""
    n_rows, n_terms = terms.prices.shape
    rows = np.arange(n_rows)[:, None]
    first, last, sums = own

    # A row whose terms all have an end cannot be met beyond it.
    kinks = h[:, None] + sums
    lowest = np.where(first[:, 0] == 0, kinks[:, 0].max(axis=1), -np.inf)
    highest = np.where(last[:, 0] == n_terms, kinks[:, -1].min(axis=1), np.inf)
    if (lowest > highest).any():
        return None

    # At each kink the slope rises from one price to the next, in proportion to the scenario's weight.
    ladder = _price_ladder(terms, first, last)
    first_slope = ladder[:, :1]
    jumps = np.diff(ladder)[:, :, None] * weights

    # Merge the kinks of all the scenarios, and add up the jumps from left to right.
    merged = kinks.reshape(n_rows, -1).clip(lowest[:, None], highest[:, None])
    order = np.argsort(merged, axis=1)
    merged = merged[rows, order]
    merged_jumps = jumps.reshape(n_rows, -1)[rows, order]
    slopes = np.hstack([first_slope, merged_jumps]).cumsum(axis=1)
    return _Curves(merged, slopes, lowest, highest)


def _finite_kinks(terms: _Terms) -> tuple[Index, Index]:
    """The numbers of each row's first and last kink at a finite t, as columns.

    At kink k, the k cheapest terms are at their most and the others at their least.
    """
    n_terms = terms.prices.shape[1]
    term = np.arange(n_terms)
    has_no_least = terms.least[:, :, 0] == -np.inf  # which is so in every scenario, or in none
    has_no_most = terms.most[:, :, 0] == np.inf
    first = np.where(has_no_least, term + 1, 0).max(axis=1, keepdims=True)
    last = np.where(has_no_most, term, n_terms).min(axis=1, keepdims=True)
    return first, last


def _sums_at_kinks(terms: _Terms, first: Index, last: Index) -> Array:
    """The sum of the terms at each finite kink: (rows, kinks, scenarios)."""
    term = np.arange(terms.prices.shape[1])
    sums = []
    for step in range((last - first).max() + 1):
        kink = np.minimum(first + step, last)  # a row with fewer kinks repeats its last one
        is_used_up = term < kink
        sums.append(np.where(is_used_up[:, :, None], terms.most, terms.least).sum(axis=1))
    return np.stack(sums, axis=1)


def _price_ladder(terms: _Terms, first: Index, last: Index) -> Array:
    """The slope of a scenario's cost before each kink, and after the last: (rows, kinks + 1)."""
    n_rows, n_terms = terms.prices.shape
    rows = np.arange(n_rows)[:, None]
    n_kinks = (last - first).max() + 1
    moving_term = np.minimum(first + np.arange(-1, n_kinks), last)
    return terms.prices[rows, moving_term.clip(0, n_terms - 1)]


def _minimise(model: Model, curves: _Curves, origins: Index, tie_cost: Array) -> tuple[Array, float] | None:
    """Step 3. The best decision and the LP's bound, or None if there is no optimum.

    Begin with chords over many kinks each, and add knots until the optimum lies on true pieces only.
    A convex function that equals the expected cost around its own minimum shares that minimum.
    """
    n_z = len(model.c)
    n_rows, n_kinks = curves.kinks.shape
    linked = _has_decisions(model)
    knots = np.zeros((n_rows, n_kinks), dtype=bool)
    knots[:, np.linspace(0, n_kinks - 1, CHORDS + 1).astype(int)] = True
    knots[np.arange(n_rows), origins] = True
    while True:
        lp = _chord_lp(model, curves, knots, origins)
        solver = Solver(lp, **STRICT)
        solver.set_costs(model.c + tie_cost)
        if solver.run() is not Status.OPTIMAL:
            return None
        x = solver.x
        needed = _knots_at((model.T0 @ x[:n_z])[linked], curves.kinks)
        if np.take_along_axis(knots, needed, axis=1).all():
            return x[:n_z], lower_bound(lp, x, solver.exact_duals(lp))
        np.put_along_axis(knots, needed, True, axis=1)
        _add_knots_around(knots, needed[:, len(BESIDE) // 2])


def _chord_lp(model: Model, curves: _Curves, knots: Index, origins: Index) -> LP:
    """The first stage, and a row for each curve: T z, less the steps along the curve, is its origin.

    A step goes back from the first kink, or on from the last, or along a chord and away from the origin.
    """
    n_rows = len(knots)
    chord_rows, starts, spans, chord_slopes = _chords(curves, knots)
    is_behind = starts < origins[chord_rows]
    every_row = np.arange(n_rows)
    at_origins = curves.kinks[every_row, origins]
    back = curves.lowest - curves.kinks[:, 0]
    onward = curves.highest - curves.kinks[:, -1]

    # The columns: z, a step back for each curve, a step onward for each, and the chords.
    step_rows = np.concatenate([every_row, every_row, chord_rows])
    first_stage = sparse.vstack([model.T0[_has_decisions(model)], model.A], format="csr")
    shape = (first_stage.shape[0], len(step_rows))
    steps = sparse.csr_array((-np.ones(len(step_rows)), (step_rows, np.arange(len(step_rows)))), shape)
    cost = np.concatenate([model.c, curves.slopes[:, 0], curves.slopes[:, -1], chord_slopes])
    return LP(
        cost=cost,
        matrix=sparse.hstack([first_stage, steps], format="csr"),
        row_lower=np.append(at_origins, model.a_lower),
        row_upper=np.append(at_origins, model.a_upper),
        lower=np.concatenate([model.z_lower, back, np.zeros(n_rows), -spans * is_behind]),
        upper=np.concatenate([model.z_upper, np.zeros(n_rows), onward, spans * ~is_behind]),
    )


def _chords(curves: _Curves, knots: Index) -> tuple[Index, Index, Array, Array]:
    """The row, the first kink, the span in t and the slope of the chord from each knot to the next."""
    piece_spans = np.diff(curves.kinks, append=curves.kinks[:, -1:])  # from each kink to the next
    piece_rises = piece_spans * curves.slopes[:, 1:]
    starts = np.flatnonzero(knots)
    spans = np.add.reduceat(piece_spans.ravel(), starts)  # the sums from each start to the next
    rises = np.add.reduceat(piece_rises.ravel(), starts)
    kept = spans > 0
    rows, first_kinks = np.divmod(starts[kept], knots.shape[1])
    return rows, first_kinks, spans[kept], rises[kept] / spans[kept]


def _knots_at(t: Array, kinks: Array) -> Index:
    """The knots that make the pieces on both sides of each t true ones. Several kinks may lie at t itself."""
    margin = TIGHT * (1 + np.abs(t) / 10)
    n_below = (kinks < (t - margin)[:, None]).sum(axis=1, keepdims=True)
    n_reached = (kinks <= (t + margin)[:, None]).sum(axis=1, keepdims=True)
    return np.hstack([n_below + BESIDE, n_reached + BESIDE]).clip(0, kinks.shape[1] - 1)


def _add_knots_around(knots: Index, centres: Index) -> None:
    """Take every kink around each centre, where the optimum is likely, then every CHORDS-th, and so on."""
    n_kinks = knots.shape[1]
    stride = 1
    while stride * CHORDS < n_kinks:
        around = centres[:, None] + stride * np.arange(-CHORDS, CHORDS + 1)
        np.put_along_axis(knots, around.clip(0, n_kinks - 1), True, axis=1)
        stride *= CHORDS


def _recourse_costs(terms: _Terms, own: _OwnKinks, wanted: Array) -> Array:
    """The cost in each scenario of making up what is ``wanted`` in each row, cheapest first."""
    n_rows, n_terms = terms.prices.shape
    first, last, sums = own
    n_passed = (sums < wanted[:, None]).sum(axis=1)
    moving = np.minimum(first + n_passed - 1, last).clip(0, n_terms - 1)  # the term between its ends

    term = np.arange(n_terms)[:, None]
    at_ends = np.where(term < moving[:, None], terms.most, terms.least)
    at_ends[term == moving[:, None]] = 0.0
    rest = wanted - at_ends.sum(axis=1)
    its_price = terms.prices[np.arange(n_rows)[:, None], moving]
    return np.einsum("rt,rts->s", terms.prices, at_ends) + (its_price * rest).sum(axis=0)
