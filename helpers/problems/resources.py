"""Resource allocation (91)-(95), a problem of Kannan, Bayraksan and Luedtke."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pulp

from ..files import FilePath
from ..model.arrays import Array
from ..solve import TwoStage
from .reading import read_affine

INSTANCE = "resource_20_30.json"


def resource_allocation(
    resources: int = 20, clients: int = 30, random_state: int = 0, data_dir: FilePath | None = None
) -> TwoStage:
    """The resource allocation problem (91)-(95): order resources before the clients' demands are known.

    Once demand is known, the resources are allocated to the clients, and unmet demand pays a penalty.

    The instance is drawn at random, unless the size is 20 by 30 and ``data_dir`` holds the published one
    (``resource_20_30.json``, there or in ``instances/``). The problem's name says which one was used.

    >>> resource_allocation(resources=3, clients=4).first_stage
    ['order_1', 'order_2', 'order_3']
    """
    if resources < 1 or clients < 1:
        raise ValueError(f"resources and clients must be at least 1, not {resources} and {clients}")
    if data_dir and not Path(data_dir).is_dir():
        raise ValueError(f"data_dir {str(data_dir)!r} is not a folder")
    places = [Path(data_dir, folder, INSTANCE) for folder in ("", "instances")] if data_dir else []
    path = next((place for place in places if place.is_file() and (resources, clients) == (20, 30)), None)
    cost, yields, penalty, rate = _published(path) if path else _generated(resources, clients, random_state)
    links = [(i, j) for i in range(resources) for j in range(clients) if rate[i, j] > 0]

    def build(xi: Mapping[str, float]) -> pulp.LpProblem:
        m = pulp.LpProblem(f"resource_allocation_{'published' if path else 'generated'}")
        order = [m.add_variable(f"order_{i + 1}", 0) for i in range(resources)]
        unmet = [m.add_variable(f"unmet_{j + 1}", 0) for j in range(clients)]
        use = {(i, j): m.add_variable(f"use_{i + 1}_{j + 1}", 0) for i, j in links}
        m += pulp.lpDot(cost.tolist(), order) + pulp.lpDot(penalty.tolist(), unmet)
        for i in range(resources):
            used = pulp.lpSum(use[i, j] for j in range(clients) if (i, j) in use)
            m += used <= float(yields[i]) * order[i], f"resource_{i + 1}"
        for j in range(clients):
            served = pulp.lpSum(float(rate[i, j]) * use[i, j] for i in range(resources) if (i, j) in use)
            m += served + unmet[j] >= xi[f"demand_{j + 1}"], f"client_{j + 1}"
        return m

    return read_affine(build, ["order_*"], {f"demand_{j + 1}": 60 for j in range(clients)})


def _generated(resources: int, clients: int, random_state: int) -> tuple[Array, ...]:
    """Numbers that follow the rule inferred from the published instance."""
    rng = np.random.default_rng(random_state)
    cost = np.maximum(rng.normal(1, 0.2, resources), 0.1)
    yields = rng.uniform(0.9, 1, resources)
    rate = (cost[:, None] + rng.normal(1, 0.15, clients)) * (rng.random((resources, clients)) >= 0.4)
    return cost, yields, cost.max() * rng.lognormal(0.5, 0.05, clients), rate


def _published(path: Path) -> tuple[Array, ...]:
    shapes = {"c": (20,), "rho": (20,), "q": (30,), "mu": (20, 30)}
    try:
        instance = json.loads(path.read_bytes())
        arrays = tuple(np.array(instance[key], dtype=float) for key in shapes)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} must be JSON with the arrays c, rho, q and mu: {error!r}") from error
    for array, (key, shape) in zip(arrays, shapes.items(), strict=True):
        if array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"{key!r} in {path} must hold finite numbers in the shape {shape}")
    return arrays
