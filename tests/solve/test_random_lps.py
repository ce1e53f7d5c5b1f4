"""Seeded random models, degenerate ones included, against HiGHS called directly through SciPy."""

import pickle

import numpy as np
import pulp
import pytest
from random_models import RandomModel, assert_optimal
from scipy import sparse
from scipy.linalg import block_diag

from helpers import TwoStage
from helpers.data import load_bikes
from helpers.problems import bike_sharing, newsvendor
from helpers.solve.engine import Engine, pull_back
from helpers.solve.lp import bases, blocks, cutting_planes, integer_pool, pool, simplex, stack
from helpers.solve.lp.highs import LP, Solver, Status
from helpers.solve.programs import decision_rule, extensive, l_shaped, stochastic
from helpers.solve.programs.stochastic import Programs


@pytest.fixture(params=["extensive", "L-shaped"])
def method(request, monkeypatch):
    use(request.param, monkeypatch)


def use(method, monkeypatch):
    """Leave every program that has an optimum to this method: nothing else may step in."""
    plain = extensive.by_plain_highs
    one_run = extensive.by_one_run

    def only_without_optimum(*arguments):
        assert isinstance(found := plain(*arguments), Status)
        return found

    monkeypatch.setattr(stochastic, "is_simple", lambda *_: False)
    monkeypatch.setattr(stochastic, "by_plain_highs", only_without_optimum)
    monkeypatch.setattr(stochastic, "by_one_run", one_run if method == "extensive" else lambda *_: None)
    for limit in ("LARGE", "TOO_LARGE"):
        monkeypatch.setattr(stochastic, limit, np.inf if method == "extensive" else -1)


def kinds(count, *more):
    return pytest.mark.parametrize(("seed", "random_t"), [(s, s % 3 == 2) for s in [*range(count), *more]])


@kinds(24)
def test_cost_agrees_with_highs(seed, random_t):
    case = RandomModel(seed, random_t, scale=[1, 1e-4, 1e6, 1][seed % 4])
    xi, z = case.scenarios(300), case.rng.integers(-3, 2, (300, case.n_z)) * 1.0
    expected = [case.direct(xi[[n]], z=z[n]) for n in range(0, 300, 20)]
    assert case.problem.cost(z, xi)[::20] == pytest.approx(expected, rel=1e-7, abs=1e-10 * case.constant)


@kinds(24)
def test_plans_are_optimal_and_ignore_order_and_history(seed, random_t):
    case = RandomModel(seed, random_t)
    problem, xi = case.problem, case.scenarios(60)
    plans = problem.plan(xi)
    assert plans.sum(axis=1).max() <= 6 + 1e-9
    assert problem.cost(plans, xi)[::6] == pytest.approx(
        [case.direct(row[None]) for row in xi[::6]], rel=1e-7, abs=1e-9
    )
    fresh = pickle.loads(pickle.dumps(problem))
    assert fresh.plan(xi[::-1])[::-1] == pytest.approx(plans, abs=1e-8)
    assert pickle.loads(pickle.dumps(problem)).plan(xi[[31]]) == pytest.approx(plans[[31]], abs=1e-8)


@kinds(36, 148)
def test_solve_agrees_with_the_extensive_form(seed, random_t, method):
    case = RandomModel(seed, random_t, complete=seed < 12, scale=[1, 1e-4, 1e6, 1, 1][seed % 5])
    xi, weights = case.scenarios(40), case.rng.dirichlet(np.ones(40))
    expected = case.direct(xi, weights)
    if np.isnan(expected):
        with pytest.raises(ValueError, match="infeasible.*row"):
            case.problem.solve(xi, weights)
        return
    result, close = (
        case.problem.solve(xi, 3 * weights),
        pytest.approx(expected, rel=1e-6, abs=1e-9 * case.constant),
    )
    assert result.value == close
    assert weights @ case.problem.cost(result.z, xi) == close


