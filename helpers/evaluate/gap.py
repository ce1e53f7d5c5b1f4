r"""The bound of Mak, Morton and Wood (1999) on the optimality gap of a decision (Section 7.2.1).

Draw K independent batches of scenarios. On batch k let :math:`v_k` be the optimal value and :math:`G_k \ge 0`
the amount by which the decision is worse. The optimum of a sample is biased low, so the mean of the
:math:`G_k` overestimates the true gap on average, and

.. math:: 100\, \frac{\bar G + t_{0.99, K-1}\, s_G / \sqrt K}{|\bar v|}

is an approximate 99% upper bound on it, in percent.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..model.arrays import Array
from ..model.inputs import check_share
from ..solve import TwoStage
from ..solve.failures import check_program
from ..solve.programs.stochastic import Programs

SOLVER_NOISE = 1e-5  # relative: by this much a decision may seem to beat the optimum of its batch


def gap_bound(values: ArrayLike, optima: ArrayLike, confidence: float = 0.99) -> float:
    """Return an upper confidence bound on a decision's optimality gap, in percent of the optimal value.

    Parameters
    ----------
    values, optima
        For each batch of scenarios, these hold the decision's mean objective and the optimal one. They may be
        costs or profits, since the gap is the distance between the two.
    confidence
        The level of the one-sided bound.

    Examples
    --------
    >>> round(gap_bound([102, 101, 103], [100, 100, 100]), 2)
    6.02
    """
    values = np.asarray(values, dtype=float)
    optima = np.asarray(optima, dtype=float)
    _check_batches(values, optima)
    check_share("confidence", confidence)
    gaps = np.abs(values - optima)
    margin = stats.t.ppf(confidence, len(gaps) - 1) * stats.sem(gaps)
    return float(100 * (gaps.mean() + margin) / abs(optima.mean()))


def _check_batches(values: Array, optima: Array) -> None:
    if values.shape != optima.shape or values.ndim != 1 or len(values) < 2:
        shapes = f"{values.shape} and {optima.shape}"
        raise ValueError(f"values and optima need one number for each of 2 or more batches, not {shapes}")
    excess = values - optima
    bad = np.flatnonzero(~np.isfinite(excess))
    if len(bad):
        raise ValueError(f"batch {bad[0]} has the value {values[bad[0]]} and the optimum {optima[bad[0]]}")
    if optima.mean() == 0:
        raise ValueError("the mean optimum is zero, so the gap cannot be given in percent")
    noise = SOLVER_NOISE * abs(optima.mean())
    if excess.max() > noise and excess.min() < -noise:
        raise ValueError("values lie on both sides of the optima: are they from the same batches?")


def batch_optima(problem: TwoStage, batches: Array) -> Array:
    """The optimal value of each batch, in the model's own sense. ``batches`` is (batches, draws, n_xi)."""
    programs = Programs(problem.model)
    n_draws = batches.shape[1]
    weights = np.full(n_draws, 1 / n_draws)
    optima = []
    for xi in batches:
        best = programs.solve(xi, weights)
        check_program(problem.model, best.status, xi, np.arange(n_draws), None)
        optima.append(problem.model.sense * best.value)
    return np.array(optima)


def batch_values(problem: TwoStage, z: Array, batches: Array) -> Array:
    """The mean objective of the decision ``z`` on each batch."""
    costs = problem.cost(z[None], np.concatenate(batches))
    return costs.reshape(len(batches), -1).mean(axis=1)
