"""AD and M5+AD: forecasts trained on the cost of the decisions that they lead to (Section 6.1)."""

import time
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..forecast.design import Design, standardise
from ..forecast.estimators import expand, fit_base, fit_basis, forecast_of, out_of_fold
from ..forecast.tree import Partition
from ..model.arrays import Array, Index
from ..solve import TwoStage
from ..solve.engine import Engine
from .base import ForecastPolicy, foresight_costs, progress_bar
from .training import OPTIMIZERS, Settings, Trained, error_scale, train

SOLVES_PER_ROW = 150  # by HiGHS: by then a search on a hard model gains little, and that little is noise
LEAST_SOLVES = 20_000  # a few seconds, which a small history may use whatever its size
LEAF_TOLERANCE = 10  # times the root's: a leaf has too few rows for a more exact fit
LEAF_WORK = 0.25  # of the root's work per row, for each of a leaf's two fits: they start near their goal
ROWS_PER_COEFFICIENT = 2  # Quinlan's M5 prunes with 1, but decision cost overfits faster than squared error


class _TrainedPolicy(ForecastPolicy):
    """What AD and M5+AD share: the limits on training, and its report."""

    optimizer: str
    shrinkage: float
    tol: float
    max_evals: int | None

    def _settings(
        self, n_rows: int, tick: Callable[[], object], max_seconds: float | None = None
    ) -> Settings:
        if self.optimizer not in OPTIMIZERS:
            raise ValueError(f"optimizer must be one of {OPTIMIZERS}, not {self.optimizer!r}")
        self._check_number("shrinkage", 0)
        self._check_number("tol", 0)
        self._check_number("max_evals", 1, integer=True, optional=True)
        deadline = np.inf if max_seconds is None else time.perf_counter() + max_seconds
        is_budgeted = self.max_evals is None and self.optimizer == "gradient"
        work = max(SOLVES_PER_ROW, LEAST_SOLVES / n_rows) if is_budgeted else np.inf
        return Settings(self.optimizer, self.shrinkage, self.tol, self.max_evals, deadline, tick, work)

    def _trained_columns(self, design: Design) -> Array:
        """All the columns of the design, or with infinite shrinkage only the constant."""
        return design.matrix[:, :1] if self.shrinkage == np.inf else design.matrix

    def _report(self, start_cost: float, cost: float, n_evals: int, flat: bool) -> None:
        sense = self.problem.model.sense
        self.start_cost_ = sense * start_cost
        self.train_cost_ = sense * cost
        self.n_evals_ = n_evals
        if flat:
            message = (
                "the decision cost is flat: no forecast that was tried changed it, so the start is kept. "
                "The plan may be held at a bound, or may not depend on the scenario"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=5)
        if cost == np.inf:
            message = "no forecast was found whose decisions have feasible recourse in every training row"
            warnings.warn(message, ConvergenceWarning, stacklevel=5)


