"""The point forecast: a blend of four regressions, which err in different ways.

Relative to their recent levels all the series look alike, and so do a busy year and a quiet one. So one ridge
regression and one forest can learn from all the series at once. A ridge for each series catches what is
particular to it. The last works in the data's own units, which suits demand that returns to a fixed level.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.tree import ExtraTreeRegressor

from ...model.arrays import Array, Index
from ..forest import Forest
from .inputs import LIMIT, Columns, Inputs, stacked
from .lags import Lookback
from .ridge import Linear

SHARES = np.array([0.2, 0.2, 0.25, 0.35])  # of the shared ridge, the own one, the absolute one and the forest
TOTAL_EMPHASIS = 0.5  # the lags of the total are shrunk more than a series' own
FAMILIAR = 2.0  # the absolute ridge is trusted up to this factor beyond the levels that it was fitted to
AT_REST = 1e-9  # the weight of a series that has stopped, or was not observed
FEWEST_OWN = 10  # periods that a series needs for regressions of its own
LEAF = 4  # rows in a leaf, at least
SPLIT_FEATURES = 0.6  # the share of the features that a split may choose from
TREE_PERIODS = 0.65  # the share of the periods that a tree sees; the others test it


@dataclass
class Pooled:
    """The fitted regressions. ``shared`` and ``own`` correct the naive forecast."""

    columns: Columns
    shared: Linear
    own: Linear
    absolute: Linear
    forest: Forest
    lowest_unit: Array
    highest_unit: Array

    @classmethod
    def learn(cls, view: Lookback, values: Array, owners: Index, n_trees: int) -> tuple["Pooled", Array]:
        """The fit, and each regression's forecast of each period without that period's help."""
        columns = Columns.learn(view, values, owners)
        is_active = (view.unit > 0) & ~np.isnan(values)
        values = np.nan_to_num(values)
        inputs = columns(view)
        target = np.clip(view.in_units(values), -LIMIT, LIMIT)
        surprise = target - _naive(view)
        weights = _weights(view.unit * is_active)

        emphasis = _emphasis(inputs, inputs.relative)
        shared, by_shared = Linear.pooled(inputs.relative, surprise, weights, emphasis)
        own, by_own = Linear.separate(inputs.relative, surprise, weights, emphasis)
        emphasis = _emphasis(inputs, inputs.absolute)
        absolute, by_absolute = Linear.separate(
            inputs.absolute, values, np.where(is_active, 1.0, AT_REST), emphasis
        )
        forest, by_trees = _forest(inputs.for_trees, target, weights, n_trees)

        # A new series leans on what the others have taught. No level is familiar to its absolute ridge.
        is_new = is_active.sum(axis=0) < FEWEST_OWN
        own.coefficients[is_new] = shared.coefficients
        own.intercepts[is_new] = shared.intercepts
        by_own = np.where(is_new, by_shared, by_own)
        highest = np.where(is_new, 0.0, view.unit.max(axis=0))
        lowest = np.where(is_active, view.unit, highest).min(axis=0)
        fit = cls(columns, shared, own, absolute, forest, lowest, highest)
        return fit, fit._in_data_units(view, by_shared, by_own, by_absolute, by_trees)

    def __call__(self, view: Lookback) -> Array:
        """Each regression's forecast: shape (4, periods, series)."""
        inputs = self.columns(view)
        by_shared = self.shared(inputs.relative)
        by_own = self.own(inputs.relative)
        by_trees = self.forest(stacked(inputs.for_trees)).reshape(view.unit.shape)
        return self._in_data_units(view, by_shared, by_own, self.absolute(inputs.absolute), by_trees)

    def _in_data_units(
        self, view: Lookback, shared: Array, own: Array, absolute: Array, trees: Array
    ) -> Array:
        naive = _naive(view)
        shared = (naive + shared) * view.unit
        own = (naive + own) * view.unit
        is_familiar = (self.lowest_unit < FAMILIAR * view.unit) & (view.unit < FAMILIAR * self.highest_unit)
        return np.stack([shared, own, np.where(is_familiar, absolute, shared), trees * view.unit])


def blend(forecasts: Array) -> Array:
    return np.tensordot(SHARES, forecasts, axes=1)


def _naive(view: Lookback) -> Array:
    return np.clip(view.in_units(view.reference), -LIMIT, LIMIT)


def _weights(unit: Array) -> Array:
    """A large series matters more, and is relatively less noisy."""
    roots = np.sqrt(unit)
    return roots / (roots.mean() or 1.0) + AT_REST


def _emphasis(inputs: Inputs, columns: Array) -> Array:
    emphasis = np.ones(columns.shape[-1])
    emphasis[inputs.of_total] = TOTAL_EMPHASIS
    return emphasis


def _forest(inputs: Array, target: Array, weights: Array, n_trees: int) -> tuple[Forest, Array]:
    """Extra trees, and for each period the mean of the trees that did not see it.

    A tree leaves out whole periods, since the series of one period share their surprises.
    """
    X = stacked(inputs).astype(np.float32)
    turns = np.arange(n_trees) < TREE_PERIODS * n_trees
    sees = np.random.default_rng(0).permuted(np.tile(turns, (len(target), 1)), axis=1)
    trees = []
    total = np.zeros_like(target)
    for number in range(n_trees):
        is_seen = sees[:, [number]]
        tree = ExtraTreeRegressor(min_samples_leaf=LEAF, max_features=SPLIT_FEATURES, random_state=number)
        tree.fit(X, target.ravel(), (weights * is_seen).ravel(), check_input=False)
        total += ~is_seen * tree.predict(X, check_input=False).reshape(target.shape)
        trees.append(tree)
    return Forest.of(trees), total / (~turns).sum()
