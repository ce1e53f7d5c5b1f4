r"""The linear part (72)-(76) of the single-level model, for an affine forecast.

The lower level is the one-scenario problem. By duality its value :math:`V(f)` at a forecast :math:`f` is
the largest of finitely many affine *pieces*, one for each vertex of the dual set (77)-(78). A piece is
stored as a constant followed by its slopes. Strong duality (79) says that the plan costs no more than some
piece, which is linear once the piece is chosen. The two methods differ only in how they choose.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...model.arrays import Array
from ...model.units import Units
from ..forms import plan_family
from ..lp.highs import LP, Solver, Status


class SingleLevel:
    """The LP over theta and then, for each observation, its forecast, its plan (z, y) and its real recourse.

    Everything is in the units of the restated model, and the objective is a sum over the observations.
    """

    def __init__(self, units: Units, design: Array, xi: Array, low: Array, high: Array) -> None:
        self.model = model = units.model
        self.cost_unit = units.cost
        self.design = design
        self.xi = xi
        self.low = low
        self.high = high

        # The one-scenario problem at the forecast f is ``plan`` with H f added to the bounds of its rows.
        family = plan_family(model)
        self.plan = family.at(np.zeros(xi.shape[1]))
        self.H = family.R

        # The positions of the variables.
        n, k = xi.shape
        n_planned = len(self.plan.cost)
        self.theta = np.arange(design.shape[1] * k).reshape(-1, k)
        own = self.theta.size + np.arange(n * (k + n_planned + len(model.q))).reshape(n, -1)
        self.forecast = own[:, :k]
        self.planned = own[:, k : k + n_planned]
        self.z = own[:, k : k + len(model.c)]

        matrix = self._matrix()
        self.links = np.tile(np.arange(matrix.shape[0] // n) < k, n)  # marks the constraints with theta
        self.lp = self._with_sides(matrix)

    def _matrix(self) -> sparse.csr_array:
        model = self.model
        n, k = self.xi.shape
        realised = sparse.hstack([model.T0, sparse.csr_array(model.W.shape)])
        block = sparse.block_array(
            [
                [sparse.eye_array(k), None, None],  # the forecast is design @ theta
                [-self.H, self.plan.matrix, None],  # (74) and (76)
                [None, realised, model.W],  # (75)
            ]
        )
        link = sparse.kron(self.design, -sparse.eye_array(block.shape[0], k))
        return sparse.hstack([link, sparse.kron(sparse.eye_array(n), block)], format="csr")

    def _with_sides(self, matrix: sparse.csr_array) -> LP:
        model = self.model
        plan = self.plan
        n, k = self.xi.shape
        free = np.full(self.theta.size, np.inf)

        def row_bounds(planned: Array, real: Array) -> Array:
            return np.hstack([np.zeros((n, k)), np.tile(planned, (n, 1)), real + model.h(self.xi)]).ravel()

        def per_row(*parts: Array) -> Array:
            return np.tile(np.concatenate(parts), n)

        real_costs = per_row(np.zeros(k), model.c, np.zeros(len(model.q)), model.q)  # (72)
        return LP(
            cost=np.append(np.zeros(len(free)), real_costs),
            matrix=matrix,
            row_lower=row_bounds(plan.row_lower, model.s_lower),
            row_upper=row_bounds(plan.row_upper, model.s_upper),
            lower=np.append(-free, per_row(self.low, plan.lower, model.y_lower)),
            upper=np.append(free, per_row(self.high, plan.upper, model.y_upper)),
        )

    def objective(self, total: float) -> float:
        """The mean cost, in the model's own sense and units, for a value of the objective of ``lp``."""
        model = self.model
        constant = model.k0 + model.k1 @ self.xi.mean(axis=0)
        return float(model.sense * self.cost_unit * (total / len(self.xi) + constant))

    def gaps(self, pieces: Array) -> sparse.csr_array:
        """The left side of (79) is ``gaps @ x - pieces[:, 0]``, given one piece for each observation."""
        n = len(pieces)
        values = np.hstack([-pieces[:, 1:], np.tile(self.plan.cost, (n, 1))])
        rows = np.repeat(np.arange(n), values.shape[1])
        columns = np.hstack([self.forecast, self.planned]).ravel()
        return sparse.csr_array((values.ravel(), (rows, columns)), shape=(n, len(self.lp.cost)))

    def pieces_at(self, forecasts: Array) -> Array:
        """The piece that equals V at each forecast, or NaN where the forecast has no optimal plan."""
        plan = self.plan
        solver = Solver(plan)
        rows = np.arange(len(plan.row_lower), dtype=np.int32)
        pieces = np.full((len(forecasts), 1 + forecasts.shape[1]), np.nan)
        for piece, forecast in zip(pieces, forecasts, strict=True):
            shift = self.H @ forecast
            solver.set_rows(rows, plan.row_lower + shift, plan.row_upper + shift)
            if solver.run() is Status.OPTIMAL:
                piece[1:] = self.H.T @ solver.duals
                piece[0] = solver.value - piece[1:] @ forecast
        return pieces

    def penalised(self, pieces: Array, penalty: float) -> Array | None:
        """The best solution if each unit of gap in (79) costs ``penalty``, or None if there is none."""
        solver = Solver(replace(self.lp, cost=self.lp.cost + penalty * self.gaps(pieces).sum(axis=0)))
        return solver.x if solver.run() is Status.OPTIMAL else None

    def constrained(self, pieces: Array) -> Array | None:
        """The best solution that meets (79) with these pieces, or None if there is none."""
        solver = Solver(self.lp)
        solver.add_rows(self.gaps(pieces), upper=pieces[:, 0].copy())
        return solver.x if solver.run() is Status.OPTIMAL else None