@pytest.mark.parametrize(("seed", "random_t"), [(s, s % 3 == 2) for s in range(1, 24, 2)])
def test_gradients_agree_with_finite_differences(seed, random_t):
    case = RandomModel(seed, random_t)
    problem, forecast, xi, step = case.problem, case.scenarios(30), case.scenarios(30), 1e-6
    value, gradient = problem.decision_cost(forecast, xi)
    assert value == pytest.approx(problem.cost(problem.plan(forecast), xi))
    for k, nudge in enumerate(step * np.eye(case.k)):
        up, down = (problem.cost(problem.plan(forecast + sign * nudge), xi) for sign in (1, -1))
        assert gradient[:, k] == pytest.approx((up - down) / (2 * step), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("module", "setting", "value"),
    [(bases, "MAX_BASES", 2), (pool, "MAX_CREDIT", 0.0), (simplex, "DENSE", 0)],
)
def test_a_full_idle_or_sparse_pool_gives_the_same_answers(module, setting, value, monkeypatch):
    for seed in range(6):
        case = RandomModel(seed)
        forecast, xi = case.scenarios(100), case.scenarios(100)
        plans, (costs, slopes) = case.problem.plan(forecast), case.problem.decision_cost(forecast, xi)
        with monkeypatch.context() as patch:
            patch.setattr(module, setting, value)
            other = TwoStage(case.problem.model)
            assert other.plan(forecast) == pytest.approx(plans, abs=1e-8)
            other_costs, other_slopes = other.decision_cost(forecast, xi)
            assert other_costs == pytest.approx(costs, abs=1e-8)
            assert other_slopes == pytest.approx(slopes, abs=1e-8)


@kinds(18)
def test_cuts_end_at_the_optimum_from_a_poor_sample(seed, random_t, monkeypatch):
    """Without complete recourse, the sample's decision may leave other scenarios with none."""
    use("L-shaped", monkeypatch)
    monkeypatch.setattr(stochastic, "MANY", 40)
    case = RandomModel(seed, random_t, complete=seed < 6)
    xi, weights = case.scenarios(80) / (1 if seed < 12 else 10), case.rng.dirichlet(np.ones(80))
    assert_optimal(case, Programs(case.problem.model).solve(xi, weights), xi, weights)


@kinds(12)
def test_a_series_agrees_with_an_extensive_form_for_each(seed, random_t, method):
    case = RandomModel(seed, random_t, complete=seed < 8)
    programs, xi = Programs(case.problem.model), case.scenarios(20)
    moved = xi + case.scenarios(1)
    series = [xi, moved, moved[::-1], xi[3:], case.scenarios(25), case.scenarios(27), xi[:4], xi[:1], xi]
    for step, scenarios in enumerate(series):
        weights = np.ones(len(scenarios)) if step < 2 else case.rng.random(len(scenarios))
        weights /= weights.sum()
        assert_optimal(case, programs.solve(scenarios, weights), scenarios, weights)


@kinds(18)
def test_a_start_from_a_sample_changes_no_optimum(seed, random_t, monkeypatch):
    use("extensive", monkeypatch)
    monkeypatch.setattr(stochastic, "MANY", 30)
    monkeypatch.setattr(stochastic, "by_cuts", lambda *_: None)
    monkeypatch.setattr(extensive, "LARGE", 0)
    case = RandomModel(seed, random_t, complete=seed < 8)
    xi, weights = case.scenarios(45), case.rng.dirichlet(np.ones(45))
    assert_optimal(case, Programs(case.problem.model).solve(xi, weights), xi, weights)


