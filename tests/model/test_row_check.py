"""The arrays are checked against ``build`` on the rows that they are used on."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from helpers import LS, SAA, TwoStage

EXAMPLE = {"d": 50, "holiday": 1, "depot": 1}
# Each changes the demand in row 1234 alone, and nowhere near the example.
QUIRKS = {
    "flag": (lambda xi: xi["d"] if xi["holiday"] else 0, {"holiday": 0}),
    "code": (lambda xi: 0 if xi["depot"] == 2.5 else xi["d"], {"depot": 2.5}),
    "code among measurements": (lambda xi: 0 if xi["d"] == 44 else xi["d"], {"d": 44}),
    "cap": (lambda xi: min(xi["d"], 1e6), {"d": 2e6}),
    "band": (lambda xi: 0 if 75 < xi["d"] < 76 else xi["d"], {"d": 75.5}),
    "two codes": (
        lambda xi: 0 if (xi["holiday"], xi["depot"]) == (2, 3) else xi["d"],
        {"holiday": 2, "depot": 3},
    ),
}


def history(n):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"d": rng.uniform(30, 60, n), "holiday": 1.0, "depot": rng.integers(1, 5, n) * 1.0})
    table.loc[:50, ["holiday", "depot"]] = [2, 4]
    table.loc[7, "d"] = 100
    return table


@pytest.mark.parametrize("quirk", QUIRKS)
@pytest.mark.parametrize("n", [1300, 20_000])
def test_one_odd_row_among_many_is_named_with_its_constraint(stall, quirk, n):
    demand, values = QUIRKS[quirk]
    table = history(n)
    table.loc[1234, list(values)] = list(values.values())
    problem = TwoStage.from_pulp(lambda xi: stall(demand(xi)), ["order"], EXAMPLE)
    with pytest.raises(ValueError, match="row 1234.*'demand' is not affine"):
        problem.solve(table)


def test_every_call_and_every_copy_checks_but_a_pickle_still_works(stall):
    problem = TwoStage.from_pulp(lambda xi: stall(QUIRKS["flag"][0](xi)), ["order"], EXAMPLE)
    table = pd.DataFrame({"d": [40, 50], "holiday": [1, 0], "depot": 1}, index=["Mon", "Tue"])
    calls = [problem.plan, lambda xi: problem.cost([45], xi), copy.deepcopy(problem).solve]
    for call in [*calls, lambda xi: clone(LS(problem)).fit([1, 2], xi)]:
        with pytest.raises(ValueError, match=r"row 1 \(labelled Tue\).*build gives 0, but .* predicts 50"):
            call(table)
    assert problem.solve(table, [1, 0]).value == pytest.approx(80)
    assert pickle.loads(pickle.dumps(problem)).solve(table[:1]).value == pytest.approx(80)


def test_the_work_is_bounded_and_folds_do_not_pay_again(stall):
    calls = []
    problem = TwoStage.from_pulp(lambda xi: calls.append(1) or stall(xi["d"]), ["order"], EXAMPLE)
    table = history(20_000)
    problem.solve(table)
    paid = len(calls)
    clone(SAA(problem)).fit(table[["depot"]][:900], table[:900])
    assert 100 < paid == len(calls) < 2_500


def test_a_build_that_has_changed_since_is_reported_and_the_problem_stays_as_read(stall):
    price = 5
    problem = TwoStage.from_pulp(lambda xi: stall(xi["d"], price), ["order"], {"d": 50})
    price = 9
    with pytest.warns(UserWarning, match="changed since.*cost of 'sold'"):
        assert problem.solve([30, 40, 50, 60]).value == pytest.approx(67.5)


@pytest.mark.parametrize(
    "demand",
    [
        lambda xi: max(int(xi["d"] - xi["sun"]), 0),
        lambda xi: min(round(xi["d"]), 70) - abs(xi["sun"]),
    ],
)
def test_on_a_history_whatever_changes_no_row_is_accepted(stall, demand):
    table = pd.DataFrame({"d": [30, 41, 45, 52, 58, 70], "sun": [0, 1, 5, 2, 3, 60]})
    problem = TwoStage.from_pulp(lambda xi: stall(demand(xi)), ["order"], table)
    net = table["d"] - table["sun"]
    assert problem.plan(table)["order"].tolist() == pytest.approx(net.tolist())
    assert problem.plan([40.5, 1]).item() == pytest.approx(39.5)  # a forecast need not be whole
    with pytest.raises(ValueError, match="row 0.*not affine"):
        problem.cost([30], [[90.5, 99]])


def test_on_a_history_whatever_changes_a_row_is_refused(stall):
    table = pd.DataFrame({"d": [30, 40, 50, 60, -5]})
    with pytest.raises(ValueError, match="row .*'demand' is not affine"):
        TwoStage.from_pulp(lambda xi: stall(max(xi["d"], 0)), ["order"], table)


def test_a_row_that_build_refuses_may_be_planned_for_but_is_no_scenario(stall):
    problem = TwoStage.from_pulp(lambda xi: stall(xi[0] + 0 / (xi[0] != 7)), ["order"], [50])
    assert problem.plan([7]).item() == pytest.approx(7)
    with pytest.raises(ValueError, match="row 1.*build failed with ZeroDivisionError"):
        problem.solve([6, 7])


def test_a_slope_that_rounding_hides_at_the_example_is_caught_on_the_data(stall):
    problem = TwoStage.from_pulp(lambda xi: stall(10 + 1e-15 * xi[0]), ["order"], [0])
    with pytest.raises(ValueError, match="gives 11, but .* predicts 10.*history as example"):
        problem.plan([1e15])


def test_every_code_is_tried_however_large_the_model(stall, monkeypatch):
    monkeypatch.setattr("helpers.model.row_check.WORK", 1)
    problem = TwoStage.from_pulp(lambda xi: stall(QUIRKS["code"][0](xi)), ["order"], EXAMPLE)
    table = history(300)
    table.loc[200:, "depot"] = 2.5
    with pytest.raises(ValueError, match="row 200"):
        problem.solve(table)
