from dataclasses import dataclass

import numpy as np
import pandas as pd
import pulp
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline

from helpers import LS, SAA, RollingAD, TwoStage, compare

IN_TIME = {"in_time_order": True, "refits": 2}
CARRY = {"carry": {"stock": "left"}, "paid": "now"}


def shop(sense=pulp.LpMinimize, delivery=False, most=None, must_serve=False):
    """A unit costs 2, a night on the shelf 0.5 and a lost sale 7. The objective values a leftover at 1.5."""

    def build(xi):
        m = pulp.LpProblem("shop", sense)
        order = m.add_variable("order", 0, most)
        left, lost, now = m.add_variable("left", 0), m.add_variable("lost", 0), m.add_variable("now")
        sign = 1 if sense == pulp.LpMinimize else -1
        m += now - sign * 1.5 * left
        m += sign * now == 2 * order + 0.5 * left + 7 * lost
        m += left - lost == xi["stock"] + order - xi["demand"]
        if must_serve:
            m += lost == 0
        if delivery:
            m += m.add_variable("arrived") == xi["due"] + xi["sent"]
        return m

    known = ["stock", "due", "sent"] if delivery else ["stock"]
    return TwoStage.from_pulp(build, ["order"], {"demand": 30} | dict.fromkeys(known, 5), known=known)


def history(n=40, items=("tea",), seed=0):
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2024-03-01", periods=n)
    X = pd.MultiIndex.from_product([dates, items], names=["date", "sku"]).to_frame(index=False)
    X["heat"] = rng.uniform(0, 1, len(X))
    X["stock"] = rng.integers(0, 40, len(X))
    size = 1 + X["sku"].map(items.index)
    return X, pd.DataFrame({"demand": size * (10 + 30 * X["heat"]) + rng.uniform(0, 10, len(X))})


def by_hand(policy, X, xi, refit_days, lead=1):
    """What each row costs from the first refit on, one row at a time. A policy of None knows the demand."""
    X = X.astype({"stock": float})
    day = (X["date"] - X["date"].min()).dt.days
    shelf, costs = {}, {}
    for today in range(refit_days[0], day.max() + 1):
        seen = day <= today - lead
        if policy is not None and today in refit_days:
            fitted = clone(policy).fit(X[seen], xi[seen])
        elif isinstance(policy, RollingAD):
            fitted.update(X[day == today - lead], xi[day == today - lead])
        for row in X.index[day == today]:
            sku, demand = X.loc[row, "sku"], xi.loc[row, "demand"]
            X.loc[row, "stock"] = stock = shelf.get(sku, X.loc[row, "stock"])
            order = max(demand - stock, 0) if policy is None else fitted.decide(X.loc[[row]]).iloc[0, 0]
            shelf[sku] = max(stock + order - demand, 0)
            costs[row] = 2 * order + 0.5 * shelf[sku] + 7 * max(demand - stock - order, 0)
    return pd.Series(costs)


@pytest.mark.parametrize("lead", [pytest.param(1, marks=pytest.mark.slow), 3])
def test_each_method_lives_with_its_own_stock_across_refits(lead):
    X, xi = history()
    problem = shop()
    methods = {"SAA": SAA(problem), "LS": LS(problem), "rolling": RollingAD(problem, rule="one scenario")}
    costs = compare(problem, X, xi, methods, lead=lead, **IN_TIME, **CARRY).costs
    methods["rolling"].set_params(lead=lead)
    for name, policy in (methods | {"Perfect foresight": None}).items():
        np.testing.assert_allclose(costs[name], by_hand(policy, X, xi, [28, 34], lead), atol=1e-6)


def test_items_keep_their_own_stock_through_gaps_and_in_any_order_of_rows():
    X, xi = history(items=("tea", "jam", "oil"))
    kept = X.index.drop([87, 90, 104])
    X, xi = X.loc[kept].sample(frac=1, random_state=0), xi.loc[kept]
    problem = shop()
    costs = compare(problem, X, xi, ["LS"], in_time_order=True, refits=1, item="sku", lead=2, **CARRY).costs
    first = (X.loc[costs.index, "date"].min() - X["date"].min()).days
    expected = by_hand(LS(problem), X.sort_index(), xi, [first], lead=2)
    np.testing.assert_allclose(costs["LS"].sort_index(), expected, atol=1e-6)


