import numpy as np
import pandas as pd
import pulp
import pytest
from joblib import parallel_config
from scipy import signal, stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from helpers import KNN, LS, RollingAD, TwoStage, compare
from helpers.experiments import paired_interval
from helpers.problems import newsvendor, shipment


def stall(must_serve=False):
    def build(xi):
        m = pulp.LpProblem("stall", pulp.LpMaximize)
        order, sold = m.add_variable("order", 0), m.add_variable("sold", 0)
        m += 5 * sold - order
        m += sold <= order
        m += sold == xi["demand"] if must_serve else sold <= xi["demand"]
        return m

    return TwoStage.from_pulp(build, ["order"], {"demand": 50})


def history(n=203, seed=0, slope=100):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, n)
    return x, 20 + slope * x + rng.uniform(0, 20, n)


def test_the_table_matches_closed_forms_for_a_profit():
    x, demand = history()
    result = compare(stall(), x, demand, ["LS", "AD"], in_time_order=True, refits=1)
    old, new = slice(0, 142), slice(142, None)
    orders = {
        "SAA": np.quantile(demand[old], 0.8, method="inverted_cdf"),
        "LS": np.polyval(np.polyfit(x[old], demand[old], 1), x[new]),
        "Perfect foresight": demand[new],
    }
    profit = {name: (5 * np.minimum(z, demand[new]) - z).mean() for name, z in orders.items()}
    assert result.table["cost"][list(profit)].to_dict() == pytest.approx(profit)
    closed = (profit["LS"] - profit["SAA"]) / (profit["Perfect foresight"] - profit["SAA"])
    assert result.table.loc["LS", "gap_closed"] == pytest.approx(closed)
    assert result.table.index.tolist() == ["AD", "LS", "SAA", "Perfect foresight"]
    assert result.best == "AD" and result.verdict.startswith("AD did best on 61 held-out rows")


def test_intervals_share_their_risk_among_the_methods():
    result = compare(newsvendor(), *history(), ["LS", "AD"])
    paired = stats.ttest_rel(result.costs["SAA"], result.costs["AD"]).confidence_interval(0.975)
    assert result.table.loc["AD", ["low", "high"]].tolist() == pytest.approx(list(paired))


@pytest.mark.slow
def test_idle_features_seldom_give_a_clear_gain():
    results = [compare(stall(), *history(60, seed, slope=0), ["AD", "LS", "CART"]) for seed in range(20)]
    assert sum(result.verdict.startswith("No gain is clear") for result in results) >= 18


def test_blocks_restore_the_coverage_of_a_time_series():
    series = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(300, 400)))
    plain, blocked = (np.mean([np.prod(paired_interval(s, block=b)) < 0 for s in series]) for b in (1, 14))
    assert plain < 0.75 and 0.9 < blocked < 0.98


def test_own_policies_run_and_a_failing_one_is_noted():
    problem = stall()
    own = {"scaled": make_pipeline(StandardScaler(), LS(problem)), "greedy": KNN(problem, n_neighbors=999)}
    x, demand = history()
    result = compare(problem, pd.DataFrame({"x": x}), demand, own)
    assert result.best == "scaled" and not hasattr(result.policy[-1], "coef_")
    assert "n_neighbors is 999" in result.table.loc["greedy", "note"]
    assert np.isnan(result.table.loc["greedy", "gain"]) and "No figures exist for greedy" in result.verdict


def test_a_method_that_leaves_rows_without_recourse_cannot_win():
    x, demand = history()
    demand[-1] = 500
    result = compare(stall(must_serve=True), x, demand, ["LS"], in_time_order=True)
    assert result.best == "SAA" and "no recourse in" in result.table.loc["LS", "note"]
    assert "left out" in result.verdict


def test_a_missing_value_is_named_by_its_row_in_the_whole_table():
    x, demand = history()
    x[200] = np.nan
    with pytest.raises(ValueError, match="row 200, column 'heat'"):
        compare(stall(), pd.DataFrame({"heat": x}), demand)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["Ad"]}, "distinct labels"),
        ({"methods": {"other": LS(shipment())}}, "another problem"),
        ({"test_share": 30}, "test_share"),
        ({"test_share": 0.01}, "too few rows"),
        ({"confidence": 95}, "confidence"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        compare(stall(), *history(), **options)


def dated(n=100):
    x, demand = history(n)
    X = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=n), "x": x})
    return X, pd.DataFrame({"demand": demand + np.arange(n)})


