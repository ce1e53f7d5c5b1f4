r"""Judge a solution of an LP from the LP's own numbers, whatever produced it.

Any duals :math:`u` give a lower bound. Write the objective as :math:`(c - M^\top u)^\top x + u^\top M x`, and
move each variable and each row to the limit at which its term is least. A feasible point that attains this
bound is optimal.

Each tolerance is relative to the terms of its own row or column, so a huge penalty or one huge right-hand
side loosens no test elsewhere.
"""

import numpy as np

from ...model.arrays import Array, Index
from .highs import FEASIBLE, LP

ROUNDING = 1e-13  # a sum below this share of its terms is zero
NEGLIGIBLE = 1e-11  # and so is a reduced cost below this share of the smallest cost


def reduced_costs(lp: LP, duals: Array, cost: Array | None = None) -> Array:
    """Of all the variables, for one set of duals or a row of each. A slack's is the dual of its row."""
    cost = lp.cost if cost is None else cost
    columns = cost - (lp.transposed @ duals.T).T
    terms = np.abs(cost) + (lp.magnitudes @ np.abs(duals).T).T
    columns[np.abs(columns) <= ROUNDING * terms] = 0.0
    reduced = np.concatenate([columns, duals], axis=-1)
    reduced[np.abs(reduced) <= negligible(cost)] = 0.0
    return reduced


def negligible(cost: Array) -> float:
    return NEGLIGIBLE * float(np.abs(cost).min(where=cost != 0, initial=100.0))


def would_improve(lp: LP, point: Array, reduced: Array) -> Index:
    """Whether each variable is free to move from ``point`` in a direction that lowers the objective."""
    lower, upper = lp.limits
    up = (reduced < 0) & (point < upper - FEASIBLE)
    down = (reduced > 0) & (point > lower + FEASIBLE)
    return up | down


def is_feasible(lp: LP, x: Array) -> bool:
    """Whether ``x`` meets the rows and the bounds."""
    lower, upper = lp.limits
    point = lp.with_slacks(x)
    tolerance = FEASIBLE + _rounding(lp, x)
    return bool(((point >= lower - tolerance) & (point <= upper + tolerance)).all())


def lower_bound(lp: LP, x: Array, duals: Array) -> float:
    """The bound that these duals prove. ``x`` only saves digits: it is near the limits that count."""
    lower, upper = lp.limits
    point = lp.with_slacks(x)
    reduced = reduced_costs(lp, duals)
    distance = point - np.where(reduced > 0, lower, upper)
    counts = (reduced != 0) & (np.abs(distance) > _rounding(lp, x))
    return float(lp.cost @ x - reduced[counts] @ distance[counts])


def _rounding(lp: LP, x: Array) -> Array:
    """The error to expect in the value of each variable."""
    sizes = np.abs(x)
    return ROUNDING * np.append(sizes, sizes @ lp.magnitudes)
