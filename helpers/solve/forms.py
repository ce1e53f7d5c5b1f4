"""The programs of a two-stage model: its second stage, its one-scenario problem and its extensive form."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..model.arrays import Array, Index, Model
from ..model.units import SMALLEST_COST
from .lp.family import Family, Moving
from .lp.forms import restricted
from .lp.highs import LP


def coefficients(model: Model, n_scenarios: int) -> int:
    """The size of the extensive form."""
    return n_scenarios * (model.W.nnz + model.T0.nnz + model.T1.nnz)


def second_stage(model: Model) -> Model:
    """The model without the first-stage constraints that are stored among its rows."""
    if not model.known_rows:
        return model
    kept = np.setdiff1d(np.arange(len(model.rows)), model.known_rows)
    fields = {name: getattr(model, name)[kept] for name in ("W", "s_lower", "s_upper", "h0", "H", "T0", "T1")}
    return replace(model, rows=tuple(model.rows[i] for i in kept), known_rows=(), **fields)


def first_stage_lp(model: Model, xi: Array | None = None) -> LP:
    """The first stage's own constraints, and those that the known values in any row of ``xi`` set."""
    lp = LP(model.c, model.A, model.a_lower, model.a_upper, model.z_lower, model.z_upper)
    if xi is None or not model.known_rows:
        return lp
    rows = list(model.known_rows)
    _, distinct = np.unique(xi[:, -len(model.known) :], axis=0, return_index=True)
    h = model.h(xi[distinct])[:, rows]
    return replace(
        lp,
        matrix=sparse.vstack([model.A, *(model.T(row)[rows] for row in xi[distinct])], format="csr"),
        row_lower=np.append(model.a_lower, h + model.s_lower[rows]),
        row_upper=np.append(model.a_upper, h + model.s_upper[rows]),
    )


def recourse_lp(model: Model) -> LP:
    """The second stage, before its rows are shifted by ``h(xi) - T(xi) z``."""
    return LP(model.q, model.W, model.s_lower, model.s_upper, model.y_lower, model.y_upper)


def extensive_form(model: Model, xi: Array, weights: Array) -> LP:
    """One copy of the second stage per scenario. The first stage's columns are first, its rows last."""
    n_z = len(model.c)
    costs = model.costs(xi)
    h = model.h(xi)
    return LP(
        cost=np.append(weights @ costs[:, :n_z], weights[:, None] * costs[:, n_z:]),
        matrix=_matrix(model, xi),
        row_lower=np.append(h + model.s_lower, model.a_lower),
        row_upper=np.append(h + model.s_upper, model.a_upper),
        lower=np.append(model.z_lower, np.tile(model.y_lower, len(xi))),
        upper=np.append(model.z_upper, np.tile(model.y_upper, len(xi))),
    )


def plan_family(model: Model) -> Family:
    """The one-scenario problem, whose parameters are the scenario."""
    n_xi = len(model.uncertain)
    fixed_rows = len(model.a_lower)  # the first stage's own, which no scenario shifts
    unshifted = replace(model, h0=np.zeros_like(model.h0))
    return Family(
        lp=extensive_form(unshifted, np.zeros((1, n_xi)), np.ones(1)),
        r0=np.append(model.h0, np.zeros(fixed_rows)),
        R=sparse.vstack([model.H, _zeros(fixed_rows, n_xi)], format="csr"),
        C=model.prices,
        moving=_moving(model.T1, model.pairs),
        integers=np.array(model.whole, dtype=int),
        typical=model.example,
    )


def recourse_family(model: Model) -> Family:
    """The second stage, whose parameters are those of :meth:`Engine.parameters`."""
    model = second_stage(model)
    n_z = len(model.c)
    n_y = len(model.q)
    n_products = len(model.pairs)
    return Family(
        lp=recourse_lp(model),
        r0=model.h0,
        R=sparse.hstack([-model.T0, model.H, -model.T1], format="csr"),  # h - T z in (4), less h0
        C=sparse.hstack([_zeros(n_y, n_z), model.prices[n_z:], _zeros(n_y, n_products)], format="csr"),
        moving=[],
        integers=np.array([j - n_z for j in model.whole if j >= n_z], dtype=int),
        typical=np.pad(model.example, (n_z, n_products)),
    )


def nearest_family(model: Model) -> Family:
    """The feasible decision nearest to a given one. The parameters are the scenario, then that decision.

    The variables are ``new``, ``up`` and ``down``, with ``new - up + down = given``.
    """
    n_z = len(model.c)
    known = list(model.known_rows)
    eye = sparse.eye_array(n_z)
    blocks = [[model.T0[known], None, None], [model.A, None, None], [eye, -eye, eye]]
    lp = LP(
        cost=np.append(np.zeros(n_z), np.full(2 * n_z, SMALLEST_COST)),
        matrix=sparse.block_array(blocks, format="csr"),
        row_lower=np.concatenate([model.s_lower[known], model.a_lower, np.zeros(n_z)]),
        row_upper=np.concatenate([model.s_upper[known], model.a_upper, np.zeros(n_z)]),
        lower=np.append(model.z_lower, np.zeros(2 * n_z)),
        upper=np.append(model.z_upper, np.full(2 * n_z, np.inf)),
    )
    R = sparse.block_diag([model.H[known], _zeros(len(model.a_lower), 0), eye], format="csr")

    # The order of the rows sets the tie rule, and so how saved policies decide.
    order = np.arange(R.shape[0])
    if not (known or model.whole or model.C is not None):
        order = np.roll(order, n_z)
    return Family(
        lp=restricted(lp, order, np.arange(3 * n_z)),
        r0=np.append(model.h0[known], np.zeros(len(model.a_lower) + n_z)),
        R=R[order],
        C=_zeros(3 * n_z, R.shape[1]),
        moving=_moving(model.T1[known], model.pairs),
        integers=np.array([j for j in model.whole if j < n_z], dtype=int),
        typical=np.zeros(R.shape[1]),
    )


def _moving(T1: sparse.csr_array, pairs: Index) -> list[Moving]:
    cells = T1.tocoo()
    quantity, variable = pairs[cells.col].T
    return [Moving(*entry) for entry in zip(cells.row, variable, quantity, cells.data, strict=True)]


def _zeros(rows: int, columns: int) -> sparse.csr_array:
    return sparse.csr_array((rows, columns))


def _matrix(model: Model, xi: Array) -> sparse.csr_array:
    """T and W for each scenario, then A."""
    n = len(xi)
    eye = sparse.eye_array(n)
    T = sparse.kron(np.ones((n, 1)), model.T0, format="csr")
    if not model.fixed_T:
        quantity, variable = model.pairs.T
        cells = (np.arange(n * len(variable)), np.tile(variable, n))
        factors = sparse.csr_array((xi[:, quantity].ravel(), cells), shape=(len(cells[0]), len(model.c)))
        T += sparse.kron(eye, model.T1, format="csr") @ factors
    W = sparse.kron(eye, model.W, format="csr")
    return sparse.csr_array(sparse.block_array([[T, W], [model.A, None]]))