@kinds(6)
def test_cuts_that_give_up_leave_the_series_to_the_extensive_form(seed, random_t, monkeypatch):
    monkeypatch.setattr(stochastic, "is_simple", lambda *_: False)
    monkeypatch.setattr(stochastic, "LARGE", -1)
    monkeypatch.setattr(l_shaped, "UNSHARED", np.inf)
    if seed % 2:
        monkeypatch.setattr(l_shaped.ExpectedCost, "cuts", lambda *_: None)
    case = RandomModel(seed, random_t)
    xi, weights = case.scenarios(45), case.rng.dirichlet(np.ones(45))
    programs = Programs(case.problem.model)
    assert_optimal(case, programs.solve(xi, weights), xi, weights)
    assert programs.cuts_are_slow == bool(seed % 2)


def test_a_decision_does_not_depend_on_the_order_or_on_earlier_programs(method):
    for seed in range(0, 12, 2):  # whole numbers, which make ties
        case = RandomModel(seed)
        xi, weights = case.scenarios(16), np.full(16, 1 / 16)
        programs = Programs(case.problem.model)
        alone = programs.solve(xi, weights).x
        programs.solve(case.scenarios(16), weights)
        assert programs.solve(xi[::-1], weights).x == pytest.approx(alone, abs=1e-6)


def test_a_shifted_program_takes_no_pivot(monkeypatch):
    use("extensive", monkeypatch)
    programs = Programs(newsvendor().model)
    demand, weights = np.random.default_rng(0).uniform(20, 80, (51, 1)), np.full(51, 1 / 51)
    first = programs.solve(demand, weights).x
    pivots = []
    save = Solver.save
    monkeypatch.setattr(
        Solver,
        "save",
        lambda self: pivots.append(self._highs.getInfo().simplex_iteration_count) or save(self),
    )
    assert programs.solve(demand[::-1] + 7, weights).x == pytest.approx(first + 7)
    assert pivots == [0]


@kinds(12)
def test_stacked_passes_agree_with_the_pool(seed, random_t, monkeypatch):
    """Passes as in training, some rows without recourse. The derivatives are taken after all of them."""
    case = RandomModel(seed, random_t, complete=seed < 6)
    xi = case.scenarios(45)
    forecasts = case.scenarios(45) + np.cumsum(case.rng.normal(0, 0.2, (4, *xi.shape)), axis=0)
    slope = case.rng.normal(size=(45, case.n_z))
    monkeypatch.setattr(stack, "MAX_COPIES", [32, 8, 8, 1][seed % 4])

    def passes(credit):
        for name in ("FIRST_CREDIT", "MAX_CREDIT", "TRICKLE", "REWARD"):
            monkeypatch.setattr(pool, name, credit)
        monkeypatch.setattr("helpers.solve.lp.priced.MAX_ROWS", 200 if credit else 0)
        engine = Engine(case.problem.model)
        plans = [engine.plan(forecast, derivatives=True) for forecast in forecasts]
        costs = [engine.cost(np.nan_to_num(plan.outputs), xi).value for plan in plans]
        return [plan.outputs for plan in plans], costs, [pull_back(plan, slope) for plan in plans]

    for stacked, pooled in zip(passes(credit=0.0), passes(credit=1e3), strict=True):
        np.testing.assert_allclose(stacked, pooled, atol=1e-7)


class RandomBlocks(RandomModel):
    """Several random second stages side by side, some of one shape. With ``apart``, the plan splits too."""

    def __init__(self, seed, random_t=False, complete=True, apart=False):
        pieces = [RandomModel(2 * k + seed % 2 + 100 * seed, random_t, complete) for k in (0, 1, 0, 2, 1, 0)]
        vars(self).update(vars(pieces[0]), apart=apart)
        for name in ("q", "lower", "upper", "h0", "senses", "c"):
            setattr(self, name, np.concatenate([getattr(piece, name) for piece in pieces]))
        for name in ("W", "T0", "H"):
            setattr(self, name, block_diag(*(getattr(piece, name) for piece in pieces)))
        self.n_z, self.k = len(self.c), self.H.shape[1]
        self.T1 = np.zeros((self.k, *self.T0.shape))
        self.T1[0] = self.T0 / 4 * random_t
        self.problem = TwoStage.from_pulp(self.build, ["z_*"], [1.0] * self.k)