@dataclass(eq=False, repr=False)
class AD(_TrainedPolicy):
    """The application-driven forecast: start from a statistical forecast, and train it on decision cost.

    By default the forecast is affine in the features and starts from least squares, as in the paper.
    The trained forecast never costs more on the training rows than its start. With integer variables or
    uncertain prices, it is trained on the LP relaxation, and a change is kept only if it clearly lowers the
    true cost.

    Parameters
    ----------
    problem
        The two-stage problem.
    basis
        A scikit-learn transformer that makes basis functions, such as ``SplineTransformer()``. The trained
        part of the forecast is affine in them.
    base
        A scikit-learn regressor to start from, in place of least squares. A trained correction is added to
        its forecast. The correction is learnt from out-of-fold predictions, so it sees out-of-sample errors.
    shrinkage
        The strength of a ridge penalty that holds the slopes near their start. It matters less as rows are
        added, and 10 to 100 suits small samples. The intercept is free, so ``numpy.inf`` trains only that.
    optimizer
        Use ``"gradient"`` for BFGS on exact gradients, or ``"nelder-mead"`` for the paper's Algorithm 1.
    tol
        Training stops once its progress falls below this share of what a typical forecast error costs.
    max_evals, max_seconds
        Limits on the passes over the data and on the time. By default BFGS gets 1,000 passes, or about 150
        if HiGHS must solve every row in each, and Nelder-Mead 500 per parameter. A limit on time makes the
        result depend on the machine.
    clip
        Cut forecasts at zero for each quantity that was never negative in training.
    progress
        Show a bar when a fit takes long.

    Attributes
    ----------
    coef_, intercept_
        The forecast is ``features @ coef_.T + intercept_``, plus that of ``base_`` if there is one.
    start_cost_, train_cost_
        The mean cost (or profit, if the model maximises) on the training rows, before and after training.
    n_evals_
        The number of passes over the data that training took.

    Examples
    --------
    Shortages cost this newsvendor far more than leftovers, so the forecast runs along the top of the data.

    >>> from helpers.problems import newsvendor
    >>> AD(newsvendor()).fit([[1], [1], [2], [2]], [9, 11, 19, 21]).predict([[3]]).round(1)
    array([[31.]])
    """

    problem: TwoStage
    _: KW_ONLY
    basis: Any = None
    base: Any = None
    shrinkage: float = 0.0
    optimizer: str = "gradient"
    tol: float = 1e-4
    max_evals: int | None = None
    max_seconds: float | None = None
    clip: bool = True
    progress: bool = True

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        self._check_number("max_seconds", 0, optional=True)
        targets = self._targets(xi)
        self.basis_ = fit_basis(self.basis, self.encoder_, X, targets)
        design = Design(expand(self.basis_, self.encoder_, X))

        # Start from a statistical forecast: by default the affine one (81), by least squares.
        if self.base is None:
            self.base_ = None
            theta = design.least_squares(targets)
            start = design.matrix @ theta
        else:
            start = out_of_fold(self.base, self.encoder_, X, targets)
            self.base_ = fit_base(self.base, self.encoder_, X, targets)
            theta = np.zeros((design.matrix.shape[1], targets.shape[1]))

        start = self._with_known(start, X)

        # Train a correction to it on decision cost: (54)-(56).
        scale = error_scale(xi, start)
        with progress_bar(None, "AD", self.progress, unit=" passes") as bar:
            settings = self._settings(len(X), bar.update, self.max_seconds)
            columns = self._trained_columns(design)
            correction = train(engine, self.guard_, start, columns, xi, scale, settings)

        # The forecast is their sum. The correction has a row for each trained column.
        theta[: len(correction.theta)] += self._targets(correction.theta)
        self.coef_, self.intercept_ = design.affine(theta)
        self._report(correction.start_cost, correction.cost, correction.n_evals, correction.flat)

    def _forecast(self, X: Array) -> Array:
        forecast = expand(self.basis_, self.encoder_, X) @ self.coef_.T + self.intercept_
        if self.base_ is None:
            return forecast
        return forecast + forecast_of(self.base_, self.encoder_, X)


