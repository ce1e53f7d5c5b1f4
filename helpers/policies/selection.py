"""Judge policies by the cost of their decisions on rows that they were not fitted to.

Costs are minimised. A row's cost is NaN if the policy was not tried on it, and inf if it had no recourse.
Policies are always compared row by row, since the noise in demand is far larger than their differences.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold

from ..model.arrays import Array, Index
from ..solve.engine import Engine
from .base import foresight_costs

Trial = Callable[[Engine, Index, Index], Array]  # fits to the first rows, and decides for the second

VALIDATED_SHARE = 0.6  # of a dated history; a fit to fewer rows than the rest says little about the last fit
BEATEN = 3.0  # standard errors behind the best, at which a candidate is dropped
NO_BETTER = 1.0  # or behind a simpler one, which it would have to beat clearly
SETTLED = 1.5  # standard errors between a challenger's gain and the one that it needs, which end its test
NEAR_TIE = 0.02  # of the regret: a smaller gain hardly matters
ROUNDING = 1e-9  # a relative difference in cost that counts as none
COLUMNS = ["cost", "regret", "behind", "standard_error", "chosen", "periods", "note"]  # of results_


class Fold(NamedTuple):
    """The rows to fit to, and the rows to decide for."""

    train: Index
    test: Index


def shuffled_folds(n: int, count: int, seed: int) -> list[Fold]:
    return [Fold(*rows) for rows in KFold(count, shuffle=True, random_state=seed).split(np.arange(n))]


def forward_folds(times: Array, count: int) -> list[Fold]:
    """Equal blocks of the later rows, the latest first. ``times`` must be sorted."""
    cuts = np.linspace((1 - VALIDATED_SHARE) * len(times), len(times), count, endpoint=False).astype(int)
    return [fold for fold in reversed(folds_between(times, cuts)) if len(fold.train)]


def folds_between(times: Array, cuts: Index) -> list[Fold]:
    """The rows from each cut to the next, to be decided after a fit to all earlier rows.

    ``times`` must be sorted. A cut moves back to the first row of its date, so that those rows stay together.
    """
    starts = np.unique(np.searchsorted(times, times[cuts]))
    return [Fold(np.arange(start), np.arange(start, end)) for start, end in pairwise([*starts, len(times)])]


@dataclass(frozen=True)
class Difference:
    """By how much one policy costs more than another, on the rows that both were tried on."""

    mean: float
    error: float

    @classmethod
    def between(cls, costs: Array, others: Array) -> "Difference":
        """Infinite if one of them leaves more of these rows without recourse; NaN if the rows are too few."""
        both = ~np.isnan(costs) & ~np.isnan(others)
        more_lost = int(np.isinf(costs[both]).sum() - np.isinf(others[both]).sum())
        if more_lost:
            return cls(more_lost * np.inf, 0.0)
        served = np.isfinite(costs) & np.isfinite(others)
        if served.sum() < 2:
            return cls(np.nan, np.nan)
        excess = costs[served] - others[served]
        if abs(excess.mean()) <= ROUNDING * np.abs(others[served]).mean():
            return cls(0.0, 0.0)
        return cls(float(excess.mean()), float(excess.std(ddof=1) / np.sqrt(len(excess))))


def simplest_of_the_best(costs: dict[str, Array], tie: float) -> str:
    """The first name whose costs are within ``tie`` standard errors of the lowest."""
    best = _lowest(costs)
    for name, own in costs.items():
        behind = Difference.between(own, costs[best])
        if not behind.mean > tie * behind.error:
            return name
    return best


@dataclass
class Race:
    """A comparison of candidates, fold by fold, in which those that are clearly beaten drop out early.

    It keeps their held-out ``costs`` and ``notes`` on them. Nothing is concluded before ``min_folds`` folds.
    """

    engine: Engine
    xi: Array
    folds: list[Fold]
    min_folds: int
    tie: float  # standard errors
    tick: Callable[[], object] = lambda: None  # called after each trial
    wins_early: bool = False  # a challenger that is clearly ahead need not decide the remaining folds
    costs: dict[str, Array] = field(init=False, default_factory=dict)
    notes: dict[str, str] = field(init=False, default_factory=dict)
    failed: set[str] = field(init=False, default_factory=set)

    def champion(self, trials: dict[str, Trial]) -> str:
        """The simplest of the best, of candidates listed simplest first. Beaten ones drop out on the way."""
        running = list(trials)
        for done, fold in enumerate(self.folds, start=1):
            for name in running:
                self.run(name, trials[name], fold)
            running = [name for name in running if name not in self.failed]
            if running and self.min_folds <= done < len(self.folds):
                running = self._survivors(running, done)
        if not running or not self.folds:
            return next(iter(trials))
        return simplest_of_the_best({name: self.costs[name] for name in running}, self.tie)

    def challenge(
        self,
        holder: str,
        name: str,
        trial: Trial,
        needed: Callable[[float], float],
        most_rows: int | None = None,
    ) -> str:
        """The challenger ``name`` if it gains enough on the best so far, the ``holder``. Else the holder.

        ``needed`` says how much is enough, given the standard error. It decides ``most_rows`` rows at most.
        """
        for done, fold in enumerate(self.folds, start=1):
            self.run(name, trial, fold if most_rows is None else _thinned(fold, most_rows // len(self.folds)))
            if self.failed & {name, holder}:
                return holder if name in self.failed else name
            gain = self.excess(holder, over=name)
            if self.min_folds <= done < len(self.folds):
                if gain.mean + SETTLED * gain.error <= needed(gain.error):
                    self._drop(name, done)
                    return holder
                if self.wins_early and gain.mean - SETTLED * gain.error > needed(gain.error):
                    return name
        return name if gain.mean > needed(gain.error) else holder

    def run(self, name: str, trial: Trial, fold: Fold) -> None:
        """Let a candidate decide one fold, and record what that costs."""
        costs = self.costs.setdefault(name, np.full(len(self.xi), np.nan))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                decisions = trial(self.engine, fold.train, fold.test)
        except Exception as error:  # any regressor may fail, in any way; the others go on
            self.fail(name, error)
            return
        costs[fold.test] = self.engine.cost(decisions, self.xi[fold.test]).value
        self.tick()
        if lost := np.isinf(costs).sum():
            self.notes[name] = f"no recourse in {lost} of {(~np.isnan(costs)).sum()} held-out rows"

    def excess(self, name: str, over: str) -> Difference:
        return Difference.between(self.costs[name], self.costs[over])

    def regret(self, name: str) -> float:
        """By how much its held-out costs exceed those of perfect foresight, on average."""
        rows = np.isfinite(self.costs[name])
        if not rows.any():
            return np.inf
        excess = self.costs[name][rows] - foresight_costs(self.engine, self.xi[rows])
        return max(float(excess.mean()), 0.0)

    def fail(self, name: str, error: Exception) -> None:
        self.failed.add(name)
        self.notes[name] = f"failed: {error}"

    def standings(self, names: list[str]) -> tuple[Array, Array, Array]:
        """Each candidate's mean cost, how far that is behind the best, and the standard error of this.

        The cost of one that was tried on fewer rows is that of one that was tried on all, plus their
        difference on the rows that they share.
        """
        mean = np.full(len(names), np.nan)
        error = np.full(len(names), np.nan)
        tried = {name: costs for name, costs in self.costs.items() if name not in self.failed}
        if not tried:
            return mean, mean, error
        fullest = max(tried.values(), key=lambda costs: np.isfinite(costs).sum())
        for i, name in enumerate(names):
            if name in tried and np.isfinite(excess := Difference.between(tried[name], fullest).mean):
                mean[i] = fullest[np.isfinite(fullest)].mean() + excess
        if np.isnan(mean).all():
            return mean, mean, error
        best = names[np.nanargmin(mean)]
        for i, name in enumerate(names):
            if np.isfinite(mean[i]):
                error[i] = self.excess(name, over=best).error
        return mean, mean - np.nanmin(mean), error

    def table(self, names: list[str]) -> dict[str, Any]:
        """The standings as columns for :func:`results_table`, with the cost in the model's own sense."""
        mean, behind, error = self.standings(names)
        notes = [self.notes.get(name, "" if self.folds else "too few rows to compare") for name in names]
        return {
            "cost": self.engine.model.sense * mean,
            "behind": behind,
            "standard_error": error,
            "note": notes,
        }

    def _survivors(self, running: list[str], done: int) -> list[str]:
        best = _lowest({name: self.costs[name] for name in running})
        survivors: list[str] = []
        for name in running:
            is_beaten = self._is_behind(name, best, max(BEATEN, self.tie))
            if is_beaten or any(self._is_behind(name, simpler, NO_BETTER) for simpler in survivors):
                self._drop(name, done)
            else:
                survivors.append(name)
        return survivors

    def _is_behind(self, name: str, other: str, errors: float) -> bool:
        behind = self.excess(name, over=other)
        return bool(errors * behind.error < behind.mean < np.inf)

    def _drop(self, name: str, done: int) -> None:
        self.notes.setdefault(name, f"dropped after {done} of {len(self.folds)} folds")


def results_table(columns: dict[str, Any], chosen: str) -> pd.DataFrame:
    """What ``results_`` shows of a race. The first of the columns names the candidates."""
    table = pd.DataFrame(columns).set_index(next(iter(columns)))
    table["chosen"] = table.index == chosen
    return table[[name for name in COLUMNS if name in table]]


def _thinned(fold: Fold, most: int) -> Fold:
    """The fold with ``most`` of its test rows, evenly spaced, if it has more."""
    count = np.clip(most, 1, len(fold.test))
    return Fold(fold.train, fold.test[np.linspace(0, len(fold.test) - 1, count).astype(int)])


def _lowest(costs: dict[str, Array]) -> str:
    best = next(iter(costs))
    for name, own in costs.items():
        if Difference.between(own, costs[best]).mean < 0:
            best = name
    return best
