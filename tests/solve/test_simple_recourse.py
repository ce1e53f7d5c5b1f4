"""Simple recourse, on seeded random models, against the extensive form solved by SciPy."""

import numpy as np
import pulp
import pytest
from random_models import RandomModel, assert_optimal
from scipy.linalg import block_diag

from helpers import TwoStage
from helpers.problems import newsvendor, shipment
from helpers.solve.programs import simple_recourse, stochastic
from helpers.solve.programs.stochastic import Programs


class RandomSimple(RandomModel):
    """Rows with variables of their own, and a row without decisions that bounds one of those."""

    def __init__(self, seed, complete):
        super().__init__(seed)
        rng = self.rng
        rows = rng.integers(1, 5)
        rays = [[1.0, -1.0]] if complete else [[1.0, -1.0], [1.0], [-2.0], []]
        blocks, q, lower, upper = [], [], [], []
        for _ in range(rows):
            count = rng.integers(1, 4)
            ray = rays[rng.integers(len(rays))]
            blocks.append([*rng.choice([-2, -1, 0.5, 1], count), *ray])
            q += [*rng.integers(-2, 3, count), *[5.0] * len(ray)]
            lower += [*rng.choice([-6, 0], count), *[0] * len(ray)]
            upper += [*rng.choice([4, 8], count), *[np.inf] * len(ray)]
        self.q, self.lower, self.upper = (np.array(values, float) for values in (q, lower, upper))
        self.W = np.vstack([block_diag(*blocks), -2 * np.eye(1, len(q))])
        self.T0 = np.vstack([rng.choice([-1, 1, 2], (rows, self.n_z)), np.zeros(self.n_z)])
        self.T1 = np.zeros((self.k, *self.T0.shape))
        self.H = rng.choice([-0.5, 0.25, 0.5], (rows + 1, self.k))
        self.h0 = np.append(rng.integers(-1, 2, rows), -4.0)
        self.senses = rng.integers(-1, 2, rows + 1)
        self.problem = TwoStage.from_pulp(self.build, ["z_*"], [1.0] * self.k)


@pytest.mark.parametrize("seed", range(40))
def test_it_agrees_with_the_extensive_form(seed, monkeypatch):
    monkeypatch.setattr(simple_recourse, "CHORDS", [2, 2, 3, 24][seed % 4])
    case = RandomSimple(seed, complete=seed < 12)
    model = case.problem.model
    xi = case.scenarios(30)
    weights = case.rng.dirichlet(np.ones(30)) if seed % 3 else np.full(30, 1 / 30)
    assert simple_recourse.is_simple(model, len(xi))

    with monkeypatch.context() as patch:
        if not np.isnan(case.direct(xi, weights)):
            patch.delattr(stochastic, "by_plain_highs")
        best = Programs(model).solve(xi, weights)
    assert_optimal(case, best, xi, weights)
    monkeypatch.setattr(stochastic, "is_simple", lambda *_: False)
    assert best.x == pytest.approx(Programs(model).solve(xi, weights).x, abs=1e-6)  # ties too fall alike


@pytest.mark.parametrize("scale", [1e-3, 1, 1e6])
def test_a_newsvendor_orders_the_least_critical_quantile(scale):
    problem = newsvendor(price=4, cost=1, holding=0, shortage=0)
    demand = scale * np.random.default_rng(0).uniform(20, 80, 2000)
    assert simple_recourse.is_simple(problem.model, len(demand))
    assert problem.solve(demand).z == pytest.approx(np.sort(demand)[1499], rel=1e-9)


def test_rows_that_share_variables_are_not_simple():
    assert not simple_recourse.is_simple(shipment().model, 10)


@pytest.mark.parametrize("cap", [1e3, 1e8, 3e9])
@pytest.mark.parametrize("outlier", [50, 1e10])
def test_a_far_cap_or_scenario_costs_no_precision(cap, outlier):
    def build(xi):
        m = pulp.LpProblem("tiers")
        order, left, dear = (m.add_variable(name, 0) for name in ("order", "left", "dear"))
        extra = m.add_variable("extra", 0, cap)
        m += order + left + 4 * extra + 9 * dear
        m += order + extra + dear - left == xi[0]
        return m

    demand = np.append(np.random.default_rng(0).normal(50, 0.5, 5000), outlier)
    best = TwoStage.from_pulp(build, ["order"], [50.0]).solve(demand)
    # The critical share is (4 - 1) / (4 + 1). A scenario beyond the cap, at 9 a unit, counts twice.
    order = np.sort(demand)[3000 + (outlier > cap)]
    short = np.maximum(demand - order, 0)
    recourse = np.maximum(order - demand, 0) + 4 * short + 5 * np.maximum(short - cap, 0)
    assert best.z == pytest.approx(order, rel=1e-9)
    assert best.value == pytest.approx(order + recourse.mean(), rel=1e-10)
