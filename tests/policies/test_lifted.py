import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import QuantileRegressor
from sklearn.preprocessing import PolynomialFeatures

from helpers import LiftedAD
from helpers.data import SyntheticDemand
from helpers.problems import newsvendor, resource_allocation, two_product_newsvendor, unreliable_newsvendor
from helpers.solve.programs import decision_rule


@pytest.fixture(params=["one LP", "cuts"])
def route(request, monkeypatch):
    monkeypatch.setattr(decision_rule, "SMALL", np.inf if request.param == "one LP" else 0)
    monkeypatch.setattr(decision_rule, "MODERATE", 0)


def test_on_a_newsvendor_it_is_quantile_regression(route):
    X, demand = SyntheticDemand(1, degree=2).sample(200, random_state=0)
    basis = PolynomialFeatures(2, include_bias=False)
    features = basis.fit_transform(X)
    errors = demand[:, 0] - QuantileRegressor(quantile=0.8, alpha=0).fit(features, demand[:, 0]).predict(
        features
    )
    exact = np.maximum(0.8 * errors, -0.2 * errors).mean()
    policy = LiftedAD(newsvendor(cost=0, price=0, holding=0.2, shortage=0.8), basis=basis).fit(X, demand)
    assert policy.bound_ <= exact + 1e-7
    assert [policy.bound_, policy.train_cost_, -policy.score(X, demand)] == pytest.approx(
        [exact] * 3, rel=2e-4
    )
    assert policy.predict(X) == pytest.approx(policy.decide(X))  # T = 1


def test_without_features_it_is_the_stochastic_program(route):
    problem, xi = unreliable_newsvendor(), np.random.default_rng(0).uniform(0, [100, 1], (80, 2))
    policy = LiftedAD(problem).fit(np.ones((80, 1)), xi)
    assert policy.train_cost_ == pytest.approx(problem.solve(xi).value, rel=1e-4)
    with pytest.raises(ValueError, match="T is uncertain"):
        policy.predict([[1]])


def test_cuts_bracket_the_optimum_even_when_stopped_early(monkeypatch):
    problem, (X, xi) = resource_allocation(4, 5), SyntheticDemand(5, degree=2).sample(80, random_state=0)
    exact = LiftedAD(problem).fit(X, xi).train_cost_
    monkeypatch.setattr(decision_rule, "SMALL", 0)
    monkeypatch.setattr(decision_rule, "MODERATE", 0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        early = LiftedAD(problem, max_iter=8).fit(X, xi)
    assert early.bound_ <= exact <= early.train_cost_ == pytest.approx(-early.score(X, xi))
    assert LiftedAD(problem).fit(X, xi).train_cost_ == pytest.approx(exact, rel=1e-4)


def test_decisions_far_from_the_data_are_feasible(route):
    X, xi = SyntheticDemand(2).sample(60, random_state=0)
    policy = LiftedAD(two_product_newsvendor(limit=160)).fit(X, xi)
    far = np.random.default_rng(1).normal(0, 50, (200, 3))
    decisions, raw = policy.decide(far), np.maximum(far @ policy.coef_.T + policy.intercept_, 0)
    assert decisions.min() >= 0 and (raw.sum(axis=1) > 160).any()
    assert decisions.sum(axis=1) == pytest.approx(np.minimum(raw.sum(axis=1), 160))
    assert (decisions <= raw + 1e-9).all()
