"""The one check that every answer to a stochastic program must pass.

A method only *proposes* a decision, with a lower bound that ``lp/check.py`` has worked out from its duals.
The check values the decision at the true costs, and accepts it if the two agree.
"""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array
from ..engine import Engine, within_bounds
from ..forms import first_stage_lp
from ..lp.batch import Minimum
from ..lp.check import is_feasible, smallest
from ..lp.highs import SavedBasis, Status

AGREEMENT = 1e-9  # between the value and the bound, as a share of the costs that make up the value
UNPROVEN = "the decision could not be proven optimal; the model's numbers may differ too much in size"


@dataclass
class Proposal:
    """A method's answer for the scenarios ``xi``."""

    xi: Array
    weights: Array
    z: Array
    bound: float
    y: Array | None = None  # a feasible second stage for each scenario, if the method has them
    costs: Array | None = None  # or the engine's cost of z in each, if it has already asked for those
    basis: SavedBasis | None = None  # of the extensive form
    miss: float | None = None  # how far from ``z`` the cuts started, in a series


def check(engine: Engine, proposal: Proposal) -> Minimum:
    """The proposed decision with its true value. ``converged`` tells whether that is proven to be optimal."""
    model = engine.model
    xi = proposal.xi
    z = within_bounds(model, proposal.z)
    first_costs, second_costs = np.hsplit(model.costs(xi), [len(z)])
    if proposal.y is None:
        costs = engine.cost(z, xi).value if proposal.costs is None else proposal.costs
        sizes = np.abs(costs)
    else:
        y = proposal.y.clip(model.y_lower, model.y_upper)
        costs = first_costs @ z + np.vecdot(second_costs, y) + xi @ model.k1 + model.k0
        sizes = np.vecdot(np.abs(second_costs), np.abs(y)) + np.abs(costs)
    if not (np.isfinite(costs).all() and is_feasible(first_stage_lp(model, xi), z)):
        return Minimum(Status.INFEASIBLE, z, converged=False)

    value = float(proposal.weights @ costs)
    size = proposal.weights @ (sizes + np.abs(first_costs) @ np.abs(z))
    tolerance = AGREEMENT * (size + smallest(model.costs(model.example))[0])
    if proposal.bound > value + tolerance:  # then it is no bound at all
        return Minimum(Status.OPTIMAL, z, value, -np.inf, converged=False)
    is_proven = bool(value - proposal.bound <= tolerance)
    return Minimum(Status.OPTIMAL, z, value, min(proposal.bound, value), is_proven)
