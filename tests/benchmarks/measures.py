"""What the benchmark measures. Each function takes a case of ``models.py`` and yields rows of the report.

Our side always starts from a cold engine, and the two sides must give the same answers.
"""

import multiprocessing
import resource
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from baselines import optimal_value, pulp_costs, warm_costs, warm_pass, warm_plans
from numpy.testing import assert_allclose
from timing import Race, Settings, race, row, timed, times_as_long, times_faster, was_stopped

from helpers import AD, TwoStage, compare
from helpers.model.row_check import RowCheck
from helpers.policies import training as search
from helpers.policies.guard import Guard
from helpers.solve.engine import Engine, pull_back
from helpers.solve.engines import engine_for, programs_for
from helpers.solve.extensive import coefficients, extensive_form
from helpers.solve.lp.blocks import Blocks

HEAVY = 1000  # coefficients in a second stage that gets fewer rows and scenarios, to keep the run short
PASSES = 60  # of a training run
HEADLINE_TURNS = 5  # since a single turn can be a third off on a shared machine
DAYS = 20  # in a series of programs


def is_heavy(case):
    return coefficients(case.problem.model, 1) > HEAVY


def has_blocks(case):
    return isinstance(Engine(case.problem.model).recourse, Blocks)


def cold(case):
    return TwoStage(case.problem.model)


def equal(n):
    return np.full(n, 1 / n)


def least_squares(X, xi):
    design = np.column_stack([np.ones(len(X)), (X - X.mean(axis=0)) / X.std(axis=0)])
    return design, design @ np.linalg.lstsq(design, xi)[0]


def constant(model, xi, weights):
    """The part of the objective that an LP leaves out."""
    return weights @ xi @ model.k1 + model.k0


def solve(case, n):
    model = case.problem.model
    xi = case.sample(n)[1]
    lp = extensive_form(model, xi, equal(n))
    headline = n == 1000 and model.name.startswith("resource")  # its extensive form is worth the wait
    case.problem._check_history(xi)  # which ``first_solve`` times
    result = race(
        lambda: case.problem.solve(xi),
        lambda limit: optimal_value(lp, np.inf if headline else limit),
        least_turns=HEADLINE_TURNS if headline and not Settings.quick else 1,
    )
    if not was_stopped(result.their_answer):
        expected = result.their_answer + constant(model, xi, equal(n))
        assert_allclose(model.sense * result.our_answer.value, expected, rtol=1e-6)
    target = 80 if headline else 10 if n == 500 else 1 / 1.2
    yield times_faster(f"solve, {n:,} scenarios, against the extensive form", result, at_least=target, size=n)


def first_solve(case, n):
    """On rows that it has not met, ``solve`` also calls the user's ``build`` to check the model."""
    xi = case.sample(n)[1]
    lp = extensive_form(case.problem.model, xi, equal(n))

    def ours():
        problem = cold(case)
        problem._check = RowCheck(case.problem._check._prober)
        return problem.solve(xi)

    result = race(ours, lambda limit: optimal_value(lp, limit))
    name = f"first solve with the check of build, {n} scenarios, against the extensive form"
    yield times_faster(name, result, size=n)


