"""A stochastic program with integers, by HiGHS's branch and bound on the extensive form.

No duals prove such an optimum, so the check is weaker. The integers are rounded and fixed, the
rest is solved again as an LP, and that value must agree with the bound of the search.
"""

import time
import warnings
from dataclasses import replace

import numpy as np

from ...model.arrays import Array, Index, Model
from ..engine import Engine, within_bounds
from ..forms import extensive_form, first_stage_lp, recourse_family
from ..lp.batch import Minimum
from ..lp.check import is_feasible, smallest
from ..lp.forms import padded
from ..lp.highs import LP, Status
from ..lp.plain import solve_plain
from ..lp.search import check_rounding, search
from .check import UNPROVEN

LEAST_SECONDS = 1.0  # for each step that follows a search whose time ran out
AGREEMENT = 1e-7  # between the value and the bound, as a share of the costs that make up the value


def search_program(engine: Engine, xi: Array, weights: Array, seconds: float, gap: float) -> Minimum:
    """Minimise ``weights @ G(z, xi)``. The search stops after ``seconds``, or within ``gap`` of its bound."""
    model = engine.model
    n_z = len(model.c)
    xi, position = np.unique(xi, axis=0, return_inverse=True)  # sorted, so that row order sways no tie
    weights = np.bincount(position.ravel(), weights).astype(float)
    best = _checked_search(*_extensive(model, xi, weights), seconds, gap)
    if best.status is not Status.OPTIMAL:
        return replace(best, x=best.x[:n_z])

    # What each scenario pays. An early stop may have left some short of their best second stage.
    costs = model.costs(xi)
    if np.isfinite(best.value):
        z = within_bounds(model, best.x[:n_z])
        recourse = np.vecdot(costs[:, n_z:], best.x[n_z:-1].reshape(len(xi), -1))
    else:
        z = _plan_for_the_mean(model, xi, weights, seconds)
        recourse = np.full(len(xi), np.inf)
    if np.isinf(best.value) or (model.whole_recourse and (gap or not best.converged)):
        recourse = np.minimum(recourse, _best_recourse(engine, z, xi, seconds))

    value = float(weights @ (costs[:, :n_z] @ z + recourse + xi @ model.k1) + model.k0)
    if not np.isfinite(value):
        raise _out_of_time(seconds)
    return Minimum(Status.OPTIMAL, z, value, min(best.bound, value), best.converged)


def _checked_search(lp: LP, integers: Index, seconds: float, gap: float) -> Minimum:
    """If the value and the bound disagree, a second search runs without presolve."""
    deadline = time.perf_counter() + seconds
    for presolve in (True, False):
        left = max(deadline - time.perf_counter(), 0.0 if presolve else LEAST_SECONDS)
        found = search(lp, integers, left, gap, presolve)
        if found.status is not Status.OPTIMAL or np.isinf(found.value):
            return found
        x = _with_integers_fixed(lp, integers, found.x)
        value = np.inf if x is None else float(lp.cost @ x)
        if x is not None:
            tolerance = AGREEMENT * (100 * smallest(lp.cost)[0] + np.abs(lp.cost) @ np.abs(x))
            best = Minimum(Status.OPTIMAL, x, value, found.bound, found.converged)
            allowed = gap * abs(value) if found.converged else np.inf
            if best.bound - tolerance <= value <= min(found.value, best.bound + allowed) + tolerance:
                return best

    check_rounding(found.value, value, lp.cost)
    warnings.warn(UNPROVEN, RuntimeWarning, stacklevel=5)
    return replace(best, bound=-np.inf, converged=False)


def _with_integers_fixed(lp: LP, integers: Index, x: Array) -> Array | None:
    """The point with its integers rounded, and the other variables at their best for those."""
    lower = lp.lower.copy()
    upper = lp.upper.copy()
    lower[integers] = upper[integers] = x[integers].round()
    best = solve_plain(replace(lp, lower=lower, upper=upper), presolve="on")
    return None if isinstance(best, Status) else best.x.clip(lower, upper)


def _plan_for_the_mean(model: Model, xi: Array, weights: Array, seconds: float) -> Array:
    """A decision for when time ran out before the search had any."""
    lp, integers = _extensive(model, (weights @ xi)[None], np.ones(1))
    best = _checked_search(lp, integers, max(seconds, LEAST_SECONDS), gap=0.0)
    z = best.x[: len(model.c)] + 0.0
    if not (np.isfinite(best.value) and is_feasible(first_stage_lp(model, xi), z)):
        raise _out_of_time(seconds)
    return z


def _best_recourse(engine: Engine, z: Array, xi: Array, seconds: float) -> Array:
    """The cost of each scenario's second stage, or inf where time runs out."""
    model = engine.model
    if not model.whole_recourse or seconds == np.inf:
        first = model.costs(xi)[:, : len(z)] @ z + xi @ model.k1 + model.k0
        return engine.cost(z, xi).value - first
    family = recourse_family(engine.units.model)
    deadline = time.perf_counter() + max(seconds, LEAST_SECONDS)
    values = np.full(len(xi), np.inf)
    for row, p in enumerate(engine.parameters(z, xi)):
        if (left := deadline - time.perf_counter()) > 0:
            values[row] = search(family.at(p), family.integers, left).value * engine.units.cost
    return values


def _out_of_time(seconds: float) -> ValueError:
    return ValueError(
        f"time_limit={seconds:g} ran out before any decision was found that suits all the "
        "scenarios; allow more time, or use fewer scenarios"
    )


def _extensive(model: Model, xi: Array, weights: Array) -> tuple[LP, Index]:
    """The extensive form and its integer variables.

    A last variable, fixed at 1, carries the objective's constant, so that a gap is relative to all of it.
    """
    n_z = len(model.c)
    lp = padded(extensive_form(model, xi, weights))
    lp.cost[-1] = weights @ xi @ model.k1 + model.k0
    lp.lower[-1] = lp.upper[-1] = lp.row_lower[-1] = lp.row_upper[-1] = 1.0
    is_integer = np.isin(np.arange(n_z + len(model.q)), model.whole)
    return lp, np.flatnonzero(np.append(is_integer[:n_z], np.tile(is_integer[n_z:], len(xi))))
