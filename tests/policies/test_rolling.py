import warnings

import numpy as np
import pandas as pd
import pulp
import pytest
from scipy import stats

from helpers import RollingAD, TwoStage, load_policy, save_policy
from helpers.forecast.features import Encoder
from helpers.forecast.rolling.own_features import feature_owners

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


@pytest.mark.parametrize(("rule", "n"), [(RULES[0], 700), (RULES[1], 60)])
def test_rows_that_it_has_seen_are_decided_as_they_were_at_the_time(rule, n, tmp_path):
    X = calendar(n)
    demand = 100 + 5 * noise(n)
    policy = RollingAD(stall(), rule=rule).fit(X[:40], demand[:40])
    early = decide_in_turn(policy, X[40:45], demand[40:45])
    last = policy.update(X[:-1], demand[:-1]).decide(X[-1:])
    save_policy(policy.update(X, demand), tmp_path / "orders.policy")
    again = load_policy(tmp_path / "orders.policy").decide(X).to_numpy()
    np.testing.assert_allclose(again[40:45], early)
    np.testing.assert_allclose(again[-1:], last)


def test_without_dates_the_whole_history_is_known_by_its_features():
    heat = noise(41, 1)
    demand = np.where(np.arange(41) < 20, 50.0, 100.0)
    policy = RollingAD(stall(), rule=RULES[0]).fit(heat[:40], demand[:40]).update(heat, demand)
    assert len(policy.forecaster_.past) == 41
    orders = policy.decide(heat)[:, 0]
    assert orders[15] < 75 < orders[40]


def test_repeats_corrections_late_rows_and_text_end_where_the_true_history_does():
    X = calendar(61).assign(heat=noise(61, seed=1))
    demand = 50 + noise(61, 2).cumsum(axis=0)
    text = X.assign(date=X["date"].dt.strftime("%Y-%m-%d"))
    tidy = RollingAD(stall(2), rule=RULES[1]).fit(X[:50], demand[:50]).update(X[50:60], demand[50:60])
    untidy = RollingAD(stall(2), rule=RULES[1]).fit(text[:50], demand[:50])
    untidy.update(text[53:60], 2 * demand[53:60])
    assert not np.allclose(untidy.decide(X[60:]), tidy.decide(X[60:]), rtol=0.1)
    untidy.update(text[:60], demand[:60]).update(X[59:60], demand[59:60])
    pd.testing.assert_frame_equal(untidy.decide(text[60:]), tidy.decide(X[60:]))


def test_a_stale_policy_and_a_mistyped_year_warn_and_block_nothing():
    X = calendar(240, "B")
    demand = 50 + noise(240)
    policy = RollingAD(stall(), rule=RULES[0]).fit(X[:40], demand[:40])
    order = policy.decide(X[40:])[:1]
    with pytest.warns(UserWarning, match="last period seen before it is 2022-02-25. The policy is stale"):
        policy.decide(X[-1:])
    with pytest.warns(UserWarning, match="X has 2032-02-28.*Check the date"):
        policy.update({"date": "2032-02-28"}, [90.0])
    np.testing.assert_allclose(policy.decide(X[40:41]), order)
    with warnings.catch_warnings(action="error"):  # a policy that is told of a long stock-out is not stale
        policy.update(X[40:60], np.full(20, np.nan)).decide(X[60:61])


@pytest.mark.parametrize("typed", ["2012-02-12", "2032-02-12", "3022-02-12"])
def test_a_mistyped_year_is_named_at_the_callers_line_wherever_it_is_passed(typed):
    X = calendar(41).astype(str)
    X.loc[40, "date"] = typed
    demand = 50 + noise(41)
    policy = RollingAD(stall(), rule=RULES[0]).fit(X[:40], demand[:40])
    if typed > "3" and int(pd.__version__[0]) < 3:
        pytest.skip("pandas itself refuses this year")
    with pytest.warns(UserWarning, match=f"X has {typed}") as caught:
        policy.decide(X[40:])
        policy.update(X[40:], demand[40:])
        policy.fit(X, demand)
    assert [warning.filename for warning in caught] == [__file__] * 3


def test_the_forecast_and_its_error_are_the_same_under_every_rule_and_predict_adds_the_margin():
    X = calendar(121)
    policies = [RollingAD(stall(), rule=rule).fit(X[:120], 100 + 10 * noise(120)) for rule in RULES]
    mean, error = policies[0].forecast(X[120:])
    assert mean.iloc[0, 0] == pytest.approx(100, abs=6) and error.iloc[0, 0] == pytest.approx(8, abs=3)
    np.testing.assert_allclose(policies[0].predict(X[120:]), policies[0].decide(X[120:]))
    assert policies[0].predict(X[120:]).iloc[0, 0] > mean.iloc[0, 0] + 4
    for policy in policies[1:]:
        np.testing.assert_allclose(policy.forecast(X[120:]), [mean, error])
        np.testing.assert_allclose(policy.predict(X[120:]), mean)


def test_a_new_fit_keeps_nothing_of_the_last_one():
    X = calendar(21)
    policy = RollingAD(stall(), rule=RULES[0]).fit(X[:20], np.full(20, 30.0))
    assert policy.decide(X[20:]).iloc[0, 0] == pytest.approx(30)
    policy.set_params(problem=stall(capacity=25)).fit(X[:20], np.full(20, 30.0))
    assert policy.decide(X[20:]).iloc[0, 0] == pytest.approx(25)


