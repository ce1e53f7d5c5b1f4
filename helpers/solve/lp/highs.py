"""The one place that talks to HiGHS."""

import os
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, partial
from threading import Event
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


class SolverFailed(ValueError):
    """HiGHS reached no verdict, however it was asked."""

    def __str__(self) -> str:
        return f"HiGHS stopped with {self.args[0]!r}; the model's numbers may differ too much in size"


_STATUS = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
}

FEASIBLE = 1e-7  # HiGHS's own tolerance for bounds and reduced costs
TIGHT = 1e-9  # ours, which lets a small perturbation of the costs decide a tie
PIVOTS_PER_VARIABLE = 20  # beyond which a run has stalled,
LEAST_PIVOTS = 20_000  # though any LP may take this many, since rows may be added to it

# HiGHS perturbs the costs against stalling. At full strength that unsettles a warm basis.
_PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
_TOLERANCES = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
_DEFAULTS = {"output_flag": False, "presolve": "off", "ipm_iteration_limit": 500, _PERTURBATION: 0.01}
_LOOSE = dict.fromkeys(_TOLERANCES, FEASIBLE)
STRICT = dict.fromkeys(_TOLERANCES, TIGHT)
DEVEX = {"simplex_dual_edge_weight_strategy": 1}  # the quicker pricing rule when a warm start is near
# For many short runs from a warm basis: cheap pricing, and no tests of the factorisation.
SHORT_RUNS = (
    STRICT
    | DEVEX
    | {
        "rebuild_refactor_solution_error_tolerance": -1.0,
        "simplex_update_limit": 100,
        _PERTURBATION: 0.0,
    }
)
# For a run without a verdict: the same from scratch, the primal method, looser tolerances, interior points.
_RETRIES: tuple[dict[str, Any], ...] = ({}, {"simplex_strategy": 4}, _LOOSE, _LOOSE | {"solver": "ipm"})

SavedBasis = highspy.HighsBasis

# A forked child inherits no threads, so it would wait for ever for the workers that HiGHS started here.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=partial(highspy.Highs.resetGlobalScheduler, True))


@dataclass(frozen=True)
class LP:
    """Minimise ``cost @ x`` with ``row_lower <= matrix @ x <= row_upper`` and ``lower <= x <= upper``.

    Its *variables* are the columns, followed by a slack for each row, whose value is that of the row.
    """

    cost: Array
    matrix: sparse.csr_array  # or a dense one, for an LP that is only checked
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """The lower and the upper bounds of all the variables."""
        return np.append(self.lower, self.row_lower), np.append(self.upper, self.row_upper)

    @cached_property
    def transposed(self) -> sparse.csc_array:
        return self.matrix.T  # which takes SciPy longer than a small product does

    @cached_property
    def magnitudes(self) -> sparse.csc_array:
        """The sizes of the coefficients, transposed."""
        return abs(self.transposed)

    def with_slacks(self, x: Array, shift: Array | float = 0.0) -> Array:
        """All the variables, for one solution or a row of each, with the rows' limits moved by ``shift``."""
        return np.concatenate([x, (self.matrix @ x.T).T - shift], axis=-1)


