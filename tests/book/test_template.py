"""The template decides the right period from the right values. Its cells run here without a kernel."""

import json
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

TEMPLATE = Path(__file__).parents[2] / "book" / "your_own_problem.ipynb"
DAYS = pd.date_range("2025-02-03", periods=40)  # the last is a Friday
MODEL = """
import pulp
first_stage = ["order"]
def build(xi):
    m = pulp.LpProblem("shop")
    order, left, lost = (m.add_variable(name, 0) for name in ("order", "left", "lost"))
    m += order + 0.1 * left + 4 * lost
    m += xi.get("stock", 0) + order - left + lost == xi["demand"]
    return m
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(table, **parameters):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr("matplotlib.pyplot.show", lambda: matplotlib.pyplot.close("all"))
        Path("model.py").write_text(MODEL)
        pd.DataFrame(table).to_csv("past.csv", index=False)
        names = {}
        with matplotlib.rc_context(), pd.option_context("display.max_rows", 60, "display.max_colwidth", 50):
            for cell in json.loads(TEMPLATE.read_text(encoding="utf-8"))["cells"]:
                if cell["cell_type"] == "code":
                    exec("".join(cell["source"]), names)
                if "parameters" in cell["metadata"].get("tags", []):
                    names |= {"model_file": "model.py", "data_file": "past.csv", "uncertain": "demand"}
                    names |= parameters
        return pd.read_csv("decisions.csv"), names

    return run


def weekly():
    demand = np.where(DAYS.day_of_week == 5, 90, 30) + np.random.default_rng(0).integers(-2, 3, 40)
    return pd.DataFrame({"date": DAYS, "demand": demand})


@pytest.mark.slow
def test_the_next_day_is_decided_without_same_day_columns_and_the_daily_job_agrees(run, capsys):
    table = weekly().assign(takings=lambda table: 2.5 * table["demand"])
    plan, names = run(table)
    assert list(plan) == ["date", "order", "forecast_demand"]
    assert plan["date"].tolist() == ["2025-03-15"]
    assert plan["order"].item() == pytest.approx(90, abs=6)
    assert "This verdict is without takings" in capsys.readouterr().out
    pd.testing.assert_frame_equal(run(table, method=names["best"])[0], plan)


def test_a_lead_moves_the_period_on(run):
    plan, _ = run(weekly(), method="LS", lead=3)
    assert plan["date"].tolist() == ["2025-03-17"]
    assert plan["order"].item() == pytest.approx(30, abs=3)


def shops():
    parts = [{"date": DAYS, "shop": shop, "stock": 5, "demand": level} for shop, level in [(7, 20), (8, 50)]]
    return pd.concat(map(pd.DataFrame, parts))


@pytest.mark.parametrize("recorded", [{"left": [10] * 40 + [0] * 40}, {"order": 25}])
def test_the_next_stock_follows_from_the_last_row(run, recorded):
    plan, _ = run(shops().assign(**recorded), method="LS", item="shop", carry="stock:left")
    assert plan[["shop", "stock", "order"]].to_numpy().tolist() == [[7, 10, 10], [8, 0, 50]]


def test_the_daily_job_needs_the_stock_and_takes_it_from_a_last_row(run):
    options = {"method": "LS", "item": "shop", "carry": "stock:left"}
    with pytest.raises(ValueError, match="next 'stock' is not known.*new_rows_file"):
        run(shops(), **options)
    counted = pd.DataFrame({"date": pd.Timestamp("2025-03-15"), "shop": [7, 8], "stock": [1, 2]})
    assert run(pd.concat([shops(), counted]), **options)[0]["order"].tolist() == [19, 48]


@pytest.mark.slow
def test_the_outcomes_with_carried_stock_add_up_to_the_cost_in_the_comparison(run):
    _, names = run(weekly().assign(stock=DAYS.day % 9), methods="LS", carry="stock:left")
    mean = names["means"]["Held-out mean"]
    cost = mean["order"] + 0.1 * mean["left"] + 4 * mean["lost"]
    assert cost == pytest.approx(names["result"].table.loc[names["best"], "cost"])


@pytest.mark.parametrize("method", ["SAA", "LS", "RollingAD"])
def test_each_item_is_decided_at_its_own_level_even_with_a_short_history(run, method):
    new = pd.DataFrame({"date": DAYS[-3:], "shop": 9, "demand": [200, 220, 210]})
    plan, _ = run(pd.concat([shops().drop(columns="stock"), new]), method=method, item="shop")
    assert plan["order"].tolist() == pytest.approx([20, 50, 220], abs=0.5)
    assert plan["forecast_demand"].tolist() == pytest.approx([20, 50, 210], abs=0.5)


@pytest.mark.slow
def test_the_baseline_tells_items_apart_and_a_new_item_is_not_tested(run):
    new = pd.DataFrame({"date": DAYS[-3:], "shop": 9, "demand": 200})
    _, names = run(pd.concat([shops().drop(columns="stock"), new]), methods="RollingAD", item="shop")
    assert names["result"].table.loc[["SAA", "RollingAD"], "cost"].tolist() == pytest.approx([35, 35])


@pytest.mark.slow
def test_a_method_that_is_chosen_without_a_clear_gain_comes_with_a_warning(run, capsys):
    _, names = run(weekly(), methods="RollingAD")
    assert (names["result"].best, names["best"]) == ("SAA", "RollingAD")
    output = capsys.readouterr().out
    assert "RollingAD is chosen although its gain over SAA may be luck" in output
    assert "Keep to SAA" not in output


def test_a_short_history_still_gets_a_decision(run):
    plan, _ = run({"date": DAYS[:6], "demand": [4, 9, 5, 7, 6, 8]})
    assert plan.to_numpy().tolist() == [["2025-02-09", 8, 6.5]]  # the 73% quantile, and the mean
