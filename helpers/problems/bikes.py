"""Bike sharing: stock the stations in the morning, rebalance by truck at night.

In the morning ``allocate[i]`` bikes go from the depot to station i, which starts empty. The day's net demand
(withdrawals less returns) follows. At night a truck drives the route once and carries ``carry[i]`` bikes on
from station i, leaving it with

    stock = allocate[i] - demand[i] + carry[i - 1] - carry[i].

With Q docks and penalty p, the station then pays p for each bike *short* of zero, p / Q for each *extra* bike
above its allocation that still finds a dock, and p for each *excess* bike that finds none. The paper writes
these as max terms, (112)-(117). Their sum is convex in the stock, because p / Q <= p, so three inequalities
replace them exactly.

Appendix E adds a penalty p for each bike, and each free dock, that the allocation lacks during the day's
longest run of consecutive withdrawals, or returns.

Both models are due to Cavagnini (2019) and Cavagnini, Maggioni, Bertazzi and Hewitt (2024).
"""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
import pulp

from ..solve import TwoStage
from .reading import read_affine


def bike_sharing(
    stations: pd.DataFrame,
    model: str = "static",
    demand: str = "shares",
    *,
    depot: float = 350,
    truck: float = 25,
    delivery_cost: float = 1,
    moving_cost: float = 2,
) -> TwoStage:
    """The bike allocation problem of the paper's Section 7.3 or Appendix E.

    Parameters
    ----------
    stations
        One row per station in route order, indexed by id, like ``BikeData.stations``.
    model
        ``"static"`` is the model (101)-(120). ``"consecutive"`` is (127)-(147), which also penalises a
        shortage of bikes or docks during the day, and has no minimum allocations.
    demand
        What is uncertain; ``BikeData.demand`` gives the matching history. ``"shares"``: the day's total,
        ``trips``, which the stations split in fixed shares, as in the paper. ``"observed"``: each station's
        net demand, ``net_<id>``. ``"flows"``: its ``withdrawals_<id>`` and ``returns_<id>``.
    depot, truck
        The number of bikes in the depot, and the most that the truck can carry.
    delivery_cost, moving_cost
        The cost per bike of the morning's delivery, and of each leg of the night's route.

    Returns
    -------
    TwoStage
        Its decisions are ``allocate_<id>``, in route order. In names, any character of an id other than a
        letter, a digit or a full stop becomes an underscore.

    Examples
    --------
    >>> from helpers.data import load_bikes
    >>> problem = bike_sharing(load_bikes().stations)
    >>> list(problem.uncertain), list(problem.first_stage[:2])
    (['trips'], ['allocate_39', 'allocate_41'])
    """
    settings = {"depot": depot, "truck": truck, "delivery_cost": delivery_cost, "moving_cost": moving_cost}
    for name, value in settings.items():
        if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
            raise ValueError(f"{name} must be a finite number, zero or more, not {value!r}")
    _check(stations, model, demand, depot)
    labels = stations.index.astype(str).str.replace(r"[^A-Za-z0-9.]", "_", regex=True)
    if labels.has_duplicates:
        raise ValueError(f"stations {list(stations.index[labels.duplicated(keep=False)])} share one name")
    route = dict(zip(labels, stations.itertuples(), strict=True))

    def flows(xi: Mapping[str, float], i: str) -> tuple[float, float]:
        """Withdrawals and returns at station i."""
        if demand == "shares":
            return route[i].withdrawal_share * xi["trips"], route[i].return_share * xi["trips"]
        if demand == "flows":
            return xi[f"withdrawals_{i}"], xi[f"returns_{i}"]
        return xi[f"net_{i}"], 0.0  # the static model needs only their difference

    def build(xi: Mapping[str, float]) -> pulp.LpProblem:
        m = pulp.LpProblem("bike_sharing", pulp.LpMinimize)
        costs = []
        allocated = []
        arriving = 0  # on the truck, from the station before
        for i, station in route.items():
            docks = station.docks
            penalty = station.penalty
            withdrawals, returns = flows(xi, i)

            allocate = m.add_variable(f"allocate_{i}", station.minimum if model == "static" else 0, docks)
            carry = m.add_variable(f"carry_{i}", 0, truck)
            short, extra, excess = (m.add_variable(f"{name}_{i}", 0) for name in ("short", "extra", "excess"))

            stock = allocate - withdrawals + returns + arriving - carry
            m += stock + short >= 0, f"below_zero_{i}"
            m += stock - extra - excess <= allocate, f"above_allocation_{i}"
            m += stock - excess <= docks, f"above_docks_{i}"
            costs += [
                delivery_cost * allocate,
                moving_cost * carry,
                penalty * (short + extra / docks + excess),
            ]

            if model == "consecutive":
                no_bike = m.add_variable(f"no_bike_{i}", 0)
                no_dock = m.add_variable(f"no_dock_{i}", 0)
                m += allocate + no_bike >= station.withdrawal_run * withdrawals, f"withdrawal_run_{i}"
                m += docks - allocate + no_dock >= station.return_run * returns, f"return_run_{i}"
                costs += [penalty * (no_bike + no_dock)]

            allocated.append(allocate)
            arriving = carry

        m += pulp.lpSum(allocated) <= depot, "depot_stock"
        m += arriving <= pulp.lpSum(allocated), "depot_space"
        m += pulp.lpSum(costs)
        return m

    example = {
        "shares": {"trips": 25.0 * len(route)},
        "observed": {f"net_{i}": 1.0 for i in route},
        "flows": {f"{flow}_{i}": 25.0 for flow in ("withdrawals", "returns") for i in route},
    }[demand]
    return read_affine(build, [f"allocate_{i}" for i in route], example)


def _check(stations: pd.DataFrame, model: str, demand: str, depot: float) -> None:
    if model not in ("static", "consecutive"):
        raise ValueError(f"model must be 'static' or 'consecutive', not {model!r}")
    if demand not in ("shares", "observed", "flows"):
        raise ValueError(f"demand must be 'shares', 'observed' or 'flows', not {demand!r}")
    if (model, demand) == ("consecutive", "observed"):
        raise ValueError("the consecutive model needs separate withdrawals and returns: use demand='flows'")
    if not isinstance(stations, pd.DataFrame) or stations.empty:
        raise ValueError("stations must be a DataFrame with a row for each station, like BikeData.stations")

    needed = ["docks", "penalty"]
    needed += ["minimum"] if model == "static" else ["withdrawal_run", "return_run"]
    needed += ["withdrawal_share", "return_share"] if demand == "shares" else []
    for column in needed:
        if column not in stations:
            raise ValueError(f"stations has no column {column!r}; BikeData.from_trips computes it")
        values = pd.to_numeric(stations[column], errors="coerce")
        least = int(column == "docks")
        if len(bad := stations[column][~(np.isfinite(values) & (values >= least))]):
            raise ValueError(f"station {bad.index[0]}: {column} must be at least {least}, not {bad.iloc[0]}")
    if model == "static":
        if len(bad := stations.index[stations["minimum"] > stations["docks"]]):
            raise ValueError(f"station {bad[0]}: its minimum allocation exceeds its docks")
        if (total := stations["minimum"].sum()) > depot:
            raise ValueError(f"the minimum allocations need {total} bikes, but depot is {depot}")
