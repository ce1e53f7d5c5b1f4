"""Theorem 1, its limits and its assumptions, against answers worked out by hand or by SciPy."""

from dataclasses import replace

import numpy as np
import pulp
import pytest
from scipy.optimize import linprog

from helpers import TwoStage
from helpers.problems import newsvendor, resource_allocation, shipment, unreliable_newsvendor
from helpers.solve import check_assumptions, find_optimal_scenario


def absolute(c, upper=1):
    """Minimise c z + |h - T z| over 0 <= z <= upper, where the scenario is (h, T)."""

    def build(xi):
        m = pulp.LpProblem("absolute")
        z, up, down = m.add_variable("z", 0, upper), m.add_variable("up", 0), m.add_variable("down", 0)
        m += c * z + up + down
        m += xi[1] * z + up - down == xi[0]
        return m

    return TwoStage.from_pulp(build, ["z"], [1, 1])


def capped(xi):
    """A maximisation in which up to 5 units come cheaply at the last minute, and at least 1 must."""
    m = pulp.LpProblem("capped", pulp.LpMaximize)
    z, cheap, expensive = (
        m.add_variable("z", 0),
        m.add_variable("cheap", 1, 5),
        m.add_variable("expensive", 0),
    )
    m += 100 - 2 * z - cheap - 10 * expensive
    m += z + cheap + expensive >= xi[0], "demand"
    return m


def test_the_newsvendor_scenario_is_the_weighted_quantile():
    found = find_optimal_scenario(newsvendor(1, 3, 0, 0), [10, 20, 30, 40], weights=[5, 3, 0, 2])
    assert found.h == pytest.approx([20]) and found.problem.plan(found.h)[0] == pytest.approx([20])
    assert found.is_optimal and found.is_unique and not found.repaired


def test_second_stage_bounds_move_too():
    problem = TwoStage.from_pulp(capped, ["z"], [20])
    found = find_optimal_scenario(problem, [10, 20, 30])
    assert found.z == pytest.approx([25]) and found.plan == pytest.approx([25]) and found.is_unique
    assert found.plan_value == pytest.approx(100 - 50 - 7 / 3)
    assert problem.plan(found.h)[0] == pytest.approx([20])  # with the bounds left in place


def test_ranges_move_too():
    ranged = TwoStage(
        replace(newsvendor(1, 1, 2, 4).model, s_lower=np.array([-3.0]), s_upper=np.array([3.0]))
    )
    found = find_optimal_scenario(ranged, [10, 20, 30])
    assert found.z == pytest.approx([23]) and found.plan == pytest.approx([23]) and found.is_unique
    assert check_assumptions(ranged).hard_rows == ("balance",)


def test_a_tie_is_reported_and_costs_nothing():
    def twins(xi):
        m = pulp.LpProblem("twins")
        a, b, short = (m.add_variable(name, 0) for name in ("a", "b", "short"))
        m += a + b + 4 * short
        m += a + b + short >= xi[0]
        return m

    problem = TwoStage.from_pulp(twins, ["a", "b"], [1])
    found = find_optimal_scenario(problem, [10, 20, 30])
    assert found.is_optimal and not found.is_unique and found.plan_value == pytest.approx(30)
    assert check_assumptions(problem, [10, 0]).unique == (False, True)


@pytest.mark.parametrize("c, T", [(-1.5, [3, -1]), (-0.5, [1, -1])])
def test_the_mean_of_a_random_matrix_fails_and_the_repair_holds(c, T):
    xi = np.column_stack([[0, 0], T])
    mean = find_optimal_scenario(absolute(c), xi, repair=False)
    assert mean.z == pytest.approx([0]) and mean.plan == pytest.approx([1])
    assert not mean.is_optimal and not mean.is_unique and mean.plan_value == pytest.approx(0.5)
    found = find_optimal_scenario(absolute(c), xi)
    assert found.repaired and found.is_optimal and abs(found.T[0, 0]) >= -c - 1e-9


def test_an_unbounded_scenario_is_a_failure_and_not_an_error():
    found = find_optimal_scenario(absolute(-1.5, upper=None), [[0, 3], [0, -1]], repair=False)
    assert not found.is_optimal and np.isnan(found.plan).all() and np.isnan(found.plan_value)


