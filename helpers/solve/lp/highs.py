"""The one place that talks to HiGHS."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...model.arrays import Array, Index


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


_STATUS = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
}
FEASIBLE = 1e-7  # HiGHS's own tolerance for bounds and reduced costs
TIGHT = 1e-9  # ours, which lets a small tilt of the costs decide a tie
SMALLEST_COST = 1e2  # in cost units: far above the tolerances
LARGEST_COST = 1e8  # unless the largest would then drown them in rounding
DUAL = {"simplex_strategy": 1}
PRIMAL = {"simplex_strategy": 4}
DEVEX = {"simplex_dual_edge_weight_strategy": 1}  # the quicker pricing rule when a warm start is near
DANTZIG = {"simplex_dual_edge_weight_strategy": 0}  # and the quickest when it is a few pivots away
OWN_PRICING = {"simplex_dual_edge_weight_strategy": -1}  # HiGHS's choice, which takes fewer pivots from afar
# Refactorise the basis on a fixed schedule, where HiGHS would spend a tenth of a short run on testing it.
SCHEDULED = {"rebuild_refactor_solution_error_tolerance": -1.0, "simplex_update_limit": 100}
_LOOSE = {"primal_feasibility_tolerance": FEASIBLE, "dual_feasibility_tolerance": FEASIBLE}
# For a run without a verdict: the same from scratch, the primal method, looser tolerances, interior points.
_RETRIES: tuple[dict[str, Any], ...] = ({}, PRIMAL, _LOOSE, {**_LOOSE, "solver": "ipm"})

# Against stalling, HiGHS jiggles the costs in every run. At full strength that swamps our tilt and unsettles
# a warm basis, which takes many pivots to mend. So that is kept for a retry, after a run that took too many.
_JIGGLE = "dual_simplex_cost_perturbation_multiplier"
GENTLY = 0.01  # of the full strength: still enough to part equal costs
STEADY = {_JIGGLE: 0.0}  # for short runs from a warm basis
STALLED = 20  # pivots for each variable
LEAST_PIVOTS = 20_000  # are allowed to any LP, since rows may be added to it
INTERIOR_STEPS = 500  # several times what the interior point method needs, if it gets there at all
_DEFAULTS = {"output_flag": False, "presolve": "off", "ipm_iteration_limit": INTERIOR_STEPS, _JIGGLE: GENTLY}

_RESTING = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kUpper", "kBasic")], object
)
_ERROR = highspy.HighsStatus.kError

SavedBasis = highspy.HighsBasis


@dataclass(frozen=True)
class LP:
    """Minimise ``cost @ x`` with ``row_lower <= matrix @ x <= row_upper`` and ``lower <= x <= upper``."""

    cost: Array
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array


def cost_unit(cost: Array) -> float:
    """A power of two to divide costs by, so that the smallest stands far above the solver's tolerance."""
    sizes = np.abs(cost[cost != 0])
    if not sizes.size:
        return 1.0
    unit = max(sizes.min() / SMALLEST_COST, sizes.max() / LARGEST_COST)
    return float(2.0 ** np.round(np.log2(unit)))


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
        limit = min(LEAST_PIVOTS + STALLED * (n + self.n_rows), highspy.kHighsIInf)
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

    def add_rows(self, starts: Index, columns: Index, values: Array, upper: Array) -> None:
        """Rows that are at most ``upper``. The entries of row i begin at position ``starts[i]``."""
        lower = np.full(len(upper), -np.inf)
        _check(self._highs.addRows(len(upper), lower, upper, len(values), starts, columns, values))
        self.n_rows += len(upper)

    def drop_rows(self, rows: Index) -> None:
        """Remove these rows, given in order. If their slacks are basic, the rest of the basis stays."""
        _check(self._highs.deleteRows(len(rows), rows))
        self.n_rows -= len(rows)

    def run(self) -> Status:
        """Solve. A run that ends without a verdict is repeated from scratch, in more cautious ways."""
        self._highs.run()
        for options in _RETRIES:
            if (status := _STATUS.get(self._highs.getModelStatus())) is not None:
                return status
            self._run_afresh({_JIGGLE: 1.0, **options})
        outcome = self._highs.getModelStatus()
        if outcome not in _STATUS:
            verdict = self._highs.modelStatusToString(outcome)
            raise ValueError(
                f"HiGHS stopped with {verdict!r}; the model's numbers may differ too much in size"
            )
        return _STATUS[outcome]

    def search(self, whole: Index) -> tuple[str, bool, float]:
        """Solve with these variables as integers: HiGHS's verdict, whether it has a point, and its bound."""
        _check(self._highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8)))
        self._highs.run()
        verdict = self._highs.modelStatusToString(self._highs.getModelStatus())
        info = self._highs.getInfo()
        return verdict, info.primal_solution_status == highspy.kSolutionStatusFeasible, info.mip_dual_bound

    def save(self) -> SavedBasis:
        return self._highs.getBasis()

    def restore(self, basis: SavedBasis) -> None:
        """Go back to a basis of this LP."""
        _check(self._highs.setBasis(basis))

    def start_from(self, basic: Index, high: Index) -> None:
        """Take the basis of two masks over columns and slacks: what is basic, and what else rests high."""
        statuses = _RESTING[np.where(basic, 2, high)].tolist()
        basis = highspy.HighsBasis()
        basis.col_status = statuses[: len(self._all_columns)]
        basis.row_status = statuses[len(self._all_columns) :]
        basis.alien = False  # it is a true basis, which HiGHS need not factor just to see that
        self.restore(basis)

    @property
    def pivots(self) -> int:
        """The simplex iterations of the last run."""
        return self._highs.getInfoValue("simplex_iteration_count")[1]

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

    def basis_duals(self, basic_cost: Array) -> Array:
        """The duals that the current basis would have if its variables had these costs."""
        status, duals = self._highs.getBasisTransposeSolve(basic_cost)
        _check(status)
        return duals

    def _run_afresh(self, options: dict[str, Any]) -> None:
        before = {name: self._highs.getOptionValue(name)[1] for name in options}
        self._highs.clearSolver()
        self.configure(options)
        self._highs.run()
        self.configure(before)


def _check(status: highspy.HighsStatus) -> None:
    if status == _ERROR:
        raise ValueError("HiGHS refused the problem; look for numbers that are missing or beyond 1e15")
