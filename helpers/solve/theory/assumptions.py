r"""Tests of the paper's Assumptions 1-3.

The dual set :math:`\{u : W^\top u \le q\}` of the standard form is non-empty exactly when the second stage is
bounded for a zero right-hand side. It is then bounded exactly when every right-hand side is feasible, and it
is enough to try the unit vectors and their negatives.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...model.arrays import Array, Model
from ...model.inputs import shortlist
from ...model.units import restated
from ..forms import extensive_form, first_stage_lp
from ..lp.highs import LP, Status
from ..two_stage import TwoStage, check_problem
from .cones import at_zero, only_optimum, solver_for


@dataclass(frozen=True)
class Assumptions:
    """What :func:`check_assumptions` found.

    Attributes
    ----------
    feasible
        Assumption 1: the first-stage constraints can be met.
    dual_feasible, dual_bounded
        The two halves of Assumption 2: the second stage's dual set is non-empty, and it is bounded too.
    hard_rows
        The rows that some right-hand side makes infeasible, so that their duals are unbounded. In standard
        form, a range and the bounds of a variable that has two are such rows.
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
    """Decide Assumptions 1 and 2, and try Assumption 3 on each row of ``xi``, or on the problem's example.

    They speak of linear programs, so integers, uncertain costs and known first-stage rows are refused.

    Examples
    --------
    A delivery cannot be negative, and an order makes no difference if nothing arrives.

    >>> from helpers.problems import unreliable_newsvendor
    >>> found = check_assumptions(unreliable_newsvendor(), [[50, 0.5], [50, 0.0]])
    >>> found.dual_bounded, found.hard_rows, found.unique
    (False, ('delivery',), (True, False))
    """
    check_paper_class(problem, "check_assumptions")
    units = restated(problem.model)
    model = units.model
    scenarios = model.example[None] if xi is None else problem._scenarios(xi)[0] / units.xi
    feasible = solver_for(first_stage_lp(model)).run() is not Status.INFEASIBLE
    bounds = (model.s_lower, model.s_upper, model.y_lower, model.y_upper)
    cone = LP(model.q, model.W, *map(at_zero, bounds))
    dual_feasible = solver_for(cone).run() is Status.OPTIMAL
    hard = _hard_rows(model, cone)
    unique = tuple(_has_one_plan(model, row) for row in scenarios)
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


def row_names(model: Model) -> tuple[str, ...]:
    """The second-stage rows, without the quotes that they wear in messages."""
    return tuple(row.replace("'", "") for row in model.rows)


def _hard_rows(model: Model, cone: LP) -> tuple[str, ...]:
    solver = solver_for(replace(cone, cost=np.zeros_like(cone.cost)))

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


def _has_one_plan(model: Model, xi: Array) -> bool:
    lp = extensive_form(model, xi[None], np.ones(1))
    solver = solver_for(lp)
    return solver.run() is Status.OPTIMAL and only_optimum(lp, solver.x[:-1], len(model.c))
