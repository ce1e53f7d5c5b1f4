"""Time each method, and compare, on a small model and on a larger one.

This writes run_times.csv, in CPU seconds. Each history has 540 days. A method
is fitted to the first 500, and then decides the next 20 one day at a time.
"""

import runpy
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from helpers import TwoStage, compare
from helpers.data import SyntheticDemand
from helpers.evaluate.methods import METHODS, ROLLING_METHODS, make_policy
from helpers.notebook import book_file
from helpers.problems import resource_allocation

N_DAYS = 540
N_TRAIN = 500
N_DECISIONS = 20


def bakery():
    model = runpy.run_path(str(book_file("examples/bakery.py")))
    file = book_file("examples/bakery_history.csv")
    history = pd.read_csv(file, parse_dates=["date"])[:N_DAYS]
    X = history[["date", "sky", "temperature"]]
    xi = history[["loaves", "rolls", "pastries"]]
    return TwoStage.from_pulp(model["build"], model["first_stage"], xi), X, xi


def resources():
    problem = resource_allocation()
    demand = SyntheticDemand(len(problem.uncertain), degree=1, random_state=0)
    X, xi = demand.sample(N_DAYS, np.random.default_rng(0))
    days = pd.date_range("2024-01-01", periods=N_DAYS)
    X = pd.DataFrame(X, days).add_prefix("x")
    return problem, X, pd.DataFrame(xi, days, problem.uncertain)


def seconds_of(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def timings(load):
    """Each job starts from a new problem, so none reuses another's work."""
    for method in METHODS:
        problem, X, xi = load()
        policy = make_policy(method, problem)
        yield method, "fit", seconds_of(policy.fit, X[:N_TRAIN], xi[:N_TRAIN])
        seconds = []
        for day in range(N_TRAIN, N_TRAIN + N_DECISIONS):
            seconds.append(seconds_of(policy.decide, X.iloc[[day]]))
            if method in ROLLING_METHODS:
                policy.update(X.iloc[[day]], xi.iloc[[day]])
        yield method, "decide", np.mean(seconds)
    yield "compare", "random", seconds_of(compare, *load())
    if load is bakery:  # on the larger model this would take minutes
        in_time = seconds_of(compare, *load(), in_time_order=True)
        yield "compare", "in time", in_time


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = [
            (load.__name__, *row)
            for load in (bakery, resources)
            for row in timings(load)
        ]
    table = pd.DataFrame(rows, columns=["model", "method", "job", "seconds"])
    table.round(5).to_csv(Path(__file__).with_suffix(".csv"), index=False)