def test_the_mean_serves_the_unreliable_supplier():
    xi = np.random.default_rng(0).uniform(0, [100, 1], (50, 2))
    found = find_optimal_scenario(unreliable_newsvendor(), xi)
    assert found.is_unique and not found.repaired and found.plan == pytest.approx(found.z)


@pytest.mark.parametrize("random_t", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_verdicts_agree_with_scipy(seed, random_t):
    rng = np.random.default_rng(seed)
    c, T, T1, W = (1.0 * rng.integers(-2, 3, shape) for shape in (3, (2, 3), (2, 3), (2, 2)))
    c[c == 0], W, q = 1, np.hstack([W, np.eye(2), -np.eye(2)]), rng.integers(1, 4, 6)

    def build(xi):
        m = pulp.LpProblem("random")
        x = [m.add_variable(f"z_{j}", 0, 5) for j in range(3)] + [
            m.add_variable(f"y_{j}", 0) for j in range(6)
        ]
        m += pulp.lpDot([*c.tolist(), *q.tolist()], x)
        for i, row in enumerate(np.hstack([T + random_t * xi[2] * T1, W])):
            m += pulp.lpDot(row.tolist(), x) == xi[i]
        return m

    found = find_optimal_scenario(TwoStage.from_pulp(build, ["z_*"], [1, 1, 1]), rng.integers(-4, 5, (6, 3)))
    assert found.is_optimal
    lp = {"A_eq": np.hstack([found.problem.model.T0.toarray(), found.problem.model.W.toarray()])}
    cost = np.append(c, found.problem.model.q)
    lp |= {"b_eq": found.h, "bounds": [(0, 5)] * 3 + [(0, None)] * (len(cost) - 3)}
    assert linprog(cost, **lp).fun == pytest.approx(c @ found.z, abs=1e-6)
    sides = [sign * row for row in np.eye(len(cost))[:3] for sign in (1, -1)]
    width = -sum(linprog(side, [cost], [c @ found.z + 1e-8], **lp).fun for side in sides)
    assert found.is_unique == (width < 1e-3)
    if not random_t:
        assert found.plan_value == pytest.approx(found.value, abs=1e-6)


def test_a_mean_matrix_that_cancels_has_no_rounding_error_in_it():
    found = find_optimal_scenario(absolute(0), [[0, 0.1], [0, 0.2], [0, -0.3]], repair=False)
    assert found.T.count_nonzero() == 0 and found.is_optimal and not found.is_unique


@pytest.mark.parametrize("penalty", [4, 1e9])
@pytest.mark.parametrize(("price", "unique"), [(1, False), (1.001, True)])
def test_a_large_penalty_neither_hides_nor_invents_a_tie(penalty, price, unique):
    def suppliers(xi):
        m = pulp.LpProblem("suppliers")
        a, b, short = (m.add_variable(name, 0) for name in ("a", "b", "short"))
        m += a + price * b + penalty * short
        m += a + b + short >= xi[0]
        return m

    assert check_assumptions(TwoStage.from_pulp(suppliers, ["a", "b"], [10])).unique == (unique,)


def test_plans_that_tie_without_limit_are_not_unique():
    free_stock = newsvendor(cost=0, price=0, holding=0, shortage=1)
    assert check_assumptions(free_stock, [10]).unique == (False,)


def test_bounded_duals_mean_complete_recourse():
    assert check_assumptions(newsvendor()).dual_bounded and check_assumptions(shipment()).dual_bounded
    found = check_assumptions(resource_allocation(2, 3))
    assert found.feasible and found.dual_feasible and not found.dual_bounded
    assert found.hard_rows == ("resource_1", "resource_2")
    assert check_assumptions(TwoStage.from_pulp(capped, ["z"], [20])).hard_rows == ("bounds of cheap",)


def test_broken_assumptions_are_reported():
    model = newsvendor().model
    found = check_assumptions(TwoStage(replace(model, q=-model.q)))
    assert found.feasible and not found.dual_feasible and not found.dual_bounded and found.unique == (False,)

    def impossible(xi):
        m = capped(xi)
        m += next(v for v in m.variables() if v.name == "z") <= -1
        return m

    assert not check_assumptions(TwoStage.from_pulp(impossible, ["z"], [20])).feasible


def test_bad_input_names_the_row():
    with pytest.raises(ValueError, match="row 1"):
        find_optimal_scenario(newsvendor(), [1, np.nan])
    with pytest.raises(ValueError, match="row 1"):
        check_assumptions(newsvendor(), [1, np.nan])
