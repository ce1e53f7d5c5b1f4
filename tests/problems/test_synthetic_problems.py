import json

import numpy as np
import pytest

from helpers.data import SyntheticDemand
from helpers.problems import (
    newsvendor,
    resource_allocation,
    shipment,
    two_product_newsvendor,
    unreliable_newsvendor,
)
from helpers.solve.programs import stochastic


def grid(*ranges, n):
    axes = [low + (high - low) * (np.arange(n) + 0.5) / n for low, high in ranges]
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])


def test_newsvendors_reach_their_closed_forms():
    assert newsvendor().solve(grid((0, 100), n=5000)).z == pytest.approx([100 * 7700 / 8300], abs=0.02)
    assert unreliable_newsvendor().solve(grid((0, 100), (0, 1), n=200)).z == pytest.approx([214.73], abs=0.3)
    both = two_product_newsvendor().solve(grid((100, 400), (50, 150), n=200))
    assert both.z == pytest.approx([201.2346, 98.7654], abs=0.3)


def test_shipment_serves_a_known_demand_from_the_nearest_warehouse():
    problem, demand = shipment(), np.eye(12)[3] * 7
    assert problem.plan(demand)[0] == pytest.approx([0, 7, 0, 0])
    assert problem.cost([[0, 7, 0, 0], [0, 0, 0, 0]], demand) == pytest.approx([7 * 6.5, 7 * 101.5])


def test_the_published_instance_serves_each_client_in_the_cheapest_way(data_dir):
    data = {
        k: np.array(v)
        for k, v in json.loads((data_dir / "instances/resource_20_30.json").read_text()).items()
    }
    unit = np.minimum(1 / ((data["rho"] / data["c"])[:, None] * data["mu"]).max(axis=0), data["q"])
    demand = np.arange(30.0)
    assert resource_allocation(data_dir=data_dir).solve(demand).value == pytest.approx(unit @ demand)


def test_a_damaged_instance_file_is_refused(tmp_path):
    (tmp_path / "resource_20_30.json").write_text('{"c": [1], "rho": [], "q": [], "mu": []}')
    with pytest.raises(ValueError, match="'c' in .*shape"):
        resource_allocation(data_dir=tmp_path)


@pytest.mark.parametrize("build", [resource_allocation, shipment])
def test_l_shaped_and_extensive_agree(build, monkeypatch):
    problem = build()
    _, xi = SyntheticDemand(len(problem.uncertain)).sample(60, random_state=0)
    monkeypatch.setattr(stochastic, "TOO_LARGE", 0)
    monkeypatch.setattr(stochastic, "LARGE", 0)
    by_cuts = problem.solve(xi).value
    monkeypatch.setattr(stochastic, "LARGE", np.inf)
    assert by_cuts == pytest.approx(problem.solve(xi).value, rel=1e-9)


def test_synthetic_demand_has_the_stated_moments():
    demand = SyntheticDemand(4, degree=2, random_state=3)
    X, xi = demand.sample(50_000, random_state=0)
    fitted, squares = np.linalg.lstsq(np.column_stack([np.ones(len(X)), X**2]), xi)[:2]
    assert fitted == pytest.approx(np.vstack([demand.a, demand.b.T]), abs=0.15)
    assert squares / len(X) == pytest.approx([25] * 4, rel=0.03)
    assert np.corrcoef(X.T**2) == pytest.approx(demand.correlation**2, abs=0.03)
    assert (SyntheticDemand(4, degree=0.5, random_state=3).b == demand.b).all()
