"""The warm start of a stochastic program: the answer to a similar one.

In a series that is the program before. A large program on its own starts from a sample of its scenarios.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, Index
from ..engine import Engine, within_bounds
from ..forms import first_stage_lp
from ..lp.check import is_feasible
from .check import Proposal

PLANS = 8  # one-scenario plans, whose spread suggests how far the optimum may be


class Start(NamedTuple):
    z: Array  # a decision that the first stage allows
    radius: float  # within which the optimum is likely to be


def start_near(engine: Engine, xi: Array, weights: Array, last: Proposal | None) -> Start | None:
    """The optimum lies off the plan for the mean scenario much as the ``last`` one did.

    The result is None if no plan is feasible.
    """
    model = engine.model
    means = [weights @ xi, weights @ xi if last is None else last.weights @ last.xi]
    plans = engine.plan(np.vstack([*means, xi[:: 1 + len(xi) // PLANS]])).outputs
    guesses = list(plans)
    if last is not None:
        guesses = [within_bounds(model, last.z + plans[0] - plans[1]), last.z, *guesses]
    first_stage = first_stage_lp(model, xi)
    z = next((guess for guess in guesses if is_feasible(first_stage, guess)), None)
    if z is None:
        return None

    plans = np.vstack([z, plans[np.isfinite(plans).all(axis=1)]])
    widest = max(plans.std(axis=0).max() / 4, np.abs(plans).max() / 1000, 1 / 32)
    if last is None:
        return Start(z, widest)
    return Start(z, widest / 8 if last.miss is None else float(np.clip(last.miss / 2, widest / 32, widest)))


def evenly_spread(xi: Array, weights: Array, size: int) -> Index:
    """A sample of the rows: one from each of ``size`` strata of equal weight."""
    order = np.argsort(xi.sum(axis=1), kind="stable")
    quantiles = (np.arange(size) + 0.5) / size
    return order[np.searchsorted(np.cumsum(weights[order]), quantiles)]
