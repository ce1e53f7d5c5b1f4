"""The answers of one program, and of one LP for many values of its parameter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array, Index
from .highs import Status

# The chain rule for some rows: from a derivative with respect to their outputs to one with respect to p.
Jacobian = Callable[[Array], Array]


@dataclass
class Minimum:
    """The result of one program."""

    status: Status
    x: Array  # the best point
    value: float = np.inf
    bound: float = -np.inf  # no point is better than this
    converged: bool = True


@dataclass
class Batch:
    """Results for each row of p. The value is inf where the LP is infeasible and -inf where unbounded."""

    value: Array
    outputs: Array  # the leading variables, for a pool that was asked to keep any
    slope: Array  # the derivative of the value with respect to p, if asked for
    jacobians: list[tuple[Index, Jacobian]]  # rows, and the derivative of their outputs, if asked for
    basis: Index  # where a PricedPool stored each row's basis, or else -1

    @classmethod
    def blank(cls, p: Array, n_outputs: int, derivatives: bool) -> "Batch":
        n, d = p.shape
        return cls(
            value=np.empty(n),
            outputs=np.full((n, n_outputs), np.nan),
            slope=np.zeros((n if derivatives else 0, d)),
            jacobians=[],
            basis=np.full(n, -1),
        )

    @property
    def derivatives(self) -> bool:
        return len(self.slope) > 0


def pull_back(plans: Batch, slope: Array) -> Array:
    """The chain rule: from derivatives with respect to the outputs to those with respect to p."""
    gradient = np.zeros_like(plans.slope)
    for rows, jacobian in plans.jacobians:
        gradient[rows] = jacobian(slope[rows])
    return gradient
