"""The best affine forecast through the single-level model (72)-(79) of Section 5.2."""

import time
import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ...model.arrays import Array
from ...model.inputs import align, as_matrix, same_length
from ...model.units import restated, sized_for
from ..lp.batch import Minimum
from ..two_stage import TwoStage, labelled
from .assumptions import check_paper_class
from .bilevel_exact import choose_pieces
from .bilevel_model import SingleLevel

METHODS = ("milp", "alternating")
GAP = 1e-5  # the largest relative difference between the exact method's value and its bound
WIDEST = 1e8  # with bounds this many times the data, even the solver's own bound is unreliable
LARGEST_PENALTY = 1e9  # the alternating method stops when its penalty reaches this
STALLED = 1e-9  # it treats an improvement or a gap below this share of the planned costs as zero


@dataclass(frozen=True)
class BilevelSolution:
    """The forecast ``X @ coef.T + intercept``, its decisions ``z`` and their mean objective ``value``.

    No affine forecast within the bounds does better than ``bound``, so ``value`` is optimal if the two
    agree. For the alternating method, ``bound`` is the objective of perfect foresight.
    """

    coef: Array
    intercept: Array
    z: Any
    value: float
    bound: float


def solve_bilevel(
    problem: TwoStage, X: Any, xi: Any, *, method: str = "milp", bounds: Any = None, max_seconds: float = 60.0
) -> BilevelSolution:
    """Find the affine forecast whose plans do best on these rows, as a reference for trained forecasts.

    The model is optimistic: if a forecast has several optimal plans, it takes the one that turns out best in
    that row. ``problem.plan`` breaks ties without hindsight, so it may do worse than ``value``. Negative
    forecasts are not set to zero, so compare with ``AD(problem, clip=False)``.

    Parameters
    ----------
    problem
        A linear problem with fixed T and fixed costs.
    X, xi
        Numeric features, or None for a constant forecast, and the scenarios that occurred.
    method
        ``"milp"`` finds the global optimum, and suits a few dozen rows. ``"alternating"``, the penalty
        alternating direction method, solves only LPs and may stop at a local optimum.
    bounds
        ``(low, high)``, numbers or one for each uncertain quantity, between which the forecast of every row
        must lie. By default, the range of ``xi`` extended by its own width on each side.
    max_seconds
        When this time is up, the best forecast so far is returned with a warning.

    Raises
    ------
    ValueError
        If T is random, or no forecast gives every row feasible recourse. ``"milp"`` also refuses a model
        that needs more than 2,000 binaries, or whose bounds are too wide for a proof of optimality. Its
        one-scenario problem may have at most 200 rows and variables, 500,000 bases and 2,000 dual vertices.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> best = solve_bilevel(newsvendor(), [1, 1, 2, 2], [9, 11, 19, 21])
    >>> best.coef.round(6), best.intercept.round(6)
    (array([[10.]]), array([1.]))
    """
    _check_arguments(problem, method, max_seconds)
    features, scenarios, index = _read_rows(problem, X, xi)
    foresight = float(problem.cost(problem.plan(scenarios), scenarios).mean())  # reports an infeasible row
    low, high = _limits(bounds, scenarios)
    largest = np.abs(scenarios).max(axis=0)
    if method == "milp" and (np.maximum(-low, high) > WIDEST * np.where(largest > 0, largest, 1.0)).any():
        raise _too_wide()

    centre = features.mean(axis=0)
    scale = np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), np.inf)
    design = np.column_stack([np.ones(len(features)), (features - centre) / scale])
    units = restated(sized_for(problem.model, scenarios))
    single = SingleLevel(units, design, scenarios / units.xi, low / units.xi, high / units.xi)

    bound = foresight
    if method == "milp":
        x, result = _solve_exactly(single, max_seconds)
        finished = result.converged
        tighter = max if problem.model.sense == 1 else min
        bound = tighter(single.objective(result.bound), foresight)
    else:
        x, finished = _alternate(single, max_seconds)
    if x is None:
        raise _nothing_found(method, None if finished else max_seconds)
    if not finished:
        warnings.warn(f"max_seconds={max_seconds:g} ran out; a better forecast may exist", stacklevel=2)

    theta = x[single.theta] * units.xi
    coef = theta[1:].T / scale
    z = labelled(x[single.z] * units.z, index, problem.first_stage)
    value = single.objective(float(single.lp.cost @ x))
    return BilevelSolution(coef, theta[0] - coef @ centre, z, value, bound)


