"""Awkward numbers give the right value, or a refusal by name. See also the random models' property test."""

import numpy as np
import pytest

from helpers import AD, LS, SAA, LiftedAD, TwoStage, problems
from helpers.model.units import restated
from helpers.solve import check_assumptions, find_optimal_scenario, solve_bilevel

DEMANDS = np.array([30.0, 40.0, 50.0, 60.0])


@pytest.mark.parametrize("make", [problems.newsvendor, problems.shipment, problems.resource_allocation])
def test_ordinary_models_keep_their_units(make):
    units = restated(make().model)
    assert set(units.z) | set(units.y) | set(units.rows) == {1.0}


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e12])
@pytest.mark.parametrize("example", ["like the data", 0, 50])
def test_the_size_of_the_demand_does_not_matter_whatever_the_example(stall, unit, example):
    typical = 50 * unit if example == "like the data" else example
    problem = TwoStage.from_pulp(lambda xi: stall(xi["d"]), ["order"], {"d": typical})
    xi = unit * DEMANDS
    assert problem.solve(xi).value / unit == pytest.approx(67.5)
    assert problem.plan(xi)[:, 0] / unit == pytest.approx(DEMANDS)
    assert problem.cost([50 * unit], xi) / unit == pytest.approx([0, 50, 100, 100], abs=1e-9)
    assert problem.decision_cost(xi - unit, xi)[1] == pytest.approx(2)
    assert find_optimal_scenario(problem, xi).plan_value / unit == pytest.approx(67.5)
    assert solve_bilevel(problem, None, xi).value / unit == pytest.approx(67.5)
    for method in (SAA, AD, LiftedAD):
        assert method(problem).fit(np.ones(4), xi).score(np.ones(4), xi) / unit == pytest.approx(
            67.5, rel=1e-2
        )
    assert check_assumptions(problem, xi).unique == (True,) * 4


def test_a_fit_in_other_units_leaves_an_earlier_policy_of_the_problem_alone(stall):
    problem = TwoStage.from_pulp(lambda xi: stall(xi["d"]), ["order"], {"d": 50})
    small = LS(problem).fit(DEMANDS, DEMANDS)
    large = LS(problem).fit(DEMANDS, 1e12 * DEMANDS)
    assert small.decide(DEMANDS)[:, 0] == pytest.approx(DEMANDS)
    assert large.decide(DEMANDS)[:, 0] == pytest.approx(1e12 * DEMANDS)


def with_split_sales(stall, bound, reward=0):
    def build(xi):
        m = stall(xi["d"])
        early, late = (m.add_variable(name, -bound, bound) for name in ("early", "late"))
        m += early + late == next(v for v in m.variables() if v.name == "sold")
        m += late <= bound
        m.setObjective(m.objective + reward * early)
        return m

    return TwoStage.from_pulp(build, ["order", "early"], {"d": 50})


@pytest.mark.parametrize("bound", [1e6, 1e9, 1e12, 1e15, 1e19, 1e30])
@pytest.mark.parametrize("copies", [1, 600])
def test_huge_bounds_change_nothing(stall, bound, copies):
    assert with_split_sales(stall, bound).solve(np.tile(DEMANDS, copies)).value == pytest.approx(67.5)


def test_a_huge_bound_that_would_bind_is_named(stall):
    with pytest.raises(ValueError, match="unbounded.*'early'.*count as none"):
        with_split_sales(stall, 1e15, reward=1).solve(DEMANDS)


def test_a_large_bound_binds_when_the_data_are_as_large(stall):
    problem = TwoStage.from_pulp(lambda xi: stall(xi["d"], most_sold=35e10), ["order"], {"d": 1})
    assert problem.solve(1e10 * DEMANDS).z == pytest.approx([35e10])


@pytest.mark.parametrize("big", [1e3, 1e7, 1e10, 1e14])
def test_a_big_m_gives_the_right_value_or_is_refused(stall, big):
    def build(xi):
        m = stall(xi["d"])
        is_open = m.add_variable("open", cat="Binary")
        m += next(v for v in m.variables() if v.name == "order") <= big * is_open
        m.setObjective(m.objective - 65 * is_open)
        return m

    problem = TwoStage.from_pulp(build, ["open", "order"], {"d": 50})
    try:
        assert problem.solve(DEMANDS).value == pytest.approx(2.5)
        assert problem.plan([30, 40]) == pytest.approx(np.array([[0, 0], [1, 40]]))
    except ValueError as error:
        assert big > 1e7 and "big M" in str(error)


def test_one_outlier_can_reach_a_huge_bound(stall):
    problem = TwoStage.from_pulp(lambda xi: stall(xi["d"], most_sold=1e11), ["order"], {"d": 50})
    assert problem.plan([50, 2e11] + [50] * 999)[:2, 0] == pytest.approx([50, 1e11])


@pytest.mark.parametrize("tiny", [1e-5, 1e-9, 1e-13, 1e-30])
@pytest.mark.parametrize("category", ["Continuous", "Integer"])
def test_a_demand_that_is_nearly_zero_leaves_the_limits_in_place(stall, tiny, category):
    def build(xi):
        m = stall(xi["d"], cost=-1, category=category)  # ordering is subsidised
        m += next(v for v in m.variables() if v.name == "order") <= 80
        return m

    problem = TwoStage.from_pulp(build, ["order"], {"d": 50})
    assert problem.plan([tiny, 50])[:, 0] == pytest.approx([80, 80])
    assert problem.solve([tiny]).value == pytest.approx(80 + 5 * tiny)
