"""Weekly orders for the VN2 inventory competition: a forecaster, then AD.

An order is on the shelf in the third week. Tables of demand have a row for
each week and a column for each item, with NaN where the item was out of stock.
The history should be longer than a year, or it shows no seasons.
"""

import numpy as np
import pandas as pd
import pulp
from pandas import DataFrame, Series
from sklearn.ensemble import HistGradientBoostingRegressor, VotingRegressor
from sklearn.linear_model import PoissonRegressor

from helpers import AD, TwoStage

HOLDING, SHORTAGE = 0.2, 1.0  # per unit and week, and per lost sale
LEFTOVER = 0.35  # per unit after the third week, which may stay for longer
AHEAD = (1, 2, 3)
YEAR = 52
PRIOR = 30  # the weight that pulls a group's season towards the wider group's
SMALL = 0.05  # keeps logarithms finite


def seasons(demand: DataFrame, master: DataFrame) -> dict[str, DataFrame]:
    """Seasonal factors of ever smaller groups, each from the other years."""

    def pooled(table: DataFrame, groups: Series) -> DataFrame:
        table = table.fillna(0)
        all_years = table.groupby(table.index % YEAR).transform("sum")
        return (all_years - table).T.groupby(groups).transform("sum").T

    usual = demand.rolling(YEAR + 1, center=True, min_periods=1).mean()
    weight = demand.notna() / np.sqrt(usual + 0.5)  # or best sellers dominate
    hierarchy = master.reset_index().assign(Chain=0)
    factor, factors = 1.0, {}
    for name in ["Chain", "Department", "ProductGroup", "Product"]:
        sold = pooled(weight * demand, hierarchy[name])
        expected = pooled(weight * usual, hierarchy[name])
        factor = factors[name] = (sold + PRIOR * factor) / (expected + PRIOR)
    factors["nearby"] = factor.rolling(5, center=True, min_periods=1).mean()
    return factors


def features(demand: DataFrame, master: DataFrame) -> DataFrame:
    """Features and later demand, for each horizon, last week seen and item."""
    weeks = demand.index[8:]  # the first have too little past
    demand = demand.reindex(range(len(demand) + len(AHEAD)))
    factors = seasons(demand, master)
    season = factors["Product"].where(demand.notna())

    def level(halflife: int) -> DataFrame:
        smoothed = demand.ewm(halflife=halflife).mean() + SMALL
        return smoothed / season.ewm(halflife=halflife).mean()

    usual = level(13).fillna(SMALL)
    zeros = (1 - np.sign(demand)).ewm(halflife=8).mean() + SMALL
    past = {"level": usual, "zeros": zeros}
    past |= {f"trend_{n}": level(n) / usual for n in (1, 3, 6, 40)}
    columns = {}
    for name, table in past.items():
        columns[name] = np.ravel([table.loc[weeks] for _ in AHEAD])
    for name, table in (factors | {"demand": demand}).items():
        columns[name] = np.ravel([table.loc[weeks + n] for n in AHEAD])
    keys = [AHEAD, weeks, demand.columns]
    index = pd.MultiIndex.from_product(keys, names=["ahead", "week", "item"])
    return DataFrame(columns, index).assign(horizon=index.get_level_values(0))


def inputs(rows: DataFrame) -> tuple[DataFrame, Series]:
    """The forecaster's features, and the level times season that it scales."""
    logarithms = np.log(rows.drop(columns="demand")).fillna(0)
    return logarithms, rows["level"] * rows["Product"]


def fit_forecaster(rows: DataFrame) -> VotingRegressor:
    """The mean of a linear model and of boosted trees, shared by all items."""
    rows = rows.dropna()
    X, scale = inputs(rows)
    week = rows.index.get_level_values("week")
    weight = scale * 0.5 ** ((week.max() - week) / YEAR)
    linear = PoissonRegressor(alpha=0.001, solver="newton-cholesky")
    trees = HistGradientBoostingRegressor(
        loss="poisson",
        max_leaf_nodes=15,
        min_samples_leaf=200,
        max_features=0.4,
        early_stopping=False,
        random_state=0,
    )
    forecaster = VotingRegressor([("linear", linear), ("trees", trees)])
    return forecaster.fit(X, rows["demand"] / scale, sample_weight=weight)