def _check_arguments(problem: TwoStage, method: str, max_seconds: float) -> None:
    check_paper_class(problem, "solve_bilevel")
    model = problem.model
    if model.known:
        raise ValueError(f"solve_bilevel forecasts every quantity, but {model.known[0]!r} is known")
    if not model.fixed_T:
        name = model.uncertain[model.pairs[0, 0]]
        raise ValueError(f"T must be fixed, but {name!r} multiplies a first-stage variable")
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}, not {method!r}")
    if not isinstance(max_seconds, Real) or not max_seconds > 0:
        raise ValueError(f"max_seconds must be a positive number, not {max_seconds!r}")


def _read_rows(problem: TwoStage, X: Any, xi: Any) -> tuple[Array, Array, Any]:
    """The features, the scenarios and their row labels."""
    scenarios, index = problem._scenarios(xi)
    if X is None:
        return np.empty((len(scenarios), 0)), scenarios, index
    features, labels = as_matrix(X, "X")
    same_length(X=features, xi=scenarios)
    return align(features, labels, index, "X"), scenarios, index


def _solve_exactly(single: SingleLevel, max_seconds: float) -> tuple[Array | None, Minimum]:
    """The best solution, or None if none was found, and the result of the mixed-integer search."""
    pieces, result = choose_pieces(single, max_seconds)
    if pieces is None:
        return None, result
    x = single.constrained(pieces)  # this LP imposes (79) exactly, which the search does only to a tolerance
    cost = single.lp.cost
    if result.converged and (x is None or abs(cost @ x - result.bound) > GAP * (abs(cost) @ abs(x) + 1)):
        raise _too_wide()  # the search relied on binaries that were not exactly 0 or 1
    return x, result


def _too_wide() -> ValueError:
    return ValueError(
        "the bounds are too wide for the solver's tolerances, so method='milp' cannot prove a forecast "
        "optimal; narrow them to a few times the range of xi, or leave them out"
    )


def _nothing_found(method: str, seconds: float | None) -> ValueError:
    if seconds is not None:
        return ValueError(f"max_seconds={seconds:g} ran out before a forecast was found; use fewer rows")
    return ValueError(
        "no affine forecast was found within the bounds whose plans have feasible recourse in every row; "
        "try other bounds" + (" or method='milp'" if method == "alternating" else "")
    )


def _limits(bounds: Any, xi: Array) -> tuple[Array, Array]:
    if bounds is None:
        low = xi.min(axis=0)
        high = xi.max(axis=0)
        width = np.where(high > low, high - low, np.maximum(np.abs(high), 1.0))
        return low - width, high + width
    try:
        low, high = (np.broadcast_to(np.asarray(side, dtype=float), xi.shape[1]) for side in bounds)
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be (low, high), each a number or {xi.shape[1]} of them") from None
    if not (np.isfinite([low, high]).all() and (low <= high).all()):
        raise ValueError(f"bounds must be finite, with low at most high, not {bounds!r}")
    return low, high


def _alternate(single: SingleLevel, max_seconds: float) -> tuple[Array | None, bool]:
    """Minimise over the variables and the pieces in turn, and double the penalty when progress stops."""
    deadline = time.perf_counter() + max_seconds
    fitted = single.design @ np.linalg.lstsq(single.design, single.xi, rcond=None)[0]
    pieces = single.pieces_at(fitted)
    has_no_plan = np.isnan(pieces[:, 0])
    pieces[has_no_plan] = single.pieces_at(single.xi[has_no_plan])
    penalty = 1.0
    before = np.inf
    while penalty < LARGEST_PENALTY and time.perf_counter() < deadline:
        x = single.penalised(pieces, penalty)
        if x is None:
            return None, time.perf_counter() <= deadline
        better = single.pieces_at(x[single.forecast])
        pieces = np.where(np.isnan(better), pieces, better)
        gap = float((single.gaps(pieces) @ x - pieces[:, 0]).sum())
        value = float(single.lp.cost @ x) + penalty * gap
        tolerance = STALLED * float(np.abs(x[single.planned] * single.plan.cost).sum() + 1)
        if value < before - tolerance:
            before = value
        elif gap <= tolerance:
            break
        else:
            penalty *= 2
            before = np.inf
    finished = time.perf_counter() <= deadline
    return single.constrained(pieces), finished
