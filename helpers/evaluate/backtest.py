"""Replay a history: a method decides the test rows from what it has seen, and carries its own stock."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..model.arrays import Array, Index
from ..model.inputs import shortlist
from ..policies.base import decisions_of
from ..policies.selection import Fold
from ..solve.engine import Engine
from ..solve.failures import check_costs
from ..solve.two_stage import TwoStage
from .per_item import items_of, rolling_in, take, update


@dataclass
class Backtest:
    """A history, and the rules by which it is replayed: ``compare`` explains the last four fields.

    ``xi`` ends with the known values, and ``periods`` numbers each row's date.
    """

    problem: TwoStage
    X: Any
    xi: Array
    periods: Index
    lead: int = 1
    carry: Mapping[str, str] = field(default_factory=dict)
    item: str | None = None
    paid: str | None = None

    def __post_init__(self) -> None:
        known = self.problem.known
        variables = [*self.problem.first_stage, *self.problem.second_stage]
        if not isinstance(self.carry, Mapping):
            raise ValueError(f"carry must be a dictionary such as {{'stock': 'left'}}, not {self.carry!r}")
        for name, source in self.carry.items():
            _check_name("each key of carry", name, "a known value", known)
            _check_name(f"carry[{name!r}]", source, "a variable or a known value", [*variables, *known])
        if self.paid is not None:
            _check_name("paid", self.paid, "a variable", variables)
        if self.carry and self.item is None and len(np.unique(self.periods)) < len(self.periods):
            raise ValueError("carry needs one row for each date, or item set to the column that names items")

    def run(self, policy: Any, folds: list[Fold]) -> tuple[Array, Array]:
        """The decision for each test row and its cost, which is infinite if it broke a constraint.

        A copy of ``policy`` is fitted before each fold. ``None`` stands for perfect foresight.
        """
        own = replace(self, problem=copy(self.problem), xi=self.xi.copy())  # for this method's own stock
        return own._replay(policy, folds)

    def _replay(self, policy: Any, folds: list[Fold]) -> tuple[Array, Array]:
        engine = Engine(self.problem.model)
        learns = rolling_in(policy) is not None
        following = self._following_rows()
        recorded = self.xi.copy()
        decisions = np.full((len(self.xi), len(self.problem.first_stage)), np.nan)
        costs = np.full(len(self.xi), np.nan)

        for fold in folds:
            fitted, latest = self._fit(policy, fold.train)
            dates = np.split(fold.test, np.flatnonzero(np.diff(self.periods[fold.test])) + 1)
            for rows in dates if learns or self.carry else [fold.test]:
                if learns:
                    latest = self._update(fitted, latest, self.periods[rows[0]])
                decisions[rows] = self._decide(engine, fitted, rows, latest)
                costs[rows] = engine.cost(decisions[rows], self.xi[rows]).value
                served = rows[np.isfinite(costs[rows])]
                broken = rows[np.isinf(costs[rows])]
                self.xi[broken] = recorded[broken]  # with its own stock, a refit might find no decision
                if not len(served) or not (self.carry or self.paid):
                    continue
                values = self._values(decisions[served], served)
                if self.paid:
                    costs[served] = self.problem.model.sense * values[self.paid]
                has_next = following[served] >= 0
                for name, source in self.carry.items():
                    self.xi[following[served][has_next], self._column(name)] = values[source][has_next]

        check_costs(engine.model, np.where(costs == -np.inf, -np.inf, 0.0), decisions, self.xi)
        test = np.concatenate([fold.test for fold in folds])
        return decisions[test], costs[test]

    def _fit(self, policy: Any, train: Index) -> tuple[Any, int]:
        """A fitted copy of the policy, and the latest period that it has seen."""
        latest = self.periods[train].max()
        if policy is None:
            return None, latest
        if (rolling := rolling_in(policy)) is not None:
            latest -= max(rolling.lead - self.lead, 0)  # its own lead may be the longer
            train = train[self.periods[train] <= latest]
        else:
            train = train[~np.isnan(self.xi[train]).any(axis=1)]
        return clone(policy).fit(self._features(train), self.xi[train]), latest

    def _update(self, fitted: Any, latest: int, today: int) -> int:
        """Show a rolling policy the periods that have been observed since the ``latest``."""
        if len(rows := self._rows_between(latest, today - self.lead)):
            update(fitted, self._features(rows), self.xi[rows])
        return today - self.lead

    def _decide(self, engine: Engine, fitted: Any, rows: Index, latest: int) -> Array:
        if fitted is None:
            plans = engine.plan(self.xi[rows])
            if not np.isfinite(plans.value).all():
                raise ValueError("some held-out row has no best decision when it is taken as certain")
            return plans.outputs

        # Without dates, RollingAD takes its rows to follow the last one seen, so none may be skipped.
        asked = rows
        if (rolling := rolling_in(fitted)) is not None and not rolling.forecaster_.timeline.dated:
            asked = self._rows_between(latest, self.periods[rows[0]])
        return np.asarray(decisions_of(fitted, self._features(asked)))[-len(rows) :]

    def _values(self, decisions: Array, rows: Index) -> dict[str, Array]:
        """The known values and the variables of both stages in these rows, by name."""
        problem = self.problem
        names = [*problem.model.uncertain, *problem.first_stage, *problem.second_stage]
        values = np.hstack([self.xi[rows], decisions, problem.outcome(decisions, self.xi[rows])])
        return dict(zip(names, values.T, strict=True))

    def _features(self, rows: Index) -> Any:
        """Rows of ``X``, with the method's own stock in place of the recorded one."""
        carried = {name: self.xi[rows, self._column(name)] for name in self.carry}
        return take(self.X, rows).assign(**carried) if carried else take(self.X, rows)

    def _column(self, name: str) -> int:
        return self.problem.model.uncertain.index(name)

    def _following_rows(self) -> Index:
        """For each row, the next row of its item, or -1."""
        order = np.argsort(self.periods, kind="stable")
        by_item = pd.Series(order, index=order).groupby(items_of(self.X, self.item)[order], sort=False)
        return by_item.shift(-1, fill_value=-1).sort_index().to_numpy()

    def _rows_between(self, after: int, until: int) -> Index:
        rows = np.flatnonzero((after < self.periods) & (self.periods <= until))
        return rows[np.argsort(self.periods[rows], kind="stable")]


def _check_name(what: str, name: Any, kind: str, names: list[str]) -> None:
    if not isinstance(name, str) or name not in names:
        raise ValueError(
            f"{what} must name {kind} of the model, not {name!r}; it has {shortlist(names) or 'none'}"
        )
