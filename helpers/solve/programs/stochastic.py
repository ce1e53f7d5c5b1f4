r"""The stochastic program (2) over weighted scenarios: :math:`\min_z \sum_n w_n G(z, \xi_n)`.

With equal weights it is the sample average approximation (86). One rule chooses the method:

1. A model with integers goes to HiGHS's branch and bound, on the extensive form.
2. *Simple recourse* has a method of its own.
3. Otherwise a large program is tried by the *L-shaped method*, whose time grows in line with the number of
   scenarios. If it gives up, a series does without it, apart from one more patient try.
4. A small one is solved as its *extensive form*, whose time grows with the square of that number.

The last three only propose. If the check refuses the proposal, plain HiGHS decides.
"""

import warnings
from dataclasses import replace
from math import isqrt

import numpy as np

from ...model.arrays import Array, Model
from ...model.units import restated
from ..engine import Engine
from ..forms import coefficients
from ..lp.batch import Minimum
from ..lp.highs import Status
from ..lp.simplex import perturbation_of
from .check import UNPROVEN, Proposal, check
from .extensive import LARGE, by_one_run, by_plain_highs
from .integers import search_program
from .l_shaped import WARM_UP, by_cuts
from .simple_recourse import is_simple, solve_simple
from .start import evenly_spread

MANY = 400  # scenarios, which make a program large, as do LARGE coefficients
TOO_MANY = 3_000  # scenarios, beyond which the extensive form is the last resort,
TOO_LARGE = 3_000_000  # as it is beyond this many coefficients
SECOND_TRY = 8  # the program of a series at which cuts that gave up are tried once more


class Programs:
    """Solves a series of stochastic programs of one model. Each starts from the answer to the one before.

    ``seconds`` and ``gap`` limit a search for integers.
    """

    def __init__(self, model: Model, seconds: float = np.inf, gap: float = 0.0) -> None:
        self.units = restated(model)
        self.engine = Engine(self.units.model)
        self.seconds = seconds
        self.gap = gap
        self.cuts_are_slow = False
        self._count = 0
        self._last: Proposal | None = None

        # Ties go to the smaller decision, whatever the method. A free one is treated as if bounded below.
        scaled = self.units.model
        is_free = np.isinf(scaled.z_lower) & np.isinf(scaled.z_upper)
        self._tie_cost = perturbation_of(scaled.c, np.where(is_free, 0.0, scaled.z_lower), scaled.z_upper)

    def solve(self, xi: Array, weights: Array) -> Minimum:
        """Minimise ``weights @ G(z, xi)``, for positive weights that sum to 1."""
        units = self.units
        if units.model.whole:
            best = search_program(self.engine, xi / units.xi, weights, self.seconds, self.gap)
        else:
            best = self._solve_linear(xi / units.xi, weights)
        return replace(best, x=best.x * units.z, value=best.value * units.cost, bound=best.bound * units.cost)

    def _solve_linear(self, xi: Array, weights: Array) -> Minimum:
        model = self.engine.model
        self._count += 1
        proposal = self._propose(xi, weights)
        best = None if proposal is None else check(self.engine, proposal)

        is_too_large = coefficients(model, len(xi)) > TOO_LARGE
        if best is None or not (best.converged or (is_too_large and best.status is Status.OPTIMAL)):
            plain = by_plain_highs(model, xi, weights, self._tie_cost)
            if isinstance(plain, Status):
                return Minimum(plain, np.zeros_like(model.c))
            proposal = plain
            best = check(self.engine, proposal)

        if best.status is Status.OPTIMAL and not best.converged:
            warnings.warn(UNPROVEN, RuntimeWarning, stacklevel=4)
        self._last = proposal
        return best

    def _propose(self, xi: Array, weights: Array) -> Proposal | None:
        model = self.engine.model
        n = len(xi)
        size = coefficients(model, n)
        if is_simple(model, n):
            return solve_simple(model, xi, weights, self._tie_cost)
        spare = WARM_UP if self._count >= SECOND_TRY else 0.0
        if n > TOO_MANY or size > TOO_LARGE:
            spare = np.inf
        has_given_up = self.cuts_are_slow and spare < np.inf and self._count != SECOND_TRY
        if (n > MANY or size > LARGE) and not has_given_up:
            similar = self._last or self._sample(xi, weights, isqrt(n // 8))
            proposal = by_cuts(self.engine, xi, weights, self._tie_cost, similar, spare)
            self.cuts_are_slow = proposal is None
            if proposal:
                return proposal
        similar = self._last or self._sample(xi, weights, n // 8)
        return by_one_run(self.engine, xi, weights, self._tie_cost, similar)

    def _sample(self, xi: Array, weights: Array, size: int) -> Proposal | None:
        """The answer for a sample of the scenarios, if there are many."""
        if len(xi) <= MANY:
            return None
        return self._propose(xi[evenly_spread(xi, weights, size)], np.full(size, 1 / size))
