"""Seeded random models of every kind, against extensive forms that are written and solved in PuLP."""

import itertools
import pickle

import numpy as np
import pulp
import pytest

from helpers import TwoStage
from helpers.solve.engine import Engine, pull_back
from helpers.solve.lp import priced
from helpers.solve.programs import stochastic
from helpers.solve.programs.decision_rule import best_rule

TRAITS = ("whole z", "whole y", "price z", "price y", "yield", "known", "budget")
NAMES = ("d0", "d1", "price", "crop", "stock", "rate")  # the last two can be known
N_Z, N_Y, N_ROWS = 3, 3, 3


class RandomModel:
    """One set of equations serves both the model of a scenario and the extensive form.

    With ``spread``, every row, variable and quantity, and the cost, is in a unit of up to 10**spread.
    """

    def __init__(self, seed, traits, spread=0):
        rng = self.rng = np.random.default_rng(seed)
        self.has = lambda trait: trait in traits
        self.sense = int(rng.choice([1, -1]))
        self.c = rng.integers(1, 6, N_Z) + rng.uniform(0, 0.5, N_Z) * (seed % 2)  # even seeds have ties
        self.q = rng.integers(-3, 8, N_Y)
        self.T = rng.integers(0, 4, (N_ROWS, N_Z))
        self.W = rng.integers(-1, 4, (N_ROWS, N_Y))
        self.H = rng.integers(0, 4, (N_ROWS, 2)) + np.eye(N_ROWS, 2)
        self.C = rng.integers(-1, 2, N_Z + N_Y) + np.eye(N_Z + N_Y)[[0, N_Z]].sum(axis=0) * 2
        self.whole_z = np.array([True, True, seed % 3 == 0]) & self.has("whole z")
        self.whole_y = np.array([True, False, seed % 3 == 1]) & self.has("whole y")

        def units(count):
            return 10.0 ** np.random.default_rng([seed, count]).integers(-spread, spread + 1, count)

        self.z_unit, self.y_unit, self.short_unit = units(9).reshape(3, 3)
        self.z_unit[self.whole_z] = self.y_unit[self.whole_y] = 1.0
        self.row_unit = units(N_ROWS + 4)
        self.xi_unit = units(len(NAMES))
        self.cost_unit = units(1)[0]
        example = dict(zip(NAMES, self.xi_unit * [5, 5, 1, 1, 2, 1], strict=True))
        known = ["stock", "rate"] if self.has("known") or self.has("budget") else []
        self.problem = TwoStage.from_pulp(self.build, ["z_*"], example, known=known)

    def scenarios(self, n, same_known=False):
        xi = self.rng.uniform([0, 0, -1, 0.5, 0, 0.5], [9, 9, 2, 1.5, 4, 2], (n, len(NAMES)))
        if same_known:
            xi[:, -2:] = xi[0, -2:]
        return xi * self.xi_unit

    def build(self, xi):
        return self.extensive([[xi[name] for name in NAMES]], [1.0])

    def extensive(self, xi, weights, fixed=None, relaxed=False):
        m = pulp.LpProblem("random", self.sense)

        def variable(name, most, unit, whole=False):
            category = "Integer" if whole and not relaxed else "Continuous"
            return m.add_variable(name, 0, most and float(most * unit), category) * float(1 / unit)

        z = [variable(f"z_{j}", 6, self.z_unit[j], self.whole_z[j]) for j in range(N_Z)]
        rows = [(0, pulp.lpSum(z) - 9)]  # each is at most zero
        total = 0
        for s, (scenario, weight) in enumerate(zip(xi, weights, strict=True)):
            *demands, price, crop, stock, rate = (np.array(scenario) / self.xi_unit).tolist()
            y = [variable(f"y_{s}_{j}", 4, self.y_unit[j], self.whole_y[j]) for j in range(N_Y)]
            short = [variable(f"short_{s}_{i}", None, self.short_unit[i]) for i in range(N_ROWS)]
            c = self.c + self.C[:N_Z] * price * self.has("price z")
            q = self.q + self.C[N_Z:] * price * self.has("price y")
            cost = pulp.lpDot([*c.tolist(), *q.tolist()], z + y) + 11 * pulp.lpSum(short) + 7 + demands[0]
            total += float(weight) * cost
            for i in range(N_ROWS):
                T = self.T[i] * [crop if self.has("yield") else 1.0, 1.0, 1.0]
                supply = pulp.lpDot([*T.tolist(), *self.W[i].tolist()], z + y) + short[i] + stock
                rows.append((4 + i, float(self.H[i] @ demands) - supply))
            if self.has("known"):
                rows += [(1, z[0] + z[2] + stock - 5.5), (2, stock / 2 - z[1])]
            if self.has("budget"):
                rows.append((3, rate * z[0] + z[1] - 4.5))
        m += float(self.sense * self.cost_unit) * total
        for kind, row in rows:
            if fixed is None or kind > 3:
                m += float(self.row_unit[kind]) * row <= 0
        for j, value in enumerate([] if fixed is None else fixed):
            m += z[j] == float(value)
        return m

    def direct(self, xi, weights=(1.0,), **options):
        m = self.extensive(xi, weights, **options)
        m.solve(pulp.HiGHS(msg=False, gapRel=0, mip_heuristic_run_feasibility_jump=False))
        return m.objective.value()

    def assert_feasible(self, z, xi):
        stock, rate = xi[:, -2:].T
        assert (z[:, self.whole_z] == z[:, self.whole_z].round()).all()
        excess = [z.sum(axis=1) - 9, -z.min(axis=1), z.max(axis=1) - 6]
        excess += [z[:, 0] + z[:, 2] + stock - 5.5, stock / 2 - z[:, 1]] * self.has("known")
        excess += [rate * z[:, 0] + z[:, 1] - 4.5] * self.has("budget")
        assert np.max(excess) < 1e-8


