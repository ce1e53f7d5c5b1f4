"""The answer to a stochastic program, and what more of each first-stage resource would be worth."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..model.arrays import Array, Model
from ..model.units import restated
from .forms import first_stage_lp
from .lp.highs import Status
from .programs.stochastic import Programs

CLOSED_GAP = 1e-6  # a relative distance from the bound that is only the solver's tolerance
STEP = 2.0**-15  # of a constraint's terms: far above rounding, and seldom as far as the next kink


@dataclass(frozen=True)
class Solution:
    """The best decision that was found for a stochastic program.

    Attributes
    ----------
    z, value
        The decision, and its expected objective.
    bound
        No decision does better than this: a lower bound on a cost, or an upper bound on a profit.
    finished
        Whether ``z`` is proven optimal, to within the ``gap`` that was asked for. It is False if time ran out
        first, or, with a warning, if the answer failed the solver's own check.
    """

    z: Any
    value: float
    bound: float = field(default=np.nan, compare=False)
    finished: bool = True
    _pricing: Callable[[], pd.Series] | None = field(default=None, compare=False, kw_only=True)

    @cached_property
    def shadow_prices(self) -> pd.Series:
        """By the name of each first-stage constraint, the change in ``value`` per unit of right-hand side.

        It is the rate for a small increase, and is infinite if no increase is feasible. The first use solves
        the program again for each constraint that binds. A model with integers has no shadow prices.
        """
        if self._pricing is None:
            raise ValueError("only a model without integer variables has shadow prices")
        return self._pricing()

    def __repr__(self) -> str:
        has_gap = abs(self.value - self.bound) > CLOSED_GAP * max(abs(self.value), 1)
        is_proven = self.finished and not has_gap
        doubt = "" if is_proven else f", bound={self.bound!r}, finished={self.finished}"
        return f"Solution(z={self.z!r}, value={self.value!r}{doubt})"


def shadow_prices(model: Model, xi: Array, weights: Array, z: Array, value: float) -> pd.Series:
    """Raise each right-hand side a little, and solve again. At a kink, duals could give either slope."""
    n_fixed = len(model.a_lower)
    names = [*(model.first_rows or [f"'_C{i + 1}'" for i in range(n_fixed)])]
    names += [model.rows[i] for i in model.known_rows]

    # A constraint with known values has a row for each set of them.
    lp = first_stage_lp(model, xi)
    owners = np.append(
        np.arange(n_fixed), np.resize(np.arange(n_fixed, len(names)), len(lp.row_lower) - n_fixed)
    )
    steps = STEP * (abs(lp.matrix) @ np.maximum(np.abs(z), restated(model).z))
    activity = lp.matrix @ z
    binds = (activity - lp.row_lower < steps) | (lp.row_upper - activity < steps)

    prices = np.zeros(len(names))
    for row in np.flatnonzero(binds & (steps > 0)):
        raised = np.where(np.arange(len(names)) == owners[row], steps[row], 0.0)
        h0 = model.h0.copy()
        h0[list(model.known_rows)] += raised[n_fixed:]
        fixed = raised[:n_fixed]
        eased = replace(model, h0=h0, a_lower=model.a_lower + fixed, a_upper=model.a_upper + fixed)
        best = Programs(eased).solve(xi, weights)
        change = best.value - value if best.status is Status.OPTIMAL else np.inf
        rate = model.sense * change / steps[row]
        prices[owners[row]] = float(f"{rate:.8g}")  # the later digits are rounding
    labels = [re.sub(r" \(on .*\)$", "", name).replace("'", "") for name in names]
    return pd.Series(prices + 0.0, labels, name="shadow price")
