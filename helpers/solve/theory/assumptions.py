r"""Tests of the paper's Assumptions 1-3.

The dual set :math:`\{u : W^\top u \le q\}` of the standard form is non-empty exactly when the second stage is
bounded for a zero right-hand side. It is then bounded exactly when every right-hand side is feasible, and it
is enough to try the unit vectors and their negatives.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Model
from ...model.inputs import shortlist
from ...model.units import restated
from ..forms import extensive_form, first_stage_lp, recourse_lp
from ..lp.forms import costless, padded
from ..lp.highs import FEASIBLE, LP, Solver, Status
from ..lp.plain import solve_plain
from ..lp.search import search
from ..two_stage import TwoStage, check_problem

SAME_PLAN = 1e-4  # optimal decisions that differ by less than this share of their size count as one


@dataclass(frozen=True)
class Assumptions:
    """What :func:`check_assumptions` found.

    Attributes
    ----------
    feasible
        Assumption 1: the first-stage constraints can be met.
    dual_feasible, dual_bounded
        The two parts of Assumption 2: the second stage's dual set is not empty, and it is also bounded.
    hard_rows
        The constraints that are infeasible for some right-hand side, so that their duals are unbounded. A
        constraint or a variable with both a lower and an upper limit is always among them.
    unique
        Assumption 3 at each scenario tried: the one-scenario problem has exactly one optimal decision.
        One ``False`` refutes the assumption; no number of ``True`` proves it.
    """

    feasible: bool
    dual_feasible: bool
    dual_bounded: bool
    hard_rows: tuple[str, ...]
    unique: tuple[bool, ...]


def check_assumptions(problem: TwoStage, xi: Any = None) -> Assumptions:
    """Test Assumptions 1 and 2, and test Assumption 3 on each row of ``xi`` or on the problem's example.

    The assumptions are about linear programs, so a model is refused if it has integer variables, uncertain
    costs, or first-stage constraints that depend on known values.

    Examples
    --------
    A negative delivery is infeasible, and all orders tie if the supplier delivers nothing.

    >>> from helpers.problems import unreliable_newsvendor
    >>> found = check_assumptions(unreliable_newsvendor(), [[50, 0.5], [50, 0.0]])
    >>> found.dual_bounded, found.hard_rows, found.unique
    (False, ('delivery',), (True, False))
    """
    check_paper_class(problem, "check_assumptions")
    scenarios = problem.model.example[None] if xi is None else problem._scenarios(xi)[0]
    model = restated(problem.model).model
    feasible = Solver(padded(costless(first_stage_lp(model)))).run() is Status.OPTIMAL
    cone = padded(recourse_lp(with_zero_limits(model)))
    dual_feasible = Solver(cone).run() is Status.OPTIMAL
    hard = _hard_rows(model, cone)
    unique = tuple(has_one_plan(problem.model, row) for row in scenarios)
    return Assumptions(feasible, dual_feasible, dual_feasible and not hard, hard, unique)


def check_paper_class(problem: TwoStage, caller: str) -> None:
    """Refuse a model that is not a linear program with fixed costs and a fixed first stage."""
    check_problem(problem)
    model = problem.model
    variables = model.first_stage + model.second_stage
    if model.whole:
        fault = f"{variables[model.whole[0]]!r} is an integer"
    elif model.C is not None:
        fault = f"the cost of {variables[model.C.tocoo().row[0]]!r} is not fixed"
    elif model.known_rows:
        fault = f"the first stage depends on the known {shortlist(model.known)}"
    else:
        return
    raise ValueError(f"{caller} is for the paper's class of linear programs, but {fault}")


def has_one_plan(model: Model, xi: Array) -> bool:
    """Whether the one-scenario problem has exactly one optimal decision.

    If it had two, then with probability one a random linear function or its negative would prefer the other.
    """
    units = restated(model)
    lp = padded(extensive_form(units.model, (xi / units.xi)[None], np.ones(1)))
    integers = np.array(model.whole, dtype=int)
    best = search(lp, integers)
    if best.status is not Status.OPTIMAL:
        return False

    sizes = np.maximum(np.abs(best.x), 1.0)
    sizes[len(model.c) :] = np.inf  # the recourse need not be unique
    direction = np.random.default_rng(0).uniform(1, 2, len(sizes)) / sizes

    def best_optimum(side: Array) -> float:
        """The least value of ``side @ x`` over the optimal solutions."""
        if model.whole:
            optima = replace(
                lp,
                matrix=sparse.vstack([lp.matrix, sparse.csr_array([lp.cost])], format="csr"),
                row_lower=np.append(lp.row_lower, -np.inf),
                row_upper=np.append(lp.row_upper, best.value + FEASIBLE),
            )
            return search(replace(optima, cost=side), integers, presolve=False).value  # presolve loses ties
        # The optima of an LP form a convex set, which may be unbounded, so look only near the first one.
        lower = np.maximum(lp.lower, best.x - sizes)
        upper = np.minimum(lp.upper, best.x + sizes)
        other = solve_plain(replace(lp, lower=lower, upper=upper), tie_cost=side)
        return -np.inf if isinstance(other, Status) else float(side @ other.x)

    return all(best_optimum(side) >= side @ best.x - SAME_PLAN for side in (direction, -direction))


def with_zero_limits(model: Model) -> Model:
    """The model with every finite limit of a second-stage variable or constraint moved to zero."""
    limits = {name: getattr(model, name) for name in ("y_lower", "y_upper", "s_lower", "s_upper")}
    moved: dict[str, Any] = {name: np.where(np.isfinite(limit), 0.0, limit) for name, limit in limits.items()}
    return replace(model, **moved)


def row_names(model: Model) -> tuple[str, ...]:
    """The names of the second-stage constraints, without the quotation marks that error messages use."""
    return tuple(row.replace("'", "") for row in model.rows)


def _hard_rows(model: Model, cone: LP) -> tuple[str, ...]:
    solver = Solver(costless(cone))

    def absorbs(i: int, shift: float) -> bool:
        row = np.array([i])
        solver.set_rows(row, cone.row_lower[row] + shift, cone.row_upper[row] + shift)
        status = solver.run()
        solver.set_rows(row, cone.row_lower[row], cone.row_upper[row])
        return status is Status.OPTIMAL

    ranged = _two_sided(model.s_lower, model.s_upper)
    boxed = _two_sided(model.y_lower, model.y_upper)
    rows = [
        name for i, name in enumerate(row_names(model)) if ranged[i] or not (absorbs(i, 1) and absorbs(i, -1))
    ]
    return (*rows, *(f"bounds of {model.second_stage[j]}" for j in np.flatnonzero(boxed)))


def _two_sided(lower: Array, upper: Array) -> Any:
    return np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
