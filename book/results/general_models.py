"""Compare methods on models with integers or uncertain prices.

This writes general_models.csv, with each method's regret on each test row.
Regret is the cost above that of perfect foresight. The true means are linear
in the features, so least squares is the right forecaster. The methods were
developed on these models, but with other seeds.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pulp

from helpers import TwoStage
from helpers.evaluate.methods import make_policy

METHODS = ["SAA", "LS", "AD", "ER-SAA", "AutoAD"]
SEEDS = [6, 7]
N_TRAIN = 80
N_TEST = 100


def staffing(xi):
    """Staff work shifts of three hours, and an agency does the rest."""
    model = pulp.LpProblem("staffing")
    staff = [
        model.add_variable(f"decide_{start}", 0, cat="Integer")
        for start in range(len(xi) - 2)
    ]
    agency = [
        model.add_variable(f"agency_{hour}", 0) for hour in range(len(xi))
    ]
    model += 45 * pulp.lpSum(staff) + 70 * pulp.lpSum(agency)
    for hour in range(len(xi)):
        present = pulp.lpSum(staff[max(hour - 2, 0) : hour + 1])
        model += present + agency[hour] >= xi[f"work_{hour}"]
    return model


def commitment(xi):
    """Plants are switched on a day ahead, and missing power is bought."""
    model = pulp.LpProblem("commitment")
    # The capacity of each plant, its fee for being on, and its cost of fuel.
    plants = [(60, 300, 10), (40, 260, 14), (25, 180, 20), (15, 120, 28)]
    costs = []
    for period in range(len(xi)):
        supply = [model.add_variable(f"bought_{period}", 0)]
        costs.append(120 * supply[0])
        for plant, (capacity, fee, fuel) in enumerate(plants):
            on = model.add_variable(f"decide_{plant}_{period}", cat="Binary")
            output = model.add_variable(f"output_{plant}_{period}", 0)
            model += output <= capacity * on
            model += output >= 0.3 * capacity * on
            supply.append(output)
            costs.append(fee * on + fuel * output)
        model += pulp.lpSum(supply) >= xi[f"load_{period}"]
    model += pulp.lpSum(costs)
    return model


def purchase(xi):
    """Fuel is bought at today's price, or later at an uncertain price."""
    model = pulp.LpProblem("purchase")
    ahead = model.add_variable("decide_ahead", 0)
    spot = model.add_variable("spot", 0)
    left = model.add_variable("left", 0)
    model += xi["price_today"] * ahead + xi["price_spot"] * spot - 4 * left
    model += xi["stock"] + ahead <= 150
    model += xi["stock"] + ahead + spot - left == xi["need"]
    return model


def draw(name, n, rng):
    """Features, the known values among them, and the outcomes."""
    X = pd.DataFrame(rng.uniform(0, 1, (n, 3)), columns=["a", "b", "idle"])
    level = (X["a"] + X["b"] / 2).to_numpy()[:, None]
    if name == "staffing":
        work = (
            [3, 5, 7, 7, 6, 4] * (1 + level)
            + rng.normal(0, 1, (n, 1))
            + rng.normal(0, 1, (n, 6))
        )
        return X, pd.DataFrame(work.clip(0)).add_prefix("work_")
    if name == "commitment":
        load = (
            [35, 60]
            + 40 * level
            + rng.normal(0, 7, (n, 1))
            + rng.normal(0, 5, (n, 2))
        )
        return X, pd.DataFrame(load.clip(0)).add_prefix("load_")
    X = X.assign(stock=rng.uniform(0, 30, n), price_today=rng.uniform(8, 12, n))
    need = 60 + 40 * X["a"] + rng.normal(0, 12, n)
    return X, pd.DataFrame(
        {"need": need, "price_spot": 9 + 20 * X["b"] + rng.uniform(-3, 3, n)}
    )


def regrets(build, seed, methods=METHODS):
    """Each method's regret on each test row, after training on other rows."""
    rng = np.random.default_rng(seed)
    X, xi = draw(build.__name__, N_TRAIN, rng)
    new_X, new_xi = draw(build.__name__, N_TEST, rng)
    known = list(X.columns[3:])
    problem = TwoStage.from_pulp(
        build, ["decide_*"], xi.join(X[known]), known=known
    )
    outcomes = new_xi.join(new_X[known])
    foreseen = problem.cost(problem.plan(outcomes), outcomes)
    table = pd.DataFrame({"model": build.__name__, "seed": seed}, new_X.index)
    for method in methods:
        decisions = make_policy(method, problem).fit(X, xi).decide(new_X)
        table[method] = problem.cost(decisions, outcomes) - foreseen
    return table


if __name__ == "__main__":
    models = [staffing, commitment, purchase]
    table = pd.concat(
        regrets(build, seed) for build in models for seed in SEEDS
    )
    table.round(2).to_csv(Path(__file__).with_suffix(".csv"), index=False)
