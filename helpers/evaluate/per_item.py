"""RollingAD on a table with a row for each date and item: each item has a policy of its own."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ..forecast.features import as_table
from ..model.arrays import Index
from ..model.inputs import align, same_length, shortlist
from ..policies.base import decisions_of, final_policy
from ..policies.rolling import RollingAD


@dataclass(eq=False, repr=False)
class PerItem(BaseEstimator):
    """A copy of ``policy`` for each value of the column ``item``.

    ``policies_`` holds them by that value, and each can be passed to ``save_policy``.
    """

    policy: Any
    item: str

    def fit(self, X: Any, xi: Any) -> Self:
        """Fit each item's policy to that item's rows."""
        policies = {}
        for name, rows in self._rows(X).items():
            try:
                policies[name] = clone(self.policy).fit(X.iloc[rows], take(_paired(xi, X), rows))
            except ValueError as error:
                raise ValueError(f"for the item {name!r}, {error}") from error
        self.policies_ = policies
        return self

    def update(self, X: Any, xi: Any) -> Self:
        """Add the rows that have been observed since."""
        for name, rows in self._rows(X).items():
            update(self._policy_for(name), X.iloc[rows], take(_paired(xi, X), rows))
        return self

    def decide(self, X: Any) -> pd.DataFrame:
        """The decision for each row of ``X``."""
        names = final_policy(self.policy, "policy").problem.first_stage
        decisions = np.empty((len(X), len(names)))
        for name, rows in self._rows(X).items():
            decisions[rows] = decisions_of(self._policy_for(name), X.iloc[rows])
        return pd.DataFrame(decisions, X.index, names)

    def _rows(self, X: Any) -> dict[Any, Index]:
        items = items_of(X, self.item)
        return {name: np.flatnonzero(items == name) for name in dict.fromkeys(items.tolist())}

    def _policy_for(self, name: Any) -> Any:
        check_is_fitted(self)
        if name not in self.policies_:
            raise ValueError(f"the item {name!r} had no rows in training, so it has no policy")
        return self.policies_[name]


def rolling_in(policy: Any) -> RollingAD | None:
    """The RollingAD that a policy is or holds, if any."""
    if isinstance(policy, PerItem):
        policy = next(iter(policy.policies_.values())) if hasattr(policy, "policies_") else policy.policy
    last = None if policy is None else final_policy(policy, "policy")
    return last if isinstance(last, RollingAD) else None


def items_of(X: Any, item: str | None) -> np.ndarray:
    """The item of each row, from a column of ``X`` or a level of its index. Without ``item``, all are one."""
    if item is None:
        return np.zeros(len(X))
    table = as_table(X)
    names = [] if table is None else [*table.columns, *filter(None, table.index.names)]
    if table is None or not isinstance(item, str) or item not in names:
        raise ValueError(f"item must name a column of X, not {item!r}; it has {shortlist(names) or 'none'}")
    items = table[item] if item in table else table.index.get_level_values(item)
    if items.isna().any():
        raise ValueError(f"the {item!r} in row {int(np.argmax(items.isna()))} of X is missing; fill it in")
    return items.to_numpy(dtype=object)


def update(policy: Any, X: Any, xi: Any) -> None:
    """``update``, also for a pipeline that ends in RollingAD."""
    if isinstance(policy, Pipeline):
        X = policy[:-1].transform(X) if len(policy) > 1 else X
        policy = policy[-1]
    policy.update(X, xi)


def take(table: Any, rows: Index) -> Any:
    """Rows by position, of an array or of a pandas object."""
    return getattr(table, "iloc", table)[rows]


def _paired(xi: Any, X: pd.DataFrame) -> Any:
    """``xi`` in the order of the rows of ``X``."""
    same_length(X=X, xi=xi)
    return align(xi, xi.index, X.index, "xi") if isinstance(xi, pd.DataFrame | pd.Series) else np.asarray(xi)
