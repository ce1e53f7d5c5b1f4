"""A shortcut that is wrong is overruled, and an answer that cannot be proven says so."""

from dataclasses import replace

import numpy as np
import pytest
from random_models import RandomModel
from scipy import sparse

from helpers.data import SyntheticDemand
from helpers.problems import newsvendor, shipment
from helpers.solve.lp import simplex
from helpers.solve.lp.check import lower_bound
from helpers.solve.lp.highs import LP
from helpers.solve.lp.plain import solve_plain
from helpers.solve.programs import stochastic
from helpers.solve.two_stage import TwoStage

SHOP = newsvendor(cost=1, price=3, holding=0, shortage=0)
DEMANDS = [10, 20, 30, 40]  # the best order is 30, which earns 37.5


def spoil(monkeypatch, method, fault):
    honest = getattr(stochastic, method)
    monkeypatch.setattr(stochastic, method, lambda *arguments: fault(honest(*arguments)))


@pytest.mark.parametrize(
    "fault",
    [
        lambda proposal: replace(proposal, z=proposal.z + 0.001),
        lambda proposal: replace(proposal, z=proposal.z + 5, bound=proposal.bound + 1e6),
        lambda proposal: None,
    ],
)
def test_plain_highs_overrules_a_wrong_proposal(fault, monkeypatch):
    spoil(monkeypatch, "solve_simple", fault)
    best = SHOP.solve(DEMANDS)
    assert (*best.z, best.value, best.bound, best.finished) == pytest.approx((30, -37.5, -37.5, True))


@pytest.mark.parametrize("too_large", [False, True])
def test_an_answer_without_proof_has_its_true_value_a_true_bound_and_a_warning(too_large, monkeypatch):
    for method in ("solve_simple",) if too_large else ("solve_simple", "by_plain_highs"):
        spoil(monkeypatch, method, lambda proposal: replace(proposal, z=proposal.z + 10, y=None))
    monkeypatch.setattr(stochastic, "TOO_LARGE", 0 if too_large else np.inf)
    with pytest.warns(RuntimeWarning, match="could not be proven"):
        best = SHOP.solve(DEMANDS)
    assert (*best.z, best.value, best.bound, best.finished) == pytest.approx((40, -35, -37.5, False))


def transport(costs):
    """Two sources with 3 and 5 units serve two shops that need 4 each."""
    matrix = sparse.csr_array(np.array([[1.0, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]))
    sides = np.array([3.0, 5, 4, 4])
    return LP(np.array(costs), matrix, sides, sides, np.zeros(4), np.full(4, 9.0))


def test_any_duals_at_any_point_give_a_true_bound():
    rng = np.random.default_rng(0)
    lp = transport([1.0, 2, 4, 3])  # the optimum ships (3, 0, 1, 4), for 19
    bounds = [lower_bound(lp, rng.uniform(0, 5, 4), rng.normal(1, 1, 4)) for _ in range(200)]
    assert 15 < max(bounds) <= 19
    assert lower_bound(lp, np.zeros(4), solve_plain(lp).duals) == pytest.approx(19)


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(("saving", "shipped"), [(1e-9, 3), (-1e-9, 0)])
def test_plain_highs_sees_a_tiny_saving_beside_large_costs(size, saving, shipped):
    assert solve_plain(transport(size * np.array([1 - saving, 1, 1, 1]))).x[0] == pytest.approx(shipped)


@pytest.mark.parametrize("seed", range(0, 12, 2))
def test_a_perturbation_that_does_harm_changes_no_plan(seed, monkeypatch):
    case = RandomModel(seed, random_t=seed % 3 == 2)
    xi = case.scenarios(30)
    plans = case.problem.plan(xi)
    monkeypatch.setattr(simplex, "PERTURBATION", 1e3)
    assert TwoStage(case.problem.model).plan(xi) == pytest.approx(plans, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 4])
def test_nearly_parallel_cuts_of_a_large_program_still_prove_its_optimum(seed):
    demand = SyntheticDemand(12, degree=1)
    xi = demand.given(demand.covariates(1, seed), 50_000, seed)
    problem = shipment(4)
    best = problem.solve(xi)
    assert best.finished
    assert best.bound == pytest.approx(problem.cost(best.z, xi).mean(), rel=1e-9)
