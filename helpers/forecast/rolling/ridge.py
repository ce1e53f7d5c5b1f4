"""Robust ridge regressions, for all the series at once or for each apart.

Inputs have the shape (periods, series, columns), and targets (periods, series). Each fit also returns its
forecast of every period as if that period had been left out.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import RidgeCV

from ...model.arrays import Array
from ..design import standardise
from .inputs import stacked

PENALTIES = np.logspace(0, 3, 7)
CAUTION = 2.5  # leaving one row out favours too weak a penalty, because neighbouring rows are alike
LEAST_USE = 0.05  # keeps a column that the first fit ignored from being shut out
MOST_LEVERAGE = 0.5  # so that a lone period's error is at most doubled
NEGLIGIBLE = 1e-6  # of the largest weight: such a row does not count as evidence against the penalty
TINY = 1e-12


@dataclass
class Linear:
    """A row of coefficients and an intercept for each series, or one for all."""

    coefficients: Array
    intercepts: Array

    @classmethod
    def pooled(cls, inputs: Array, target: Array, weights: Array, emphasis: Array) -> tuple["Linear", Array]:
        """One fit. A column with less ``emphasis`` is shrunk more."""
        centre, spread = standardise(stacked(inputs))
        scale = emphasis / spread
        slopes, intercept, held_out = _ridge((inputs - centre) * scale, target, weights)
        coefficients = slopes * scale
        return cls(coefficients[None], np.array([intercept - centre @ coefficients])), held_out

    @classmethod
    def separate(
        cls, inputs: Array, target: Array, weights: Array, emphasis: Array
    ) -> tuple["Linear", Array]:
        """One fit for each series."""
        series = [slice(j, j + 1) for j in range(target.shape[1])]
        fits = [cls.pooled(inputs[:, j], target[:, j], weights[:, j], emphasis) for j in series]
        coefficients = np.vstack([fit.coefficients for fit, _ in fits])
        intercepts = np.hstack([fit.intercepts for fit, _ in fits])
        return cls(coefficients, intercepts), np.hstack([held_out for _, held_out in fits])

    def __call__(self, inputs: Array) -> Array:
        return (inputs * self.coefficients).sum(axis=-1) + self.intercepts


def _ridge(design: Array, target: Array, weights: Array) -> tuple[Array, float, Array]:
    """The slopes, the intercept and the held-out forecasts.

    A first fit finds the penalty. The second gives less weight to the rows that the first missed widely
    (Huber's weights), and shrinks most the columns that the first had little use for.
    """
    size = float(np.abs(target).max()) or 1.0
    X = stacked(design)
    y = target.ravel() / size
    weights = weights.ravel() / weights[weights > NEGLIGIBLE * weights.max()].mean()
    first = RidgeCV(PENALTIES * np.sqrt(target.shape[1])).fit(X, y, weights)

    misses = np.abs(y - X @ first.coef_ - first.intercept_)
    typical = np.average(misses, weights=weights) + TINY
    weights = weights * typical / np.maximum(misses, typical)
    use = np.abs(first.coef_) / (np.sqrt(np.mean(first.coef_**2)) + TINY) + LEAST_USE
    slopes, intercept, leverage = _weighted_ridge(X * use, y, weights, CAUTION * first.alpha_)

    slopes = size * slopes * use
    intercept = size * intercept
    errors = target - design @ slopes - intercept
    leverage = leverage.reshape(target.shape).sum(axis=1, keepdims=True)
    return slopes, intercept, target - errors / (1 - np.minimum(leverage, MOST_LEVERAGE))


def _weighted_ridge(X: Array, y: Array, weights: Array, penalty: float) -> tuple[Array, float, Array]:
    """The slopes, the intercept, and each row's leverage: its pull on its own fitted value."""
    centre = np.average(X, axis=0, weights=weights)
    scaled = (X - centre) * np.sqrt(weights)[:, None]
    projection = scaled @ np.linalg.inv(scaled.T @ scaled + penalty * np.eye(X.shape[1]))
    slopes = (np.sqrt(weights) * y) @ projection
    intercept = float(np.average(y, weights=weights) - centre @ slopes)
    return slopes, intercept, (projection * scaled).sum(axis=1) + weights / weights.sum()
