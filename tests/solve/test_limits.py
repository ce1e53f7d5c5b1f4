"""Time limits and gaps, known values, and what is refused."""

import numpy as np
import pandas as pd
import pulp
import pytest

from helpers import TwoStage
from helpers.solve import check_assumptions, find_optimal_scenario, solve_bilevel
from helpers.solve.engine import Engine

WEIGHTS = np.random.default_rng(0).integers(0, 100, (5, 40)).tolist()


def market_split(xi):
    """Cornuéjols and Dawande's problem, which branch and bound takes hours to finish."""
    m = pulp.LpProblem("split", pulp.LpMaximize)
    chosen = [m.add_variable(f"chosen_{j}", cat="Binary") for j in range(40)]
    misses = [m.add_variable(f"miss_{i}", 0) for i in range(5)]
    m += 1000 - pulp.lpSum(misses)
    for row, miss in zip(WEIGHTS, misses, strict=True):
        m += pulp.lpDot(row, chosen) - xi["target"] <= miss
        m += xi["target"] - pulp.lpDot(row, chosen) <= miss
    return m


@pytest.mark.parametrize(("limits", "finished"), [({"time_limit": 0.1}, False), ({"gap": 0.2}, True)])
def test_an_early_stop_gives_a_whole_decision_its_value_and_a_bound(limits, finished):
    problem = TwoStage.from_pulp(market_split, ["chosen*"], {"target": 1000})
    best = problem.solve([1000, 1002], **limits)
    assert best.finished is finished and set(best.z) <= {0, 1} and "bound=" in repr(best)
    assert best.value == pytest.approx(problem.cost(best.z, [1000, 1002]).mean())
    assert best.value < 994 < best.bound
    assert not finished or best.bound <= 1.2 * best.value


@pytest.mark.parametrize("limits", [{"time_limit": 0}, {"time_limit": "1"}, {"gap": -1}, {"gap": 5}])
def test_bad_limits_are_refused(stall, limits):
    with pytest.raises(ValueError, match=next(iter(limits))):
        TwoStage.from_pulp(lambda xi: stall(xi[0]), ["order"], [1]).solve([1], **limits)


def store(xi, shrinkage=lambda xi: 1):
    m = pulp.LpProblem("store", pulp.LpMaximize)
    order = m.add_variable("order", 0, 100 - sum(xi["stock"]))
    sold = m.add_variable("sold", 0, xi["d"])
    m += 5 * sold - xi["price"] * order
    m += shrinkage(xi) * sold <= sum(xi["stock"]) + order, "shelf"
    return m


EXAMPLE = {"stock": [10, 10], "d": 50, "price": 2}


def test_known_values_come_last_and_bound_the_decision():
    problem = TwoStage.from_pulp(store, ["order"], EXAMPLE, known=["price", "stock"])
    assert (problem.uncertain, problem.known) == (["d"], ["price", "stock[0]", "stock[1]"])
    assert problem.plan([[50, 2, 5, 5], [150, 2, 5, 5], [50, 6, 5, 5]])[:, 0] == pytest.approx([40, 90, 0])
    today = {"d": [30, 60, 90], "stock": [5, 5], "price": 2}
    assert problem.solve(today).z["order"] == pytest.approx(50)
    assert problem.solve([[150, 1, 0, 0], [150, 1, 30, 0]]).z == pytest.approx([70])
    with pytest.raises(ValueError, match=r"labelled Tue.*upper bound of 'order'.*known values"):
        problem.plan(pd.DataFrame([[50, 2, 90, 20]], ["Tue"], problem.uncertain + problem.known))
    assert np.isnan(Engine(problem.model).nearest(np.ones((1, 1)), np.array([[50.0, 2, 90, 20]]))).all()


@pytest.mark.parametrize(
    ("build", "known", "message"),
    [
        (store, [], r"upper bound of 'order'.*known=\["),
        (store, ["stok"], "known names 'stok'"),
        (store, list(EXAMPLE), "nothing is uncertain"),
        (lambda xi: store(xi, lambda xi: xi["price"]), ["stock", "price"], "known 'price'.*matrix W"),
    ],
)
def test_known_values_that_cannot_be_used_are_refused(build, known, message):
    with pytest.raises(ValueError, match=message):
        TwoStage.from_pulp(build, ["order"], EXAMPLE, known=known)


def pairs(xi, cost=1):
    m = pulp.LpProblem("pairs")
    bought, extra = (m.add_variable(name, 0, None, "Integer") for name in ("bought", "extra"))
    m += cost * bought + 3 * extra
    m += 2 * bought + 2 * extra == xi["d"], "exactly"
    return m


def test_failures_with_whole_numbers_are_explained():
    problem = TwoStage.from_pulp(pairs, ["bought"], {"d": 4})
    for call in (problem.plan, problem.solve, lambda xi: problem.cost([1], xi)):
        with pytest.raises(ValueError, match="infeasible.*row 1.*'exactly'"):
            call([4, 5])


def test_an_unbounded_model_with_whole_numbers_is_explained(stall):
    problem = TwoStage.from_pulp(lambda xi: stall(xi[0], cost=-1, category="Integer"), ["order"], [1])
    for call in (problem.plan, problem.solve):
        with pytest.raises(ValueError, match="unbounded.*row 0"):
            call([4.5])


@pytest.mark.parametrize(("cost", "unique"), [(2, True), (0, False)])
def test_one_scenario_suffices_with_whole_numbers_and_prices(stall, cost, unique):
    problem = TwoStage.from_pulp(lambda xi: stall(*xi, cost, category="Integer"), ["order"], [5, 5])
    xi = np.array([[2.5, 9], [4.5, 1], [7.5, 4]])
    by_enumeration = max(np.mean(xi[:, 1] * np.minimum(xi[:, 0], z)) - cost * z for z in range(10))
    found = find_optimal_scenario(problem, xi)
    assert (found.value, found.plan_value) == pytest.approx((by_enumeration, by_enumeration))
    assert (found.is_optimal, found.is_unique) == (True, unique)


def test_the_tools_for_linear_programs_refuse_other_models_by_name(stall):
    whole = TwoStage.from_pulp(pairs, ["bought"], {"d": 4})
    priced = TwoStage.from_pulp(lambda xi: stall(9, xi[0]), ["order"], [5])
    for problem, message in [(whole, "'bought' is an integer"), (priced, "cost of 'sold'")]:
        with pytest.raises(ValueError, match=message):
            check_assumptions(problem)
        with pytest.raises(ValueError, match=message):
            solve_bilevel(problem, None, [4, 6])


def test_the_exact_bilevel_model_refuses_bounds_that_swamp_its_tolerances(stall):
    problem = TwoStage.from_pulp(lambda xi: stall(xi[0]), ["order"], [5])
    x, demand = np.arange(6), [0, 0, 3, 9, 22, 30]
    narrow = solve_bilevel(problem, x, demand, bounds=(-1e3, 1e3))
    assert narrow.value == pytest.approx(narrow.bound)
    assert solve_bilevel(problem, x, demand, bounds=(-1e6, 1e6)).value == pytest.approx(narrow.value)
    with pytest.raises(ValueError, match="bounds are too wide"):
        solve_bilevel(problem, x, demand, bounds=(-1e10, 1e10))
