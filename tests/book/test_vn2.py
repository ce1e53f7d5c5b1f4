"""The VN2 policy and its game, on a small invented chain."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "book" / "results" / "vn2.py"
ITEMS, PEAK = 6, 10  # sales triple in week PEAK of each year


@pytest.fixture(scope="module")
def game():
    return SimpleNamespace(**runpy.run_path(str(SCRIPT)))


@pytest.fixture(scope="module")
def data(game):
    rng = np.random.default_rng(0)
    dates = pd.date_range("2021-01-04", periods=120, freq="7D").astype(str)
    items = pd.MultiIndex.from_product([[7, 3], range(ITEMS // 2)], names=["Store", "Product"])
    season = np.where(np.arange(len(dates)) % 52 == PEAK, 3, 1)
    means = np.outer(np.geomspace(2, 60, ITEMS), season)
    in_stock = pd.DataFrame(rng.random(means.shape) > 0.05, items, dates)
    master = pd.DataFrame({"Department": 1, "ProductGroup": 1}, items)
    return game.Data(in_stock * rng.poisson(means), in_stock, master)


def test_an_order_is_on_the_shelf_in_the_third_week(game):
    data = game.Data(pd.DataFrame([[2, 5, 1, 0, 4, 0, 0, 0]]), None, None)
    costs, _, _ = game.simulate(lambda week, *_: pd.Series([4 * (week == 0)]), data, 0, pd.Series([3]), 1)
    assert costs == pytest.approx([0.2, 3, 0.6, 0.6, 1, 0, 0, 0])


def test_planning_for_the_mean_is_the_models_own_plan(game):
    rng = np.random.default_rng(0)
    means = pd.DataFrame(rng.integers(0, 9, (30, 3)), columns=["mean_1", "mean_2", "mean_3"])
    X = game.vn2.situation(means, *rng.integers(0, 12, (2, 30)))
    xi = X[[*means, "stock", "transit"]].rename(columns=lambda name: name.replace("mean", "demand"))
    plans = game.vn2.one_item(0.35).plan(xi)
    assert np.ravel(plans) == pytest.approx(game.vn2.safety_stock(X, 0).to_numpy())


@pytest.mark.slow
def test_the_policy_is_the_one_scored_and_foresees_the_peak(game, data):
    start = 104 + PEAK - 4
    scored = game.Window(data, start).ad()
    stock, transit = pd.Series(np.geomspace(2, 60, ITEMS)).round(), pd.Series(np.ones(ITEMS))
    state = pd.DataFrame({"End Inventory": stock - 1, "In Transit W+1": 1, "In Transit W+2": transit})
    state.index = data.sales.index
    orders = []
    for week in range(start, start + 3):
        past = data.sales.iloc[:, :week], data.in_stock.iloc[:, :week]
        order = game.vn2.policy(*past, data.master[::-1], state[::-1])
        assert order.tolist() == scored(week, stock, transit).tolist()  # so no score uses later sales
        assert (order >= 0).all() and (order % 1 == 0).all()
        orders.append(order.sum())
    usual = np.geomspace(2, 60, ITEMS).sum()
    assert orders[0] == pytest.approx(usual, rel=0.3)
    assert orders[2] == pytest.approx(3 * usual, rel=0.3)