@kinds(8)
def test_blocks_agree_with_the_whole(seed, random_t, monkeypatch):
    monkeypatch.setattr(integer_pool, "LEAST_ROWS", [4, 8, 2, 1][seed % 4])
    case = RandomBlocks(seed, random_t, complete=seed < 5, apart=True)
    xi, z = case.scenarios(40), case.rng.uniform(-1, 1, (40, case.n_z))
    forecast = case.rng.normal(0, 0.3, xi.shape)

    def answers(engine):
        plans, costs = engine.plan(forecast, derivatives=True), engine.cost(z, xi, derivatives=True)
        return plans.value, plans.outputs, pull_back(plans, z), costs.value, costs.slope

    engine = Engine(case.problem.model)
    by_block = answers(engine)
    assert isinstance(engine.recourse, blocks.Blocks)
    assert isinstance(engine.planner, blocks.Blocks) != random_t
    np.testing.assert_allclose(engine.plan(forecast[::-1]).outputs[::-1], by_block[1], atol=1e-8)
    expected = [case.sign * case.direct(xi[[n]], z=z[n]) for n in range(0, 40, 8)]
    np.testing.assert_allclose(by_block[3][::8], np.nan_to_num(expected, nan=np.inf), atol=1e-7)
    monkeypatch.setattr(integer_pool, "LEAST_ROWS", np.inf)
    for ours, whole_lp in zip(by_block, answers(Engine(case.problem.model)), strict=True):
        np.testing.assert_allclose(ours, whole_lp, atol=1e-7)


@kinds(8)
def test_cuts_on_blocks_agree_with_the_extensive_form(seed, random_t, monkeypatch):
    use("L-shaped", monkeypatch)
    monkeypatch.setattr("helpers.solve.engine.MOST_BLOCKS", [200, 2, 5, 10][seed % 4])
    case = RandomBlocks(seed, random_t, complete=seed < 5)
    xi, weights = case.scenarios(15) / (1 if seed < 5 else 10), case.rng.dirichlet(np.ones(15))
    assert_optimal(case, Programs(case.problem.model).solve(xi, weights), xi, weights)


def test_cuts_on_blocks_pay_an_uncertain_first_stage_price(monkeypatch):
    def build(xi):
        m = pulp.LpProblem("stalls")
        orders = [m.add_variable(f"order_{i}", 0) for i in range(2)]
        shortages = [m.add_variable(f"short_{i}", 0) for i in range(2)]
        m += xi[2] * pulp.lpSum(orders) + 5 * pulp.lpSum(shortages)
        for i in range(2):
            m += orders[i] + shortages[i] >= xi[i]
        return m

    use("L-shaped", monkeypatch)
    problem = TwoStage.from_pulp(build, ["order_*"], [10, 10, 1])
    solution = problem.solve([[10, 3, 1], [20, 2, 2], [30, 1, 3]])  # the critical ratio is 1 - 2 / 5
    assert solution.z == pytest.approx([20, 2])
    assert solution.value == pytest.approx(2 * 22 + 5 * 11 / 3)


def test_cuts_on_blocks_finish_when_one_block_is_most_of_the_model():
    bikes = load_bikes()
    problem = bike_sharing(bikes.stations, "consecutive")
    xi = bikes.demand("shares").to_numpy(float)[:450]
    weights = np.full(len(xi), 1 / len(xi))
    programs = Programs(problem.model)
    best = programs.solve(xi, weights)
    assert best.converged and not programs.cuts_are_slow
    assert best.value == pytest.approx(problem.cost(best.x, xi).mean())


