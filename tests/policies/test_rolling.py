import numpy as np
import pandas as pd
import pulp
import pytest
from scipy import stats

from helpers import RollingAD, TwoStage, load_policy, save_policy

RULES = ["one scenario", "errors as scenarios", "lifted decision"]
SERVICE = 0.8  # the stall's best order is this quantile of demand


def stall(products=1, capacity=None, cat="Continuous"):
    def build(xi):
        m = pulp.LpProblem("stall", pulp.LpMaximize)
        order = [m.add_variable(f"order_{i}", 0, None, cat) for i in range(products)]
        sold = [m.add_variable(f"sold_{i}", 0, xi[i]) for i in range(products)]
        m += 5 * pulp.lpSum(sold) - pulp.lpSum(order)
        for i in range(products):
            m += sold[i] <= order[i]
        if capacity:
            m += pulp.lpSum(order) <= capacity
        return m

    return TwoStage.from_pulp(build, ["order_*"], [50.0] * products)


def calendar(n, freq="D", **options):
    return pd.DataFrame({"date": pd.date_range("2022-01-03", periods=n, freq=freq, **options)})


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def decide_in_turn(policy, X, xi):
    decisions = []
    for row in range(len(X)):
        decisions.append(policy.decide(X[row : row + 1]))
        policy.update(X[row : row + 1], xi[row : row + 1])
    return np.vstack(decisions)


def backtest(policy, X, xi, n_train):
    return decide_in_turn(policy.fit(X[:n_train], xi[:n_train]), X[n_train:], xi[n_train:])


@pytest.mark.parametrize("lead", [1, 3])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.slow
def test_no_decision_depends_on_later_demand(rule, lead):
    X = calendar(80).assign(heat=noise(80, seed=1))
    demand = 50 + noise(80, 2).cumsum(axis=0)
    changed = demand.copy()
    changed[72:] += 30
    before, after = (backtest(RollingAD(stall(2), lead, rule=rule), X, xi, 70) for xi in (demand, changed))
    first_to_know = 72 + lead - 70
    np.testing.assert_array_equal(before[:first_to_know], after[:first_to_know])
    assert np.abs(before[first_to_know] - after[first_to_know]).max() > 0.1


@pytest.mark.slow
def test_a_random_walk_is_ordered_for_as_its_closed_form_says():
    demand = 300 + 4 * noise(460).cumsum()
    best = demand[399:-1] + 4 * stats.norm.ppf(SERVICE)
    orders = backtest(RollingAD(stall()), calendar(460), demand, 400)[:, 0]
    assert np.abs(orders - best).mean() < 2


