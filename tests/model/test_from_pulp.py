import pickle
import pickletools

import numpy as np
import pandas as pd
import pulp
import pytest

from helpers import TwoStage


def farm(xi):
    """Every feature at once: a maximisation with a constant, three senses, a free variable, a first-stage
    row, and uncertainty in a right-hand side, a bound, T and the constant."""
    m = pulp.LpProblem("farm", pulp.LpMaximize)
    wheat, corn = m.add_variable("plant wheat", 0), m.add_variable("plant_corn", 1, 8)
    sold, traded = m.add_variable("sold", 0, xi["quota"]), m.add_variable("traded")
    bought = m.add_variable("bought", 0)
    m += 6 * sold + traded - 9 * bought - 2 * wheat - 3 * corn + 100 - xi["feed"] / 2
    m += wheat + corn <= 10, "land"
    m += sold + traded == xi["yield"] * wheat, "wheat"
    m += 2 * corn + bought >= xi["feed"], "feed"
    m += traded >= 0
    return m


EXAMPLE = {"yield": 0.0, "quota": 12, "feed": 6}


def test_a_model_with_every_feature_has_the_value_worked_out_by_hand():
    problem = TwoStage.from_pulp(farm, ["plant wheat", "*corn"], EXAMPLE)
    assert (problem.first_stage, problem.uncertain) == (["plant wheat", "plant_corn"], list(EXAMPLE))
    xi = np.random.default_rng(0).uniform(0.5, [3, 20, 20], (50, 3))
    crop, quota, feed = xi.T
    sold = np.minimum(5 * crop, quota)
    by_hand = 6 * sold + (5 * crop - sold) - 9 * np.maximum(feed - 8, 0) - 10 - 12 + 100 - feed / 2
    assert problem.cost([5, 4], xi) == pytest.approx(by_hand)
    assert problem.plan([[1.5, 6, 6], [3, 6, 6], [1, 50, 18]]) == pytest.approx(
        np.array([[4, 3], [7, 3], [2, 8]])
    )


def test_a_used_problem_pickles_without_pulp_or_solver_objects():
    problem = TwoStage.from_pulp(farm, ["plant*"], EXAMPLE)
    plan, data = problem.plan([2, 9, 5]), pickle.dumps(problem)
    words = " ".join(arg for _, arg, _ in pickletools.genops(data) if isinstance(arg, str))
    assert "pulp" not in words and "highs" not in words
    assert (pickle.loads(data).plan([2, 9, 5]) == plan).all()


def stock(demands):
    m = pulp.LpProblem("stock")
    x = [m.add_variable(f"x[{i}]", 0) for i in range(len(demands))]
    m += pulp.lpSum(x)
    for variable, demand in zip(x, demands, strict=True):
        m += variable >= demand
    return m


@pytest.mark.parametrize("example", [[1] * 12, (1,) * 12, np.ones(12)])
def test_sequences_work_and_patterns_sort_by_number(example):
    problem, xi = TwoStage.from_pulp(stock, ["x[11]", "x[*]"], example), np.arange(12.0)
    assert problem.plan(xi)[0] == pytest.approx([11, *range(11)])
    assert problem.solve([xi, xi[::-1]]).value == pytest.approx(np.maximum(xi, xi[::-1]).sum())


def test_nested_examples_are_flattened():
    problem = TwoStage.from_pulp(lambda xi: stock(xi["d"]), ["x*"], {"d": [1, 2]})
    assert problem.plan(pd.DataFrame({"d[1]": [5], "d[0]": [3]})).to_numpy().tolist() == [[3, 5]]


def variant(
    cost=lambda d: 3, w=lambda d: 1, side=lambda d: d, most=lambda d: None, category=lambda d: "Continuous"
):
    def build(xi):
        d, m = xi["d"], pulp.LpProblem("variant")
        x, y = m.add_variable("x", 0, most(d)), m.add_variable("late", 0, None, category(d))
        m += x + cost(d) * y
        m += x + w(d) * y >= side(d), "cover"
        return m

    return build


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (variant(category=lambda d: "Integer" if d > 20 else "Continuous"), "category of 'late'"),
        (variant(cost=lambda d: d * d), "cost of 'late' is not affine in the uncertain 'd'"),
        (variant(cost=lambda d: 3 + (d > 500)), "cost of 'late'"),
        (variant(w=lambda d: d), "'late' in row 'cover'.*W"),
        (variant(most=lambda d: d), "upper bound of 'x'"),
        (variant(side=lambda d: d * d), "'cover' is not affine"),
        (variant(side=lambda d: d + 1e-5 * d * d), "'cover' is not affine"),
        (variant(side=abs), "'cover' is not affine"),
        (variant(side=round), "'cover' is not affine"),
        (variant(side=lambda d: min(d, 1000)), "'cover' is not affine"),
        (variant(side=lambda d: 1 / d), "'cover' is not affine"),
    ],
)
def test_models_outside_the_class_are_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message):
        TwoStage.from_pulp(build, ["x"], {"d": 10})


def test_a_product_of_quantities_is_found_even_where_both_are_zero():
    with pytest.raises(ValueError, match="not affine"):
        TwoStage.from_pulp(lambda xi: stock([xi[0] * xi[1]]), ["x*"], [0, 0])


def test_an_unknown_first_stage_name_is_refused():
    with pytest.raises(ValueError, match="'ordr'.*'late', 'x'"):
        TwoStage.from_pulp(variant(), ["ordr"], {"d": 10})


def test_the_objective_may_be_a_bare_variable():
    def build(xi):
        m = pulp.LpProblem("bare")
        m.objective = x = m.add_variable("x", 0)
        m += x >= xi[0]
        return m

    assert TwoStage.from_pulp(build, ["x"], [1]).solve([2, 5]).value == pytest.approx(5)


@pytest.mark.skipif(pulp.__version__.startswith("3."), reason="PuLP 3 takes the classic form")
@pytest.mark.parametrize(
    "code",
    [
        "LpVariable('x', lowBound=0)",
        "LpProblem().setObjective(LpVariable('x'))",
        "LpVariable.dicts('x', [1])",
    ],
)
def test_classic_variables_get_their_remedy(code):
    with pytest.raises(ValueError, match='m.add_variable.*pip install "pulp<4"'):
        TwoStage.from_pulp(lambda xi: eval(code, vars(pulp)), ["x"], [1])


@pytest.mark.skipif(not pulp.__version__.startswith("3."), reason="PuLP 4 forgets the word")
@pytest.mark.parametrize("word", ["continuous", "integer", "binary"])
def test_a_category_that_pulp_ignores_is_refused(word):
    with pytest.raises(ValueError, match=f"category of 'late' is '{word}'.*'Integer'"):
        TwoStage.from_pulp(variant(category=lambda d: word), ["x"], {"d": 10})


def test_the_order_in_which_a_scenario_lists_its_terms_makes_no_difference():
    def build(xi, swap_costs=False):
        m = pulp.LpProblem("shuffled")
        x, y = m.add_variable("x", 0), m.add_variable("y", 0)
        if xi[0] > 10:
            m += y + 3 * x if swap_costs else 3 * y + x
        else:
            m += x + 3 * y
        m += x + y >= xi[0]
        return m

    assert TwoStage.from_pulp(build, ["x"], [10]).cost([4], [7, 12]) == pytest.approx([13, 28])
    with pytest.raises(ValueError, match="cost of 'x' is not affine"):
        TwoStage.from_pulp(lambda xi: build(xi, swap_costs=True), ["x"], [10])