KINDS = [(trait,) for trait in TRAITS] + list(itertools.combinations(TRAITS, 3))[::7] + [TRAITS]
every_kind = pytest.mark.parametrize(("seed", "traits"), list(enumerate(KINDS)), ids=str)


@every_kind
def test_plans_and_costs_are_exact_whole_feasible_and_ignore_order(seed, traits):
    case = RandomModel(seed, traits)
    problem, xi = case.problem, case.scenarios(12)
    plans = problem.plan(xi)
    case.assert_feasible(plans, xi)
    assert problem.cost(plans, xi)[::4] == pytest.approx([case.direct([row]) for row in xi[::4]], abs=1e-5)
    expected = [case.direct([xi[n]], fixed=plans[-1 - n]) for n in (3, 7, 11)]
    assert problem.cost(plans[::-1], xi)[3::4] == pytest.approx(expected, abs=1e-5)
    assert pickle.loads(pickle.dumps(problem)).plan(xi[::-2]) == pytest.approx(plans[::-2], abs=1e-8)


@every_kind
def test_solve_agrees_with_the_extensive_form(seed, traits):
    case = RandomModel(seed, traits)
    xi, weights = case.scenarios(5, same_known=seed % 2), case.rng.dirichlet(np.ones(5))
    best = case.problem.solve(xi, weights)
    expected = pytest.approx(case.direct(xi, weights), abs=1e-5)
    assert (best.value, best.bound, best.finished) == (expected, expected, True)
    assert weights @ case.problem.cost(best.z, xi) == expected
    case.assert_feasible(np.tile(best.z, (5, 1)), xi)
    assert case.problem.solve(xi[::-1], weights[::-1]).z == pytest.approx(best.z, abs=1e-7)


@pytest.mark.parametrize("traits", [("price y",), ("price z",), ("yield", "known"), ("budget",)], ids=str)
def test_cuts_find_the_optimum_with_prices_and_known_values_too(traits, monkeypatch):
    monkeypatch.setattr(stochastic, "LARGE", -1)
    monkeypatch.setattr(stochastic, "TOO_LARGE", -1)
    monkeypatch.delattr(stochastic, "by_one_run")
    case = RandomModel(len(str(traits)), traits)
    xi, weights = case.scenarios(20, same_known=True), case.rng.dirichlet(np.ones(20))
    best = case.problem.solve(xi, weights)
    expected = pytest.approx(case.direct(xi, weights), abs=1e-5)
    assert (best.value, best.bound, best.finished) == (expected, expected, True)
    case.assert_feasible(best.z[None], xi[:1])