def forecast(forecaster: VotingRegressor, rows: DataFrame) -> DataFrame:
    """The mean demand of the three weeks after each week, for each item."""
    X, scale = inputs(rows)
    return (scale * forecaster.predict(X)).unstack("ahead").add_prefix("mean_")


def one_item(leftover: float) -> TwoStage:
    """Three weeks of one item, with lost sales."""

    def build(xi: dict) -> pulp.LpProblem:
        m = pulp.LpProblem("item", pulp.LpMinimize)
        arrivals = [xi["stock"], xi["transit"], m.add_variable("order", 0)]
        prices = [HOLDING, HOLDING, leftover]
        before, cost = 0, 0
        for week, arrival, price in zip(AHEAD, arrivals, prices, strict=True):
            left = m.add_variable(f"left_{week}", 0)
            lost = m.add_variable(f"lost_{week}", 0)
            m += left - lost == before + arrival - xi[f"demand_{week}"]
            cost += price * left + SHORTAGE * lost
            before = left
        m += cost
        return m

    known = {"stock": 3, "transit": 2}
    example = {f"demand_{week}": 2 for week in AHEAD} | known
    return TwoStage.from_pulp(build, ["order"], example, known=list(known))


def situation(means: DataFrame, stock: Series, transit: Series) -> DataFrame:
    """AD's features. ``spare`` is what two weeks of mean demand leave."""
    after_one = (stock - means["mean_1"]).clip(lower=0)
    spare = (after_one + transit - means["mean_2"]).clip(lower=0)
    spread = np.sqrt(means["mean_3"])
    return means.assign(
        spread=spread, spare=spare, stock=stock, transit=transit
    )


def safety_stock(X: DataFrame, factor: float) -> Series:
    """Order up to the mean demand, plus a multiple of its square root."""
    wanted = X["mean_3"] + factor * X["spread"]
    return (wanted - X["spare"]).clip(lower=0).round()


def fit_ad(
    means: DataFrame, demand: DataFrame, leftover: float = LEFTOVER
) -> AD:
    """Train on the past year, with the stock that a simple rule would leave."""
    stock = transit = Series(0.0, demand.columns)
    situations, outcomes = [], []
    for week in means.index.unique("week")[-YEAR - 6 : -3]:
        situations.append(situation(means.loc[week], stock, transit))
        coming = demand.loc[week + 1 : week + 3].set_axis(AHEAD).T
        outcomes.append(coming.add_prefix("demand_"))
        stock = (stock - coming[1].fillna(0)).clip(lower=0) + transit
        transit = safety_stock(situations[-1], factor=0.5)
    # The first three weeks only fill the shelves.
    X = pd.concat(situations[3:], ignore_index=True)
    xi = pd.concat(outcomes[3:], ignore_index=True).dropna()
    return AD(one_item(leftover), progress=False).fit(X.loc[xi.index], xi)


def observed(sales: DataFrame, in_stock: DataFrame) -> DataFrame:
    """The table of demand, with weeks and items numbered from 0."""
    return DataFrame(np.where(in_stock.reindex_like(sales), sales, np.nan).T)


class Policy:
    """Fitted when first called, and again after 8 weeks or on other data."""

    fitted_on = DataFrame()

    def __call__(
        self,
        sales: DataFrame,
        in_stock: DataFrame,
        master: DataFrame,
        state: DataFrame,
    ) -> Series:
        demand = observed(sales, in_stock)
        rows = features(demand, master.loc[sales.index])
        n = len(self.fitted_on)
        if len(demand) >= n + 8 or not demand[:n].equals(self.fitted_on):
            self.forecaster = fit_forecaster(rows)
            self.ad = fit_ad(forecast(self.forecaster, rows), demand)
            self.fitted_on = demand
        latest = rows.xs(len(demand) - 1, level="week")
        means = forecast(self.forecaster, latest)
        state = state.loc[sales.index].reset_index()
        stock = state["End Inventory"] + state["In Transit W+1"]
        X = situation(means, stock, transit=state["In Transit W+2"])
        return self.ad.decide(X)["order"].round().set_axis(sales.index)


policy = Policy()
