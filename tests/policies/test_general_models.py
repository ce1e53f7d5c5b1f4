"""Every policy on models with integers, uncertain prices and known values."""

from functools import partial

import numpy as np
import pandas as pd
import pulp
import pytest
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from helpers import (
    AD,
    CART,
    ERSAA,
    KNN,
    LS,
    M5AD,
    SAA,
    AutoAD,
    ForestSAA,
    LiftedAD,
    RollingAD,
    TwoStage,
    load_policy,
    save_policy,
)
from helpers.model.units import restated
from helpers.policies.base import decisions_of

ROOM = 14


def store(kind="Integer", unit=1):
    """Order crates at 2 each, up to the room that the stock leaves. A shortfall costs the spot price."""

    def build(xi):
        m = pulp.LpProblem("store")
        order, short = m.add_variable("order", 0, cat=kind), m.add_variable("short", 0)
        m += 2 * order + xi["spot"] * short
        m += xi["stock"] + order <= ROOM * unit
        m += xi["stock"] + order + short >= xi["demand"]
        return m

    example = {"demand": 9 * unit, "stock": 3 * unit, "spot": 10}
    return TwoStage.from_pulp(build, ["order"], example, known=["stock"])


def history(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"heat": rng.uniform(0, 1, n), "stock": rng.uniform(0, 6, n)})
    demand = 6 + 8 * X["heat"] + rng.uniform(-3, 3, n)
    return X, pd.DataFrame({"demand": demand, "spot": rng.uniform(15, 25, n)})


SLOW = [pytest.param(method, marks=pytest.mark.slow) for method in (M5AD, AutoAD)]


@pytest.mark.parametrize("method", [AD, LS, CART, SAA, KNN, ERSAA, ForestSAA, LiftedAD, *SLOW])
def test_decisions_are_whole_and_fit_each_rows_stock_also_after_saving(method, tmp_path):
    policy = method(store()).fit(*history(12, 0))
    new = pd.DataFrame({"heat": [3.0, 3.0, 0.5], "stock": [0.5, 12.5, 14.0]})
    orders = policy.decide(new)["order"]
    assert (orders == orders.round()).all() and (orders + new["stock"] <= ROOM).all()
    assert orders[0] > 6
    save_policy(policy, tmp_path / "a.policy")
    pd.testing.assert_frame_equal(load_policy(tmp_path / "a.policy").decide(new), policy.decide(new))


def test_saa_solves_for_each_rows_known_values():
    X, xi = history(21, 1)
    policy = SAA(store("Continuous")).fit(X, xi.assign(spot=4.0))  # the critical ratio is a half
    expected = np.clip(xi["demand"].median() - X["stock"], 0, ROOM - X["stock"])
    assert policy.decide(X)["order"].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    "method",
    [LS, SAA, KNN, ERSAA, partial(ForestSAA, n_estimators=3), partial(RollingAD, rule="errors as scenarios")],
)
def test_the_row_whose_known_values_allow_no_decision_is_named(method):
    policy = method(store("Continuous")).fit(*history(12, 0))
    new = pd.DataFrame({"heat": [0.9, 0.1, 0.5, 0.2], "stock": [1.0, 2.0, ROOM + 3, 4.0]})
    with pytest.raises(ValueError, match="in row 2, .*stock = 17.*Check the known values"):
        policy.decide(new)


@pytest.mark.parametrize("method", [LiftedAD, partial(RollingAD, rule="lifted decision")])
def test_a_lifted_rule_names_known_values_in_the_users_units(method):
    unit = 1e9
    X, xi = history(12, 0)
    policy = method(store("Continuous", unit)).fit(X * [1, unit], xi * [unit, 1])
    assert restated(policy.problem.model).xi[-1] != 1
    with pytest.raises(ValueError, match=r"in row 1, .*stock = 1.7e\+10"):
        policy.decide(pd.DataFrame({"heat": [0.9, 0.1], "stock": [unit, 17 * unit]}))


def test_known_values_are_not_forecast_and_must_be_in_x():
    X, xi = history(20, 2)
    assert list(AD(store("Continuous")).fit(X, xi).predict(X)) == ["demand", "spot"]
    with pytest.raises(ValueError, match="'stock'.*read from X by name"):
        LS(store()).fit(X[["heat"]], xi.join(X["stock"]))


def test_a_candidate_may_pick_a_text_column_beside_known_values():
    X, xi = history(20, 0)
    X["sky"] = np.where(X["heat"] > 0.5, "clear", "grey")
    base = make_pipeline(ColumnTransformer([("sky", OneHotEncoder(), ["sky"])]), Ridge())
    candidate = LS(store("Continuous"), base=base)
    chooser = AutoAD(candidate.problem, candidates=[candidate]).fit(X, xi)
    pd.testing.assert_frame_equal(chooser.decide(X), candidate.fit(X, xi).decide(X))


def test_a_pipeline_may_not_rescale_known_values():
    X, xi = history(20, 2)
    scaler = StandardScaler().set_output(transform="pandas")
    with pytest.raises(ValueError, match="changes the known values 'stock'"):
        decisions_of(make_pipeline(scaler, LS(store())).fit(X, xi), X)
    heat_only = ColumnTransformer(
        [("scaled", StandardScaler(), ["heat"])], remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(heat_only.set_output(transform="pandas"), LS(store())).fit(X, xi)
    pd.testing.assert_frame_equal(decisions_of(pipeline, X), LS(store()).fit(X, xi).decide(X))


@pytest.mark.slow
def test_training_gains_on_whole_numbers_and_reports_the_true_cost():
    problem, (X, xi), new = store(), history(50, 3), history(60, 4)
    policy, plain = AD(problem).fit(X, xi), LS(problem).fit(X, xi)
    assert policy.start_cost_ == pytest.approx(-plain.score(X, xi))
    assert policy.train_cost_ == pytest.approx(-policy.score(X, xi))
    assert policy.score(*new) > plain.score(*new)


def test_a_price_forecast_is_moved_where_the_mean_misleads():
    """One spike lifts the mean spot price above 2, but on that day nothing was needed."""
    xi = pd.DataFrame({"demand": [0.0] + [9.0] * 39, "spot": [60.0] + [1.0] * 39})
    X = pd.DataFrame({"stock": np.zeros(40)})
    assert LS(store("Continuous")).fit(X, xi).decide(X[:1]).iloc[0, 0] > 8
    assert AD(store("Continuous")).fit(X, xi).decide(X[:1]).iloc[0, 0] == 0
