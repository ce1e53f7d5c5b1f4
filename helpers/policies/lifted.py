r"""LiftedAD: forecast the entire right-hand side as :math:`T z(x)`, as Theorem 1 of the paper suggests."""

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..forecast.design import Design
from ..forecast.estimators import expand, fit_basis
from ..model.arrays import Array
from ..solve.engine import Engine
from ..solve.failures import check_program
from ..solve.lp.batch import Minimum
from ..solve.programs.decision_rule import best_rule
from ..solve.two_stage import TwoStage, labelled
from .base import Policy, progress_bar


@dataclass(eq=False, repr=False)
class LiftedAD(Policy):
    """Learn the lifted scenario ``h = T z(x)`` of Theorem 1, where ``z(x)`` is a linear decision rule.

    A forecast of demand can lead only to decisions that are optimal for some demand. A lifted scenario sets
    every right-hand side of the second stage, so with T fixed it can match or beat any decision. Training is
    convex, and keeps the rule feasible in every training row. At a new row, ``z(x)`` is moved to the nearest
    decision that meets the first-stage constraints, including those on integers and known values.

    Parameters
    ----------
    problem
        The two-stage problem.
    basis
        A scikit-learn transformer that makes basis functions, in which ``z(x)`` is then affine.
    tol, max_iter
        A small data set is fitted exactly, by one LP. Otherwise cutting planes run until the relative
        gap is about ``tol``, or for ``max_iter`` steps.
    progress
        Show a bar when the cutting planes take long.

    Attributes
    ----------
    coef_, intercept_
        ``z(x)`` is ``features @ coef_.T + intercept_``.
    train_cost_
        The mean cost over the training rows, or the mean profit if the model maximises.
    bound_
        No rule of this form that is feasible in the training rows does better on them: a lower bound on
        the cost, or an upper bound on the profit.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> policy = LiftedAD(newsvendor()).fit([[1], [1], [2], [2]], [9, 11, 19, 21])
    >>> policy.decide([[3], [-5]]).round(6)
    array([[31.],
           [ 0.]])
    >>> round(policy.train_cost_), round(policy.bound_)
    (-54900, -54900)
    """

    problem: TwoStage
    _: KW_ONLY
    basis: Any = None
    tol: float = 1e-5
    max_iter: int = 2000
    progress: bool = True

    def predict(self, X: Any) -> Any:
        """The lifted scenario ``T z(x)``: a right-hand side for every second-stage row. T must be fixed."""
        check_is_fitted(self)
        model = self.problem.model
        if not model.fixed_T:
            raise ValueError("T is uncertain in this problem, so T z is not a scenario; use decide")
        features, index = self.encoder_(X)
        decisions = self._decide(Engine(model), features)
        return labelled((model.T0 @ decisions.T).T, index, list(model.rows))

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        self._check_number("tol", 0)
        self._check_number("max_iter", 1, integer=True)
        self.basis_ = fit_basis(self.basis, self.encoder_, X, self._targets(xi))
        inputs = expand(self.basis_, self.encoder_, X)
        with progress_bar(None, "LiftedAD", self.progress, unit=" steps") as bar:
            self.coef_, self.intercept_, best = affine_rule(
                engine, inputs, xi, self.tol, self.max_iter, bar.update
            )
        self.train_cost_ = engine.model.sense * best.value
        self.bound_ = engine.model.sense * best.bound
        if not best.converged:
            message = f"training stopped at max_iter, {best.value - best.bound:.3g} from its bound"
            warnings.warn(message, ConvergenceWarning, stacklevel=5)

    def _decide(self, engine: Engine, X: Array) -> Array:
        wanted = expand(self.basis_, self.encoder_, X) @ self.coef_.T + self.intercept_
        return self.guard_.nearest(engine, wanted, self._known(X))


def affine_rule(
    engine: Engine,
    inputs: Array,
    xi: Array,
    tol: float,
    max_iter: int,
    tick: Callable[[], object] = lambda: None,
) -> tuple[Array, Array, Minimum]:
    """The best decisions of the form ``inputs @ coef.T + intercept``: those two, and the solver's result."""
    design = Design(inputs)
    best = best_rule(engine, design.matrix, xi, tol, max_iter, tick)
    theta = best.x.reshape(design.matrix.shape[1], -1)
    check_program(engine.model, best.status, xi, np.arange(len(xi)), None)
    return *design.affine(theta), best
