r"""Theorem 1: the one scenario :math:`h^* = T^* z^*` that has the stochastic optimum among its own optima.

The theorem is stated for the standard form :math:`Wy = h - Tz,\ y \ge 0`, and replaces all of :math:`h`. In
that form, each finite bound on a second-stage variable is a right-hand side too, as is the second limit of a
two-sided constraint. No first-stage variable enters these, so the scenario sets them to zero.

For random :math:`T` the paper takes :math:`T^* = E[T]`, which can fail. The repair is
:math:`T^* = u_0 g^\top / |u_0|^2`, where :math:`g = E[T^\top u]` for the optimal duals :math:`u` and
:math:`u_0 \ne 0` is one of them.

For fixed :math:`T` the theorem extends to integer variables, and to random costs, which are replaced by their
means.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Model
from ...model.inputs import as_weights, shortlist
from ...model.units import restated, sized_for
from ..engine import Engine
from ..forms import extensive_form
from ..lp.check import ROUNDING, without_rounding
from ..lp.forms import padded
from ..lp.highs import Solver, Status
from ..two_stage import TwoStage, check_problem
from .assumptions import has_one_plan, row_names, with_zero_limits

TOLERANCE = 1e-6  # the relative difference below which two costs count as equal
SMALL = 1e-3  # a decision near zero is compared with this share of its typical size


@dataclass(frozen=True)
class OptimalScenario:
    """What :func:`find_optimal_scenario` built and found.

    Attributes
    ----------
    z, value
        An optimum of the stochastic program, and its expected objective.
    T, h
        The scenario: a sparse matrix, and ``T @ z``. Their rows are named by ``problem.uncertain``.
    problem
        The one-scenario problem, in which every right-hand side is an uncertain quantity.
    plan, plan_value
        The decision ``problem.plan(h)``, and its expected objective over the original scenarios. For fixed T
        that equals ``value``, even if ``plan`` is not ``z``. Both are NaN if ``problem`` is unbounded.
    is_optimal, is_unique
        Whether ``z`` solves the one-scenario problem, and whether no other decision does.
    repaired
        Whether ``T`` is the repaired matrix, because the mean of a random T was not optimal.
    """

    z: Array
    value: float
    T: sparse.csr_array = field(repr=False)
    h: Array
    problem: TwoStage = field(repr=False)
    plan: Array
    plan_value: float
    is_optimal: bool
    is_unique: bool
    repaired: bool


def find_optimal_scenario(
    problem: TwoStage, xi: Any, weights: Any = None, *, repair: bool = True
) -> OptimalScenario:
    """Solve the stochastic program, build the scenario of Theorem 1, and test it by solving it.

    Parameters
    ----------
    problem
        The two-stage problem.
    xi, weights
        The scenarios and their weights, as for :meth:`TwoStage.solve`.
    repair
        If T is random and its mean fails, use the repaired matrix. That solves the extensive form, so it
        suits some thousands of scenarios at most. The repair needs continuous variables and fixed costs.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> shop = newsvendor(cost=1, price=3, holding=0, shortage=0)
    >>> found = find_optimal_scenario(shop, [10, 20, 30, 40])
    >>> found.h, found.plan, found.is_optimal, found.is_unique
    (array([30.]), array([30.]), True, True)
    """
    check_problem(problem)
    if problem.model.known_rows:
        raise ValueError(
            f"find_optimal_scenario needs a fixed first stage, but it depends on the known "
            f"{shortlist(problem.known)}; write today's values into the model"
        )
    best = problem.solve(xi, weights)
    z = np.asarray(best.z)
    scenarios, index = problem._scenarios(xi)
    shares = as_weights(weights, scenarios, index)
    scenarios = scenarios[shares > 0]
    shares = shares[shares > 0]
    mean = shares @ scenarios
    model = sized_for(problem.model, scenarios)

    def attempt(T: sparse.csr_array, repaired: bool) -> OptimalScenario:
        h = T @ z
        alone = _one_scenario(model, T, h, model.costs(mean))
        solved = Engine(alone).plan(h[None])
        plan = solved.outputs[0]
        plan_value = np.nan
        if np.isfinite(solved.value[0]):
            plan_value = model.sense * float(shares @ Engine(model).cost(plan, scenarios).value)

        # At z the right-hand side vanishes, so the second stage costs nothing.
        size = abs(best.value) + np.abs(alone.c) @ (np.abs(z) + SMALL * restated(model).z)
        optimal = bool(alone.c @ z - solved.value[0] <= TOLERANCE * (size or SMALL))
        unique = optimal and has_one_plan(alone, h)
        return OptimalScenario(
            z, best.value, T, h, TwoStage(alone), plan, plan_value, optimal, unique, repaired
        )

    # Rounding errors in place of zeros would spoil the scaling of the one-scenario problem.
    mean_T = model.T(mean)
    terms = replace(model, T0=abs(model.T0), T1=abs(model.T1)).T(shares @ np.abs(scenarios))
    found = attempt(mean_T * (abs(mean_T) > ROUNDING * terms), repaired=False)
    if found.is_optimal or model.fixed_T or not repair:
        return found
    if model.whole or model.C is not None:
        raise ValueError(
            "the mean of the random T is not an optimal scenario, and the repair needs continuous variables "
            "and fixed costs; pass repair=False to see how the mean does"
        )
    return attempt(_repaired(model, scenarios, shares), repaired=True)


def _one_scenario(model: Model, T: sparse.csr_array, h: Array, costs: Array) -> Model:
    """The model with this fixed T and these costs, whose scenario is the whole right-hand side."""
    m = len(model.rows)
    largest = np.abs(h).max(initial=0.0)
    return replace(
        with_zero_limits(model),
        uncertain=row_names(model),
        known=(),
        named=False,
        example=h,
        sizes=np.where(np.abs(h) > TOLERANCE * largest, np.abs(h), largest),
        c=costs[: len(model.c)].copy(),
        q=costs[len(model.c) :].copy(),
        C=None,
        h0=np.zeros(m),
        H=sparse.eye_array(m, format="csr"),
        T0=T,
        T1=sparse.csr_array((m, 0)),
        pairs=np.zeros((0, 2), dtype=int),
        k0=0.0,
        k1=np.zeros(m),
    )


def _repaired(model: Model, xi: Array, weights: Array) -> sparse.csr_array:
    """The repaired matrix of the module's docstring, from the duals of the extensive form."""
    units = restated(model)
    lp = extensive_form(units.model, xi / units.xi, weights)
    solver = Solver(padded(lp))
    n_rows = len(xi) * len(model.rows)
    if (status := solver.run()) is not Status.OPTIMAL:
        raise ValueError(
            f"HiGHS finds the extensive form {status.value}, so it has no duals to repair T with"
        )
    weighted = solver.duals[:n_rows]
    technology = lp.matrix[:n_rows, : len(model.c)]
    g = without_rounding(weighted @ technology, abs(weighted) @ abs(technology))
    duals = weighted.reshape(len(xi), -1) / weights[:, None]
    u0 = duals[np.abs(duals).sum(axis=1).argmax()]
    return sparse.csr_array(np.outer(u0 * units.rows, g / units.z) / (u0 @ u0 or 1.0))