def test_a_series_and_a_rule_give_the_pool_time_to_learn(monkeypatch):
    use("extensive", monkeypatch)
    monkeypatch.setattr(stochastic, "LARGE", -1)
    monkeypatch.setattr(decision_rule, "SMALL", -1)
    monkeypatch.setattr(decision_rule, "_one_lp", None)
    monkeypatch.setattr(l_shaped, "UNSHARED", 0.0)  # so that the first call to HiGHS is too many
    case = RandomBlocks(1)
    xi, weights = case.scenarios(30), np.full(30, 1 / 30)
    programs = Programs(case.problem.model)
    for count in range(1, stochastic.SECOND_TRY + 2):
        assert_optimal(case, programs.solve(xi, weights), xi, weights)
        assert programs.cuts_are_slow == (count < stochastic.SECOND_TRY)

    design = np.column_stack([np.ones(30), xi[:, 0]])
    assert decision_rule.best_rule(Engine(case.problem.model), design, xi, 1e-9, 2000, lambda: None).converged


def test_plans_that_are_zero_but_for_rounding_do_not_set_the_scale_of_the_search(monkeypatch):
    use("L-shaped", monkeypatch)
    case = RandomModel(1466, random_t=True, complete=False)
    xi, weights = case.scenarios(30), case.rng.dirichlet(np.ones(30))
    assert_optimal(case, Programs(case.problem.model).solve(xi, weights), xi, weights)


@kinds(6)
def test_a_rule_by_cuts_costs_what_the_rule_of_one_lp_does(seed, random_t, monkeypatch):
    case = (RandomBlocks if seed % 2 else RandomModel)(seed, random_t)
    xi = case.scenarios(20)
    design = np.column_stack([np.ones(20), xi[:, 0] + case.rng.normal(size=20)])

    def best(limit):
        monkeypatch.setattr(decision_rule, "SMALL", limit)
        monkeypatch.setattr(decision_rule, "MODERATE", limit)
        return decision_rule.best_rule(Engine(case.problem.model), design, xi, 1e-9, 2000, lambda: None)

    by_cuts = best(-1)
    decisions = design @ by_cuts.x.reshape(2, -1)
    assert by_cuts.value == pytest.approx(best(np.inf).value, rel=1e-6)
    assert case.sign * case.problem.cost(decisions, xi).mean() == pytest.approx(by_cuts.value, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_cuts_and_the_extensive_form_break_a_tie_alike(seed, monkeypatch):
    """Any order between two neighbouring demands is optimal, and the tie rule takes the least."""
    problem = newsvendor(price=4, cost=1, holding=0, shortage=0)
    demand = np.random.default_rng(seed).uniform(20, 80, 40)
    for method in ("extensive", "L-shaped"):
        use(method, monkeypatch)
        assert problem.solve(demand).z == pytest.approx(np.sort(demand)[29], abs=1e-8)


def test_cuts_follow_a_tie_cost_whose_gain_is_lost_in_the_value():
    region = LP(np.full(1, 1e-5), sparse.csr_array((0, 1)), np.empty(0), np.empty(0), -np.ones(1), np.ones(1))
    flat = cutting_planes.Cuts(np.array([1e12]), np.zeros((1, 1)))
    best = cutting_planes.minimise(lambda x: flat, region, np.array([0.5]), radius=0.1, max_steps=20)
    assert (best.x, best.value, best.bound) == ([-1.0], 1e12, 1e12)


@pytest.mark.slow
def test_cuts_decide_even_a_narrow_tie_as_the_extensive_form_does(monkeypatch):
    """Bikes can be moved between stations by a thousandth, at no cost."""
    bikes = load_bikes()
    model = bike_sharing(bikes.stations).model
    days = bikes.demand("shares")[list(model.uncertain)].to_numpy(float)[:200]
    weights = np.full(200, 1 / 200)
    decisions = []
    for method in ("extensive", "L-shaped"):
        use(method, monkeypatch)
        programs = Programs(model)
        decisions.append([programs.solve(share * days, weights).x for share in (0.5, 0.6, 0.7, 0.8)])
    np.testing.assert_allclose(*decisions, atol=1e-7)
