"""The models of the benchmark, each with a source of features and scenarios.

Observed demand comes from ``DATA_DIR``. Without it, demand of the same shape is simulated.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pulp

from helpers import TwoStage
from helpers.data import SyntheticDemand, load_bikes
from helpers.problems import bike_sharing, resource_allocation, shipment
from helpers.problems.smps import read_smps

DATA_DIR = os.environ.get("DATA_DIR")


@dataclass
class Case:
    problem: TwoStage
    sample: Callable  # from a number of rows to their features and scenarios
    source: str = "simulated"


def variables(model, name, count, upper=None):
    return [model.add_variable(f"{name}_{i}", 0, upper) for i in range(count)]


def restaurant(demand):
    """Dishes share one kitchen, and a guest who misses a dish may accept its neighbour on the menu."""
    model = pulp.LpProblem("restaurant")
    names = ("decide", "served", "switched", "missed", "binned")
    cooked, served, switched, missed, binned = (variables(model, name, len(demand)) for name in names)
    model += pulp.lpSum(binned) + 2.5 * pulp.lpSum(switched) + 3 * pulp.lpSum(missed)
    model += pulp.lpSum(cooked) <= 170
    for dish, guests in enumerate(demand):
        model += served[dish] + switched[dish] + missed[dish] == guests
        model += served[dish] + switched[dish - 1] + binned[dish] == cooked[dish]
    return model


def ring(demand):
    """Shops in a circle, each of which can send goods to the two next to it."""
    model = pulp.LpProblem("ring")
    names = ("decide", "unsold", "missed", "onward", "back")
    stock, unsold, missed, onward, back = (variables(model, name, len(demand)) for name in names)
    model += pulp.lpSum(unsold) + 3 * pulp.lpSum(missed) + 1.5 * pulp.lpSum(onward + back)
    for shop, wanted in enumerate(demand):
        received = onward[shop - 1] - back[shop - 1]  # over the road from the shop before
        sent = onward[shop] - back[shop]
        model += stock[shop] + received - sent - unsold[shop] == wanted - missed[shop]
    return model


def call_centre(calls):
    """Three-hour shifts, at 15 calls an hour for each person. An agency takes the overflow."""
    model = pulp.LpProblem("call_centre")
    starting = variables(model, "decide", len(calls) - 2)
    overflow = variables(model, "overflow", len(calls))
    model += 60 * pulp.lpSum(starting) + 5 * pulp.lpSum(overflow)
    for hour, count in enumerate(calls):
        present = [people for start, people in enumerate(starting) if start <= hour < start + 3]
        model += overflow[hour] >= count - 15 * pulp.lpSum(present)
    return model


def power(load):
    """A plant with a ramp limit is scheduled ahead. A store and a peaking unit balance each hour."""
    model = pulp.LpProblem("power")
    output, peaking, dumped = (variables(model, name, len(load)) for name in ("decide", "peaking", "dumped"))
    stored = variables(model, "stored", len(load), 200)
    model += 30 * pulp.lpSum(output) + 150 * pulp.lpSum(peaking)
    for hour, (before, after) in enumerate(zip([0, *stored], stored, strict=False)):
        model += output[hour] + peaking[hour] + before == load[hour] + dumped[hour] + after
    for earlier, later in zip(output, output[1:], strict=False):
        model += later <= earlier + 600
        model += later >= earlier - 600
    return model


def battery(load):
    """Energy is bought ahead at hourly prices. A lossy battery and spot trades settle the rest."""
    model = pulp.LpProblem("battery")
    ahead, bought, sold = (variables(model, name, len(load)) for name in ("decide", "bought", "sold"))
    charge, discharge = (variables(model, name, len(load), 15) for name in ("charge", "discharge"))
    level = variables(model, "level", len(load), 60)
    price = 40 - 12 * np.cos(2 * np.pi * (np.arange(len(load)) - 3) / 24)
    model += pulp.lpSum(
        p * (ahead[t] + 2.5 * bought[t] - 0.3 * sold[t]) for t, p in enumerate(price.tolist())
    )
    for hour, before in enumerate([0, *level[:-1]]):
        model += ahead[hour] + bought[hour] - sold[hour] + discharge[hour] - charge[hour] == load[hour]
        model += level[hour] == before + 0.9 * charge[hour] - discharge[hour]
    return model


def products(demand):
    """Newsvendors with their own prices, whose orders share one capacity."""
    model = pulp.LpProblem("products")
    order, unsold, missed = (variables(model, name, len(demand)) for name in ("decide", "unsold", "missed"))
    holding, margin = np.random.default_rng(0).uniform([0.5, 2], [1.5, 6], (len(demand), 2)).T.tolist()
    model += pulp.lpDot(holding, unsold) + pulp.lpDot(margin, missed)
    model += pulp.lpSum(order) <= 52 * len(demand)
    for item, wanted in enumerate(demand):
        model += order[item] - unsold[item] + missed[item] == wanted
    return model


def simulate(columns, level, noise, rows):
    """Demand with a daily shape, three features, and errors that carry over from column to column."""
    rng = np.random.default_rng(0)
    effects = rng.normal(0.05, 0.03, (3, columns))
    draws = rng.normal(size=(rows, 3 + columns))
    X, errors = draws[:, :3], draws[:, 3:]
    for column in range(1, columns):
        errors[:, column] = 0.6 * errors[:, column - 1] + 0.8 * errors[:, column]
    shape = 1 - 0.25 * np.cos(2 * np.pi * np.arange(columns) / 24)
    return X, level * np.maximum(shape * (1 + X @ effects + noise * errors), 0)


def extend(X, xi, rows):
    """The first rows of a history. One that is too short is repeated, with 5% noise on the repeats."""
    picked = np.arange(rows) % len(xi)
    noise = np.random.default_rng(0).normal(1, 0.05, (rows, xi.shape[1]))
    noise[: len(xi)] = 1
    return X[picked], xi[picked] * noise


def demand_case(build, columns, level, noise, history=None):
    problem = TwoStage.from_pulp(build, ["decide_*"], [float(level)] * columns)
    path = Path(DATA_DIR or "", "real-demand", f"{history}.csv")
    if not (DATA_DIR and path.is_file()):
        return Case(problem, partial(simulate, columns, level, noise))
    table = pd.read_csv(path, parse_dates=["date"])
    weekdays = pd.get_dummies(table["date"].dt.weekday, drop_first=True).to_numpy(float)
    return Case(problem, partial(extend, weekdays, table.filter(regex="^d_").to_numpy(float)), "observed")


def synthetic_case(problem):
    return Case(problem, partial(SyntheticDemand(len(problem.uncertain)).sample, random_state=1))


def bike_case(model, demand):
    bikes = load_bikes()
    xi = bikes.demand(demand).to_numpy(float)
    weekdays = np.eye(7)[np.arange(len(xi)) % 7, 1:]
    return Case(bike_sharing(bikes.stations, model, demand), partial(extend, weekdays, xi), "observed")


def smps_case(name):
    problem, scenarios = read_smps(Path(DATA_DIR, "smps", name))

    def sample(rows):
        """The first quantity, seen with noise, serves as the feature."""
        xi = np.asarray(scenarios.sample(rows, 0), float)
        return xi[:, :1] + np.random.default_rng(0).normal(0, xi[:, 0].std(), (rows, 1)), xi

    return Case(problem, sample, "published")


CASES = {
    "resource allocation": lambda: synthetic_case(resource_allocation(data_dir=DATA_DIR)),
    "shipment": lambda: synthetic_case(shipment()),
    "bikes, shares": partial(bike_case, "static", "shares"),
    "bikes, observed": partial(bike_case, "static", "observed"),
    "restaurant": partial(demand_case, restaurant, 7, 25, 0.3, "restaurant"),
    "bakery": partial(demand_case, ring, 8, 200, 0.3, "bakery"),
    "transit": partial(demand_case, ring, 6, 5000, 0.2, "transit"),
    "calls": partial(demand_case, call_centre, 14, 2000, 0.1, "calls"),
    "power": partial(demand_case, power, 24, 4500, 0.05, "power"),
    "battery, 24 hours": partial(demand_case, battery, 24, 100, 0.12),
    "battery, 168 hours": partial(demand_case, battery, 168, 100, 0.12),
    "100 products": partial(demand_case, products, 100, 50, 0.25),
}
for name in ("20term", "ssn", "storm"):
    if DATA_DIR and Path(DATA_DIR, "smps", name).is_dir():
        CASES[name] = partial(smps_case, name)
