"""The public calls against SciPy, on supply networks in mixed units, with huge penalties and outliers.

SciPy sees each model in its natural units, and with a prohibitive penalty as a ban. The package sees it with
every row, variable and quantity in a unit of its own. For more seeds, set the environment variable SEEDS.
"""

import copy
import os

import numpy as np
import pulp
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from helpers import TwoStage

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error"),
    pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 24)))),
]


class Network:
    """Plants make goods, which are shipped to shops. A shop may rush in a little, and the rest is unmet.

    A scenario is each shop's demand, the first plant's yield, and the price of rushing.
    """

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.plants, self.shops = rng.integers(1, 4), rng.integers(1, 5)
        self.integer, self.has_yield, self.has_price = rng.random(3) < [0.2, 0.25, 0.25]
        self.penalty = [40, 1e4, 1e9, 1e12][seed % 4]
        self.making = rng.integers(1, 5, self.plants)
        self.fares = rng.integers(0, 3, (self.plants, self.shops))

        def units(count):
            return 10.0 ** rng.choice([[0], [-3, 0, 3], [-6, 0, 7]][seed % 3], count)

        self.z_unit = np.ones(self.plants) if self.integer else units(self.plants)
        self.y_unit = units((self.plants + 2) * self.shops)
        self.row_unit, self.xi_unit = units(self.plants + self.shops), units(self.shops + 2)
        self.money = rng.choice([-1, 1]) * units(1)[0]
        example = self.xi_unit * [*[50] * self.shops, 1, 12]
        self.problem = TwoStage(TwoStage.from_pulp(self.build, ["z_*"], example.tolist()).model)

    def arrays(self, xi):
        """The costs of y, and T, W and h of ``T z + W y >= h``. y is shipped, then rushed, then unmet."""
        *demand, crop, price = xi
        rushing = np.full(self.shops, price if self.has_price else 12)
        q = np.concatenate([self.fares.ravel(), rushing, np.full(self.shops, self.penalty)])
        T = np.eye(self.plants + self.shops, self.plants)
        T[0, 0] = crop if self.has_yield else 1
        leaving = np.kron(np.eye(self.plants, self.plants + 2), np.ones(self.shops))
        arriving = np.tile(np.eye(self.shops), self.plants + 2)
        return q, T, np.vstack([-leaving, arriving]), np.append(np.zeros(self.plants), demand)

    def upper(self, ban):
        return np.repeat([np.inf, 15, 0 if ban else np.inf], [self.fares.size, self.shops, self.shops])

    def build(self, xi):
        q, T, W, h = self.arrays(np.array(xi) / self.xi_unit)
        m = pulp.LpProblem("network", int(np.sign(self.money)))
        kind = "Integer" if self.integer else "Continuous"
        x = [m.add_variable(f"z_{j}", 0, None, kind) * float(1 / unit) for j, unit in enumerate(self.z_unit)]
        for j, (most, unit) in enumerate(zip(self.upper(ban=False), self.y_unit, strict=True)):
            x.append(
                m.add_variable(f"y_{j}", 0, float(most * unit) if most < np.inf else None) * float(1 / unit)
            )
        m += pulp.lpDot((self.money * np.append(self.making, q)).tolist(), x)
        for row, side, unit in zip(np.hstack([T, W]), h, self.row_unit, strict=True):
            m += pulp.lpDot((unit * row).tolist(), x) >= float(unit * side)
        return m

    def scenarios(self, n):
        demand = self.rng.lognormal(np.log(50), 0.4, (n, self.shops)).round(self.rng.choice([-1, 0, 6]))
        return np.column_stack([demand, self.rng.uniform(0.7, 1.1, n), self.rng.integers(6, 20, n)])

    def optimum(self, xi, weights=(1.0,), z=None):
        """The least expected cost, with the decision ``z`` if it is given."""
        q, T, W, h = zip(*map(self.arrays, xi), strict=True)
        ban = self.penalty >= 1e9
        matrix = sparse.hstack([np.vstack(T), sparse.block_diag([sparse.csr_array(w) for w in W])])
        cost = np.append(self.making, np.array(weights)[:, None] * np.minimum(q, 1e4))
        lower, upper = (
            np.zeros(len(cost)),
            np.append(np.full(self.plants, np.inf), [self.upper(ban)] * len(xi)),
        )
        if z is not None:
            lower[: self.plants] = upper[: self.plants] = z
        integers = (np.arange(len(cost)) < self.plants) * (self.integer and z is None)
        rows = LinearConstraint(matrix, np.concatenate(h))
        best = milp(
            cost, constraints=rows, bounds=(lower, upper), integrality=integers, options={"mip_rel_gap": 0}
        )
        return best.fun if best.success else np.inf


def test_solve_is_optimal_and_its_bound_is_true(seed):
    case = Network(seed)
    for n in (1, 12) if case.integer else (1, 30, 450):
        xi, weights = case.scenarios(n), case.rng.uniform(0.1, 1, n)
        xi[0, 0] *= case.rng.choice([1, 0, 1e3])
        weights /= weights.sum()
        best = case.problem.solve(xi * case.xi_unit, weights)
        optimum = pytest.approx(case.optimum(xi, weights), rel=1e-6, abs=1e-9)
        assert (best.value / case.money, best.bound / case.money, best.finished) == (optimum, optimum, True)
        assert case.optimum(xi, weights, best.z / case.z_unit) == optimum


def test_plans_and_costs_are_exact_whatever_the_other_rows_and_the_earlier_calls(seed):
    case = Network(seed)
    xi = case.scenarios(8 if case.integer else 40)
    outliers = np.array([xi[0], xi[0], xi[0]])
    outliers[:, 0] = [9_999_999_999, 7e11, 1e-9]
    table = np.minimum(np.vstack([outliers, xi]) * case.xi_unit, 1e15)
    plans = case.problem.plan(table)[3:] / case.z_unit
    alone = copy.copy(case.problem).plan(table[:2:-1])[::-1] / case.z_unit
    assert plans == pytest.approx(alone, rel=1e-9, abs=1e-7)
    for z, row in zip(plans[:4], xi, strict=False):
        assert case.optimum([row], z=z) == pytest.approx(case.optimum([row]), rel=1e-7)

    z = plans.max(axis=0) + xi[:, : case.shops].sum(axis=1).max().round()
    z = z if case.penalty >= 1e9 else plans[0]
    costs = case.problem.cost(z * case.z_unit, table)[3:] / case.money
    assert costs[:4] == pytest.approx([case.optimum([row], z=z) for row in xi[:4]], rel=1e-7)