def test_each_item_gets_a_rolling_policy_of_its_own():
    X, xi = history(items=("tea", "jam"))
    problem = shop()
    rolling = RollingAD(problem, rule="mean forecast")
    result = compare(problem, X, xi, {"own": rolling}, in_time_order=True, refits=1, item="sku", **CARRY)
    expected = [by_hand(rolling, rows, xi.loc[rows.index], [28]) for _, rows in X.groupby("sku")]
    np.testing.assert_allclose(result.costs["own"], pd.concat(expected).sort_index(), atol=1e-6)

    assert result.best == "own"
    orders = result.policy.fit(X[:-2], xi[:-2][::-1]).decide(X[-2:])
    jam = rolling.fit(X[1:-2:2], xi[1:-2:2]).decide(X[-1:])
    pd.testing.assert_frame_equal(orders[1:], jam)


def test_paid_is_in_the_sense_of_the_model_and_may_be_of_the_first_stage():
    X, xi = history()
    cost, profit = (compare(shop(sense), X, xi, ["LS"], **IN_TIME, **CARRY) for sense in (1, -1))
    np.testing.assert_allclose(profit.costs, -cost.costs)
    np.testing.assert_allclose(profit.table["gain"], cost.table["gain"])
    orders = compare(shop(), X, xi, ["LS"], paid="order")
    np.testing.assert_allclose(orders.costs[orders.best], orders.decisions["order"])


def test_goods_in_transit_move_up_by_one_period():
    X, xi = history()
    X = X.assign(due=3.0, sent=4.0)
    carry = {"due": "sent", "sent": "order"}
    result = compare(shop(delivery=True), X, xi, ["SAA"], carry=carry, paid="arrived", **IN_TIME)
    pipeline = np.r_[3.0, 4.0, result.decisions["order"][:-1]]
    np.testing.assert_allclose(result.costs["SAA"], pipeline[:-1] + pipeline[1:])


@pytest.mark.parametrize(
    ("kind", "lead", "wait", "day"),
    [
        ("LS", 4, 4, 30),
        ("LS", 4, 4, 31),
        ("rolling", 3, 3, 32),
        pytest.param("own lead", 2, 4, 25, marks=pytest.mark.slow),
        pytest.param("pipeline", 3, 3, 27, marks=pytest.mark.slow),
    ],
)
def test_no_decision_depends_on_demand_that_is_not_yet_seen(kind, lead, wait, day):
    X, xi = history()
    X = X.assign(due=3.0, sent=4.0)
    problem = shop(delivery=True)
    without_dates = ColumnTransformer(
        [("drop", "drop", ["date", "sku"])], remainder="passthrough", verbose_feature_names_out=False
    ).set_output(transform="pandas")
    policy = {
        "LS": LS(problem),
        "rolling": RollingAD(problem, rule="one scenario"),
        "own lead": RollingAD(problem, lead=4, rule="one scenario"),
        "pipeline": make_pipeline(without_dates, RollingAD(problem, rule="one scenario")),
    }[kind]
    options = {"lead": lead, "carry": {"sent": "order"}, "paid": "order", **IN_TIME}
    changed = xi.assign(demand=xi["demand"] + 25 * (xi.index >= day))
    before, after = (
        compare(problem, X, table, {"it": policy}, **options).costs["it"] for table in (xi, changed)
    )
    moved = before.index[before != after]
    if kind == "LS":  # it learns only at the refit of day 34
        assert moved.tolist() == ([*range(34, 40)] if day + wait <= 34 else [])
    else:
        assert moved[0] == day + wait


def test_rows_without_dates_keep_their_place_in_the_season_under_a_lead():
    demand = np.tile([10.0, 10, 10, 10, 60], 20)
    X = pd.DataFrame({"stock": np.zeros(100)})
    costs = compare(shop(), X, demand, ["Rolling LS"], lead=3, paid="order", **IN_TIME).costs
    np.testing.assert_allclose(costs["Rolling LS"], demand[70:], atol=5)


def test_the_items_of_a_date_are_decided_in_one_batch():
    batches = []

    @dataclass(eq=False, repr=False)
    class Watched(LS):
        def decide(self, X):
            batches.append((len(X), X["date"].nunique()))
            return super().decide(X)

    X, xi = history(20, items=("tea", "jam", "oil"))
    compare(shop(), X, xi, {"watched": Watched(shop())}, item="sku", **IN_TIME, **CARRY)
    assert batches == [(3, 1)] * 6


def test_a_date_is_one_observation_and_is_never_split():
    X, xi = history(items=("tea", "jam", "oil"))
    result = compare(shop(), X.set_index("sku", append=True), xi, ["LS"], item="sku")
    by_date = result.gains["LS"].groupby(X["date"])
    assert (by_date.size() == 3).all()
    interval = stats.ttest_1samp(by_date.mean(), 0).confidence_interval()
    assert result.table.loc["LS", ["low", "high"]].tolist() == pytest.approx(list(interval))


