"""The distribution of a problem's uncertain quantities, as a product of independent factors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import Array

MAX_LISTED = 50_000_000  # numbers in xi
MAX_SAMPLE = 200_000_000


@dataclass(frozen=True, eq=False)
class Discrete:
    values: Array  # a row for each outcome, a column for each quantity
    probabilities: Array

    def mean(self) -> Array:
        return np.average(self.values, axis=0, weights=self.probabilities)

    def varies(self) -> Any:
        return np.ptp(self.values, axis=0) > 0

    def select(self, columns: list[int]) -> "Discrete":
        return replace(self, values=self.values[:, columns])

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return rng.choice(self.values, n, p=self.probabilities / self.probabilities.sum())


@dataclass(frozen=True, eq=False)
class Continuous:
    law: Any  # a SciPy distribution; each quantity is its shift plus its scale times one shared draw
    shift: Array
    scale: Array

    def mean(self) -> Array:
        return self.shift + self.scale * self.law.mean()

    def varies(self) -> Any:
        return self.scale != 0

    def select(self, columns: list[int]) -> "Continuous":
        return replace(self, shift=self.shift[columns], scale=self.scale[columns])

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.shift + self.scale * self.law.rvs((n, 1), random_state=rng)


class Scenarios:
    """The distribution of xi in an SMPS problem. Columns follow ``problem.uncertain``."""

    def __init__(self, factors: Sequence[Discrete | Continuous]) -> None:
        self._factors = tuple(factors)
        self._discrete = [factor for factor in factors if isinstance(factor, Discrete)]
        self._width = sum(len(factor.mean()) for factor in factors)

    @property
    def count(self) -> int | float:
        """The number of scenarios: an integer, or ``math.inf`` for a continuous distribution."""
        if len(self._discrete) < len(self._factors):
            return math.inf
        return math.prod(len(factor.values) for factor in self._discrete)

    def enumerate(self) -> tuple[Array, Array]:
        """Every scenario as a row of ``xi``, and its probability as the file writes it: ``(xi, weights)``."""
        if self.count * self._width > MAX_LISTED:
            raise ValueError(
                f"there are {self._how_many()} scenarios, too many to enumerate (the limit for this problem "
                f"is {MAX_LISTED // self._width:,}); use sampling instead: scenarios.sample(n, random_state)"
            )
        count = int(self.count)
        xi = np.empty((count, self._width))
        weights = np.ones(count)
        run = count  # consecutive rows that share an outcome of the factor
        start = 0
        for factor in self._discrete:
            size, width = factor.values.shape
            run //= size
            outcome = np.arange(count) // run % size
            xi[:, start : start + width] = factor.values[outcome]
            weights *= factor.probabilities[outcome]
            start += width
        return xi, weights

    def sample(self, n: int, random_state: Any = None) -> Array:
        """``n`` independent draws, as the rows of ``xi``. ``random_state`` is a seed or a NumPy generator."""
        most = MAX_SAMPLE // self._width
        if isinstance(n, bool) or not isinstance(n, Integral) or not 1 <= n <= most:
            raise ValueError(f"n must be an integer from 1 to {most:,}, not {n!r}")
        try:
            is_legacy = isinstance(random_state, np.random.RandomState)
            rng = np.random.default_rng(random_state.randint(2**31, size=4) if is_legacy else random_state)
        except (TypeError, ValueError):
            raise ValueError(
                f"random_state must be a seed or a NumPy generator, not {random_state!r}"
            ) from None
        return np.hstack([factor.sample(int(n), rng) for factor in self._factors])

    def _how_many(self) -> str:
        if self.count == math.inf:
            return "infinitely many"
        return f"{self.count:,}" if self.count < 1e10 else f"about 10^{math.log10(self.count):.0f}"

    def __repr__(self) -> str:
        return f"<Scenarios: {self._how_many()} in dimension {self._width}>"
