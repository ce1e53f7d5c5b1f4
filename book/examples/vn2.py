"""Weekly orders for the VN2 inventory competition: a forecaster, then AD.

An order is on the shelf in the third week. Tables of demand have a row for
each week and a column for each item, with NaN where the item was out of stock.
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
    """A row for each horizon, last week seen and item, with what came."""
    padded = demand.reindex(range(len(demand) + len(AHEAD)))
    factors = seasons(padded, master)
    season = factors["Product"].where(padded.notna())
    past = {"zeros": (1 - np.sign(padded)).ewm(halflife=8).mean() + SMALL}
    for halflife in (13, 1, 3, 6, 40):
        smoothed = padded.ewm(halflife=halflife).mean() + SMALL
        level = smoothed / season.ewm(halflife=halflife).mean()
        past.setdefault("level", level.fillna(SMALL))
        if halflife != 13:
            past[f"trend {halflife}"] = level / past["level"]
    rows = {}
    for ahead in AHEAD:
        coming = factors | {"demand": padded}
        coming = {name: table.shift(-ahead) for name, table in coming.items()}
        wide = pd.concat(past | coming, axis=1).loc[8 : len(demand) - 1]
        rows[ahead] = wide.stack(future_stack=True).assign(horizon=ahead)
    return pd.concat(rows, names=["ahead", "week", "item"])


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
    """What AD sees. ``spare`` is left after two weeks of mean demand."""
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
    weeks = means.index.unique("week")[-YEAR - 6 : -3]
    stock = transit = Series(0.0, demand.columns)
    situations, outcomes = [], []
    for week in weeks:
        situations.append(situation(means.loc[week], stock, transit))
        outcomes.append(
            demand.loc[week + 1 : week + 3].T.set_axis(AHEAD, axis=1)
        )
        stock = (stock - demand.loc[week + 1].fillna(0)).clip(lower=0) + transit
        transit = safety_stock(situations[-1], factor=0.5)
    X = pd.concat(
        situations[3:], ignore_index=True
    )  # once the shelves have filled
    xi = (
        pd.concat(outcomes[3:], ignore_index=True)
        .add_prefix("demand_")
        .dropna()
    )
    return AD(one_item(leftover), progress=False).fit(X.loc[xi.index], xi)


def observed(sales: DataFrame, in_stock: DataFrame) -> DataFrame:
    """The table of demand, with weeks and items numbered from 0."""
    return DataFrame(sales.where(in_stock).to_numpy(dtype=float).T)


def known_values(state: DataFrame) -> tuple[Series, Series]:
    """The stock in the first week, and what arrives in the second."""
    state = state.reset_index()
    return state["End Inventory"] + state["In Transit W+1"], state[
        "In Transit W+2"
    ]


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
        means = forecast(
            self.forecaster, rows.xs(len(demand) - 1, level="week")
        )
        X = situation(means, *known_values(state.loc[sales.index]))
        return self.ad.decide(X)["order"].round().set_axis(sales.index)


policy = Policy()
