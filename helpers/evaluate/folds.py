"""The period of each row, and which rows train and which test."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..forecast.dates import days_of, time_of
from ..model.arrays import Array, Index
from ..policies.selection import Fold, folds_between
from .per_item import items_of

MIN_ROWS = 5  # to train on, and to test on


def periods_of(X: Any, item: str | None) -> Index:
    """For each row, the number of earlier dates in ``X``. Without dates, each row is a period."""
    time = time_of(X)
    if time is None and item is not None:
        raise ValueError("item needs dates, but X has no column of them; convert it with pandas.to_datetime")
    if time is None:
        return np.arange(len(X))

    _, periods = np.unique(days_of(time), return_inverse=True)
    rows = pd.DataFrame({"period": periods, "item": items_of(X, item)})
    if len(repeats := time[rows.duplicated().to_numpy()].tolist()):
        fault = f"dates repeat in {len(repeats)} rows of X, first {repeats[0]}"
        if item is not None:
            raise ValueError(f"{fault}, for the same {item!r}. Give each date and item one row")
        warnings.warn(
            f"{fault}. Each row counts as a decision of its own, so drop any that were entered twice, or "
            "set item to the column that tells them apart",
            stacklevel=3,
        )
    return periods


def random_fold(groups: Index, test_share: float, seed: int) -> Fold:
    """A random share of the groups, which are numbered from 0, is held out."""
    n_groups = groups.max() + 1
    n_test = round(test_share * n_groups)
    is_test = np.random.default_rng(seed).permutation(n_groups) >= n_groups - n_test
    return Fold(np.flatnonzero(~is_test[groups]), np.flatnonzero(is_test[groups]))


def folds_in_time(periods: Index, test_share: float, refits: int, lead: int) -> list[Fold]:
    """The latest rows in blocks, each trained on the rows seen by then. Rows of one date stay together."""
    order = np.argsort(periods, kind="stable")
    n_test = max(round(test_share * len(periods)), 1)
    blocks = np.array_split(np.arange(len(periods))[-n_test:], min(refits, n_test))
    folds = []
    for fold in folds_between(periods[order], np.array([block[0] for block in blocks])):
        test = order[fold.test]
        is_seen = periods[order] <= periods[test[0]] - lead
        folds.append(Fold(order[is_seen], test))
    return folds


def observed_folds(folds: list[Fold], xi: Array, is_carried: bool) -> list[Fold]:
    """The folds without the test rows that have NaN in ``xi``, since those cannot be scored."""
    is_observed = np.isnan(xi).sum(axis=1) == 0
    test = np.concatenate([fold.test for fold in folds])
    if is_carried and len(missing := test[~is_observed[test]]):
        raise ValueError(
            f"xi has a missing value (NaN) in row {missing[0]}, so what carries over from it is unknown; "
            "fill in an estimate"
        )
    n_train = is_observed[folds[0].train].sum()
    n_test = is_observed[test].sum()
    if min(n_train, n_test) < MIN_ROWS:
        raise ValueError(
            f"too few rows to compare methods: {n_train} to train on and {n_test} to test on, where each "
            f"needs {MIN_ROWS} (not counting rows with NaN in xi, or rows that lead hides from the first fit)"
        )
    observed = [Fold(fold.train, fold.test[is_observed[fold.test]]) for fold in folds]
    return [fold for fold in observed if len(fold.test)]
