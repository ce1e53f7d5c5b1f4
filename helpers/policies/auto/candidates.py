"""The policies that AutoAD builds on its own regressions: one trained scenario, many, or a lifted decision.

``kind`` names the regression and ``trends`` the features that measure time, as in :class:`Regression`. All
three policies learn from held-out predictions, so they meet errors as large as those of new rows.
"""

from dataclasses import dataclass

import numpy as np

from ...forecast.design import main_axes, principal_components
from ...forecast.regression import Regression
from ...model.arrays import Array, Index
from ...solve import TwoStage
from ...solve.engine import Engine
from ..base import ForecastPolicy, Policy
from ..rolling.rules import LIFTED_PATTERNS, Lifted
from ..scenario_based import ScenarioPolicy, equally_likely
from ..training import Settings, error_scale, train

NOISE_PATTERNS = 4  # the correction follows at most this many patterns in the size of the errors
NOISE_SHRINKAGE = 0.5  # only enough to hold a pattern that the cost ignores
BLUR_ROWS = 40  # the blur's width is (BLUR_ROWS / n) ** BLUR_DECAY: like a kernel's, it narrows as n grows
BLUR_DECAY = 0.4
MAX_BLUR = 0.7  # which leaves half of each error's variance as it was
RECENT_ROWS = 200  # in a dated history, older errors say little about the next ones


@dataclass(eq=False, repr=False)
class Corrected(ForecastPolicy):
    """Plan for one scenario: a regression, plus a correction that is trained on decision cost.

    The correction is a constant. With ``noise``, a second regression predicts the size of the first one's
    errors, from the features and the level of the forecast, and the correction is affine in that size.
    A small sample says little about its tails, so training can use several ``copies`` with blurred errors.
    """

    problem: TwoStage
    kind: str
    noise: bool = False
    copies: int = 1
    tol: float = 1e-5
    max_evals: int = 500
    trends: tuple[int, ...] = ()

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        self.mean_, held_out = Regression.learn(X, self._targets(xi), self.kind, self.trends)
        start = self._with_known(held_out, X)
        scale = error_scale(xi, start)

        design = np.ones((len(X), 1))
        self.size_: Regression | None = None
        if self.noise:
            sizes = self._targets(np.abs(xi - start) / scale)
            design = np.hstack([design, self._learn_noise(X, self._targets(xi), held_out, sizes)])
        if self.copies > 1:
            xi = self._blurred(engine, xi, xi - start)
            start = np.tile(start, (self.copies, 1))
            design = np.tile(design, (self.copies, 1))

        settings = Settings("gradient", NOISE_SHRINKAGE, self.tol, self.max_evals)
        self.theta_ = self._targets(train(engine, self.guard_, start, design, xi, scale, settings).theta)

    def _forecast(self, X: Array) -> Array:
        mean = self.mean_(X)
        if self.size_ is None:
            return mean + self.theta_[0]
        noise = self.size_(self._with_level(X, mean)) @ self.patterns_
        return mean + self.theta_[0] + noise @ self.theta_[1:]

    def _learn_noise(self, X: Array, targets: Array, held_out: Array, sizes: Array) -> Array:
        """Fit the regression for the size of the errors; return its main patterns, held out, for each row."""
        self.level_ = _to_components(targets, 1)
        features = self._with_level(X, held_out)
        self.size_, predicted = Regression.learn(features, sizes - sizes.mean(axis=0), self.kind, self.trends)
        self.patterns_ = main_axes(predicted, NOISE_PATTERNS)
        return predicted @ self.patterns_

    def _with_level(self, X: Array, mean: Array) -> Array:
        return np.hstack([X, mean @ self.level_])

    def _blurred(self, engine: Engine, xi: Array, errors: Array) -> Array:
        """A smoothed bootstrap: part of each error gives way to normal noise with the same covariance."""
        n = len(xi)
        errors = errors - errors.mean(axis=0)
        width = min(MAX_BLUR, (BLUR_ROWS / n) ** BLUR_DECAY)
        half = np.random.default_rng(0).normal(size=(n * self.copies // 2 + 1, n)) @ errors / np.sqrt(n)
        noise = np.vstack([half, -half])[: n * self.copies]
        narrowed = xi + (np.sqrt(1 - width**2) - 1) * errors
        blurred = np.maximum(np.tile(narrowed, (self.copies, 1)) + width * noise, self.guard_.floor)
        possible = np.isfinite(engine.relaxation.plan(blurred).value)
        return np.where(possible[:, None], blurred, np.tile(xi, (self.copies, 1)))


@dataclass(eq=False, repr=False)
class ErrorScenarios(ScenarioPolicy):
    """Solve over a regression plus each of ``count`` errors. With ``recent``, the last rows supply these."""

    problem: TwoStage
    kind: str
    count: int
    recent: bool = False
    trends: tuple[int, ...] = ()
    progress: bool = False

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        self.mean_, held_out = Regression.learn(X, self._targets(xi), self.kind, self.trends)
        errors = self._targets(xi) - held_out
        if self.recent:
            errors = errors[-RECENT_ROWS:]
        kept = errors[representative_rows(errors, self.count)]
        self.errors_ = kept - kept.mean(axis=0) + errors.mean(axis=0)

    def _contexts(self, X: Array) -> Array:
        return self.mean_(X)

    def _scenarios(self, context: Array) -> tuple[Array, Array]:
        return equally_likely(context + self.errors_)


@dataclass(eq=False, repr=False)
class LiftedForecast(Policy):
    """A :class:`Lifted` decision on a regression's forecast, trained on ``count`` rows."""

    problem: TwoStage
    kind: str
    count: int
    trends: tuple[int, ...] = ()

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        self.mean_, held_out = Regression.learn(X, self._targets(xi), self.kind, self.trends)
        patterns = _to_components(self.mean_(X), LIFTED_PATTERNS)
        rows = representative_rows(self._targets(xi) - held_out, self.count)
        self.rule_ = Lifted.train(engine, patterns, held_out[rows], xi[rows])

    def _decide(self, engine: Engine, X: Array) -> Array:
        return self.rule_(engine, self.guard_, self.mean_(X), self._known(X))


def _to_components(Y: Array, count: int) -> Array:
    """The matrix that takes a row like those of ``Y`` to its scores on their leading principal components."""
    _, back = principal_components(Y)
    return np.linalg.pinv(back[:count]).astype(float, copy=False)


def representative_rows(values: Array, count: int) -> Index:
    """At most ``count`` rows, at evenly spaced quantiles of the first principal component."""
    if len(values) <= count:
        return np.arange(len(values))
    order = np.argsort(principal_components(values)[0][:, 0], kind="stable")
    return np.sort(order[((np.arange(count) + 0.5) * len(values) / count).astype(int)])