def test_a_backtest_sorts_by_date_and_refits_before_each_block():
    X, xi = dated()
    result = compare(stall(), X[::-1], xi, ["LS"], in_time_order=True, refits=3)
    demand = xi["demand"].to_numpy()
    orders = np.repeat([np.quantile(demand[:n], 0.799, method="inverted_cdf") for n in (70, 80, 90)], 10)
    largest = np.repeat([np.quantile(demand[:n], 0.801, method="inverted_cdf") for n in (70, 80, 90)], 10)
    profit, most = (5 * np.minimum(z, demand[70:]) - z for z in (orders, largest))
    assert (np.isclose(result.costs["SAA"], profit) | np.isclose(result.costs["SAA"], most)).all()
    assert result.costs.index.tolist() == list(range(70, 100))
    assert result.gains.index.tolist() == X["date"][70:].tolist()
    np.testing.assert_allclose(result.gains["LS"], result.costs["LS"] - result.costs["SAA"])
    np.testing.assert_allclose(stall().cost(result.decisions, xi[70:]), result.costs[result.best])


def test_a_backtest_finds_the_dates_in_a_level_of_the_index():
    X, xi = dated()
    stacked = X.assign(shop="north").set_index(["shop", "date"])
    result = compare(stall(), stacked[::-1], xi.set_axis(stacked.index), ["LS"], in_time_order=True, refits=1)
    assert result.gains.index.tolist() == X["date"][70:].tolist()


def test_the_verdict_calls_a_profit_a_profit_and_gives_both_gains():
    result = compare(stall(), *history(), ["AD"])
    gain = result.table.loc["AD", "gain_over_LS"]
    with_ls = compare(stall(), *history(), ["AD", "LS"]).costs.mean()
    assert gain == pytest.approx(with_ls["AD"] - with_ls["LS"])
    assert f'"forecast, then plan" (LS), AD raises the profit by {gain:.3g}' in result.verdict
    assert result.objective == "profit" and "cost" not in repr(result)
    assert "lowers the cost" in compare(newsvendor(), *history(), ["AD"]).verdict


def test_rolling_methods_need_time_order():
    with pytest.raises(ValueError, match="in_time_order=True"):
        compare(stall(), *dated(), {"own": RollingAD(stall())})


def test_the_default_backtest_has_rolling_methods_and_does_not_depend_on_the_processes():
    X, xi = dated(40)
    one, two = (compare(stall(), X, xi, in_time_order=True, refits=1, n_jobs=jobs) for jobs in (1, 2))
    assert {"RollingAD", "Rolling LS", "ForestSAA"} < set(one.table.dropna().index)
    pd.testing.assert_frame_equal(one.table, two.table)
    curves = one.plot().axes[0].lines
    assert one.gains[one.table.index[0]].sum() == pytest.approx(max(line.get_ydata()[-1] for line in curves))


def test_repeated_dates_are_named_and_never_split():
    X, xi = dated(60)
    X["date"] = X["date"][::4].repeat(4).to_numpy()
    with pytest.warns(UserWarning, match="dates repeat in 45 rows"):
        result = compare(stall(), X, xi, ["LS"], in_time_order=True)
    assert result.costs.index[0] == 40


def test_a_random_split_of_dated_rows_warns_of_it():
    assert "in_time_order=True" in compare(stall(), *dated(), ["LS"]).verdict


def test_the_multiprocessing_backend_gives_the_same_table():
    with parallel_config("multiprocessing"):
        shared = compare(stall(), *history(), ["AD"], n_jobs=2)
    pd.testing.assert_frame_equal(shared.table, compare(stall(), *history(), ["AD"]).table)


def forward_sale():
    """Any amount may be sold ahead at 10 and bought back at the spot price, so one low price is unbounded."""

    def build(xi):
        m = pulp.LpProblem("forward", pulp.LpMaximize)
        sold, bought = m.add_variable("sold", 0), m.add_variable("bought", 0)
        m += 10 * sold - xi["spot"] * bought
        m += bought >= sold - 20
        return m

    return TwoStage.from_pulp(build, ["sold"], {"spot": 15})


def test_a_row_that_is_unbounded_on_its_own_leaves_only_foresight_undefined():
    x, _ = history(40)
    spot = np.where(np.arange(40) == 35, 4, 12 + 5 * x)
    result = compare(forward_sale(), x, spot, ["LS"], in_time_order=True, refits=1)
    assert result.table.loc["SAA", "cost"] == pytest.approx(200)
    assert "no best decision" in result.table.loc["Perfect foresight", "note"]
    assert "nan" not in result.verdict and result.plot().axes


def test_an_unbounded_history_is_refused_by_its_first_row():
    x, _ = history(40)
    with pytest.raises(ValueError, match=r"unbounded for the observation in row 0, \(spot = 4\)"):
        compare(forward_sale(), x, 4 + np.arange(40) / 40, ["LS"], test_share=0.8)
