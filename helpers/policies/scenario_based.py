"""Solve a stochastic program over scenarios that are chosen for the features (Section 6.2.2)."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..forecast.estimators import out_of_fold
from ..forecast.tree import Neighbourhoods
from ..model.arrays import Array
from ..solve import TwoStage
from ..solve.engine import Engine
from ..solve.failures import check_plans
from ..solve.programs.stochastic import Programs
from .base import Policy, progress_bar
from .predict_then_optimise import MeanPolicy


class ScenarioPolicy(Policy):
    """Solves one stochastic program for each distinct context: what the scenarios of a row depend on."""

    progress = True

    @abstractmethod
    def _contexts(self, X: Array) -> Array: ...

    @abstractmethod
    def _scenarios(self, context: Array) -> tuple[Array, Array]:
        """The scenarios, without the known values, and their positive weights."""

    def _decide(self, engine: Engine, X: Array) -> Array:
        contexts = self._contexts(X)
        known = self._known(X)
        situations = np.hstack([contexts, known])
        _, distinct, position = np.unique(situations, axis=0, return_index=True, return_inverse=True)

        programs = Programs(engine.model)
        decisions = []
        for row in progress_bar(distinct, type(self).__name__, self.progress, unit=" decisions"):
            scenarios, weights = self._scenarios(contexts[row])
            decisions.append(self.guard_.hedge(engine, programs, scenarios, weights, known, row))
        return np.array(decisions)[position.ravel()]


def equally_likely(scenarios: Array) -> tuple[Array, Array]:
    return scenarios, np.ones(len(scenarios))


@dataclass(eq=False, repr=False)
class SAA(ScenarioPolicy):
    """Sample average approximation: take the best decision on average over all the training scenarios.

    It ignores the features. If the problem has known values, the program is solved for those of each row.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> SAA(newsvendor()).fit([[1], [2], [3]], [10, 20, 30]).decide([[1], [9]])
    array([[30.],
           [30.]])
    """

    problem: TwoStage

    def _check_rows(self, engine: Engine, xi: Array, index: Any) -> None:
        """SAA plans for no row alone, so one may be unbounded."""
        check_plans(engine.model, np.maximum(engine.plan(xi).value, 0.0), xi, index)

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        if engine.model.known:
            self.xi_ = self._targets(xi).copy()
        else:
            self.z_ = self.problem.solve(xi).z

    def _decide(self, engine: Engine, X: Array) -> Array:
        if engine.model.known:
            return super()._decide(engine, X)
        return np.tile(self.z_, (len(X), 1))

    def _contexts(self, X: Array) -> Array:
        return X[:, :0]

    def _scenarios(self, context: Array) -> tuple[Array, Array]:
        return equally_likely(self.xi_)


@dataclass(eq=False, repr=False)
class KNN(ScenarioPolicy):
    """Nearest neighbours: take the best decision on average over the most similar training rows.

    Distances are Euclidean in the features as given, so put a scaler in front if their units differ.

    Parameters
    ----------
    problem
        The two-stage problem.
    n_neighbors
        How many to use. With N training rows the default is the authors' ``min(round(5 * N**0.4), N - 1)``.
    progress
        Show a bar when deciding takes long.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> KNN(newsvendor(), n_neighbors=2).fit([[1], [2], [3]], [10, 20, 30]).decide([[0]])
    array([[20.]])
    """

    problem: TwoStage
    _: KW_ONLY
    n_neighbors: int | None = None
    progress: bool = True

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        self._check_number("n_neighbors", 1, integer=True, optional=True)
        n = len(X)
        self.n_neighbors_ = self.n_neighbors or max(1, min(round(5 * n**0.4), n - 1))
        if self.n_neighbors_ > n:
            raise ValueError(f"n_neighbors is {self.n_neighbors}, but there are only {n} training rows")
        self.X_ = X.copy()
        self.xi_ = self._targets(xi).copy()

    def _contexts(self, X: Array) -> Array:
        return X

    def _scenarios(self, context: Array) -> tuple[Array, Array]:
        distances = ((self.X_ - context) ** 2).sum(axis=1)
        nearest = np.argsort(distances, kind="stable")[: self.n_neighbors_]  # a tie goes to the earlier row
        return equally_likely(self.xi_[np.sort(nearest)])


@dataclass(eq=False, repr=False)
class ERSAA(MeanPolicy, ScenarioPolicy):
    """Empirical-residuals SAA: the scenarios are the least-squares forecast plus each training residual.

    Parameters
    ----------
    problem
        The two-stage problem.
    base
        A scikit-learn regressor to forecast with, in place of the straight line. Its residuals are taken out
        of fold, since a flexible regressor fits its own rows too well.
    clip
        Cut scenarios at zero for each quantity that was never negative in training.
    progress
        Show a bar when deciding takes long.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> ERSAA(newsvendor()).fit([[1], [1], [2], [2]], [9, 11, 19, 21]).decide([[3]]).round(6)
    array([[31.]])
    """

    problem: TwoStage
    _: KW_ONLY
    base: Any = None
    clip: bool = True
    progress: bool = True

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        targets = self._targets(xi)
        held_out = None if self.base is None else out_of_fold(self.base, self.encoder_, X, targets)
        super()._fit(engine, X, xi)
        self.residuals_ = targets - (self._forecast(X) if held_out is None else held_out)

    def _contexts(self, X: Array) -> Array:
        return self._forecast(X)

    def _scenarios(self, context: Array) -> tuple[Array, Array]:
        return equally_likely(context + self.residuals_)


@dataclass(eq=False, repr=False)
class ForestSAA(ScenarioPolicy):
    """Take the best decision on average over the training scenarios, weighted by a random forest.

    A training row weighs more the more often it shares a leaf with the new row (Bertsimas and Kallus, 2020).

    Parameters
    ----------
    problem
        The two-stage problem.
    n_estimators, min_samples_leaf, random_state
        As for scikit-learn's ``RandomForestRegressor``.
    max_scenarios
        Each program keeps this many rows with the largest weights, or all of them if it is None.
    progress
        Show a bar when deciding takes long.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> ForestSAA(newsvendor()).fit([0, 0, 1, 1] * 20, [10, 20, 70, 80] * 20).decide([0, 1])
    array([[20.],
           [80.]])
    """

    problem: TwoStage
    _: KW_ONLY
    n_estimators: int = 100
    min_samples_leaf: int = 5
    max_scenarios: int | None = 200
    random_state: int = 0
    progress: bool = True

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        self._check_number("n_estimators", 1, integer=True)
        self._check_number("min_samples_leaf", 1, integer=True)
        self._check_number("max_scenarios", 1, integer=True, optional=True)
        self._check_number("random_state", 0, integer=True)
        self.xi_ = self._targets(xi).copy()
        self.neighbourhoods_ = Neighbourhoods.learn(
            X, self.xi_, self.n_estimators, self.min_samples_leaf, self.random_state
        )

    def _contexts(self, X: Array) -> Array:
        return self.neighbourhoods_.leaves(X)

    def _scenarios(self, context: Array) -> tuple[Array, Array]:
        weights = self.neighbourhoods_.weights(context)
        heaviest = np.argsort(-weights, kind="stable")[: self.max_scenarios]
        rows = heaviest[weights[heaviest] > 0]
        return self.xi_[rows], weights[rows]
