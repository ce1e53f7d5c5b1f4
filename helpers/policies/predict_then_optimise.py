"""LS and CART: forecast the mean by squared error, then plan for it (Section 6.2.1)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..forecast.design import Design
from ..forecast.estimators import fit_base, forecast_of
from ..forecast.tree import Partition
from ..model.arrays import Array
from ..solve import TwoStage
from ..solve.engine import Engine
from .base import ForecastPolicy, Policy


class MeanPolicy(Policy):
    """What LS and ER-SAA share: a forecast of the mean, by a straight line or by the regressor ``base``."""

    base: Any

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        self.base_ = None
        if self.base is None:
            design = Design(X)
            self.coef_, self.intercept_ = design.affine(design.least_squares(self._targets(xi)))
        else:
            self.base_ = fit_base(self.base, self.encoder_, X, self._targets(xi))

    def _forecast(self, X: Array) -> Array:
        if self.base_ is None:
            return X @ self.coef_.T + self.intercept_
        return forecast_of(self.base_, self.encoder_, X)


@dataclass(eq=False, repr=False)
class LS(MeanPolicy, ForecastPolicy):
    """Least squares: forecast the mean of each quantity, and plan as if that forecast were certain.

    Parameters
    ----------
    problem
        The two-stage problem.
    base
        A scikit-learn regressor to forecast with, in place of the straight line.
    clip
        Cut forecasts at zero for each quantity that was never negative in training.

    Attributes
    ----------
    coef_, intercept_
        The forecast is ``X @ coef_.T + intercept_``, if there is no ``base``.
    base_
        The fitted ``base``, or None.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> LS(newsvendor()).fit([[1], [2], [3]], [10, 20, 30]).decide([[4]]).round(6)
    array([[40.]])
    """

    problem: TwoStage
    _: KW_ONLY
    base: Any = None
    clip: bool = True


@dataclass(eq=False, repr=False)
class CART(ForecastPolicy):
    """Forecast with a regression tree, and plan as if that forecast, the mean of a leaf, were certain.

    Parameters
    ----------
    problem
        The two-stage problem.
    min_samples_leaf, max_depth
        The limits on the tree. The defaults are those of the paper's synthetic experiments.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> policy = CART(newsvendor(), min_samples_leaf=2)
    >>> policy.fit([[1], [2], [3], [4]], [10, 20, 70, 80]).decide([[4]])
    array([[75.]])
    """

    problem: TwoStage
    _: KW_ONLY
    min_samples_leaf: int = 25
    max_depth: int | None = None

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        self._check_number("min_samples_leaf", 1, integer=True)
        self._check_number("max_depth", 1, integer=True, optional=True)
        targets = self._targets(xi)
        self.partition_ = Partition.learn(X, targets, self.min_samples_leaf, self.max_depth)
        self.means_ = np.array([targets[rows].mean(axis=0) for rows in self.partition_.members(X)])

    def _forecast(self, X: Array) -> Array:
        return self.means_[self.partition_(X)]