def training(case):
    """Replay the passes of a real training run. The warm loop, which gains nothing from them, does three."""
    model = case.problem.model
    X, xi = case.sample(60 if is_heavy(case) else 255)
    forecasts = _forecasts_of_training(model, X, xi)

    def passes():
        engine = engine_for(model)
        plan_hints = cost_hints = None
        for forecast in forecasts:
            plans = engine.plan(forecast, True, plan_hints)
            costs = engine.cost(plans.outputs, xi, True, cost_hints)
            pull_back(plans, costs.slope)
            plan_hints = plans.basis
            cost_hints = costs.basis
        return costs.value

    some = [forecasts[0], forecasts[len(forecasts) // 2], forecasts[-1]]
    pairs = [(forecast, Engine(model).plan(forecast).outputs) for forecast in some]
    result = race(passes, lambda _: [warm_pass(model, *pair, xi) for pair in pairs], len(forecasts) / 3)
    assert_allclose(result.our_answer, result.their_answer[-1], rtol=1e-6, atol=1e-6)
    name = f"{len(forecasts)} training passes over {len(xi)} rows, against the warm loop"
    yield times_faster(name, result, at_least=1 / (0.15 if has_blocks(case) else 0.5), size=len(xi))


def _forecasts_of_training(model, X, xi):
    forecasts = []

    class Recorder(Engine):
        def plan(self, forecast, *arguments, **options):
            if len(forecast) == len(xi):
                forecasts.append(forecast.copy())
            return super().plan(forecast, *arguments, **options)

    design, start = least_squares(X, xi)
    guard = Guard.learn(Engine(model), xi, clip=True)
    settings = search.Settings("gradient", shrinkage=0.0, tol=1e-5, max_evals=PASSES)
    search.train(Recorder(model), guard, start, design, xi, search.error_scale(xi, start), settings)
    return forecasts


def series(case):
    """Each day a new forecast plus the latest errors, whose scale drifts, as RollingAD has them."""
    n = 30 if is_heavy(case) else 150
    X, xi = case.sample(n + DAYS)
    forecast = least_squares(X, xi)[1]
    errors = xi - forecast
    scales = np.random.default_rng(0).normal(1, 0.05, (DAYS, xi.shape[1]))
    floor = np.where(xi.min(axis=0) >= 0, 0, -np.inf)
    days = [np.maximum(forecast[n + day] + errors[day : n + day] * scales[day], floor) for day in range(DAYS)]
    result = _race_through(case, [(scenarios, equal(n)) for scenarios in days])
    name = f"{DAYS} similar programs of {n} scenarios, against an extensive form for each"
    yield times_faster(name, result, at_least=3, size=n)


def reweighted(case):
    """Each day the past rows with the nearest features, under new weights, much as ForestSAA has them."""
    n = 30 if is_heavy(case) else 150
    X, xi = case.sample(2 * n + DAYS)
    rng = np.random.default_rng(0)
    programs = []
    for today in X[-DAYS:]:
        nearest = np.argsort(((X[:-DAYS] - today) ** 2).sum(axis=1), kind="stable")[:n]
        programs.append((xi[np.sort(nearest)], rng.dirichlet(np.full(n, 2.0))))
    name = f"{DAYS} reweighted programs of {n} scenarios, against an extensive form for each"
    yield times_faster(name, _race_through(case, programs), size=n)


def _race_through(case, programs):
    """The extensive form, which gains nothing from a series, solves only the middle program and the last."""
    model = case.problem.model

    def ours():
        solver = programs_for(engine_for(model))
        return [solver.solve(*program).value for program in programs]

    lps = [extensive_form(model, *program) for program in (programs[DAYS // 2], programs[-1])]
    result = race(ours, lambda _: [optimal_value(lp) for lp in lps], DAYS / 2)
    assert_allclose(
        result.our_answer[-1], result.their_answer[-1] + constant(model, *programs[-1]), rtol=1e-6
    )
    return result


def once(case):
    """Rows seen for the first time, where there is no earlier basis to start from."""
    model = case.problem.model
    xi = case.sample(200 if is_heavy(case) else 700)[1]
    z = case.problem.plan(xi.mean(axis=0, keepdims=True))[0]
    result = race(lambda: cold(case).cost(z, xi), lambda _: warm_costs(model, z, xi))
    assert_allclose(model.sense * result.our_answer, result.their_answer, rtol=1e-7, atol=1e-6)
    yield times_faster(
        f"cost, {len(xi)} new rows, against the warm loop", result, at_least=1 / 1.3, size=len(xi)
    )


def plan(case):
    model = case.problem.model
    xi = case.sample(700)[1]
    result = race(lambda: cold(case).plan(xi), lambda _: warm_plans(model, xi))
    yield times_faster("plan, 700 new rows, against the warm loop", result, at_least=1 / 1.3, size=700)


def many_rows(case):
    """The loops take the same time for every row, so they are timed on the first rows and scaled up."""
    model = case.problem.model
    xi = case.sample(100_000)[1]
    z = case.problem.solve(xi[:1000]).z
    for name, loop, rows, target in (
        ("a warm HiGHS", warm_costs, 5000, 100),
        ("a PuLP", pulp_costs, 50, None),
    ):
        reference = partial(loop, model, z, xi[:rows])
        result = race(lambda: cold(case).cost(z, xi), lambda _, work=reference: work(), len(xi) / rows)
        assert_allclose(result.our_answer[:rows], result.their_answer, rtol=1e-7)
        label = f"cost, 100,000 scenarios, against {name} loop ({rows:,} of them, scaled up)"
        yield times_faster(label, result, at_least=target, size=len(xi))


def fitting(case):
    model = case.problem.model
    X, xi = case.sample(1000)
    policy = AD(case.problem, progress=False).fit(X, xi)
    last_pass = (model, policy.predict(X), policy.decide(X), xi)
    result = race(lambda: AD(cold(case), progress=False).fit(X, xi), lambda _: warm_pass(*last_pass))
    name = "AD fit, 1,000 rows, against a warm loop over its 2,000 LPs"
    yield row(name, result.ours / result.reference, "passes", result, at_most=5)

    limits = {"tol": 0, "max_evals": 10**9, "max_seconds": 20 * result.ours}
    seconds, rival = timed(
        lambda: AD(cold(case), optimizer="nelder-mead", progress=False, **limits).fit(X, xi)
    )
    excess = 100 * (policy.train_cost_ / rival.train_cost_ - 1)
    name = "its training cost, against Nelder-Mead given 20 times as long"
    yield row(name, excess, "% higher", Race(result.ours, seconds, 1, None, None), at_most=0)


def scaling(case):
    X, xi = case.sample(1_000_000)
    z = case.problem.solve(xi[:1000]).z
    works = {
        "cost": (100_000, lambda n, *_: cold(case).cost(z, xi[:n])),
        "solve": (1000, lambda n, *_: cold(case).solve(xi[:n])),
        "AD fit": (1000, lambda n, *_: AD(cold(case), progress=False).fit(X[:n], xi[:n])),
    }
    for name, (n, work) in works.items():
        result = race(partial(work, 10 * n), partial(work, n))
        yield times_as_long(f"{name}, {10 * n:,} rows against {n:,}", result, at_most=12)


def memory(case):
    z = case.problem.solve(case.sample(1000)[1]).z
    with multiprocessing.get_context("spawn").Pool(1) as process:
        peak = process.apply(_peak_gigabytes, (case, z))
    yield row("peak memory of cost, 1,000,000 scenarios", peak, "GB", at_most=2)


def _peak_gigabytes(case, z):
    """The peak memory of a new process that draws a million scenarios and costs them."""
    case.problem.cost(z, case.sample(1_000_000)[1])
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    with open("/proc/self/status") as status:  # ru_maxrss would include the parent's peak
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9


def comparison(case):
    """The default ``compare`` on a year, in warm passes over that year. Two processes need a wall clock."""
    model = case.problem.model
    X, xi = case.sample(365)
    forecast = least_squares(X, xi)[1]
    plans = case.problem.plan(forecast)
    tables = []
    for n_jobs in (1, 2) if Settings.clock is time.perf_counter else (1,):
        work = partial(compare, cold(case), X, xi, n_jobs=n_jobs)
        result = race(work, lambda _: [warm_pass(model, forecast, plans, xi) for _ in range(5)], 1 / 5)
        tables.append(result.our_answer.table)
        pd.testing.assert_frame_equal(tables[0], tables[-1])
        name = f"compare on a year with n_jobs={n_jobs}, against one warm pass"
        yield row(name, result.ours / result.reference, "passes", result, at_most=1000, n_jobs=n_jobs)
