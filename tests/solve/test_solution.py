"""What happens in each scenario, and what more capacity is worth, against closed forms."""

import pickle

import numpy as np
import pandas as pd
import pulp
import pytest

from helpers import ERSAA, KNN, SAA, TwoStage

DAYS = pd.DataFrame({"demand": [20, 40, 60, 80]}, index=list("wxyz"))


def bakery(oven=50, sense=pulp.LpMaximize, unit=1.0, kind="Continuous"):
    """A loaf costs 2 and sells for 10. The oven holds what yesterday's dough leaves room for."""

    def build(xi):
        m = pulp.LpProblem("bakery", sense)
        baked = m.add_variable("baked", 0, cat=kind)
        sold, left = m.add_variable("sold", 0, xi["demand"]), m.add_variable("left", 0)
        m += -sense * (10 * sold - 2 * baked)
        m += sold + left / unit == baked
        m += unit * baked <= unit * oven, "oven"
        m += baked >= 5, "contract"
        m += baked + xi["dough"] <= 200, "shelf"
        return m

    return TwoStage.from_pulp(build, ["baked"], {"demand": 50, "dough": 0}, known=["dough"])


@pytest.mark.parametrize("unit", [1, 1e-7, 1e8])
@pytest.mark.parametrize("kind", ["Continuous", "Integer"])
def test_the_outcome_is_labelled_and_in_the_users_units(unit, kind):
    outcome = bakery(unit=unit, kind=kind).outcome([50], DAYS.assign(dough=0))
    assert list(outcome.index) == list("wxyz")
    assert outcome["sold"].tolist() == pytest.approx([20, 40, 50, 50])
    assert (outcome["left"] / unit).tolist() == pytest.approx([30, 10, 0, 0])


def test_the_outcome_takes_what_cost_takes_and_names_an_infeasible_row():
    problem = bakery()
    assert problem.second_stage == ["left", "sold"]
    assert problem.outcome([[10], [70]], [[40, 0]]) == pytest.approx(np.array([[0, 10], [30, 40]]))
    with pytest.raises(ValueError, match="infeasible.*row 1"):
        problem.outcome([50], [[40, 0], [-1, 0]])


@pytest.mark.parametrize("sense", [pulp.LpMaximize, pulp.LpMinimize])
@pytest.mark.parametrize("unit", [1, 1e8])
@pytest.mark.parametrize(("oven", "worth"), [(30, 5.5), (40, 3.0), (50, 3.0), (80, 0.0), (99, 0.0)])
def test_a_shadow_price_is_the_gain_from_more_even_at_a_kink(oven, worth, sense, unit):
    best = bakery(oven, sense, unit).solve(DAYS.assign(dough=0))
    prices = pickle.loads(pickle.dumps(best)).shadow_prices
    assert prices.index.tolist() == ["oven", "contract", "shelf"]
    assert (prices * [unit, 1, 1]).tolist() == pytest.approx([-sense * worth, 0, 0], abs=1e-6)


def test_a_constraint_with_known_values_has_a_shadow_price_and_so_has_one_that_cannot_rise():
    assert bakery().solve(DAYS.assign(dough=170)).shadow_prices["shelf"] == pytest.approx(5.5)
    assert bakery(oven=5).solve(DAYS.assign(dough=0)).shadow_prices["contract"] == -np.inf


def test_integers_have_no_shadow_prices():
    with pytest.raises(ValueError, match="integer"):
        _ = bakery(kind="Integer").solve(DAYS.assign(dough=0)).shadow_prices


def trader(xi):
    """It is unbounded if a surplus sells for more than a deficit costs, or if buying ahead is paid for."""
    m = pulp.LpProblem("trader")
    ahead, surplus, deficit = (m.add_variable(name, 0) for name in ("ahead", "surplus", "deficit"))
    m += xi["price"] * ahead - xi["sell"] * surplus + xi["buy"] * deficit
    m += ahead + deficit - surplus == xi["need"]
    return m


TRADER = TwoStage.from_pulp(trader, ["ahead"], {"need": 50, "price": 5, "sell": 4, "buy": 6})


def test_generated_scenarios_whose_prices_cross_are_pulled_back():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.1, 1, 80)
    spread = x**3 * rng.uniform(0, 4, 80)
    xi = np.column_stack([rng.uniform(40, 60, 80), np.full(80, 5), 5 - spread, 5 + spread])
    assert 40 < ERSAA(TRADER).fit(x, xi).decide([0.3])[0, 0] < 60


def test_saa_takes_a_history_in_which_one_row_is_unbounded_alone():
    xi = [[10, -1, 0, 9], [20, 5, 0, 9], [30, 8, 0, 9]]  # the critical share is (9 - 4) / 9
    assert SAA(TRADER).fit(np.zeros(3), xi).decide([0]) == pytest.approx(20)
    with pytest.raises(ValueError, match="unbounded.*row 0"):
        KNN(TRADER).fit(np.zeros(3), xi)