def test_after_a_broken_constraint_the_stock_starts_again_as_recorded():
    X = pd.DataFrame({"stock": np.full(20, 30.0)})
    demand = np.where(np.arange(20) == 15, 60.0, 40.0)  # beyond an order of 45, once the shelf is empty
    result = compare(shop(most=45, must_serve=True), X, demand, ["SAA"], **IN_TIME, **CARRY)
    assert result.costs["SAA"][[14, 15, 16]].tolist() == pytest.approx([2 * 10, np.inf, 2 * 10])


def test_rows_that_were_not_observed_are_not_scored_and_only_rolling_methods_see_them():
    X, xi = history()
    X["stock"] = 0
    xi.loc[[3, 28, 33], "demand"] = np.nan
    problem = shop()
    rolling = RollingAD(problem, rule="mean forecast")
    options = {"in_time_order": True, "refits": 1, "paid": "order"}
    result = compare(problem, X, xi, {"LS": LS(problem), "own": rolling}, **options)
    scored = [29, 30, 31, 32, *range(34, 40)]
    assert result.costs.index.tolist() == scored and "the 3 rows with NaN" in result.verdict

    orders = LS(problem).fit(X[:28].drop(3), xi[:28].drop(3)).decide(X.loc[scored])
    np.testing.assert_allclose(result.costs["LS"], orders["order"])
    order = rolling.fit(X[:28], xi[:28]).update(X[28:35], xi[28:35]).decide(X[35:36])
    assert result.costs["own"][35] == pytest.approx(order["order"].item()) and result.costs["own"][35] > 0
    with pytest.raises(ValueError, match="in row 28, so what carries over from it is unknown"):
        compare(problem, X, xi, ["LS"], **IN_TIME, **CARRY)
    with pytest.raises(ValueError, match="27 to train on and 1 to test on"):
        compare(problem, X, xi[:30].reindex(X.index), ["LS"], **IN_TIME)


@pytest.mark.filterwarnings("error")
def test_a_gap_in_the_dates_is_not_blamed_on_a_stale_policy():
    X, xi = history(50)
    kept = X.index.drop(range(35, 45))
    assert compare(shop(), X.loc[kept], xi.loc[kept], ["Rolling LS"], **IN_TIME).costs.notna().all(axis=None)


def test_the_verdict_says_when_it_takes_the_order_of_the_rows_on_trust():
    X, xi = history()
    assert "run from old to new" in compare(shop(), X.drop(columns="date"), xi, ["LS"], **IN_TIME).verdict


def test_the_verdict_states_what_it_assumed():
    X, xi = history(items=("tea", "jam"))
    X = X.assign(due=3.0, sent=4.0)
    result = compare(shop(delivery=True), X, xi, ["LS"], item="sku", lead=2, **IN_TIME, **CARRY)
    assert result.verdict.endswith(
        "This assumes that a row's demand is seen 2 periods after its decision (lead=2), that no decision "
        "would have changed the recorded 'due', 'sent', that each method knows its own 'stock' when it "
        "decides, and that the features ('heat') are known in time."
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lead": 0}, "lead must be an integer"),
        ({"lead": 1.5}, "lead must be an integer"),
        ({"lead": 28}, "2 to train on .* rows that lead hides"),
        ({"lead": 2, "in_time_order": False}, "set in_time_order=True"),
        ({"carry": {"stock": "left"}, "in_time_order": False}, "set in_time_order=True"),
        ({"carry": "stock"}, "carry must be a dictionary"),
        ({"carry": {"left": "stock"}}, "must name a known value of the model, not 'left'; it has 'stock'"),
        ({"carry": {"stock": "rest"}}, r"carry\['stock'\] must name a variable"),
        ({"paid": "bill"}, "paid must name a variable of the model, not 'bill'; it has 'order'"),
        ({"item": "shop"}, "item must name a column of X, not 'shop'"),
        ({"item": ["sku"]}, "item must name a column of X"),
        ({"item": "date"}, "Give each date and item one row"),
    ],
)
def test_bad_options_are_named(options, message):
    X, xi = history(items=("tea", "jam"))
    with pytest.raises(ValueError, match=message):
        compare(shop(), X, xi, ["LS"], **(IN_TIME | {"item": "sku"} | options))


def test_many_items_need_their_column_and_their_dates():
    X, xi = history(items=("tea", "jam"))
    with (
        pytest.warns(UserWarning, match="set item"),
        pytest.raises(ValueError, match="one row for each date"),
    ):
        compare(shop(), X, xi, ["LS"], **IN_TIME, **CARRY)
    with pytest.raises(ValueError, match="item needs dates"):
        compare(shop(), X.drop(columns="date"), xi, ["LS"], item="sku", **IN_TIME)
