"""Many quantities are moved at once, and the arrays and refusals are those of moving one at a time."""

import numpy as np
import pandas as pd
import pulp
import pytest

from helpers import TwoStage
from helpers.model import slopes


@pytest.fixture
def small_blocks(monkeypatch):
    """Gives a small model as many rounds of splitting as a large one has."""
    monkeypatch.setattr(slopes, "FIRST_BLOCKS", 3)
    monkeypatch.setattr(slopes, "PARTS", 4)


def covering(sides, constant=0.0):
    m = pulp.LpProblem("covering")
    x = [m.add_variable(f"x_{i}", 0) for i in range(len(sides))]
    m += pulp.lpSum(x) + constant
    for i, side in enumerate(sides):
        m += x[i] >= side, f"need_{i}"
    return m


def counted(build):
    def counting(xi):
        counting.calls += 1
        return build(xi)

    counting.calls = 0
    return counting


def as_list(xi):
    return list(xi.values()) if isinstance(xi, dict) else xi


def example_of(form, table):
    return {"history": table, "mapping": table.iloc[0].to_dict(), "sequence": table.iloc[0].tolist()}[form]


@pytest.mark.parametrize("form", ["history", "mapping", "sequence"])
@pytest.mark.parametrize("seed", range(4))
def test_any_pattern_of_slopes_is_found(small_blocks, form, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.choice([-1, 0, 1, 0.3], (12, 40), p=[0.02, 0.94, 0.02, 0.02])
    matrix[range(12), range(28, 40)] = 2
    matrix[0] = np.arange(40) < 21  # a total
    matrix[1, :2] = [1, -1]  # whose equal moves cancel
    weights = rng.uniform(1, 2, 40) * (seed % 2)
    table = pd.DataFrame(rng.integers(17, 32, (8, 40))).add_prefix("d")

    def build(xi):
        return covering((matrix @ as_list(xi) + 7).tolist(), float(weights @ as_list(xi)))

    model = TwoStage.from_pulp(build, ["x_*"], example_of(form, table)).model
    assert model.H.toarray() == pytest.approx(matrix, abs=1e-12)
    assert model.h0 == pytest.approx(np.full(12, 7))
    assert model.k1 == pytest.approx(weights)


@pytest.mark.parametrize("form", ["history", "mapping"])
def test_a_shop_with_many_products_takes_few_calls(form):
    n = 96
    rng = np.random.default_rng(0)
    ranges = {"demand": (20, 60), "price": (1, 3), "yield": (0.7, 1), "stock": (0, 9)}
    table = pd.DataFrame({f"{kind}_{i}": rng.uniform(*ranges[kind], 30) for kind in ranges for i in range(n)})

    @counted
    def build(xi):
        m = pulp.LpProblem("shop", pulp.LpMaximize)
        order = [m.add_variable(f"order_{i}", 0) for i in range(n)]
        sold = [m.add_variable(f"sold_{i}", 0, xi[f"demand_{i}"]) for i in range(n)]
        spent = pulp.lpSum(xi[f"price_{i}"] * order[i] for i in range(n))
        m += 5 * pulp.lpSum(sold) - spent - 0.1 * sum(xi[f"demand_{i}"] for i in range(n))
        m += spent <= 1e5
        for i in range(n):
            assert 0 <= xi[f"yield_{i}"] <= 1
            m += sold[i] <= xi[f"stock_{i}"] + xi[f"yield_{i}"] * order[i]
        return m

    problem = TwoStage.from_pulp(build, ["order_*"], example_of(form, table), known=["stock_*"])
    assert build.calls < 150
    demand, price, share, stock = table.to_numpy().reshape(30, 4, n).transpose(1, 0, 2)
    by_hand = 5 * np.minimum(demand, stock + 40 * share) - 40 * price - 0.1 * demand
    assert problem.cost(np.full(n, 40), table).to_numpy() == pytest.approx(by_hand.sum(axis=1))


@pytest.mark.parametrize("large", [1e9, 1e12, 1e15])
def test_a_large_quantity_lends_its_slope_to_no_small_neighbour(large):
    model = TwoStage.from_pulp(lambda xi: covering(xi[:1]), ["x_*"], [large] + [0.5] * 39).model
    assert model.H.toarray().tolist() == [[1] + [0] * 39]


def test_moves_that_cancel_because_build_takes_only_whole_numbers_are_found_out():
    def build(xi):
        assert all(value.is_integer() for value in xi)
        return covering([xi[i] - xi[i + 1] + xi[i + 32] for i in range(0, 8, 2)])

    model = TwoStage.from_pulp(build, ["x_*"], [20] * 40).model
    xi = np.random.default_rng(0).integers(99, size=40)
    assert model.h(xi) == pytest.approx(xi[0:8:2] - xi[1:8:2] + xi[32::2])


@pytest.mark.parametrize(
    ("sides", "message"),
    [
        (lambda xi: [max(xi[25] - 30, 0)], r"'need_40' is not affine in the uncertain 'xi\[25\]':"),
        (lambda xi: [min(xi[25], 5000)], r"'need_40' is not affine in the uncertain 'xi\[25\]':"),
        (lambda xi: [xi[3] * xi[37]], r"'need_40'.*'xi\[3\]' with 'xi\[37\]': make their product"),
        (lambda xi: [1] * (xi[25] > 30), r"rows .* change with the scenario \('need_40'\)"),
        (lambda xi: [{20: 1}[xi[25]]], r"cannot be rebuilt at other values of 'xi\[25\]'.*KeyError"),
    ],
)
def test_the_one_culprit_among_many_is_named(small_blocks, sides, message):
    with pytest.raises(ValueError, match=message):
        TwoStage.from_pulp(lambda xi: covering(xi + sides(xi)), ["x_*"], [20] * 40)


def test_a_quantity_that_build_limits_hides_no_fault_in_the_others():
    def build(xi):
        assert all(0 <= share <= 1 for share in xi[1::2])
        return covering([*xi, max(xi[24] - 30, 0)])

    with pytest.raises(ValueError, match=r"'need_40' is not affine in the uncertain 'xi\[24\]':"):
        TwoStage.from_pulp(build, ["x_*"], [20, 0.5] * 20)


@pytest.mark.parametrize(
    "example",
    [
        {"a": 2, "b": 3, "c": 4},
        {"a": 0, "b": 3, "c": 4},
        {"a": 0, "b": 3, "c": 0},
        pd.DataFrame({"a": [1, 2, 5], "b": [3, 1, 2], "c": [4, 6, 9]}),
    ],
)
def test_a_product_is_refused_with_both_its_factors(example):
    with pytest.raises(ValueError, match="constant.*'a' with 'c': make their product.*a column"):
        TwoStage.from_pulp(lambda xi: covering([1], xi["b"] + xi["a"] * xi["c"]), ["x_*"], example)


def test_made_up_rows_that_differ_do_not_cost_a_call_for_every_real_row(monkeypatch):
    monkeypatch.setattr("helpers.model.row_check.WORK", 1)
    table = pd.DataFrame(np.random.default_rng(0).uniform(20, 60, (400, 200))).add_prefix("d")
    table["d1"] = 80 - table["d0"]  # so the largest values of these two never meet in a real row
    build = counted(lambda xi: covering([max(xi["d0"] + xi["d1"], 110), min(xi["d7"], 1e6)]))
    problem = TwoStage.from_pulp(build, ["x_*"], table)

    build.calls = 0
    assert problem.solve(table + 1).value == pytest.approx(110 + table["d7"].max() + 1)
    assert build.calls < 40
    table.loc[300, "d7"] = 2e6
    with pytest.raises(ValueError, match="row 300.*'need_1' is not affine in the uncertain 'd7'"):
        problem.solve(table + 2)


def test_too_much_work_is_refused_with_its_remedy(monkeypatch):
    monkeypatch.setattr(slopes, "MAX_WORK", 300)  # 50 calls of a model with 6 numbers
    assert TwoStage.from_pulp(lambda xi: covering([sum(xi)]), ["x_*"], [1] * 64).model.H.sum() == 64
    with pytest.raises(ValueError, match="built 64 times.*make that sum a column"):
        TwoStage.from_pulp(lambda xi: covering([float(np.arange(1, 65) @ xi)]), ["x_*"], [1] * 64)