@dataclass(eq=False, repr=False)
class M5AD(_TrainedPolicy):
    """A regression tree with an application-driven affine forecast in each leaf: the paper's M5+AD.

    The tree is CART's (82)-(84). Each leaf starts from the AD forecast of all the rows, so on the training
    rows this policy never costs more than :class:`AD`. A leaf keeps the slopes of that start, and trains only
    its constant, unless it has over two rows per coefficient and its own slopes gain more than chance would.

    Parameters
    ----------
    problem
        The two-stage problem.
    min_samples_leaf, max_depth
        The limits on the tree. The defaults are those of the paper's synthetic experiments.
    shrinkage, optimizer, tol, max_evals, clip, progress
        As for :class:`AD`. ``max_evals`` applies to each leaf, and ``tol`` is ten times as large in a leaf.

    Attributes
    ----------
    coef_, intercept_
        The affine forecast of each leaf.
    start_cost_, train_cost_, n_evals_
        As for :class:`AD`.

    Examples
    --------
    >>> from helpers.problems import newsvendor
    >>> x = np.linspace(-1, 1, 40)
    >>> policy = M5AD(newsvendor(), min_samples_leaf=20)
    >>> policy.fit(x, 10 + 50 * abs(x)).predict([-0.5, 0.5]).round()
    array([[35.],
           [35.]])
    """

    problem: TwoStage
    _: KW_ONLY
    min_samples_leaf: int = 25
    max_depth: int | None = None
    shrinkage: float = 0.0
    optimizer: str = "gradient"
    tol: float = 1e-4
    max_evals: int | None = None
    clip: bool = True
    progress: bool = True

    def _fit(self, engine: Engine, X: Array, xi: Array) -> None:
        self._check_number("min_samples_leaf", 1, integer=True)
        self._check_number("max_depth", 1, integer=True, optional=True)
        self.partition_ = Partition.learn(X, self._targets(xi), self.min_samples_leaf, self.max_depth)
        members = self.partition_.members(X)
        with progress_bar(None, "M5+AD", self.progress, unit=" passes") as bar:
            settings = self._settings(len(X), bar.update)
            root, scale = self._fit_root(engine, X, xi, settings, len(members))
            leaves = self._fit_leaves(engine, X, xi, scale, settings, members)
        sizes = [len(rows) for rows in members]
        cost = float(np.average([leaf.cost for leaf in leaves], weights=sizes))
        fits = [root, *leaves]
        n_evals = sum(fit.n_evals for fit in fits)
        flat = all(fit.flat for fit in fits)
        self._report(root.start_cost, cost, n_evals, flat)

    def _fit_root(
        self, engine: Engine, X: Array, xi: Array, settings: Settings, n_leaves: int
    ) -> tuple[Trained, Array]:
        """Give every leaf the AD forecast of all the rows. Also return the size of a typical error."""
        design = Design(X)
        theta = design.least_squares(self._targets(xi))
        start = self._with_known(design.matrix @ theta, X)
        scale = error_scale(xi, start)
        root = train(engine, self.guard_, start, self._trained_columns(design), xi, scale, settings)
        theta[: len(root.theta)] += self._targets(root.theta)
        coef, intercept = design.affine(theta)
        self.coef_ = np.array([coef] * n_leaves)
        self.intercept_ = np.array([intercept] * n_leaves)
        return root, scale

    def _fit_leaves(
        self, engine: Engine, X: Array, xi: Array, scale: Array, settings: Settings, members: list[Index]
    ) -> list[Trained]:
        """Add to each leaf a correction that is trained on its own rows."""
        settings = replace(
            settings, tol=LEAF_TOLERANCE * settings.tol, solves_per_row=LEAF_WORK * settings.solves_per_row
        )
        start = self._with_known(self._forecast(X), X)
        foreseen = foresight_costs(engine, xi)
        _, spread = standardise(X)
        leaves = []
        for leaf, rows in enumerate(members):
            design = Design(X[rows], spread)
            columns = self._trained_columns(design)
            fit = train(engine, self.guard_, start[rows], columns[:, :1], xi[rows], scale, settings)
            if columns.shape[1] > 1 and len(rows) > ROWS_PER_COEFFICIENT * columns.shape[1]:
                sloped = train(engine, self.guard_, start[rows], columns, xi[rows], scale, settings)
                fit = _pruned(fit, sloped, foreseen[rows])
            coef, intercept = design.affine(self._targets(fit.theta))
            self.coef_[leaf] += coef
            self.intercept_[leaf] += intercept
            leaves.append(fit)
        return leaves

    def _forecast(self, X: Array) -> Array:
        leaf = self.partition_(X)
        return np.einsum("nkd,nd->nk", self.coef_[leaf], X) + self.intercept_[leaf]


def _pruned(constant: Trained, sloped: Trained, foreseen: Array) -> Trained:
    """A leaf's fit with slopes of its own, or without if they gain no more than chance would.

    Each fit is judged by its cost above that of perfect foresight, inflated for its number of coefficients.
    """

    def risk(fit: Trained) -> float:
        used_up = ROWS_PER_COEFFICIENT * len(fit.theta)
        return (fit.cost - foreseen.mean()) * (len(foreseen) + used_up) / (len(foreseen) - used_up)

    return replace(min(constant, sloped, key=risk), n_evals=constant.n_evals + sloped.n_evals)
