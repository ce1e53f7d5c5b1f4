"""The single-level model against answers found without it, and training against the single-level model."""

from itertools import combinations

import numpy as np
import pandas as pd
import pulp
import pytest
from sklearn.linear_model import QuantileRegressor

from helpers import AD, LS, TwoStage
from helpers.problems import newsvendor, shipment, two_product_newsvendor, unreliable_newsvendor
from helpers.solve import solve_bilevel

METHODS = ["milp", "alternating"]


def shop(shelf=60.0, money=1.0):
    """A maximisation with a constant, a bounded order and an uncertain bound on sales."""

    def build(xi):
        m = pulp.LpProblem("shop", pulp.LpMaximize)
        order, sold = m.add_variable("order", 0, shelf), m.add_variable("sold", None, xi["demand"])
        m += money * (5 * sold - 2 * order - 0.5 * xi["demand"] + 7)
        m += sold <= order
        return m

    return TwoStage.from_pulp(build, ["order"], {"demand": 50})


def shop_days(seed, n=10):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, n)
    return x, np.maximum(100 * x + rng.normal(0, 25, n), 0)


def two_product_days(seed, n=12):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, (n, 1))
    return x, np.maximum([80, 40] + x * [200, 100] + rng.normal(0, [30, 20], (n, 2)), 0)


def realised(problem, best, X, xi):
    return problem.cost(problem.plan(X.reshape(len(xi), -1) @ best.coef.T + best.intercept), xi).mean()


def best_line_by_enumeration(x, demand, low, high):
    """The profit is piecewise linear in the line, so some best line passes through two kinks or bounds."""
    kinks = [(a, level) for a, d in zip(x, demand, strict=True) for level in (low, 0, d, 60, high)]
    profits = []
    for (a, u), (b, v) in combinations(kinks, 2):
        if a != b:
            forecast = u + (v - u) * (x - a) / (b - a)
            if low - 1e-9 <= forecast.min() and forecast.max() <= high + 1e-9:
                order = forecast.clip(0, 60)
                profits.append(np.mean(5 * np.minimum(order, demand) - 2 * order - 0.5 * demand + 7))
    return max(profits)


@pytest.mark.parametrize("bounds", [(-100, 300), (20, 70)])
@pytest.mark.parametrize("seed", range(3))
def test_milp_equals_enumeration_and_alternating_is_feasible(seed, bounds):
    problem, (x, demand) = shop(), shop_days(seed)
    best, local = (solve_bilevel(problem, x, demand, method=method, bounds=bounds) for method in METHODS)
    assert best.value == pytest.approx(best_line_by_enumeration(x, demand, *bounds), abs=1e-6)
    assert best.bound == pytest.approx(best.value, abs=1e-4)
    assert local.value - 1e-6 <= best.value <= local.bound
    for result in (best, local):
        assert realised(problem, result, x, demand) == pytest.approx(result.value, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_newsvendor_is_quantile_regression(method):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 1, (25, 2))
    demand = 100 + X @ [30, -20] + rng.normal(0, 8, 25)
    best = solve_bilevel(newsvendor(cost=1, price=3, holding=0, shortage=0), X, demand, method=method)
    quantile = QuantileRegressor(quantile=2 / 3, alpha=0).fit(X, demand)
    np.testing.assert_allclose(best.coef[0], quantile.coef_, atol=1e-5)
    assert best.intercept[0] == pytest.approx(quantile.intercept_)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_constant_forecast_of_every_row_matches_saa(seed):
    """Theorem 1, on small degenerate problems with all three kinds of row."""
    rng = np.random.default_rng(seed)
    T, W, c = (rng.integers(-2, 3, shape).tolist() for shape in ((3, 2), (3, 1), 2))
    penalties = rng.integers(1, 6, (3, 2)).tolist()

    def build(xi):
        m = pulp.LpProblem("random")
        z, y = [m.add_variable(f"z{i}", -1, 3) for i in range(2)], [m.add_variable("y", 0, 2)]
        slack = [[m.add_variable(f"slack{i}{j}", 0) for j in range(2)] for i in range(3)]
        m += pulp.lpDot(c, z) + y[0] + pulp.lpSum(map(pulp.lpDot, penalties, slack)) + 0 * (z[0] + z[1])
        left = [pulp.lpDot(T[i], z) + pulp.lpDot(W[i], y) + slack[i][0] - slack[i][1] for i in range(3)]
        for row in (left[0] == xi[0], left[1] <= xi[1], left[2] >= xi[2], z[0] + z[1] <= 4):
            m += row
        return m

    problem, xi = TwoStage.from_pulp(build, ["z*"], [1, 1, 1]), rng.normal(0, 3, (2, 3))
    best = solve_bilevel(problem, None, xi, bounds=(-20, 20))
    # Hindsight among tied plans can only help, and is of no use if the rows share a plan.
    assert best.value <= problem.solve(xi).value + 1e-6
    if np.allclose(best.z[0], best.z[1]):
        assert best.value == pytest.approx(problem.solve(xi).value, abs=1e-6)
    assert problem.cost(best.z, xi).mean() == pytest.approx(best.value, abs=1e-6)
    planned = problem.cost(problem.plan([best.intercept]), [best.intercept])[0]
    np.testing.assert_allclose(problem.cost(best.z, [best.intercept]), planned, atol=1e-6)