@every_kind
def test_the_relaxation_has_the_true_gradients_of_the_relaxed_model(seed, traits):
    case = RandomModel(2 * seed + 1, traits)
    engine = Engine(case.problem.model).relaxation
    forecast, xi, step = case.scenarios(15), case.scenarios(15), 1e-6

    def cost(forecast):
        return engine.cost(engine.plan(forecast).outputs, xi).value

    plans = engine.plan(forecast, derivatives=True)
    costs = engine.cost(plans.outputs, xi, derivatives=True)
    assert case.sense * costs.value[0] == pytest.approx(
        case.direct(xi[:1], fixed=plans.outputs[0], relaxed=True)
    )
    assert engine.elastic.cost(plans.outputs, xi).value == pytest.approx(costs.value)
    nudges = step * np.eye(len(NAMES))
    measured = [(cost(forecast + nudge) - cost(forecast - nudge)) / (2 * step) for nudge in nudges]
    assert pull_back(plans, costs.slope) == pytest.approx(np.transpose(measured), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("traits", [("whole z", "price y"), ("whole y", "yield", "known")], ids=str)
def test_the_gradient_of_decision_cost_is_true_with_integers(traits):
    case = RandomModel(1, traits)
    problem, xi = case.problem, case.scenarios(6)
    forecast = case.scenarios(6)[:, : len(problem.uncertain)]
    gradient = problem.decision_cost(forecast, xi)[1]
    nudge = 1e-5 * np.eye(forecast.shape[1])[0]
    up, down = (problem.decision_cost(forecast + sign * nudge, xi)[0] for sign in (1, -1))
    assert gradient.shape == forecast.shape
    assert gradient[:, 0] == pytest.approx((up - down) / 2e-5, rel=1e-4, abs=1e-4)


@every_kind
def test_a_rule_is_the_best_for_the_relaxation_and_its_decisions_can_be_made_feasible(seed, traits):
    case = RandomModel(seed, traits)
    engine, xi = Engine(case.problem.model), case.scenarios(6)
    design = np.column_stack([np.ones(6), np.arange(6) < 3])  # one decision for each half
    best = best_rule(engine, design, xi, 1e-9, 100, lambda: None)
    halves = [case.direct(half, [1 / 6] * 3, relaxed=True) for half in (xi[:3], xi[3:])]
    assert case.sense * best.value == pytest.approx(sum(halves), abs=1e-5)

    nearest = engine.nearest(case.rng.uniform(-2, 8, (6, N_Z)), xi)
    case.assert_feasible(nearest, xi)
    assert engine.nearest(nearest, xi) == pytest.approx(nearest, abs=1e-8)


def test_the_nearest_whole_decision_is_the_nearest_by_enumeration():
    case = RandomModel(0, ("whole z", "known"))
    xi, wanted = case.scenarios(8), case.rng.uniform(-1, 7, (8, N_Z))
    nearest = Engine(case.problem.model).nearest(wanted, xi)
    grid = np.array(list(itertools.product(range(7), repeat=N_Z)))
    for found, z, stock in zip(nearest, wanted, xi[:, -2], strict=True):
        allowed = (
            (grid.sum(axis=1) <= 9) & (grid[:, 0] + grid[:, 2] + stock <= 5.5) & (grid[:, 1] >= stock / 2)
        )
        assert np.abs(found - z).sum() == pytest.approx(np.abs(grid[allowed] - z).sum(axis=1).min())


@pytest.mark.parametrize(("setting", "value"), [("MAX_ROWS", 0), ("MAX_BASES", 2)])
def test_prices_are_solved_alike_without_bases_or_with_few(setting, value, monkeypatch):
    case = RandomModel(3, ("price z", "price y"))
    forecast, xi = case.scenarios(40), case.scenarios(40)
    plans, (costs, gradient) = case.problem.plan(forecast), case.problem.decision_cost(forecast, xi)
    monkeypatch.setattr(priced, setting, value)
    other = TwoStage(case.problem.model)
    assert other.plan(forecast) == pytest.approx(plans, abs=1e-8)
    assert np.column_stack(other.decision_cost(forecast, xi)) == pytest.approx(
        np.column_stack([costs, gradient])
    )


@pytest.mark.parametrize(("seed", "traits"), list(enumerate([()] * 6 + KINDS)), ids=str)
def test_units_do_not_matter(seed, traits):
    plain, scaled = (RandomModel(2 * seed + 1, traits, spread) for spread in (0, [3, 6, 10][seed % 3]))
    xi = plain.scenarios(5, same_known=True)
    in_units = xi * scaled.xi_unit
    best = scaled.problem.solve(in_units)
    assert best.value / scaled.cost_unit == pytest.approx(plain.problem.solve(xi).value, rel=1e-6)
    plans = scaled.problem.plan(in_units)
    assert plans / scaled.z_unit == pytest.approx(plain.problem.plan(xi), abs=1e-5)
    costs = scaled.problem.cost(plans[::-1], in_units) / scaled.cost_unit
    assert costs == pytest.approx(plain.problem.cost(plans[::-1] / scaled.z_unit, xi), rel=1e-6)
