"""Play six windows of the VN2 inventory competition, into vn2.csv.

Give the folder of outside data as the argument, or in DATA_DIR. It must hold
vn2/sales.csv, vn2/in_stock.csv and vn2/master.csv.

Data, rules and benchmark: Vandeput, N. (2025), VN2 Inventory Planning
Challenge, SupChains, doi:10.5281/zenodo.23265105, CC BY 4.0.
"""

import os
import runpy
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas import DataFrame, Series

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "vn2.py"
vn2 = SimpleNamespace(**runpy.run_path(str(EXAMPLE)))

WINDOWS = (109, 117, 125, 133, 141, 149)  # first weeks, counted from 0
LENGTH = 8  # weeks in a window
LEAD = 2  # weeks before an order is on the shelf
SAFETY_FACTOR = 0.5

# From the week, the stock on its shelf and next week's delivery, to the orders.
Rule = Callable[[int, Series, Series], Series]


class Data(NamedTuple):
    """The competition's tables, with a row for each store and product."""

    sales: DataFrame
    in_stock: DataFrame
    master: DataFrame

    def demand_before(self, week: int) -> DataFrame:
        return vn2.observed(self.sales, self.in_stock)[:week]


def load(data_dir: str | Path) -> Data:
    paths = [Path(data_dir, "vn2", f"{name}.csv") for name in Data._fields]
    keys = ["Store", "Product"]
    sales, *others = (pd.read_csv(path, index_col=keys) for path in paths)
    return Data(sales, *(table.loc[sales.index] for table in others))


def benchmark(data: Data, cover: float = 4) -> Rule:
    """The organiser's rule: hold some weeks of a seasonal moving average."""
    dates = pd.date_range(
        data.sales.columns[0], periods=data.sales.shape[1] + 4, freq="7D"
    )
    calendar = dates.isocalendar()["week"].to_numpy()

    def rule(week: int, stock: Series, transit: Series) -> Series:
        demand = data.demand_before(week)
        factors = demand.mean(axis=1).groupby(calendar[:week]).mean()
        season = factors.reindex(calendar).to_numpy()
        adjusted = demand / season[:week, None]
        weekly = adjusted[-13:].mean() * season[week : week + 4].mean()
        shortfall = cover * weekly - (stock + transit)
        return shortfall.fillna(0).clip(lower=0).round()

    return rule


def simulate(
    rule: Rule, data: Data, start: int, stock: Series, transit: Series
) -> tuple[list[float], Series, Series]:
    """The cost of each week of a window, and the stock and transit after it."""
    costs = []
    for week in range(start, start + LENGTH):
        order = rule(week, stock, transit)
        demand = data.sales.iloc[:, week].to_numpy()
        sold = np.minimum(stock, demand)
        left, lost = stock - sold, demand - sold
        costs.append(vn2.HOLDING * left.sum() + vn2.SHORTAGE * lost.sum())
        stock, transit = left + transit, order
    return costs, stock, transit


def play(rules: dict[str, Rule], data: Data, start: int) -> dict[str, float]:
    """Each rule's cost in the weeks that its orders can reach.

    All start from the stock that a leaner benchmark leaves in the weeks before.
    """
    empty = Series(np.zeros(len(data.sales)))
    lean = benchmark(data, cover=3.5)
    _, stock, transit = simulate(lean, data, start - LENGTH, empty, empty)
    scores = {}
    for name, rule in rules.items():
        costs, _, _ = simulate(rule, data, start, stock, transit)
        scores[name] = sum(costs[LEAD:])
    return scores


class Window:
    """Rules that share one forecaster, fitted before week ``start``."""

    def __init__(self, data: Data, start: int) -> None:
        self.demand = data.demand_before(start)
        rows = vn2.features(self.demand, data.master)
        forecaster = vn2.fit_forecaster(rows)
        self.past_means = vn2.forecast(forecaster, rows)
        self.means = {}
        for week in range(start, start + LENGTH - LEAD):
            rows = vn2.features(data.demand_before(week), data.master)
            latest = rows.xs(week - 1, level="week")
            self.means[week] = vn2.forecast(forecaster, latest)

    def safety_stock(self, factor: float = SAFETY_FACTOR) -> Rule:
        return self._rule(partial(vn2.safety_stock, factor=factor))

    def ad(self, leftover: float = vn2.LEFTOVER) -> Rule:
        ad = vn2.fit_ad(self.past_means, self.demand, leftover)
        return self._rule(lambda X: ad.decide(X)["order"].round())

    def _rule(self, decide: Callable[[DataFrame], Series]) -> Rule:
        def rule(week: int, stock: Series, transit: Series) -> Series:
            if week not in self.means:  # the order would arrive too late
                return 0 * stock
            return decide(vn2.situation(self.means[week], stock, transit))

        return rule


def results(data: Data, windows: Iterable[int] = WINDOWS) -> DataFrame:
    """The rows of vn2.csv for the chosen windows."""
    rows = []
    for start in windows:
        window = Window(data, start)
        rules = {
            "Benchmark": benchmark(data),
            "Plan for the mean": window.safety_stock(0),
            "Safety stock": window.safety_stock(),
            "AD": window.ad(),
        }
        for name, cost in play(rules, data, start).items():
            rows.append((name, start, round(cost, 1)))
    return DataFrame(rows, columns=["policy", "window", "cost"])


if __name__ == "__main__":
    folder = sys.argv[1] if len(sys.argv) > 1 else os.environ.get("DATA_DIR")
    if not folder:
        sys.exit(__doc__)
    table = results(load(folder))
    table.to_csv(Path(__file__).with_suffix(".csv"), index=False)