@pytest.fixture(scope="module")
def excess():
    """For each method and data set, its excess cost as a share of what the optimum loses to foresight."""
    problem, bounds, shares = two_product_newsvendor(), (-50, [450, 250]), []
    for seed in range(5):
        x, xi = two_product_days(seed)
        best, local = (solve_bilevel(problem, x, xi, method=method, bounds=bounds) for method in METHODS)
        assert realised(problem, best, x, xi) == pytest.approx(best.value, rel=1e-9)  # ties play no part
        costs = {"alternating": local.value, "LS": -LS(problem, clip=False).fit(x, xi).score(x, xi)}
        for optimizer in ("gradient", "nelder-mead"):
            policy = AD(problem, optimizer=optimizer, clip=False).fit(x, xi)
            assert (policy.predict(x) >= bounds[0]).all() and (policy.predict(x) <= bounds[1]).all()
            costs[optimizer] = policy.train_cost_
        shares.append((pd.Series(costs) - best.value) / (best.value - local.bound))
    return pd.DataFrame(shares)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "typical"), [("gradient", 1e-3), ("nelder-mead", 1e-2), ("alternating", 0.1)]
)
def test_training_comes_close_to_the_optimum_and_never_beats_it(excess, method, typical):
    assert excess[method].min() > -1e-7
    assert excess[method].median() < typical
    assert (excess[method] < excess["LS"]).all()


def test_shipment_optimum_is_attained_and_bounds_training():
    rng, problem = np.random.default_rng(0), shipment(2, 3)
    x = rng.uniform(0, 1, (6, 1))
    xi = 30 + 20 * x + rng.normal(0, 5, (6, 3))
    best = solve_bilevel(problem, x, xi, bounds=(-100, 200))
    assert problem.cost(best.z, xi).mean() == pytest.approx(best.value)
    assert best.value <= AD(problem, clip=False).fit(x, xi).train_cost_ + 1e-6


def test_ties_are_broken_with_hindsight():
    problem, demand = newsvendor(cost=0, price=0, holding=0, shortage=1), [10, 30]  # more stock is free
    best = solve_bilevel(problem, None, demand, bounds=(0, 5))
    assert best.value == pytest.approx(0)
    assert problem.cost(problem.plan(best.intercept), demand).mean() >= 15


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("money", [1e-4, 1e6])
def test_units_and_idle_features_change_nothing(method, money):
    x, demand = shop_days(1)
    plain = solve_bilevel(shop(), x, demand, method=method)
    X = np.column_stack([1e6 * x + 1e7, np.full(len(x), 0.1), x])
    scaled = solve_bilevel(shop(money=money), X, pd.DataFrame({"demand": demand}), method=method)
    assert scaled.value == pytest.approx(money * plain.value, rel=1e-7)
    assert realised(shop(), scaled, X, demand) == pytest.approx(plain.value, rel=1e-7)
    assert list(scaled.z.columns) == ["order"]


@pytest.mark.parametrize("method", METHODS)
def test_without_complete_recourse_every_row_is_covered(method):
    def build(xi):
        m = pulp.LpProblem("cover")
        stock, used = m.add_variable("stock", 0), m.add_variable("used", xi[0])
        m += stock + used
        m += used <= stock
        return m

    problem = TwoStage.from_pulp(build, ["stock"], [1])
    assert solve_bilevel(problem, None, [3, 9, 5], method=method).intercept == pytest.approx([9])
    with pytest.raises(ValueError, match="feasible recourse in every row"):
        solve_bilevel(problem, None, [3, 9, 5], method=method, bounds=(0, 8))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem": "model.py"}, "must be a TwoStage"),
        ({"problem": unreliable_newsvendor()}, "'reliability' multiplies"),
        ({"method": "exact"}, "method must be"),
        ({"max_seconds": 0}, "max_seconds must be"),
        ({"max_seconds": 1e-9}, "ran out before"),
        ({"bounds": (0, np.inf)}, "bounds must be finite"),
        ({"bounds": (5, 1)}, "low at most high"),
        ({"bounds": 3}, r"must be \(low, high\)"),
        ({"X": [1, 2]}, "lengths differ"),
        ({"X": [1, np.nan, 3]}, "row 1"),
        ({"X": None, "xi": np.arange(3000)}, "2,000 binary"),
        ({"problem": shipment(), "xi": np.ones((3, 12))}, "500,000 bases"),
        ({"problem": shipment(20), "xi": np.ones((3, 12))}, "200 rows and variables"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        solve_bilevel(**{"problem": newsvendor(), "X": [1, 2, 3], "xi": [4, 6, 5], **changes})