@pytest.mark.slow
def test_the_margin_follows_recent_errors():
    size = np.where(np.arange(340) // 50 % 2, 12.0, 2.0)
    size[300:320] = 2
    size[320:] = 12
    orders = backtest(RollingAD(stall(3)), calendar(340), 100 + size[:, None] * noise(340, 3), 300)
    assert orders[10:20].mean() - 100 < 4 < 6 < orders[30:].mean() - 100


@pytest.mark.slow
def test_one_scenario_is_kept_where_it_is_enough_and_dropped_where_plans_tie():
    demand = 50 + 10 * noise(240, 3)
    free = RollingAD(stall(3)).fit(calendar(240), demand)
    assert free.best_name_ == "one scenario"
    assert free.results_.index.tolist() == RULES and free.results_["chosen"].tolist() == [True, False, False]

    # For known demand any split of a full capacity is optimal. Under uncertainty only the even one is.
    level = np.where(np.arange(240) % 7 < 3, 1.0, 2.0)[:, None]
    tied = RollingAD(stall(3, capacity=240)).fit(calendar(240), level * demand)
    assert tied.best_name_ != "one scenario"
    assert np.abs(tied.decide(calendar(243)[242:]).to_numpy() - 80).max() < 8


@pytest.mark.parametrize(
    ("freq", "n", "is_busy"),
    [
        ("h", 24 * 15, lambda date: date.hour == 8),
        ("B", 90, lambda date: date.day_of_week == 0),
        ("MS", 84, lambda date: date.month == 12),
        ("W", 60, lambda date: date.year < 0),
    ],
)
def test_the_season_is_found_at_any_frequency_and_across_gaps(freq, n, is_busy):
    X = calendar(n + 24, freq).drop(index=[20, 21, 22, 41])
    mean = np.where(is_busy(X["date"].dt), 150.0, 100.0)
    orders = backtest(RollingAD(stall()), X, mean + noise(len(X)), len(X) - 24)
    assert np.abs(orders[:, 0] - mean[-24:]).max() < 8


def test_without_dates_the_rows_are_in_order_and_the_season_is_found():
    mean = np.tile([100.0, 100, 100, 160, 100], 16)
    policy = RollingAD(stall()).fit(np.zeros((70, 1)), mean[:70] + noise(70))
    assert np.abs(policy.decide(np.zeros((10, 1)))[:, 0] - mean[70:]).max() < 8


def test_a_change_of_clocks_is_no_repeated_hour():
    X = pd.DataFrame(index=pd.date_range("2023-10-25", periods=130, freq="h", tz="Europe/Berlin"))
    orders = backtest(RollingAD(stall()), X, np.full(130, 40.0), 96)
    np.testing.assert_allclose(orders, 40, atol=1e-3)


@pytest.mark.parametrize("rule", RULES[:2])
@pytest.mark.slow
def test_series_may_stay_at_zero_or_start_late(rule):
    demand = 100 + 10 * noise(130, 3)
    demand[:, 0] = 0
    demand[:110, 1] = 0
    orders = backtest(RollingAD(stall(3), rule=rule), calendar(130), demand, 100)
    assert orders[:, 0].max() == 0 and orders[:11, 1].max() == 0
    assert orders[13:, 1].min() > 80 and orders[13:, 1].max() < 150


def test_the_order_of_rows_and_the_size_of_updates_do_not_matter():
    X = calendar(90).set_index("date")
    demand = pd.Series(50 + noise(90).cumsum(), X.index)
    in_order = RollingAD(stall()).fit(X[:60], demand[:60])
    decide_in_turn(in_order, X[60:85], demand[60:85])
    shuffled = RollingAD(stall()).fit(X[:60].sample(frac=1, random_state=0), demand[:60])
    shuffled.update(X[60:85][::-1], demand[60:85])
    pd.testing.assert_frame_equal(shuffled.decide(X[85:][::-1])[::-1], in_order.decide(X[85:]))


@pytest.mark.parametrize("rule", RULES)
def test_it_is_saved_with_its_recent_history(rule, tmp_path):
    X = calendar(80).assign(shop=["open", "half"] * 40)
    demand = 50 + noise(80, 2).cumsum(axis=0)
    policy = RollingAD(stall(2), rule=rule).fit(X[:60], demand[:60]).update(X[60:70], demand[60:70])
    save_policy(policy, tmp_path / "orders.policy")
    loaded = load_policy(tmp_path / "orders.policy")
    np.testing.assert_allclose(*(decide_in_turn(one, X[70:], demand[70:]) for one in (loaded, policy)))
    pd.testing.assert_frame_equal(loaded.results_, policy.results_)


def test_trimming_the_history_changes_no_decision():
    X = calendar(900)
    demand = 100 + 5 * noise(900)
    policy = RollingAD(stall(), rule=RULES[1]).fit(X[:100], demand[:100])
    whole = policy.forecaster_.after(policy._read(X[100:899], "")[0], demand[100:899, None])
    order = policy.update(X[100:899], demand[100:899]).decide(X[899:])
    assert len(policy.forecaster_.past) < 500
    policy.forecaster_ = whole
    pd.testing.assert_frame_equal(policy.decide(X[899:]), order)


@pytest.mark.parametrize("rule", RULES)
def test_decisions_are_whole_and_respect_known_values(rule):
    def build(xi):
        m = pulp.LpProblem("store", pulp.LpMaximize)
        order, sold = m.add_variable("order", 0, None, "Integer"), m.add_variable("sold", 0, xi["demand"])
        m += 5 * sold - order
        m += sold <= xi["stock"] + order
        m += xi["stock"] + order <= 55
        return m

    store = TwoStage.from_pulp(build, ["order"], {"demand": 50, "stock": 10}, known=["stock"])
    X = calendar(50).assign(stock=np.arange(50) % 9 * 5.0)
    orders = backtest(RollingAD(store, rule=rule), X, 80 + noise(50), 42)[:, 0]
    np.testing.assert_array_equal(orders, 55 - X["stock"][42:])


def test_one_row_may_be_a_series_or_a_dictionary():
    X = calendar(42).assign(heat=noise(42))
    policy = RollingAD(stall()).fit(X[:40], np.full(40, 30.0)).update(X.iloc[40], [30.0])
    assert policy.decide(X.iloc[41].to_dict()).to_numpy() == pytest.approx(30)


def test_faults_are_named_and_nothing_is_lost():
    X = calendar(41)
    demand = 50 + noise(41)
    policy = RollingAD(stall()).fit(X[:40], demand[:40])
    order = policy.decide(X[40:])
    for call, message in [
        (lambda: policy.decide(X[39:]), "after the last one seen, 2022-02-11, but X has 2022-02-11"),
        (lambda: policy.update(X[39:], demand[39:]), "update adds periods after"),
        (lambda: policy.update(X[40:], [np.nan]), "missing value"),
        (lambda: policy.update(X.iloc[[40, 40]], demand[39:]), "dates repeat in X, first 2022-02-12"),
        (lambda: policy.decide(pd.DataFrame({"date": ["tomorrow"]})), "had dates in training"),
        (lambda: policy.fit(X[:5], demand[:5]), "needs 12 rows"),
        (lambda: RollingAD(stall(), lead=0).fit(X, demand), "lead must be"),
        (lambda: RollingAD(stall(), rule="best").fit(X, demand), "rule must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    pd.testing.assert_frame_equal(policy.decide(X[40:]), order)


def test_one_freak_day_is_soon_forgotten_and_a_lasting_leap_is_followed():
    demand = 50 + 5 * noise(130, 2)
    demand[105, 0] = 5000
    demand[105:, 1] *= 6
    orders = backtest(RollingAD(stall(2), rule=RULES[0]), calendar(130), demand, 100)
    assert orders[8:, 0].min() > 45 and orders[8:, 0].max() < 90
    assert orders[20:, 1].mean() > 240
