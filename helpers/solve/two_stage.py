"""The public face of a two-stage problem: checked inputs, labelled outputs, and errors that name the row."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..model.arrays import Array, Index, Model
from ..model.from_pulp import read_pulp
from ..model.inputs import align, as_matrix, as_weights, same_length
from ..model.row_check import RowCheck
from ..model.units import rows_by_size, sized_for
from .engine import Engine, pull_back
from .failures import check_costs, check_plans, check_program
from .programs.stochastic import Programs
from .solution import Solution, shadow_prices

MAX_CELLS = 50_000_000  # in the dense map from decisions and scenarios to right-hand sides


class TwoStage:
    """A two-stage stochastic program with fixed recourse. Make one with :meth:`from_pulp`.

    Tables that have the same row labels in another order are aligned. Values have the model's own sense, so
    they are profits if it maximises. Threads may share a problem, and it can be pickled, though the copy no
    longer has the function ``build``. In the shapes below, n is the number of rows.

    Examples
    --------
    >>> import pulp
    >>> def newsvendor(xi):
    ...     m = pulp.LpProblem("newsvendor", pulp.LpMaximize)
    ...     order, sold = m.add_variable("order", 0), m.add_variable("sold", 0)
    ...     m += 5 * sold - 3 * order
    ...     m += sold <= order
    ...     m += sold <= xi["demand"]
    ...     return m
    >>> problem = TwoStage.from_pulp(newsvendor, first_stage=["order"], example={"demand": 50})
    >>> problem.plan([40, 60])
    array([[40.],
           [60.]])
    >>> problem.cost([50], [40, 60])
    array([ 50., 100.])
    >>> problem.solve([30, 40, 50, 60])
    Solution(z=array([40.]), value=67.5)
    """

    _check: RowCheck | None = None  # only while ``build`` is at hand

    def __init__(self, model: Model) -> None:
        rows = len(model.h0)
        drivers = len(model.c) + len(model.uncertain) + len(model.pairs)
        if rows * drivers > MAX_CELLS:
            raise ValueError(
                f"the model is too large: {rows:,} second-stage rows times {drivers:,} first-stage variables "
                f"and uncertain quantities is above the limit of {MAX_CELLS:,}"
            )
        self.model = model

    @classmethod
    def from_pulp(
        cls, build: Callable[[Any], Any], first_stage: Iterable[str], example: Any, known: Iterable[str] = ()
    ) -> "TwoStage":
        """Read a problem from a function that builds the PuLP model of one scenario.

        The function is called at the example and at other values, to learn how the scenario enters. It may
        enter right-hand sides, costs, the bounds of second-stage variables and the coefficients of
        first-stage variables, and must do so affinely. That is checked again on the rows that the problem
        is used on. Variables of either stage may be integer or binary.

        Parameters
        ----------
        build
            Takes plain numbers shaped like ``example`` and returns a new ``pulp.LpProblem``.
        first_stage
            The variables chosen before the scenario is known: names as typed, or patterns with ``*``, whose
            matches are sorted by name with numbers in numeric order.
        example
            One typical scenario: a mapping or a sequence of numbers, which may be nested. Or the history, as
            a DataFrame: ``build`` then gets one row as a mapping, and need be affine only on such rows.
        known
            The entries of ``example`` that are known when deciding, such as the stock on hand. They may also
            enter first-stage constraints and bounds. They are the last columns of ``xi``.

        Raises
        ------
        ValueError
            If a second-stage variable has an uncertain coefficient in a constraint, the dependence is not
            affine, a name or category is unknown, or the model is too large. The limits are 20,000 uncertain
            quantities, a million coefficients, and 200 million coefficients over all the calls of ``build``.
        """
        model, check = read_pulp(build, first_stage, example, known)
        problem = cls(model)
        problem._check = check
        return problem

    @property
    def first_stage(self) -> list[str]:
        """The names of the columns of z."""
        return list(self.model.first_stage)

    @property
    def second_stage(self) -> list[str]:
        """The names of the variables that are chosen once the scenario is known."""
        return list(self.model.second_stage)

    @property
    def uncertain(self) -> list[str]:
        """The names of what is forecast. They are the columns of xi, before any known ones."""
        return [name for name in self.model.uncertain if name not in self.model.known]

    @property
    def known(self) -> list[str]:
        """The names of the values that are known when deciding. They are the last columns of xi."""
        return list(self.model.known)

    def plan(self, xi: Any) -> Any:
        """The best decision for each row of ``xi``, taken as certain: shape (n, n_z).

        Ties are broken by a fixed rule, so a decision does not depend on the other rows or on earlier calls.
        Among continuous variables the rule favours small values and small slacks.
        """
        scenarios, index = self._scenarios(xi)
        if self._check and self._check.holds_everywhere:  # else a forecast need not be like any real row
            self._check.glance(scenarios, index)
        return labelled(self._plan(scenarios, index), index, self.first_stage)

    def cost(self, z: Any, xi: Any) -> Any:
        """The objective G(z, xi) of each decision in its scenario, with the best recourse: shape (n,).

        A single ``z`` is used for all the rows of ``xi``. The first-stage constraints are not checked.
        """
        decisions, scenarios, index = self._pairs(z, xi)
        values = np.empty(len(scenarios))
        for rows, engine in self._engines(scenarios):
            values[rows] = engine.cost(decisions[rows], scenarios[rows]).value
        check_costs(self.model, values, decisions, scenarios, index)
        return labelled(self.model.sense * values + 0.0, index, "cost")

    def outcome(self, z: Any, xi: Any) -> Any:
        """The second-stage variables at their optimum, after each decision in its scenario: shape (n, n_y).

        It takes what :meth:`cost` takes, and its columns are :attr:`second_stage`. Ties are broken as in
        :meth:`plan`.
        """
        decisions, scenarios, index = self._pairs(z, xi)
        values = np.empty(len(scenarios))
        variables = np.empty((len(scenarios), len(self.second_stage)))
        for rows, engine in self._engines(scenarios):
            best = engine.outcome(decisions[rows], scenarios[rows])
            values[rows] = best.value
            variables[rows] = best.outputs
        check_costs(self.model, values, decisions, scenarios, index)
        return labelled(variables, index, self.second_stage)

    def decision_cost(self, forecast: Any, xi: Any) -> tuple[Any, Any]:
        """What it costs to plan for each forecast and then meet ``xi``, and the gradient of that cost.

        Known values are not forecast: they are taken from ``xi``.

        Returns
        -------
        cost
            ``problem.cost(problem.plan(forecast), xi)``, of shape (n,).
        gradient
            Its exact derivative with respect to each row of ``forecast``, of shape (n, n_xi). At a kink
            it is built from one of the optimal bases that meet there. A plan changes only in jumps as a
            price changes, and so does an integer decision. Their derivatives are therefore zero.
        """
        scenarios, index = self._scenarios(xi)
        forecasts, index = self._forecasts(forecast, scenarios, index)
        if self._check:
            self._check.glance(scenarios, index)

        values = np.empty(len(scenarios))
        gradient = np.empty(scenarios.shape)
        decisions = self._plan(forecasts, index)
        for rows, engine in self._engines(scenarios):
            plans = engine.plan(forecasts[rows], derivatives=True)
            costs = engine.cost(decisions[rows], scenarios[rows], derivatives=True)
            values[rows] = self.model.sense * costs.value
            gradient[rows] = self.model.sense * pull_back(plans, costs.slope)
        check_costs(self.model, self.model.sense * values, decisions, scenarios, index)
        gradient = gradient[:, : len(self.uncertain)]
        return labelled(values, index, "cost"), labelled(gradient, index, self.uncertain)

    def solve(
        self, xi: Any, weights: Any = None, time_limit: float | None = None, gap: float = 0.0
    ) -> Solution:
        """The decision with the best expected objective over the rows of ``xi``.

        The decision leaves the second stage feasible in every scenario. Known values are normally the same
        in all the rows; if they differ, the one decision meets the first-stage constraints of them all.

        Parameters
        ----------
        xi
            The scenarios, one in each row.
        weights
            A list, a Series, or a dictionary by row label. They are scaled to sum to 1, and a scenario of
            weight zero is left out.
        time_limit, gap
            The search for integers stops after this many seconds, or once the value is within this share of
            its bound. A model without integers is always solved to the end.
        """
        _check_limits(time_limit, gap)
        scenarios, index = self._scenarios(xi)
        shares = as_weights(weights, scenarios, index)
        rows = np.flatnonzero(shares)
        if self._check:
            self._check.check(scenarios, index, rows)

        model = sized_for(self.model, scenarios[rows])
        best = Programs(model, time_limit or np.inf, gap).solve(scenarios[rows], shares[rows])
        check_program(model, best.status, scenarios, rows, index)

        z = best.x.copy() if index is None else pd.Series(best.x.copy(), index=self.first_stage, name="z")
        pricing = partial(shadow_prices, model, scenarios[rows], shares[rows], best.x, best.value)
        value = model.sense * best.value
        bound = model.sense * best.bound
        return Solution(z, value, bound, best.converged, _pricing=None if model.whole else pricing)

    def _plan(self, xi: Array, index: pd.Index | None) -> Array:
        values = np.empty(len(xi))
        decisions = np.empty((len(xi), len(self.first_stage)))
        for rows, engine in self._engines(xi):
            plans = engine.plan(xi[rows])
            values[rows] = plans.value
            decisions[rows] = plans.outputs
        check_plans(self.model, values, xi, index)
        return decisions

    def _pairs(self, z: Any, xi: Any) -> tuple[Array, Array, pd.Index | None]:
        """A decision for each scenario, the scenarios, and their labels."""
        decisions, decision_labels = as_matrix(z, "z", self.first_stage)
        scenarios, index = self._scenarios(xi)
        if self._check:
            self._check.glance(scenarios, index)

        if len(scenarios) == 1 < len(decisions):  # one scenario serves all the decisions
            scenarios = np.repeat(scenarios, len(decisions), axis=0)
            index = None
        if index is None and len(decisions) == len(scenarios):
            index = decision_labels
        if len(decisions) == 1:
            decisions = np.broadcast_to(decisions, (len(scenarios), decisions.shape[1]))
        else:
            same_length(z=decisions, xi=scenarios)
            decisions = align(decisions, decision_labels, index, "z")
        return decisions, scenarios, index

    def _check_history(self, xi: Array, index: pd.Index | None = None) -> None:
        """Before a fit: check the arrays against ``build`` on these rows."""
        if self._check:
            self._check.check(xi, index)

    def _sized_for(self, xi: Array) -> "TwoStage":
        """The problem itself, or a copy if these rows call for other units: fitted policies may share it."""
        model = sized_for(self.model, xi)
        if model is self.model:
            return self
        resized = self.__copy__()
        resized.model = model
        return resized

    def _engines(self, xi: Array) -> Iterator[tuple[Index | slice, Engine]]:
        """Each group of rows of like size, with an engine for it. That of the ordinary rows is kept warm."""
        for rows, model in rows_by_size(self.model, xi):
            idle = vars(self).setdefault("_warm", []) if model is self.model else []
            with borrowed(idle, partial(Engine, model)) as engine:
                yield rows, engine

    def _scenarios(self, xi: Any, what: str = "xi") -> tuple[Array, pd.Index | None]:
        return as_matrix(xi, what, self.model.uncertain, self.model.named)

    def _forecasts(self, forecast: Any, xi: Array, index: pd.Index | None) -> tuple[Array, pd.Index | None]:
        """The forecasts in the order of ``xi`` and with its known values, and the labels of the rows."""
        n_uncertain = len(self.uncertain)
        if self.known and isinstance(forecast, np.ndarray) and forecast.shape == xi.shape:
            forecast = forecast[:, :n_uncertain]
        forecasts, labels = as_matrix(forecast, "forecast", self.uncertain, self.model.named)
        same_length(forecast=forecasts, xi=xi)
        forecasts = align(forecasts, labels, index, "forecast")
        return np.hstack([forecasts, xi[:, n_uncertain:]]), labels if index is None else index

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds only arrays: ``build`` may be a lambda, and pools hold solvers."""
        return {name: value for name, value in vars(self).items() if name not in ("_check", "_warm")}

    def __copy__(self) -> "TwoStage":
        """A copy starts cold. It shares the arrays, which never change, and the check on rows."""
        copy = type(self).__new__(type(self))
        vars(copy).update(self.__getstate__(), _check=self._check)
        return copy

    def __deepcopy__(self, memo: dict[int, Any]) -> "TwoStage":
        return self.__copy__()

    def __repr__(self) -> str:
        model = self.model
        integers = f" ({len(model.whole)} integer)" if model.whole else ""
        known = f", {len(model.known)} known" if model.known else ""
        return (
            f"<TwoStage {model.name!r}: {'minimise' if model.sense == 1 else 'maximise'}, "
            f"{len(model.c)} first-stage and {len(model.q)} second-stage variables{integers}, "
            f"{len(self.uncertain)} uncertain{known}>"
        )


@contextmanager
def borrowed(idle: list[Any], make: Callable[[], Any]) -> Iterator[Any]:
    """An idle solver, or a new one. No two threads share one, and one that is interrupted is dropped."""
    try:
        solver = idle.pop()
    except IndexError:
        solver = make()
    yield solver
    idle.append(solver)


def _check_limits(time_limit: Any, gap: Any) -> None:
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise ValueError(f"time_limit must be a positive number of seconds, or None, not {time_limit!r}")
    if not (isinstance(gap, Real) and 0 <= float(gap) < 1):
        raise ValueError(f"gap must be a share from 0 to below 1, such as 0.01 for 1%, not {gap!r}")


def check_problem(problem: Any) -> None:
    if not isinstance(problem, TwoStage):
        raise ValueError(
            f"problem must be a TwoStage, not an object of type {type(problem).__name__}; "
            "make one with TwoStage.from_pulp(build, first_stage, example)"
        )


def labelled(values: Array, index: pd.Index | None, names: Any) -> Any:
    """``values`` as a Series or DataFrame if the input had row labels, and as they are if not."""
    if index is None:
        return values
    return pd.Series(values, index, name=names) if values.ndim == 1 else pd.DataFrame(values, index, names)
