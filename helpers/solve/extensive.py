"""The LPs of a two-stage model: its second stage, its one-scenario problem and its extensive form."""

import numpy as np
from scipy import sparse

from ..model.arrays import Array, Model
from .lp.forms import entries_of
from .lp.highs import LP


def coefficients(model: Model, n_scenarios: int) -> int:
    """The size of the extensive form."""
    return n_scenarios * (model.W.nnz + model.T0.nnz + model.T1.nnz)


def first_stage_lp(model: Model) -> LP:
    return LP(model.c, model.A, model.a_lower, model.a_upper, model.z_lower, model.z_upper)


def recourse_lp(model: Model) -> LP:
    """The second stage, before its rows are shifted by ``h(xi) - T(xi) z``."""
    return LP(model.q, model.W, model.s_lower, model.s_upper, model.y_lower, model.y_upper)


def plan_lp(model: Model, xi: Array) -> LP:
    """Both stages for one scenario, before the leading rows are shifted by ``h(xi)``."""
    return _both_stages(model, xi[None], np.ones(1), model.s_lower, model.s_upper)


def extensive_form(model: Model, xi: Array, weights: Array) -> LP:
    """One copy of the second stage per scenario. The first stage's columns are first, its rows last."""
    return _both_stages(model, xi, weights, *extensive_shift(model, xi))


def extensive_shift(model: Model, xi: Array) -> tuple[Array, Array]:
    """The bounds of the extensive form's leading rows, which are all that a fixed T leaves to ``xi``."""
    h = model.h(xi)
    return (h + model.s_lower).ravel(), (h + model.s_upper).ravel()


def _both_stages(model: Model, xi: Array, weights: Array, row_lower: Array, row_upper: Array) -> LP:
    n = len(xi)
    return LP(
        cost=np.append(model.c, np.outer(weights, model.q)),
        matrix=_matrix(model, xi),
        row_lower=np.append(row_lower, model.a_lower),
        row_upper=np.append(row_upper, model.a_upper),
        lower=np.append(model.z_lower, np.tile(model.y_lower, n)),
        upper=np.append(model.z_upper, np.tile(model.y_upper, n)),
    )


def _matrix(model: Model, xi: Array) -> sparse.csr_array:
    """T and W for each scenario, then A. SciPy's block functions would take longer than a small solve."""
    n = len(xi)
    m, n_y = model.W.shape
    n_z = len(model.c)

    # The coefficients of one scenario, row by row, and then of all.
    rows, columns, values = entries_of(model.T0, model.W)
    columns = columns + np.outer(np.arange(n), n_y * (columns >= n_z))
    lengths = np.tile(np.bincount(rows, minlength=m), n)

    A = model.A.tocsr()
    starts = np.append(0, np.cumsum(np.append(lengths, np.diff(A.indptr))))
    entries = (np.append(np.tile(values, n), A.data), np.append(columns, A.indices))
    matrix = sparse.csr_array((*entries, starts), shape=(len(starts) - 1, n_z + n * n_y))
    if model.fixed_T:
        return matrix

    rows, pairs, values = entries_of(model.T1)
    quantity, variable = model.pairs[pairs].T
    cells = ((m * np.arange(n)[:, None] + rows).ravel(), np.tile(variable, n))
    return matrix + sparse.csr_array(((values * xi[:, quantity]).ravel(), cells), shape=matrix.shape)