class Solver:
    """One LP held by HiGHS, which restarts from its last basis after each change.

    The ``threads`` option is left alone, since setting it fails once any code in the process has run HiGHS.
    """

    def __init__(self, lp: LP, **options: Any) -> None:
        self._highs: Any = highspy.Highs()
        self.configure({**_DEFAULTS, **options})
        self.load(lp)

    def load(self, lp: LP) -> None:
        """Hold this LP in place of any other."""
        matrix = lp.matrix.tocsr()
        self.n_rows, n = matrix.shape
        limit = min(LEAST_PIVOTS + PIVOTS_PER_VARIABLE * (n + self.n_rows), highspy.kHighsIInf)
        self.configure({"simplex_iteration_limit": limit})
        self._all_columns = np.arange(n, dtype=np.int32)
        sizes = (n, self.n_rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0)
        vectors = (lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper)
        entries = (matrix.indptr, matrix.indices, matrix.data)
        _check(self._highs.passModel(*sizes, *vectors, *entries, np.zeros(n, dtype=np.int32)))

    def configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value))

    def set_rows(self, rows: Index, lower: Array, upper: Array) -> None:
        _check(self._highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_bounds(self, lower: Array, upper: Array) -> None:
        """New bounds for the first ``len(lower)`` variables."""
        _check(self._highs.changeColsBounds(len(lower), self._all_columns[: len(lower)], lower, upper))

    def set_costs(self, cost: Array) -> None:
        """New costs for the first ``len(cost)`` variables."""
        _check(self._highs.changeColsCost(len(cost), self._all_columns[: len(cost)], cost))

    def add_rows(self, rows: Array, upper: Array) -> None:
        """Rows that are at most ``upper``."""
        lower = np.full(len(upper), -np.inf)
        is_entry = rows != 0
        row, column = is_entry.nonzero()
        starts = row.searchsorted(np.arange(len(upper)))
        _check(self._highs.addRows(len(upper), lower, upper, len(row), starts, column, rows[is_entry]))
        self.n_rows += len(upper)

    def add_free_columns(self, cost: Array) -> None:
        """Variables without bounds, which as yet are in no row."""
        free = np.full(len(cost), np.inf)
        _check(self._highs.addCols(len(cost), cost, -free, free, 0, [], [], []))
        self._all_columns = np.arange(len(self._all_columns) + len(cost), dtype=np.int32)

    def run(self) -> Status:
        """Solve. A run that ends without a verdict is repeated from scratch, in more cautious ways."""
        self._highs.run()
        if self._status is Status.OPTIMAL:
            return Status.OPTIMAL
        if self._status is Status.INFEASIBLE:  # perhaps only by a strict tolerance
            self._run_with(_LOOSE)
        for options in _RETRIES:
            if self._status is None:
                self._highs.clearSolver()
                self._run_with({_PERTURBATION: 1.0, **options})
        if self._status is None:
            raise SolverFailed(self._verdict)
        return self._status

    def search(self, integers: Index) -> tuple[str, bool, float]:
        """Solve with these variables as integers: HiGHS's verdict, whether it has a point, and its bound.

        Python cannot act on Ctrl-C while it is inside HiGHS, so the search runs in a thread of its own.
        """
        highs = self._highs
        _check(highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8)))
        stop = Event()
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
        worker = ThreadPoolExecutor(1)
        try:
            running = worker.submit(_run_in_thread, highs)
            while wait([running], timeout=0.1).not_done:  # Windows interrupts only a wait that ends
                pass
            running.result()
        finally:
            stop.set()
            worker.shutdown(wait=False)
        info = highs.getInfo()
        has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
        return self._verdict, has_point, info.mip_dual_bound

    def save(self) -> SavedBasis:
        return self._highs.getBasis()

    def restore(self, basis: SavedBasis) -> None:
        """Go back to a basis of this LP."""
        _check(self._highs.setBasis(basis))

    def start_from(self, basic: Index, is_low: Index) -> None:
        """Take the basis of two masks over the variables: what is basic, and what else rests low."""
        kinds = highspy.HighsBasisStatus
        statuses = np.array([kinds.kUpper, kinds.kLower, kinds.kBasic], object)[np.where(basic, 2, is_low)]
        basis = highspy.HighsBasis()
        basis.col_status = statuses[: len(self._all_columns)].tolist()
        basis.row_status = statuses[len(self._all_columns) :].tolist()
        basis.alien = False  # it is a true basis, which HiGHS need not factor just to see that
        self.restore(basis)

    @property
    def value(self) -> float:
        return self._highs.getObjectiveValue()

    @property
    def x(self) -> Array:
        return np.fromiter(self._highs.getSolution().col_value, float, len(self._all_columns))

    @property
    def duals(self) -> Array:
        """The derivative of the optimal value with respect to each row's right-hand side."""
        return np.fromiter(self._highs.getSolution().row_dual, float, self.n_rows)

    @property
    def basic(self) -> Index:
        """The basic variables: ``j`` stands for column j, and ``-1 - i`` for the slack of row i."""
        status, basic = self._highs.getBasicVariables()
        _check(status)
        return basic

    @property
    def basic_mask(self) -> Index:
        """Which of the variables are basic."""
        n = len(self._all_columns)
        order = self.basic
        mask = np.zeros(n + self.n_rows, dtype=bool)
        mask[np.where(order < 0, n - 1 - order, order)] = True
        return mask

    def duals_for(self, cost: Array) -> Array:
        """The duals that the current basis would have if the columns had these costs."""
        order = self.basic
        basic_costs = np.where(order < 0, 0.0, cost.take(order, mode="clip"))
        status, duals = self._highs.getBasisTransposeSolve(basic_costs)
        _check(status)
        return duals

    def exact_duals(self, lp: LP) -> Array:
        """The duals of the current basis in ``lp``. A second solve removes the rounding of the first."""
        duals = self.duals_for(lp.cost)
        residual = lp.cost - lp.transposed @ duals
        size = np.abs(residual[self.basic_mask[: len(residual)]]).max(initial=0.0) or 1.0
        return duals + size * self.duals_for(residual / size)  # HiGHS takes tiny numbers for zero

    @property
    def _status(self) -> Status | None:
        return _STATUS.get(self._highs.getModelStatus())

    @property
    def _verdict(self) -> str:
        return self._highs.modelStatusToString(self._highs.getModelStatus())

    def _run_with(self, options: dict[str, Any]) -> None:
        before = {name: self._highs.getOptionValue(name)[1] for name in options}
        self.configure(options)
        self._highs.run()
        self.configure(before)


def _run_in_thread(highs: Any) -> None:
    highs.run()
    highspy.Highs.resetGlobalScheduler(False)  # or Windows may hang as the thread ends


def _check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverFailed("a number is missing or beyond 1e15")
