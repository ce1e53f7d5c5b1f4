"""Time jobs that a person waits for, beside the same work in plain HiGHS. Run it on an idle machine.

The results go into book/results/benchmark.json, which the book's page on speed reports. Rows of other models
that are already there stay, so an interrupted run can go on with --models.
"""

import argparse
import json
import os
import platform
import time
from copy import copy
from functools import cache
from importlib.metadata import version
from pathlib import Path

import baselines
import numpy as np
from models import CASES
from threadpoolctl import threadpool_limits

from helpers import AD, ERSAA

TURNS = 5  # of which the median counts,
PATIENCE = 10.0  # unless they take more than this many seconds together
DAYS = 20


def timed(work):
    """The median processor time of the work, and its answer."""
    times = []
    while len(times) < TURNS and sum(times) < PATIENCE:
        start = time.process_time()
        answer = work()
        times.append(time.process_time() - start)
    return float(np.median(times)), answer


def cost(problem, X, xi):
    z = problem.plan(1.05 * xi.mean(axis=0)[None])
    ours, costs = timed(lambda: copy(problem).cost(z, xi))
    baseline, expected = timed(lambda: baselines.warm_costs(problem.model, z, xi))
    np.testing.assert_allclose(problem.model.sense * costs, expected, rtol=1e-6)
    return ours, baseline


def train(problem, X, xi):
    """The baseline is one pass without gradients, times the passes that training took."""
    model = problem.model
    ours, policy = timed(lambda: AD(problem, progress=False).fit(X, xi))
    forecasts = policy.predict(X)
    one_pass, _ = timed(lambda: baselines.warm_costs(model, baselines.warm_plans(model, forecasts), xi))
    return ours, policy.n_evals_ * one_pass


def solve(problem, X, xi):
    ours, best = timed(lambda: problem.solve(xi))
    baseline, expected = timed(lambda: baselines.optimal_value(problem.model, xi))
    np.testing.assert_allclose(problem.model.sense * best.value, expected, rtol=1e-6)
    return ours, baseline


def series(problem, X, xi):
    policy = ERSAA(problem, progress=False).fit(X, xi)
    forecasts = X[:DAYS] @ policy.coef_.T + policy.intercept_
    programs = np.maximum(forecasts[:, None] + policy.residuals_, policy.guard_.floor)
    ours, decisions = timed(lambda: policy.decide(X[:DAYS]))
    baseline, expected = timed(lambda: [baselines.optimal_value(problem.model, day) for day in programs])
    values = [problem.cost(z[None], day).mean() for z, day in zip(decisions, programs, strict=True)]
    np.testing.assert_allclose(problem.model.sense * np.array(values), expected, rtol=1e-6)
    return ours, baseline


# Each job, with its models and their numbers of rows.
JOBS = {
    cost: {"resource allocation": 100_000, "100 products": 20_000, "battery, 24 hours": 10_000},
    train: {"resource allocation": 1000, "100 products": 1000, "bikes, observed": 500},
    solve: {
        "resource allocation": 1000,
        "shipment": 2000,
        "100 products": 1000,
        "restaurant": 3000,
        "calls": 5000,
        "bakery": 2000,
        "transit": 3000,
        "power": 2000,
        "bikes, shares": 1000,
        "bikes, observed": 1000,
        "battery, 24 hours": 1000,
        "battery, 168 hours": 150,
        "20term": 150,
        "ssn": 150,
        "storm": 150,
    },
    series: {"resource allocation": 100, "battery, 24 hours": 150},
}


def write_report(path, rows):
    packages = {name: version(name) for name in ("highspy", "numpy", "pulp")}
    report = {
        "machine": f"{platform.system()} on {platform.machine()}, one core of {os.cpu_count()}",
        "versions": {"python": platform.python_version()} | packages,
        "rows": list(rows.values()),
    }
    path.write_text(json.dumps(report, indent=1) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=CASES, default=list(CASES), metavar="NAME")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "book/results/benchmark.json")
    arguments, _ = parser.parse_known_args()
    stored = json.loads(arguments.out.read_text())["rows"] if arguments.out.is_file() else []
    rows = {(row["job"], row["model"]): row for row in stored if "job" in row}

    case_of = cache(lambda name: CASES[name]())
    for job, sizes in JOBS.items():
        for name in (name for name in sizes if name in arguments.models):
            case = case_of(name)
            with threadpool_limits(1):
                ours, baseline = job(case.problem, *case.sample(sizes[name]))
            print(f"{job.__name__}, {name}: {ours:.3g} s, against {baseline:.3g} s", flush=True)
            labels = {"job": job.__name__, "model": name, "data": case.source, "rows": sizes[name]}
            rows[job.__name__, name] = labels | {"ours": round(ours, 4), "baseline": round(baseline, 4)}
            write_report(arguments.out, rows)


if __name__ == "__main__":
    main()
