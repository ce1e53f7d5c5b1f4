"""Shipment planning (96)-(100), a problem of Bertsimas and Kallus."""

from collections.abc import Mapping

import numpy as np
import pulp

from ..solve import TwoStage
from .reading import read_affine


def shipment(warehouses: int = 4, locations: int = 12, cost: float = 5, rush_cost: float = 100) -> TwoStage:
    """The shipment planning problem (96)-(100): stock warehouses before the locations' demands are known.

    Stock costs ``cost`` a unit. Once demand is known, it is shipped, and any shortage is produced at
    ``rush_cost`` a unit.

    Locations lie evenly on the unit circle and warehouses on a circle of radius 0.85. Shipping a unit costs
    ten times the distance. The paper's text has 5 warehouses, and its authors' code 4.

    >>> shipment().first_stage
    ['stock_1', 'stock_2', 'stock_3', 'stock_4']
    """
    if warehouses < 1 or locations < 1:
        raise ValueError(f"warehouses and locations must be at least 1, not {warehouses} and {locations}")
    depots = 0.85 * np.exp(2j * np.pi * np.arange(warehouses) / warehouses)  # points of the complex plane
    places = np.exp(2j * np.pi * np.arange(locations) / locations)
    freight = (10 * np.abs(depots[:, None] - places)).tolist()

    def build(xi: Mapping[str, float]) -> pulp.LpProblem:
        m = pulp.LpProblem("shipment")
        stock = [m.add_variable(f"stock_{i + 1}", 0) for i in range(warehouses)]
        rush = [m.add_variable(f"rush_{i + 1}", 0) for i in range(warehouses)]
        ship = [
            [m.add_variable(f"ship_{i + 1}_{j + 1}", 0) for j in range(locations)] for i in range(warehouses)
        ]
        m += pulp.lpSum(
            cost * stock[i] + rush_cost * rush[i] + pulp.lpDot(freight[i], ship[i]) for i in range(warehouses)
        )
        for j in range(locations):
            m += pulp.lpSum(row[j] for row in ship) >= xi[f"demand_{j + 1}"], f"location_{j + 1}"
        for i in range(warehouses):
            m += pulp.lpSum(ship[i]) <= stock[i] + rush[i], f"warehouse_{i + 1}"
        return m

    return read_affine(build, ["stock_*"], {f"demand_{j + 1}": 60 for j in range(locations)})
