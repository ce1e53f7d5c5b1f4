"""Say which observation made a program infeasible or unbounded, and what probably caused it."""

import time

import numpy as np
import pandas as pd

from ..model.arrays import Array, Index, Model
from ..model.inputs import name_row, name_values, shortlist
from ..model.units import restated
from .engine import Engine
from .forms import first_stage_lp, plan_family, recourse_family, second_stage
from .lp.forms import costless, elastic
from .lp.highs import LP, TIGHT, Status
from .lp.search import search

UNBOUNDED = (
    "Some variable can improve the objective without limit: look for a missing bound or constraint, "
    "a cost with the wrong sign, or minimise in place of maximise"
)
NO_RECOURSE = (
    "The model lacks recourse there: let the rows be broken at a price, with a shortage or surplus variable, "
    "or check that the value is within the range that the model allows"
)
MOST_ROWS = 4  # named in one message
SECONDS = 3.0  # for a search that only explains a failure


def check_plans(model: Model, values: Array, xi: Array, index: pd.Index | None = None) -> None:
    """Raise unless every one-scenario problem had an optimum."""
    if np.isfinite(values).all():
        return
    row = int(np.isfinite(values).argmin())
    where = _observation(model, xi, row, index)
    if values[row] < 0:
        raise ValueError(f"the model is unbounded for {where}. {_why_unbounded(model)}")
    _check_first_stage(model, where)
    units = restated(model)
    family = plan_family(units.model)
    broken = _broken_rows(family.at(xi[row] / units.xi), family.integers)
    remedy = "Check the known values of that row" if set(broken) & set(model.known_rows) else NO_RECOURSE
    raise ValueError(
        f"the model is infeasible for {where}, whatever the decision: {_name_rows(model, broken)} cannot "
        f"hold{' with integer values' if model.whole else ''}. {remedy}"
    )


def check_costs(model: Model, values: Array, z: Array, xi: Array, index: pd.Index | None = None) -> None:
    """Raise unless every second stage had an optimum."""
    if np.isfinite(values).all():
        return
    row = int(np.isfinite(values).argmin())
    where = _observation(model, xi, row, index)
    if values[row] < 0:
        raise ValueError(f"the second stage is unbounded for {where}. {_why_unbounded(model)}")
    decision = z if z.ndim == 1 else z[row]
    engine = Engine(model)
    family = recourse_family(engine.units.model)
    broken = _broken_rows(family.at(engine.parameters(decision, xi[[row]])[0]), family.integers)
    raise ValueError(
        f"the second stage is infeasible for {where} after the decision "
        f"{name_values(model.first_stage, decision)}: {_name_rows(second_stage(model), broken)} cannot hold. "
        f"{NO_RECOURSE}"
    )


def check_program(model: Model, status: Status, xi: Array, rows: Index, index: pd.Index | None) -> None:
    """Raise unless the stochastic program over ``xi[rows]`` had an optimum."""
    if status is Status.OPTIMAL:
        return
    engine = Engine(model)
    plans = engine.relaxation.plan(xi[rows])
    alone = np.zeros(len(xi))
    if status is Status.UNBOUNDED:
        alone[rows] = np.where(plans.value < np.inf, plans.value, 0.0)
        check_plans(model, alone, xi, index)
        raise ValueError(f"the stochastic program is unbounded. {_why_unbounded(model)}")

    alone[rows] = np.maximum(plans.value, 0.0)
    if model.whole and np.isfinite(alone).all():
        alone[_rows_without_integers(engine, xi, rows)] = np.inf
    check_plans(model, alone, xi, index)

    z = np.nan_to_num(plans.outputs[0])
    unsuited = int(rows[engine.relaxation.violation(z, xi[rows]).value.argmax()])
    remedy = NO_RECOURSE
    if model.known_rows and np.ptp(xi[rows, -len(model.known) :], axis=0).any():
        remedy = f"The rows differ in the known {shortlist(model.known)}: give them all today's values"
    raise ValueError(
        "the stochastic program is infeasible: each scenario has a decision that suits it, but no decision "
        f"suits them all, {_observation(model, xi, unsuited, index)} among them. {remedy}"
    )


def _rows_without_integers(engine: Engine, xi: Array, rows: Index) -> list[int]:
    """The first row in which no integer values are feasible, if one is found in time."""
    family = plan_family(engine.units.model)
    deadline = time.perf_counter() + SECONDS
    for row in rows:
        if (left := deadline - time.perf_counter()) <= 0:
            break
        lp = costless(family.at(xi[row] / engine.units.xi))
        if search(lp, family.integers, left).status is Status.INFEASIBLE:
            return [row]
    return []


def _check_first_stage(model: Model, where: str) -> None:
    lp = first_stage_lp(restated(model).model)
    integers = np.array([j for j in model.whole if j < len(model.c)], dtype=int)
    if search(costless(lp), integers, SECONDS).status is Status.INFEASIBLE:
        raise ValueError(
            f"the model is infeasible for {where} and every other scenario: the first-stage constraints and "
            f"bounds on {shortlist(model.first_stage)} contradict each other"
            + (", or allow no integer values" if len(integers) else "")
        )


def _broken_rows(lp: LP, integers: Index) -> Index:
    """The rows that are broken when the total violation is least."""
    least = search(elastic(costless(lp), 1.0), integers, SECONDS)
    violations = least.x[len(lp.cost) :].reshape(2, -1).sum(axis=0)
    return np.flatnonzero(violations > TIGHT)


def _why_unbounded(model: Model) -> str:
    dropped = restated(model).dropped
    if not dropped:
        return UNBOUNDED
    return (
        f"{UNBOUNDED}. The limits on {', '.join(dropped[:MOST_ROWS])} are so far beyond the model's other "
        "numbers that they count as none"
    )


def _observation(model: Model, xi: Array, row: int, index: pd.Index | None) -> str:
    return f"the observation in {name_row(row, index)}, {name_values(model.uncertain, xi[row])}"


def _name_rows(model: Model, rows: Index) -> str:
    shown = [model.rows[i] if i < len(model.rows) else "a first-stage constraint" for i in rows[:MOST_ROWS]]
    return ", ".join(dict.fromkeys(shown)) or "some constraint"