@pytest.mark.parametrize("rule", [None, *RULES])
def test_what_was_not_observed_moves_neither_the_level_nor_the_margin(rule):
    demand = 100 + 10 * noise(160, 4)
    demand[np.random.default_rng(1).random(demand.shape) < 0.3] = np.nan
    demand[:140, 1] = np.nan  # a new product
    demand[110:, 2] = np.nan  # a long gap
    demand[:, 3] = np.nan  # never sold
    demand[[70, 149]] = np.nan
    policy = RollingAD(stall(4), rule=rule).fit(calendar(150), pd.DataFrame(demand[:150]))
    orders = decide_in_turn(policy, calendar(160)[150:], demand[150:]).mean(axis=0)
    best = np.nanmean(demand[:, :3], axis=0) + 10 * stats.norm.ppf(SERVICE)
    np.testing.assert_allclose(orders, [*best, 0], atol=12 if rule == RULES[2] else 8)


@pytest.mark.parametrize("form", [list, np.array, pd.Series, lambda row: [pd.array(row, "Float64").tolist()]])
def test_a_missing_value_may_come_in_any_form(form):
    policy = RollingAD(stall(2), rule=RULES[0]).fit(calendar(20), np.full((20, 2), 30.0))
    policy.update(calendar(21)[20:], form([None, 30.0]))
    np.testing.assert_array_equal(policy.forecaster_.outcomes.observed[-1], [np.nan, 30])


def test_a_feature_belongs_to_the_series_with_the_longest_name_that_it_ends_in():
    columns = ["heat", "price_rolls", "Price_Big_Rolls", "price_pies", "offer_pies", "rolls"]
    owners = feature_owners(Encoder(columns, True, {}, {}), ["rolls", "big_rolls", "demand[Pies]"])
    assert owners.tolist() == [[1, -1], [2, -1], [3, 4]]


def test_an_offer_moves_only_its_own_series_even_if_that_never_had_one():
    problem = stall(8)
    offers = np.random.default_rng(1).random((61, 8)) < 0.15
    offers[:, 0] = False
    offers[60] = np.arange(8) == 0
    X = calendar(61).join(pd.DataFrame(offers, columns=problem.uncertain).add_prefix("offer_"))
    demand = np.arange(1, 9) * (100 + 80 * offers + 3 * noise(61, 8))
    forecast = RollingAD(problem, rule="mean forecast").fit(X[:60], demand[:60]).predict(X[60:])
    relative = forecast.to_numpy()[0] / np.arange(1, 9)
    assert relative[0] > 135
    np.testing.assert_allclose(relative[1:], 100, atol=12)


def test_a_good_forecast_of_ones_own_is_followed():
    problem = stall(3)
    mean = np.array([10, 100, 1000]) * np.exp(0.3 * noise(120, 3, seed=1))
    X = calendar(120).join(pd.DataFrame(mean, columns=problem.uncertain).add_prefix("mine_"))
    demand = mean * (1 + 0.03 * noise(120, 3))
    orders = backtest(RollingAD(problem, rule="mean forecast"), X, demand, 100)
    assert np.abs(orders / mean[100:] - 1).mean() < 0.04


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
        (lambda: policy.update(X[40:], [np.inf]), "infinite value"),
        (lambda: policy.fit(X, np.full(41, np.nan)), "needs 12 rows"),
        (lambda: policy.update(X.iloc[[40, 40]], demand[39:]), "dates repeat in X, first 2022-02-12"),
        (lambda: policy.decide(pd.DataFrame({"date": ["tomorrow"]})), "had dates in training"),
        (lambda: policy.fit(X[:5], demand[:5]), "needs 12 rows"),
        (lambda: RollingAD(stall(), lead=0).fit(X, demand), "lead must be"),
        (lambda: RollingAD(stall(), rule="best").fit(X, demand), "rule must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    pd.testing.assert_frame_equal(policy.decide(X[40:]), order)


@pytest.mark.parametrize("n", [20, 60])
def test_a_capacity_that_is_still_slack_starves_nothing_once_it_binds(n):
    demand = 50 + 5 * noise(n + 20, 3)
    demand[n:] *= 3
    policy = RollingAD(stall(3, capacity=220))
    orders = backtest(policy, calendar(n + 20), demand, n)
    assert "starve" in policy.results_.loc["one scenario", "note"] and policy.best_name_ != "one scenario"
    assert orders[-1].sum() == pytest.approx(220)
    roomy = RollingAD(stall(3, capacity=2200)).fit(calendar(n), demand[:n])
    assert "starve" not in roomy.results_.loc["one scenario", "note"]


def test_a_lasting_change_of_level_is_followed_within_a_few_periods():
    mean = np.where(np.arange(110)[:, None] < 100, 100.0, [20.0, 200.0])
    forecasts = backtest(
        RollingAD(stall(2), rule="mean forecast"), calendar(110, "W"), mean + 5 * noise(110, 2), 100
    )
    assert (np.abs(forecasts - mean[100:])[4:].mean(axis=0) < 0.2 * np.array([80, 100])).all()


def test_a_slow_product_is_forecast_near_its_rate_whatever_sold_last():
    rate = 0.06
    demand = 1.0 * (np.random.default_rng(0).random((330, 6)) < rate)
    policy = RollingAD(stall(6), rule="mean forecast").fit(calendar(250), demand[:250])
    forecasts = policy.update(calendar(330), demand).predict(calendar(330)[250:]).to_numpy()
    assert np.quantile(forecasts, 0.02) > 0 and forecasts.max() < 3 * rate


def test_one_freak_day_is_soon_forgotten_and_a_lasting_leap_is_followed():
    demand = 50 + 5 * noise(130, 2)
    demand[105, 0] = 5000
    demand[105:, 1] *= 6
    orders = backtest(RollingAD(stall(2), rule=RULES[0]), calendar(130), demand, 100)
    assert orders[8:, 0].min() > 45 and orders[8:, 0].max() < 90
    assert orders[20:, 1].mean() > 240
