"""LPs made from another LP."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index
from .highs import LP


def padded(lp: LP) -> LP:
    """The same LP with one more row and column, since HiGHS keeps no basis without a coefficient."""
    matrix = sparse.csr_array(lp.matrix)
    m, n = matrix.shape
    entries = (np.append(matrix.data, 1.0), np.append(matrix.indices, n))
    starts = np.append(matrix.indptr, matrix.nnz + 1)
    cost, *bounds = (np.append(v, 0.0) for v in (lp.cost, lp.row_lower, lp.row_upper, lp.lower, lp.upper))
    return LP(cost, sparse.csr_array((*entries, starts), shape=(m + 1, n + 1)), *bounds)


def elastic(lp: LP, penalty: Array | float) -> LP:
    """``lp`` with two more columns per row, which break that row up or down at the price ``penalty``."""
    m = len(lp.row_lower)
    eye = sparse.eye_array(m)
    return replace(
        lp,
        cost=np.append(lp.cost, np.resize(penalty, 2 * m)),
        matrix=sparse.hstack([lp.matrix, eye, -eye], format="csr"),
        lower=np.append(lp.lower, np.zeros(2 * m)),
        upper=np.append(lp.upper, np.full(2 * m, np.inf)),
    )


def costless(lp: LP) -> LP:
    return replace(lp, cost=np.zeros_like(lp.cost))


def repeated(lp: LP, copies: int) -> LP:
    """Independent copies of ``lp``, as one LP."""
    matrix = sparse.kron(sparse.eye_array(copies), lp.matrix, format="csr")
    cost, *bounds = (np.tile(v, copies) for v in (lp.cost, lp.row_lower, lp.row_upper, lp.lower, lp.upper))
    return LP(cost, matrix, *bounds)


def restricted(lp: LP, rows: Index, columns: Index) -> LP:
    """The part of ``lp`` in these rows and columns."""
    return LP(
        cost=lp.cost[columns],
        matrix=sparse.csr_array(lp.matrix[rows][:, columns]),
        row_lower=lp.row_lower[rows],
        row_upper=lp.row_upper[rows],
        lower=lp.lower[columns],
        upper=lp.upper[columns],
    )
